"""Users' files and objects in, a checked Problem out. Knows file formats, and no MCMC."""

from arbores_ts._inputs.assemble import read_problem
from arbores_ts._inputs.editions import EDITION

__all__ = ["EDITION", "read_problem"]
