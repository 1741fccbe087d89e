"""The observed sequence: the analysed span without its masks and unusable records."""

from __future__ import annotations

import copy
import math
from typing import TYPE_CHECKING

import numpy as np
import tskit
from numpy.typing import ArrayLike

from arbores_ts._analysis import layout
from arbores_ts._errors import InputError

if TYPE_CHECKING:
    from arbores_ts._analysis.posterior import Posterior


def clip(posterior: Posterior, region: tuple[int, int]) -> tuple[int, int]:
    """The part of a user's `(left, right)` that lies in the span."""
    try:
        left, right = () if isinstance(region, str) else map(math.ceil, region)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"cannot use the region {region!r}: give two positions, as (left, right)"
        ) from None
    start, stop = posterior.span
    if max(left, start) >= min(right, stop):
        raise InputError(
            f"the region from {left:,} to {right - 1:,} misses the run, which covers positions "
            f"{start:,} to {stop - 1:,}: choose a region there"
        )
    return max(left, start), min(right, stop)


def checked_positions(posterior: Posterior, positions: ArrayLike) -> np.ndarray:
    posterior._require_draws()
    left, right = posterior.span
    try:
        places = np.asarray(positions, float)
    except (TypeError, ValueError):
        raise InputError(f"cannot use the positions {positions!r}: give numbers") from None
    if len(outside := places[~((left <= places) & (places < right))]):
        raise InputError(
            f"position {outside[0]:,.0f} is outside the run: give positions from {left:,} to "
            f"{right - 1:,}"
        )
    return places


class Observed:
    """Converts between genome positions and counts of observed bases."""

    def __init__(self, posterior: Posterior, region: tuple[int, int] | None = None) -> None:
        """With a `region`, only its part of the span."""
        self.contig = posterior._run.record.contig
        span = posterior.span if region is None else clip(posterior, region)
        self._lay_out(*span, posterior._unobserved)

    def within(self, left: float, right: float) -> Observed:
        part = copy.copy(self)
        part._lay_out(int(max(left, self.left)), int(min(right, self.right)), self.gaps)
        return part

    def _lay_out(self, left: int, right: int, unobserved: np.ndarray) -> None:
        self.left, self.right = left, right
        gaps = np.clip(unobserved, left, right)
        #: The unobserved stretches, as rows of `[left, right)`.
        self.gaps = gaps[gaps[:, 0] < gaps[:, 1]].astype(np.int64)
        bounds = np.concatenate([[self.left], self.gaps.ravel(), [self.right]]).reshape(-1, 2)
        self._starts, self._lengths = bounds[:, 0], bounds[:, 1] - bounds[:, 0]
        self._before = np.cumsum(self._lengths) - self._lengths
        self.bases = int(self._lengths.sum())
        #: The observed stretches, likewise.
        self.intervals = bounds[self._lengths > 0]

    @property
    def place(self) -> str:
        """The contig as a caption names it, where a bare number would read as a quantity."""
        name = self.contig or ""
        return f"chromosome {name}" if name.isdigit() else name

    def count(self, positions: np.ndarray) -> np.ndarray:
        """The number of observed bases to the left of each position."""
        stretch = np.maximum(np.searchsorted(self._starts, positions, side="right") - 1, 0)
        inside = np.clip(positions - self._starts[stretch], 0, self._lengths[stretch])
        return self._before[stretch] + inside

    def includes(self, positions: np.ndarray) -> np.ndarray:
        return self.count(positions + 1) > self.count(positions)

    def spread(self, number: int) -> np.ndarray:
        """At most `number` positions, evenly spaced among the observed bases."""
        counts = (np.arange(number) + 0.5) * self.bases / number
        return self.at(np.unique(counts.astype(np.int64)))

    def at(self, counts: np.ndarray) -> np.ndarray:
        """The observed positions that have so many observed bases to their left."""
        stretch = np.searchsorted(self._before, counts, side="right") - 1
        return self._starts[stretch] + counts - self._before[stretch]

    def window_size(self, size: int | None) -> int:
        """`size` once checked, or by default a round hundredth or so of the span."""
        return min(layout.window_size(size, self.right - self.left, layout.WINDOWS), self.right)

    def windows(self, size: int | None) -> np.ndarray:
        return layout.cut(self.left, self.right, self.window_size(size))

    def squeeze(self, ts: tskit.TreeSequence) -> tskit.TreeSequence:
        """The trees of `ts` over the observed bases alone, laid end to end, without sites.

        Any tskit statistic of the result is undiluted. Deleting the gaps instead would split
        every edge at each of thousands of one-base gaps.
        """
        points = ts.breakpoints(as_array=True)
        counts = self.count(np.ceil(points)).astype(np.int64)
        orders = ts.indexes_edge_insertion_order, ts.indexes_edge_removal_order
        left, right = np.empty((2, ts.num_edges), np.int64)
        for new, old, order in zip(
            (left, right), (ts.edges_left, ts.edges_right), orders, strict=True
        ):
            new[order] = np.repeat(
                counts, np.diff(old[order].searchsorted(points, "right"), prepend=0)
            )
        kept = left < right
        number = np.cumsum(kept, dtype=np.int32) - 1
        # tskit's own indexing would take longer than most statistics. Only the edges that meet at
        # a gap are out of order, which a merge sort is quick to mend.
        indexes = {}
        for name, ends, order, sign in zip(
            ("edge_insertion_order", "edge_removal_order"),
            (left, right),
            orders,
            (1, -1),
            strict=True,
        ):
            order = order[kept[order]]
            keys = ends[order] * ts.num_edges + sign * order
            indexes[name] = number[order[np.argsort(keys, kind="stable")]]
        tables = tskit.TableCollection(self.bases)
        tables.time_units = ts.time_units
        tables.nodes.set_columns(flags=ts.nodes_flags, time=ts.nodes_time)
        tables.edges.set_columns(
            left[kept], right[kept], ts.edges_parent[kept], ts.edges_child[kept]
        )
        tables.indexes = tskit.TableCollectionIndexes(**indexes)
        return tables.tree_sequence()
