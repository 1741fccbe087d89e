"""Chooses a tree of the populations, and says how clearly the data show each split."""

import itertools
import math
from collections import Counter

import numpy as np

from arbores_ts._inputs.demography.divergence import Divergence
from arbores_ts._inputs.demography.newick_trees import Clade, Split, merged

#: The standard errors from which a net divergence is clear: if it beats the shuffles of its
#: individuals; if they are too few to shuffle; and if it does not, as with a wrong label or two.
_BEATS, _TOO_FEW, _LOSES = 2.0, 3.5, 6.0
#: It beats them if no more than this share are better. With fewer divisions, that is often chance.
_BETTER, _FEWEST_DIVISIONS = 0.005, 50
#: Among many divisions so many may be better too, as a young split has a stray individual or two.
_RIVALS, _MANY_DIVISIONS = 7, 200
#: The standard errors from which a gap in diversity makes any net divergence above 0 clear.
_MORE_DIVERSE = 3.5
_SHUFFLES, _SEED = 2000, 1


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


def _standard_errors(replicates: np.ndarray, blocks: int) -> float:
    """By which the first is above 0, on the normal scale."""
    value, freedom = replicates[0], blocks - 1
    if freedom < 1 or not value > 0:
        return 0.0
    variance = max(np.nanvar(replicates) * blocks / freedom, (1e-6 * value) ** 2)
    # Wallace's approximation to Student's t.
    return math.sqrt(freedom * math.log1p(value**2 / variance / freedom)) * (1 - 0.25 / freedom)


def _beats_shuffles(found: Divergence, first: int, second: int) -> bool:
    """Whether hardly any other division of two populations' individuals has more net divergence.

    Distant kin share haplotypes that span many blocks, so the bootstrap alone is too sure.
    """
    people = found.individuals
    chosen = np.flatnonzero(np.isin(people.populations, (first, second)))
    # Rare alleles show a young split best, but also the drift between two ages.
    table = people.waits if np.ptp(people.ages[chosen]) else people.distances
    waits, own = table[np.ix_(chosen, chosen)], people.populations[chosen] == first
    is_known = np.isfinite(waits) & ~np.eye(len(chosen), dtype=bool)
    shuffled = np.random.default_rng(_SEED).permuted(np.tile(own, (_SHUFFLES, 1)), axis=1)
    ones, waits = np.vstack([own, shuffled]).astype(float), np.where(is_known, waits, 0)

    def mean(these: np.ndarray, those: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return (these @ waits * those).sum(axis=1) / (these @ is_known * those).sum(axis=1)

    # With a lone individual this is NaN, and no division is better.
    net = mean(ones, 1 - ones) - (mean(ones, ones) + mean(1 - ones, 1 - ones)) / 2
    divisions = math.comb(len(own), own.sum())
    most = max(_BETTER, _RIVALS / divisions * (divisions >= _MANY_DIVISIONS))
    return bool(np.mean(net[1:] > net[0] + 1e-9 * abs(net[0])) <= most)


def _are_apart(found: Divergence, first: Clade, second: Clade) -> bool:
    errors = _standard_errors(between(found.net, first, second), found.blocks)
    if not 0 < errors < _LOSES:
        return errors > 0
    for i, j in itertools.product(first, second):
        counts = np.bincount(found.individuals.populations)[[i, j]].tolist()
        is_few = math.comb(sum(counts), counts[0]) < _FEWEST_DIVISIONS
        if errors >= (_TOO_FEW if is_few else _BEATS) and _beats_shuffles(found, i, j):
            return True
        # An admixed population may have little f2 with its main source, but is more diverse.
        gap = (found.times[:, i, i] - found.ages[i]) - (found.times[:, j, j] - found.ages[j])
        if not is_few and _standard_errors(gap * np.sign(gap[0]), found.blocks) >= _MORE_DIVERSE:
            return True
    return False


def is_clear(found: Divergence, split: Split) -> bool:
    """Whether the data tell every two of its children apart."""
    return all(_are_apart(found, *pair) for pair in itertools.combinations(split.children, 2))
