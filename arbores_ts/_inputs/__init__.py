"""Users' files and objects in, a checked Problem out. Knows file formats, and no MCMC."""

from arbores_ts._inputs.assemble import read_problem

__all__ = ["read_problem"]
