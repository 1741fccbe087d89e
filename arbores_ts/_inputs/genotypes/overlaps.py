"""Records that share a position, and long records that are left out."""

import numpy as np

from arbores_ts._inputs import intervals
from arbores_ts._inputs.source import Batch


def shared(positions: np.ndarray) -> np.ndarray:
    """Which records have the position of another."""
    repeats = np.zeros(len(positions) + 1, bool)
    repeats[1:-1] = positions[1:] == positions[:-1]
    return repeats[1:] | repeats[:-1]


def settle(batch: Batch, usable: np.ndarray, claims: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The records that are contested, and those that give way to another at their position.

    A record `claims` its position if it passed its filters and someone has another base there.
    If the claims agree, the first stands. With none, the first `usable` record does.
    """
    contested, yields = np.zeros((2, len(usable)), bool)
    rows = np.flatnonzero(shared(batch.positions))
    for group in np.split(rows, np.flatnonzero(np.diff(batch.positions[rows])) + 1):
        rivals = group[claims[group]]
        if len({(batch.alleles[row], batch.calls[row].tobytes()) for row in rivals}) > 1:
            contested[group] = True
        elif len(rivals):
            yields[group] = group != rivals[0]
        else:
            yields[group[usable[group]][1:]] = True
    return contested, yields


def undescribed(spans: np.ndarray, positions: np.ndarray, observed: int) -> np.ndarray:
    """The spans of long records whose inside no other records describe.

    A pangenome's bubble hides the SNPs in it. A deletion that was called beside the SNPs does not,
    and shows that by having at least half as many sites as the rest of the `observed` bases.
    """
    inside = np.diff(positions.searchsorted(spans)).ravel()
    covered = intervals.union(spans)
    elsewhere = int((~intervals.contains(covered, positions)).sum())
    density = elsewhere / max(observed - intervals.length(covered), elsewhere, 1)
    return intervals.union(spans[inside < np.maximum(density * np.diff(spans).ravel() / 2, 1)])
