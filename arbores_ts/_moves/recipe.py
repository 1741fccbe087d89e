"""How much of each move a sweep holds. The figures come from scripts/benchmark.py."""

import math

import numpy as np

from arbores_ts._moves.mixture import (
    BRANCH,
    BREAKPOINTS,
    CROSSING,
    CUTS,
    FLIPS,
    LEAF,
    PASS,
    SILENT_EVENTS,
    TIMES,
    Mixture,
)
from arbores_ts._moves.thread.bridge import GRAIN

BURN_IN = 100
THIN = 5

_GRAINS = [
    # nodes, points, point knee, point tail, cuts, cut knee, cut tail, atoms, eager
    (4.0, 3.0, 0.5, 3.0, 4.0, 1.0, 2.0, 1.0, 0.0),
    (4.0, 3.0, 0.5, 3.0, 4.0, 1.0, 2.0, 1.0, 0.0),
]


def default_mixture(haplotypes: int) -> Mixture:
    """Half a sweep. Heights rise in steps of two, from a typical leaf's parent to the root."""
    passes = [(move, 0.0, 0.0, 0.0) for move in (BREAKPOINTS, SILENT_EVENTS, CUTS, FLIPS)]
    passes.append((LEAF, 0.0, 0.0, min(1.0, 4 / haplotypes)))
    for level in range(math.ceil(math.log2(haplotypes)) + 1, -1, -1):
        high = 2.0 / 2**level
        lineages = 1 / (1 - (1 - 1 / haplotypes) * math.exp(-high / 3))
        passes.append((BRANCH, high / 2, high, min(1.0, 2 / lineages)))
    passes += [(TIMES, 0.0, 0.0, 0.0), (CROSSING, 0.0, 0.0, 0.0)]
    return Mixture(np.array(passes, PASS), np.array(_GRAINS, GRAIN))


def repair_mixture(haplotypes: int) -> Mixture:
    """For a starting state that must come to explain each site with one mutation. Not exact."""
    passes, grains = default_mixture(haplotypes)
    passes["share"], grains["eager"] = 1.0, 1.0
    return Mixture(passes[passes["move"] != CROSSING], grains)
