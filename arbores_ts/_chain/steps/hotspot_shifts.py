"""Move a hotspot to other cells, together with its events.

Among sparse sites a hotspot's place is in doubt, but threads could only carry its events across one
at a time. A shift takes a run of hot cells over cold ones that have no event, so the trees keep
their order. Each cell keeps its factor over the background, and the reverse is a shift too.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from arbores_ts._core.genealogy.path import Path
from arbores_ts._core.genealogy.splice import slice_path
from arbores_ts._moves.parameters.cells import CELLS

#: In cells. Each is as likely, in either direction.
_SHIFTS = (1, 1, 2, 3)
#: The chance that a hotspot is tried in a sweep. Among dense sites nearly every try fails.
_TRIED = 0.4
#: The cells that a block must have: two for the shift, and a cold one on each side.
FEWEST_TO_SHIFT = 4


class Row(NamedTuple):
    """Neighbouring cells, of which the first begins a region. A shift changes them in place."""

    first: int
    width: int
    #: The factors that they have, and that they would have if cold.
    factors: np.ndarray
    cold: np.ndarray
    is_hot: np.ndarray
    #: The chance of being hot after a cold cell or at a region's start, and after a hot one.
    chances: tuple[float, float]

    def log_prior(self, low: int, high: int) -> float:
        """Of which cells from `low` to `high` are hot, given the one before."""
        follows = self.is_hot[low - 1 : high] & (np.arange(low, high + 1) % CELLS > 0)
        chances = np.where(follows, self.chances[1], self.chances[0])
        return float(np.log(np.where(self.is_hot[low : high + 1], chances, 1 - chances)).sum())


def shift_hotspots(
    path: Path, row: Row, log_density: Callable[[Path], float], key: int
) -> list[int]:
    """On one block, in place. `log_density` must read the row's factors. Gives changed cells."""
    rng = np.random.default_rng([key % 2**64, path.left])
    # Only cells that lie wholly in the block are read, as its neighbours change their own.
    first, end = -(-path.left // row.width) - row.first, path.right // row.width - row.first
    edges = first + np.flatnonzero(np.diff(row.is_hot[first:end], prepend=False, append=False))
    changed = list[int]()
    for start, stop in edges.reshape(-1, 2).tolist() if first < end else []:
        is_tried, pick, log_uniform = rng.random() < _TRIED, rng.random(), -rng.exponential()
        shift = _SHIFTS[int(2 * pick % 1 * len(_SHIFTS))] * (1 if pick < 0.5 else -1)
        low, high = min(start, start + shift), max(stop, stop + shift)
        if not (is_tried and first < low and high < end):
            continue
        if row.is_hot[low - 1 : high + 1].sum() == stop - start and _shift(
            path, row, slice(low, high), slice(start, stop), shift, log_density, log_uniform
        ):
            changed += range(low, high)
    return changed


def _shift(
    path: Path,
    row: Row,
    cells: slice,
    hot: slice,
    shift: int,
    log_density: Callable[[Path], float],
    log_uniform: float,
) -> bool:
    """Make the Metropolis step in place. `cells` are those that the `hot` ones leave or enter."""
    ends = (row.first + np.array([cells.start, cells.stop, hot.start, hot.stop])) * row.width
    first, last, *own = path.events["position"].searchsorted(ends, "right").tolist()
    if own != [first, last]:
        return False
    old, factors = slice_path(path, int(ends[0]), int(ends[1])), row.factors[cells].copy()
    before = log_density(old) + row.log_prior(cells.start, cells.stop)
    new = old._replace(events=old.events.copy())
    new.events["position"] += shift * row.width
    row.factors[cells] = row.cold[cells] * np.roll(factors / row.cold[cells], shift)
    row.is_hot[cells] = np.roll(row.is_hot[cells], shift)
    after = log_density(new) + row.log_prior(cells.start, cells.stop)
    if math.isfinite(after) and log_uniform < after - before:
        path.events["position"][first:last] = new.events["position"]
        return True
    row.factors[cells], row.is_hot[cells] = factors, np.roll(row.is_hot[cells], -shift)
    return False
