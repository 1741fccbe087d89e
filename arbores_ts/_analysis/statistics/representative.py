"""One draw that can stand for the posterior."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np
import tskit

if TYPE_CHECKING:
    from arbores_ts._analysis.posterior import Posterior


def representative(
    posterior: Posterior, region: tuple[int, int] | None = None
) -> tskit.TreeSequence:
    """The draw whose recombinations and branch area in `region` rank nearest to the middle.

    The draw of highest density is no such draw: each recombination multiplies the density by a
    small number, so it has too few.
    """
    totals = posterior.map(functools.partial(_totals, *(region or posterior.span)))
    distances = [_from_middle(column) for column in totals.reshape(-1, 2).T]
    chain, draw = divmod(int(np.argmin(np.max(distances, axis=0))), posterior.num_draws)
    return posterior._started[chain].draws[draw].read()


def _totals(left: int, right: int, ts: tskit.TreeSequence) -> tuple[float, float]:
    breakpoints = ts.breakpoints(as_array=True)
    spans = ts.edges_right.clip(left, right) - ts.edges_left.clip(left, right)
    lengths = ts.nodes_time[ts.edges_parent] - ts.nodes_time[ts.edges_child]
    return float(np.sum((left < breakpoints) & (breakpoints < right))), np.sum(spans * lengths)


def _from_middle(values: np.ndarray) -> np.ndarray:
    """The difference between the numbers of smaller and of larger values."""
    ordered = np.sort(values)
    smaller = ordered.searchsorted(values, "left")
    return abs(smaller - (len(values) - ordered.searchsorted(values, "right")))
