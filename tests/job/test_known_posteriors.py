"""The public API against posteriors that can be computed without sampling."""

import itertools
import math

import msprime
import numpy as np
import plain
import pytest
from api_runs import LIMIT, haplotypes, z_scores
from simulation import Tree

import arbores_ts
from arbores_ts._problem import UNKNOWN

pytestmark = pytest.mark.filterwarnings("ignore::arbores_ts.InputWarning")

#: Generations in a coalescent unit. Rates here are per base and unit.
SCALE = 20_000
RUN = {"population_size": SCALE / 2, "num_samples": 1500, "burn_in": 50, "seed": 1, "threads": 1}


def ranked_trees(roots, born):
    """Each order in which these lineages can meet, as a list of pairs of children."""
    if len(roots) == 1:
        yield []
    for pair in itertools.combinations(roots, 2):
        for rest in ranked_trees([*(u for u in roots if u not in pair), born], born + 1):
            yield [pair, *rest]


def one_tree_posterior(length, columns, rate, infinite, stated):
    """The means of the three node times, and of the time at which haplotype 0 meets each other.

    By Gauss-Laguerre quadrature over the waits of each of the 18 ranked trees of four leaves.
    """
    points, weights = np.polynomial.laguerre.laggauss(14)
    decays = np.array([math.comb(k, 2) + k * rate * (length - len(columns)) for k in (4, 3, 2)])
    times = np.cumsum(np.array([*itertools.product(points, repeat=3)]) / decays, axis=1).T
    weights = np.prod([*itertools.product(weights, repeat=3)], axis=1)
    time, total, sums = [0.0] * 4 + list(times), 0.0, np.zeros(6)
    for children in ranked_trees([0, 1, 2, 3], 4):
        tree, mass = Tree(children, [1, 2, 3]), weights
        lengths = {node: time[parent] - time[node] for node, parent in tree.parent.items()}
        for column in columns.values():
            ways = plain.histories(tree, lengths, [*map(int, column)], rate, infinite, stated)
            mass = mass * sum(ways.values())
        meetings = [min({*tree.ancestors(0)} & {*tree.ancestors(v)}) for v in (1, 2, 3)]
        sums += np.array([time[u] for u in (4, 5, 6, *meetings)]) @ mass
        total += mass.sum()
    return sums / total


@pytest.mark.parametrize(
    "mutation_model, ancestral, columns",
    [
        ("infinite-sites", "auto", {3: "0010", 20: "0010", 31: "1000"}),
        ("infinite-sites", "unknown", {3: "1110", 20: "0011", 31: "1000"}),
        ("finite-sites", "auto", {3: "1100", 20: "0110", 31: "1100", 32: "0001"}),
    ],
)
def test_without_recombination(mutation_model, ancestral, columns):
    length, rate = 40, 0.03
    stated = UNKNOWN if ancestral == "unknown" else 0
    expected = one_tree_posterior(length, columns, rate, mutation_model[0] == "i", stated)
    draws = []
    for ts in arbores_ts.sample(
        haplotypes(length, columns),
        mutation_rate=rate / SCALE,
        recombination_rate=0,
        mutation_model=mutation_model,
        ancestral=ancestral,
        thin=4,
        **RUN,
    ):
        assert ts.num_trees == 1
        tree = ts.first()
        draws.append([*np.sort(ts.nodes_time[4:]), *(tree.tmrca(0, v) for v in (1, 2, 3))])
    assert abs(z_scores(draws, SCALE * expected)).max() < LIMIT
    assert abs(z_scores(draws, 1.15 * SCALE * expected)).max() > LIMIT


def pair_transitions(ends, prime):
    """After a cut in a pair's tree: the chances of a new time in each cell, and of no change."""
    old, new = (ends[1:] + ends[:-1])[:, None] / 2, ends[None, :]
    low = np.minimum(old, new)
    if prime:
        # Under the old time there are two branches to join, and the cut one changes nothing.
        visible = (low + np.expm1(-2 * low) / 2) / (2 * old)
        below = visible + np.expm1(-2 * old) / (2 * old) * np.expm1(low - new)
        return np.diff(below, axis=1), visible[:, -1]
    below = (low + np.exp(low - new) * np.expm1(-low)) / old
    return np.diff(below, axis=1), np.zeros(len(old))


def pair_posterior(sites, mutation, recombination, prime, infinite):
    """The mean time at each base and the mean number of changes: a forward-backward pass."""
    ends = np.linspace(0, 3.6, 401) ** 2
    times, (moves, stays) = (ends[1:] + ends[:-1]) / 2, pair_transitions(ends, prime)
    expected = 2 * mutation[:, None] * times
    emissions = np.exp(-expected)
    emissions[sites] = (1 - emissions if infinite else expected * emissions)[sites]
    cuts = -np.expm1(-2 * recombination[:, None] * times)
    forward = [-np.diff(np.exp(-ends)) * emissions[0]]
    for cut, emission in zip(cuts, emissions[1:], strict=False):
        last = forward[-1] / forward[-1].sum()
        forward.append((last * cut @ moves + last * (1 - cut + cut * stays)) * emission)
    backward, means, changes = np.ones(len(times)), np.empty(len(mutation)), 0.0
    for x in reversed(range(len(mutation))):
        means[x] = forward[x] * backward @ times / (forward[x] @ backward)
        if x:
            ahead, cut = backward * emissions[x] / backward.max(), cuts[x - 1]
            moved = cut * (moves @ ahead)
            backward = moved + (1 - cut + cut * stays) * ahead
            changes += forward[x - 1] @ moved / (forward[x - 1] @ backward)
    return means, changes


@pytest.mark.parametrize(
    "model, mutation_model, block_size",
    [("smc", "infinite-sites", None), ("smc-prime", "finite-sites", 50)],
)
def test_two_haplotypes(model, mutation_model, block_size):
    sites, watched = [5, 9, 20, 22, 31, 140, 190], [0, 25, 70, 110, 199]
    mutation = msprime.RateMap(position=[0, 60, 80, 200], rate=np.array([2e-2, 0, 1e-2]) / SCALE)
    recombination = msprime.RateMap(
        position=[0, 100, 120, 150, 200], rate=np.array([1e-2, 6e-2, 0, 1e-2]) / SCALE
    )
    rates = [SCALE * each.get_rate(np.arange(200)) for each in (mutation, recombination)]
    posterior = arbores_ts.sample(
        haplotypes(200, dict.fromkeys(sites, "01")),
        mutation_rate=mutation,
        recombination_rate=recombination,
        model=model,
        mutation_model=mutation_model,
        block_size=block_size,
        thin=4,
        **RUN,
    )
    draws = [
        [ts.num_trees - 1, *(ts.at(x).tmrca(0, 1) / SCALE for x in watched)] for ts in posterior
    ]
    for prime in (False, True):
        means, changes = pair_posterior(sites, *rates, prime, mutation_model == "infinite-sites")
        worst = abs(z_scores(draws, [changes, *means[watched]])).max()
        assert (worst < LIMIT) == (prime == (model == "smc-prime")), worst
