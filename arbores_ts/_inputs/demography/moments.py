"""First guesses at the times and the sizes on a tree of populations, from their divergence."""

import itertools
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from arbores_ts._inputs.demography.divergence import Divergence
from arbores_ts._inputs.demography.linkage import between
from arbores_ts._inputs.demography.newick_trees import Clade, Split

#: As shares of the mean time at which two populations join: the least age of a split, and the
#: least wait of a pair within a deme.
_YOUNGEST, _LEAST_WAIT = 0.005, 0.02
#: Each split is at least this many times as old as the one before it.
_SPACING = 1.25
#: Diversity says little of a size that is large for its deme's age. So a size is at most this many
#: times that which would keep the diversity as it was, and at least this share of it.
_MOST_RISE, _MOST_FALL = 1.5, 0.02


class Guess(NamedTuple):
    #: From the youngest.
    splits: list[Split]
    #: When each clade splits, and for each clade and population, ploidy times its size.
    times: dict[Clade, float]
    scales: dict[Clade, float]


def rounded(time: float, digits: int, ages: Collection[float] = ()) -> float:
    """So that processors agree. A time that equalled a sample's age would be held there."""
    time = float(f"{time:.{digits}g}")
    while time in ages:
        time = float(f"{time * 1.002:.4g}")
    return time


def _scale(wait: float, span: float, later: float) -> float:
    """At which a pair waits so long, if it has `span` in its deme and then waits `later`."""
    scales = later * np.geomspace(_MOST_FALL, _MOST_RISE, 200)
    waits = scales + np.exp(-span / scales) * (later - scales)
    return float(np.interp(wait, waits, scales))


def guess_numbers(
    splits: Sequence[Split], found: Divergence, oldest: Sequence[float], ages: Collection[float]
) -> Guess:
    """The `splits` come after those below them, and `oldest` has the greatest age in each
    population. docs/methods/population-tree.md gives the reasoning."""
    joins = found.times[0]
    typical = float(joins[np.triu_indices(len(joins), 1)].mean())
    least, own = _LEAST_WAIT * typical, joins.diagonal() - found.ages
    unknown = np.nanmean(own) if np.isfinite(own).any() else np.nanmin(joins - max(oldest)) * 0.9
    waits: dict[Clade, float] = {
        (k,): max(float(x), least) for k, x in enumerate(np.nan_to_num(own, nan=unknown))
    }
    times: dict[Clade, float] = {(k,): float(age) for k, age in enumerate(found.ages)}
    means = dict[Clade, float]()
    for split in splits:
        pairs = itertools.combinations(split.children, 2)
        means[split.clade] = mean = float(np.mean([between(joins, *pair) for pair in pairs]))
        below = [waits[child] for child in split.children]
        floor = max(*(times[x] for x in split.children), *(oldest[k] for k in split.clade))
        time = max(mean - max(below), (mean - sum(below) / len(below)) / 2)
        times[split.clade] = max(time, _SPACING * floor, _YOUNGEST * typical, 1.0)
        waits[split.clade] = max(mean - times[split.clade], least)

    ordered, last = sorted(splits, key=lambda x: (-x.depth, times[x.clade])), 0.0
    for split in ordered:
        times[split.clade] = last = rounded(max(times[split.clade], _SPACING * last), 2, ages)
        waits[split.clade] = max(means[split.clade] - last, least)
    scales = {ordered[-1].clade: waits[ordered[-1].clade]}
    for split in ordered:
        for child in split.children:
            span = times[split.clade] - times[child]
            scales[child] = _scale(waits[child], span, waits[split.clade])
    assert all(map(math.isfinite, scales.values()))
    return Guess(ordered, times, scales)
