"""The last step of a pair move: the orders of the calls, and the test with their prior."""

import numpy as np

from arbores_ts._core.compiling.jit import inline, kernel
from arbores_ts._core.data.calls import (
    draw_order,
    entering_order,
    error_at,
    is_heterozygous,
    relink,
    swap_alleles,
)
from arbores_ts._core.data.sites import Sites
from arbores_ts._core.model import Model
from arbores_ts._core.rng import accept
from arbores_ts._moves.haplotypes.mirror import is_leaf_row
from arbores_ts._moves.haplotypes.undo import Undo


@inline
def _is_linked(sites: Sites, mirror: np.ndarray) -> bool:
    for row in range(len(mirror)):
        if is_leaf_row(sites, mirror, row) and sites.haplotypes[mirror[row, 0]].linked:
            return True
    return False


@inline
def _redraw(
    sites: Sites,
    model: Model,
    leaf: int,
    first: int,
    is_open: np.ndarray,
    swap: bool,
    rng: np.ndarray,
) -> float:
    """One individual's orders. Returns the change in their log prior."""
    is_linked = sites.haplotypes[leaf].linked
    entering = entering_order(sites, leaf) if is_linked else 0
    before, leaving = relink(sites, model, leaf, entering) if is_linked else (0.0, 0)
    for i in range(len(is_open)):
        if is_open[i] and is_heterozygous(sites, first + i, leaf):
            draw_order(sites, first + i, leaf, 0.5, error_at(sites, model, first + i), rng)
    if swap:
        swap_alleles(sites, leaf, first + len(is_open))
    if not is_linked:
        return 0.0
    after, new_leaving = relink(sites, model, leaf, entering)
    # A later block that depends on this one's last link is changing its own at the same time.
    if new_leaving ^ swap != leaving and sites.calls[-1, leaf].pending:
        return -np.inf
    return after - before


@kernel
def accept_orders(
    sites: Sites,
    model: Model,
    mirror: np.ndarray,
    first: int,
    is_open: np.ndarray,
    swap: bool,
    undo: Undo,
    log_ratio: float,
    rng: np.ndarray,
) -> bool:
    """Draw the orders at the open sites from `first` on, swap all that follow them, and test.

    After a rejection the orders are as they were, and so are the alleles beyond those sites.
    """
    is_linked = _is_linked(sites, mirror)
    if not (is_linked or accept(rng, log_ratio)):
        return False
    for row in range(len(mirror)):
        if is_leaf_row(sites, mirror, row):
            leaf = mirror[row, 0]
            undo.entering[row] = entering_order(sites, leaf) if is_linked else 0
            for i in range(len(is_open)):
                undo.orders[i, row] = sites.orders[first + i, leaf]
            log_ratio += _redraw(sites, model, leaf, first, is_open, swap, rng)
    if not is_linked or accept(rng, log_ratio):
        return True
    for row in range(len(mirror)):
        if is_leaf_row(sites, mirror, row):
            leaf, partner = mirror[row, 0], mirror[row, 1]
            if swap:
                swap_alleles(sites, leaf, first + len(is_open))
            for i in range(len(is_open)):
                sites.orders[first + i, leaf] = sites.orders[first + i, partner] = undo.orders[
                    i, row
                ]
            relink(sites, model, leaf, undo.entering[row])
    return False
