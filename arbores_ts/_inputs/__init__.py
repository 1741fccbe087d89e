"""Readers of users' files. They know formats, and nothing of MCMC."""
