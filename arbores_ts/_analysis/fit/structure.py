"""Whether the populations that the user named differ, where the model has only one.

Under the model, individuals of one age and ploidy are exchangeable, whatever the sizes, the map and
the linkage. So shuffling their labels is an exact test of Fst.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import tskit

from arbores_ts._analysis import samples
from arbores_ts._analysis.fit.patterns import differences, evenly, fst_terms
from arbores_ts._run.draws.genotypes import is_derived

_MOST_INDIVIDUALS, _MOST_SITES = 200, 20_000
_SHUFFLES, _BATCH = 2000, 50
#: Ages count as one if they could add no more than about this to Fst.
_AGE_STEP = 0.005


class Structure(NamedTuple):
    populations: int
    #: Hudson's, over all pairs of populations; and its mean over the shuffles.
    fst: float
    shuffled: float
    #: The shares of the shuffles with at least that Fst, and with more. With few individuals, or
    #: populations that differ in age, many shuffles leave the populations as they were.
    at_least: float
    more: float
    #: The two populations that differ most.
    farthest: tuple[str, str]
    ages_differ: bool


class Tally(NamedTuple):
    """The `differences` between individuals in one part, and who those are."""

    between: np.ndarray
    #: As in `Sample`, and the populations' names.
    members: np.ndarray
    names: list[str]
    strata: np.ndarray
    ages_differ: bool


def shuffle_populations(ts: tskit.TreeSequence, sites: np.ndarray) -> Structure | None:
    """From these variable sites. None without two populations, one of several individuals."""
    return shuffle([own] if (own := tally(ts, sites)) else [])


def tally(
    ts: tskit.TreeSequence, sites: np.ndarray, share: float = 1, covered: float = 1
) -> Tally | None:
    """For a part that is this `share` of the genome. Loci have `covered` that much of its span."""
    names = {int(ts.nodes_population[nodes[0]]): name for name, nodes in samples.populations(ts)}
    if len(names) < 2 or not len(sites):
        return None
    population = ts.nodes_population
    people = [nodes for nodes, _ in samples.individuals(ts) if population[nodes[0]] in names]
    people.sort(key=lambda nodes: population[nodes[0]])
    people = [people[k] for k in evenly(len(people), _MOST_INDIVIDUALS)]
    firsts, ploidy = [nodes[0] for nodes in people], np.array([*map(len, people)])
    present, labels = np.unique(population[firsts], return_inverse=True)
    if not 1 < len(present) < len(people):
        return None
    derived = is_derived(ts, sites[evenly(len(sites), round(share * _MOST_SITES))])
    between = differences(np.column_stack([derived[:, nodes].mean(axis=1) for nodes in people]))
    strata = _strata(ts, ts.nodes_time[firsts], ploidy, covered)
    members, ages_differ = np.eye(len(present))[labels], bool(np.ptp(strata // ploidy.max()))
    return Tally(between, members, [names[k] for k in present], strata, ages_differ)


def shuffle(parts: Sequence[Tally]) -> Structure | None:
    between = np.sum([part.between for part in parts], axis=0)
    if not between.any():
        return None
    _, members, names, strata, ages_differ = max(parts, key=lambda part: part.between.sum())
    excess, total = fst_terms(between, members)
    fst = excess.sum() / total.sum()
    by_pair = np.where(np.eye(len(total)), -np.inf, excess / np.maximum(total, 1e-9))
    pair = np.unravel_index(np.argmax(by_pair), total.shape)
    shuffled = _shuffled(between, members, strata)
    return Structure(
        len(names),
        float(fst),
        float(shuffled.mean()),
        float((1 + np.sum(shuffled > fst - 1e-9)) / (1 + len(shuffled))),
        float(np.mean(shuffled > fst + 1e-9)),
        (names[min(pair)], names[max(pair)]),
        ages_differ,
    )


def _strata(
    ts: tskit.TreeSequence, ages: np.ndarray, ploidy: np.ndarray, covered: float
) -> np.ndarray:
    """A number for each set of exchangeable individuals, which rises with their age."""
    steps = np.zeros(len(ages))
    if np.ptp(ages):
        # A gap in age adds about its share of the path between two haplotypes to their Fst.
        left, right = ts.edges_left.min(), ts.edges_right.max()
        windows = np.unique([0, left, right, ts.sequence_length])
        path = ts.diversity(mode="branch", windows=windows)[int(left > 0)] / covered
        steps = (ages - ages.min()) // (_AGE_STEP * path)
    return steps.astype(np.int64) * ploidy.max() + ploidy - 1


def _shuffled(between: np.ndarray, members: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """The seed is fixed, so that a run always gets the same verdict."""
    order, rng, found = np.argsort(strata, kind="stable"), np.random.default_rng(1), []
    between = between[np.ix_(order, order)]
    for _ in range(_SHUFFLES // _BATCH):
        shuffles = np.argsort(strata + rng.random((_BATCH, len(strata))), axis=1)
        excess, total = fst_terms(between, members[shuffles])
        found.append(excess.sum(axis=(1, 2)) / np.maximum(total.sum(axis=(1, 2)), 1e-9))
    return np.concatenate(found)
