"""What a path's joins say of the size history, as a count and an integral for slices of time.

Slice k lies from the hazard `knots[k]` to `knots[k + 1]`, and the last has no end.
"""

import numpy as np

from arbores_ts._core.compiling.jit import inline, kernel
from arbores_ts._core.prior.sizes import Prior

#: The rows of the sums. While they are made, a slice also has the height of the steps ENDING in it.
COUNT, INTEGRAL, ENDING = range(3)


@inline
def slice_of(knots: np.ndarray, hazard: float) -> int:
    low, high = 0, len(knots)
    while high - low > 1:
        middle = (low + high) >> 1
        if knots[middle] <= hazard:
            low = middle
        else:
            high = middle
    return low


@inline
def add_step(sums: np.ndarray, knots: np.ndarray, hazard: float, height: float) -> None:
    """Add to the integrand a step of this height, from 0 up to a hazard."""
    k = slice_of(knots, hazard)
    sums[ENDING, k] += height
    sums[INTEGRAL, k] += height * (hazard - knots[k])


@kernel
def add_first_tree(sums: np.ndarray, knots: np.ndarray, prior: Prior, nodes: np.ndarray) -> None:
    """`first_tree_hazard` by slices. Going down, each node changes the number of pairs."""
    for node in nodes:
        lineages = 1
        for other in nodes:
            lineages += other > node
        for leaf in prior.ancient:
            lineages -= leaf.hazard > node
        sums[COUNT, slice_of(knots, node)] += 1
        add_step(sums, knots, node, lineages)
    for i, leaf in enumerate(prior.ancient):
        lineages = 0
        for other in nodes:
            lineages += other > leaf.hazard
        for j, older in enumerate(prior.ancient):
            lineages -= older.hazard > leaf.hazard or (older.hazard == leaf.hazard and j < i)
        add_step(sums, knots, leaf.hazard, -lineages)


@kernel
def add_regraft(
    sums: np.ndarray,
    knots: np.ndarray,
    prior: Prior,
    nodes: np.ndarray,
    cut: float,
    join: float,
    top: float,
) -> None:
    """`regraft_hazard` by slices."""
    at_cut = at_join = 1
    for node in nodes:
        at_cut, at_join = at_cut + (node > cut), at_join + (node >= join)
        if cut < node < join:
            add_step(sums, knots, node, 1.0)
    for leaf in prior.ancient:
        at_cut, at_join = at_cut - (leaf.hazard > cut), at_join - (leaf.hazard >= join)
        if cut < leaf.hazard < join:
            add_step(sums, knots, leaf.hazard, -1.0)
    sums[COUNT, slice_of(knots, join)] += 1
    add_step(sums, knots, join, at_join)
    add_step(sums, knots, cut, -at_cut)
    if not prior.prime:
        add_step(sums, knots, min(join, top), -1.0)
        add_step(sums, knots, cut, 1.0)
