"""Blocks, their schedule, and the exchange between ranks. The only home of mpi4py."""
