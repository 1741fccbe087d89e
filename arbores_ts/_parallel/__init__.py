"""Ranks, threads and the messages between them. It knows no move, and is the home of mpi4py."""
