"""Gather the slow quantities of a kind into regions, spans of time and individuals."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from arbores_ts._analysis.mixing.convergence import MIN_ESS, Score
from arbores_ts._analysis.survey import LOCUS


class SlowSpots(NamedTuple):
    #: How many quantities are slow, and how many vary.
    slow: int
    varying: int
    #: Each as its contig in a genome, and `[left, right)`, with the slowest first.
    regions: list[tuple[str, float, float]]
    #: Likewise, in generations.
    times: list[tuple[float, float]]
    #: With those in the most slow quantities first.
    individuals: list[str]


def find_slow_spots(score: Score, labels: Mapping[str, np.ndarray]) -> SlowSpots:
    """`labels` are those of a `Reading`. A trace has none. No region reaches over two loci."""
    is_slow = score.lagging | (score.mixing.ess_bulk < MIN_ESS)
    # A stuck quantity fails a run by itself, so it comes before those that only lag.
    rank = np.where(score.stuck, 0, score.mixing.ess_bulk)
    loci = labels.get(LOCUS, np.zeros(len(rank), int))
    contigs = dict(zip(loci, labels.get("contig", ()), strict=False))

    def runs(start: str, end: str) -> list[tuple[str, float, float]]:
        found = []
        for locus in set(loci[is_slow]) if start in labels else ():
            own = (each[loci == locus] for each in (labels[start], labels[end], is_slow, rank))
            found += [(x, contigs.get(locus, ""), float(a), float(b)) for x, a, b in _runs(*own)]
        return [run[1:] for run in sorted(found)]

    regions, times = runs("left", "right"), [run[1:] for run in runs("time_start", "time_end")]
    groups = labels["individuals"][is_slow] if "individuals" in labels else []
    # One slow pair does not tell which of its two is the cause.
    blame: Counter[str] = Counter()
    for group in groups:
        blame.update(dict.fromkeys(group, 2 if len(group) == 1 else 1))
    individuals = [name for name, count in blame.most_common() if count > 1]
    varying = int(np.sum(~np.isnan(score.mixing.rhat)))
    return SlowSpots(int(is_slow.sum()), varying, regions, times, individuals)


def _runs(
    starts: np.ndarray, ends: np.ndarray, is_slow: np.ndarray, rank: np.ndarray
) -> list[list[float]]:
    """Join slow quantities that overlap, or that have no place between them where none is slow.

    Each run is its least rank, its start and its end.
    """
    places = np.unique(starts, return_inverse=True)[1]
    runs: list[list[float]] = []
    previous = -2
    for k in sorted(np.flatnonzero(is_slow), key=places.__getitem__):
        if runs and (places[k] <= previous + 1 or starts[k] <= runs[-1][2]):
            runs[-1] = [min(runs[-1][0], rank[k]), runs[-1][1], max(runs[-1][2], ends[k])]
        else:
            runs.append([rank[k], starts[k], ends[k]])
        previous = places[k]
    return runs
