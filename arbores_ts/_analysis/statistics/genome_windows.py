"""tskit's statistics of a genome's draw, read one part at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import tskit

from arbores_ts._analysis import layout
from arbores_ts._analysis.observed import Observed
from arbores_ts._analysis.statistics import coalescence
from arbores_ts._analysis.statistics.windows import Windows, per_base
from arbores_ts._errors import InputError

if TYPE_CHECKING:
    from arbores_ts._analysis.posterior import Posterior

#: A draw, as what reads each of its parts by number.
Reader = Callable[[int], tskit.TreeSequence]


class GenomeWindows:
    """As `Windows`, for those of every contig, or for one that holds the whole genome."""

    def __init__(self, posterior: Posterior, given: Any) -> None:
        """`given` is None, a size, "contigs" or "sites"."""
        self._is_pooled = given is None
        #: By the number of each part that has an observed base.
        self.each: dict[int, Windows] = {}
        columns = []
        numbers = dict.fromkeys(place.part for place in posterior._run.table)
        for number, part in zip(numbers, posterior._parts(), strict=True):
            observed, first, contigs = Observed(part), part[0], part._run.layout
            breaks, starts = _breaks(contigs, given, first)
            bases = np.diff(observed.count(breaks))
            if bases.any():
                self.each[number] = Windows(observed, breaks, first)
            contig, left = contigs.own(breaks[:-1])
            shown = np.isin(breaks[:-1], starts)
            columns.append((bases, shown, contig, left, left + np.diff(breaks)))
        if not self.each:
            raise InputError("the windows hold no observed base: choose others")
        self.bases, self.shown, *labels = map(np.concatenate, zip(*columns, strict=True))
        self.labels = dict(zip(("contig", "left", "right"), labels, strict=True))
        if self._is_pooled:
            self.bases, self.shown, self.labels = (
                self.bases.sum(keepdims=True),
                np.array([True]),
                {},
            )
        self.used = self.bases > 0

    def totals(
        self, draw: Reader, name: str, mode: str, width: float, **keywords: Any
    ) -> np.ndarray:
        each = (own.totals(draw(k), name, mode, width, **keywords) for k, own in self.each.items())
        return self._joined(each)

    def means(self, draw: Reader, measure: Callable[[tskit.TreeSequence], Any]) -> np.ndarray:
        if not self._is_pooled:
            return self._joined(own.means(draw(k), measure) for k, own in self.each.items())
        totals = (measure(ts)[None] * ts.sequence_length for ts in self._squeezed(draw))
        return per_base(self._joined(totals), self.bases)

    def of_squeezed(self, draw: Reader, name: str, **keywords: Any) -> np.ndarray:
        """One of the statistics of pairs' coalescence."""
        if self._is_pooled:
            return coalescence.POOLED[name](self._squeezed(draw), **keywords)[None]
        each = (own.of_squeezed(draw(k), name, **keywords) for k, own in self.each.items())
        return self._joined(each)

    def _squeezed(self, draw: Reader) -> Iterator[tskit.TreeSequence]:
        return (own.observed.squeeze(draw(k)) for k, own in self.each.items())

    def _joined(self, each: Iterator[np.ndarray]) -> np.ndarray:
        return np.asarray(sum(each)) if self._is_pooled else np.concatenate(list(each))


def _breaks(
    contigs: layout.Layout, given: Any, first: tskit.TreeSequence
) -> tuple[np.ndarray, np.ndarray]:
    """Those of a part, and the ones among them at which a wanted window starts."""
    ends = np.union1d(contigs.lefts, contigs.rights)
    if given is None:
        return ends[[0, -1]], ends[:1]
    if isinstance(given, str) and given in ("contigs", "sites"):
        starts = first.sites_position.astype(np.int64) if given == "sites" else contigs.lefts
        return np.union1d(ends, starts), starts
    if not isinstance(given, int | float | np.number):
        raise InputError(
            'this run has several contigs, so the windows must be a size in bases, "contigs" or '
            '"sites": for breaks, choose one contig, as in posterior.contigs[name]'
        )
    breaks = contigs.windows(layout.window_size(float(given), 0, 0))
    return breaks, breaks[contigs.holds(breaks)]
