"""tskit's statistics of one draw, in a user's windows and over their observed bases."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tskit

from arbores_ts._analysis.observed import Observed
from arbores_ts._errors import InputError

#: Squeezing a draw costs about as much for each edge as tskit spends on this many values of a
#: window. Chosen with scripts/benchmarks/statistics_speed.py.
_VALUES_PER_EDGE = 20


class Windows:
    """Results have a row for each window that holds an observed base, and for no other."""

    def __init__(self, observed: Observed, given: Any, first: tskit.TreeSequence) -> None:
        """`given` is None for the whole span, a size, "sites", "contigs", or the breaks."""
        self.observed = observed
        self.breaks = _breaks(observed, given, first)
        counts = observed.count(self.breaks)
        self.bases = np.diff(counts)
        self.used = self.bases > 0
        #: The windows that the result has, and their coordinates.
        self.shown = np.ones(len(self.bases), bool)
        self.labels = {"left": self.breaks[:-1], "right": self.breaks[1:]}
        if not self.used.any():
            raise InputError(
                f"the windows from {self.breaks[0]:,} to {self.breaks[-1]:,} hold no observed "
                f"base: the run covers positions {observed.left:,} to {observed.right - 1:,}"
            )
        ends, length = self.breaks.clip(observed.left, observed.right), first.sequence_length
        self._whole = self._cut(ends, length)
        self._pieces = self._cut(np.append(ends, observed.gaps), length)
        self._squeezed = np.unique([0, *counts, observed.bases]).astype(float)
        self._wanted = slice(int(counts[0] > 0), int(counts[0] > 0) + int(self.used.sum()))

    def totals(
        self, ts: tskit.TreeSequence, name: str, mode: str, width: float, **keywords: Any
    ) -> np.ndarray:
        """A statistic that adds up along the genome, not divided by the span.

        `width` is the number of values that tskit works out for each window. While that is small,
        the quickest way is to cut the windows at each gap, and add up the observed pieces.
        """
        keywords |= {"mode": mode, "span_normalise": False}
        cuts, kept, starts = self._whole if mode == "site" else self._pieces
        if mode == "site":
            ts = self._without_hidden_sites(ts)
        elif (len(cuts) - len(self._whole[0])) * width > _VALUES_PER_EDGE * ts.num_edges:
            return self.of_squeezed(ts, name, **keywords)
        values: np.ndarray = getattr(ts, name)(windows=cuts, **keywords)[kept]
        return values if len(values) == len(starts) else np.add.reduceat(values, starts)

    def of_squeezed(self, ts: tskit.TreeSequence, name: str, **keywords: Any) -> np.ndarray:
        """Any statistic of the trees, from their observed parts laid end to end."""
        method = getattr(self.observed.squeeze(ts), name)
        values: np.ndarray = method(windows=self._squeezed, **keywords)
        return values[self._wanted]

    def means(
        self, ts: tskit.TreeSequence, measure: Callable[[tskit.TreeSequence], Any]
    ) -> np.ndarray:
        """A mean over the trees that takes no windows, from the observed bases of each."""
        ends = np.ceil(self.breaks)
        each = (self.observed.within(*ends[k : k + 2]) for k in np.flatnonzero(self.used))
        return np.array([measure(part.squeeze(ts)) for part in each])

    def _cut(self, at: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Windows for tskit, those to keep, and the first kept one in each of the user's."""
        cuts = np.unique(np.append(at, [0, length]).clip(0, length))
        window = np.searchsorted(self.breaks, cuts[:-1], side="right")
        inside = (window > 0) & (window < len(self.breaks))
        kept = np.flatnonzero(inside & (np.diff(self.observed.count(cuts)) > 0))
        return cuts, kept, np.unique(window[kept], return_index=True)[1]

    def _without_hidden_sites(self, ts: tskit.TreeSequence) -> tskit.TreeSequence:
        """A draw has none, but a simulation that is set beside it does."""
        positions = ts.sites_position
        if np.diff(positions.searchsorted(self.observed.intervals)).sum() == len(positions):
            return ts
        hidden = np.flatnonzero(~self.observed.includes(np.floor(positions)))
        return ts.delete_sites(hidden, record_provenance=False)


def per_base(totals: np.ndarray, bases: np.ndarray) -> np.ndarray:
    """`totals` has a row for each window that has some of the `bases`."""
    return (totals.T / bases[bases > 0]).T


def _breaks(observed: Observed, given: Any, first: tskit.TreeSequence) -> np.ndarray:
    if given is None or (isinstance(given, str) and given == "contigs"):
        return np.array([observed.left, observed.right])
    if isinstance(given, str) and given == "sites":
        positions = first.sites_position[observed.includes(np.floor(first.sites_position))]
        given = [*positions, observed.right]
    try:
        breaks = np.array(given, dtype=float)
    except (TypeError, ValueError):
        breaks = np.array([])
    if breaks.ndim == 0:
        return observed.windows(breaks.item())
    if breaks.ndim > 1 or len(breaks) < 2 or not np.all(breaks[1:] > breaks[:-1]):
        raise InputError(
            'the windows must be a size in bases, two or more increasing positions, or "sites"; '
            "each draw has trees of its own, so they cannot be windows"
        )
    whole = np.isfinite(breaks).all() and not np.any(breaks % 1)
    return breaks.astype(np.int64) if whole else breaks
