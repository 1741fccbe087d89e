"""Chooses a tree of the populations, and says how clearly the data show each split."""

import itertools
import math
from collections import Counter

import numpy as np

from arbores_ts._inputs.demography.divergence import Divergence
from arbores_ts._inputs.demography.newick_trees import Clade, Split, merged

#: A net divergence is clear from so many standard errors above 0, if the blocks are many.
_CLEAR = 2.5


def between(values: np.ndarray, first: Clade, second: Clade) -> np.ndarray:
    """The mean over pairs of populations, which are the last two axes."""
    return values[..., first, :][..., second].mean(axis=(-2, -1))


def average_linkage(times: np.ndarray) -> list[Split]:
    """From the youngest. Without gene flow, all pairs across a split join at one mean time, and
    pairs across a split below it join sooner, whatever the sizes."""
    clades: list[Clade] = [(k,) for k in range(len(times))]
    times, splits = np.where(np.isnan(times), np.inf, times), []
    living = list(range(len(times)))
    while len(living) > 1:
        i, j = min(itertools.combinations(living, 2), key=times.__getitem__)
        splits.append(Split((clades[i], clades[j])))
        weights = len(clades[i]), len(clades[j])
        times[i] = times[:, i] = (weights[0] * times[i] + weights[1] * times[j]) / sum(weights)
        clades[i] = splits[-1].clade
        living.remove(j)
    return splits


def bootstrap(found: Divergence) -> Counter[tuple[Clade, ...]]:
    """The replicates that have each split, by its children."""
    return Counter(x.children for times in found.times[1:] for x in average_linkage(times))


def replicates_with(clade: Clade, counts: Counter[tuple[Clade, ...]]) -> int:
    return sum(count for children, count in counts.items() if merged(children) == clade)


def is_clear(found: Divergence, split: Split) -> bool:
    """Whether the net divergence of every two of its children is."""
    if (freedom := found.blocks - 1) < 1:
        return False
    # Wallace's approximation to the quantile of Student's t.
    squared = freedom * math.expm1((_CLEAR / (1 - 1 / (4 * freedom))) ** 2 / freedom)
    for pair in itertools.combinations(split.children, 2):
        net = between(found.net, *pair)
        if np.isnan(net[0]) or not net[0] > math.sqrt(
            squared * np.nanvar(net) * found.blocks / freedom
        ):
            return False
    return True
