"""Users' files and objects in, a checked Problem or Genome out. Knows formats, and no MCMC."""

from arbores_ts._inputs.assemble import read_problem
from arbores_ts._inputs.editions import EDITION
from arbores_ts._inputs.loci.entry import read_input

__all__ = ["EDITION", "read_input", "read_problem"]
