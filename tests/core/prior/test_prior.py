"""The prior density, against a plain version and against what msprime simulates."""

import functools
import math
import random

import msprime
import numpy as np
import plain
import pytest
from api_runs import LIMIT
from plans import retimed
from simulation import Scenario, Tree, simulate, trees

from arbores_ts._core.data.encode import make_sites
from arbores_ts._core.density import path_totals
from arbores_ts._core.genealogy.path import EVENT, Path

EPOCHS = ((0.0, 2.0, 3.0), (0.4, 0.5, -1.0), (1.0, 1.5, 0.0))
REPLICATES = 8000


@pytest.mark.parametrize("prime", [False, True])
@pytest.mark.parametrize(
    "features",
    [
        {},
        {"haplotypes": 2},
        {"ages": (0, 0.8, 0.3, 0, 0.3), "epochs": EPOCHS},
        {"epochs": EPOCHS, "recombination": ((0, 0.03), (6, 0), (10, 0.3))},
    ],
)
def test_the_density_is_the_plain_one(prime, features):
    scenario = Scenario(prime=prime, **features)
    model, draws = scenario.model(), simulate(scenario, 30)
    assert sum(len(path.events) for path, _ in draws) > 30
    for path, sites in draws:
        expected = plain.log_prior(path, scenario)
        assert path_totals(path, sites, model)[0] == pytest.approx(expected, abs=1e-8)


def propose(scenario, rng):
    """A path and its log density, by simple rules on hazards that are not the coalescent's."""
    leaves, rate = scenario.haplotypes, scenario.recombination[0][1]
    roots, children, times, log_density = list(range(leaves)), [], [0.0], 0.0
    while len(roots) > 1:
        pairs, wait = math.comb(len(roots), 2), rng.expovariate(1)
        log_density += math.log(0.8) - wait
        times.append(times[-1] + wait / (0.8 * pairs))
        rng.shuffle(roots)
        children.append(sorted([roots.pop(), roots.pop()]))
        roots.append(leaves + len(children) - 1)
    tree, events, position = Tree(children, times[1:]), [], 0
    while True:
        spans = tree.lengths()
        hazard = 0.9 * rate * sum(tree.lengths(scenario.time_at).values())
        quiet = min(int(rng.expovariate(hazard)), scenario.length - 1 - position)
        log_density -= hazard * quiet
        position += quiet + 1
        if position == scenario.length:
            first = np.array(children, np.int32), np.array(times[1:])
            path = Path(0, position, *first, np.array(events, EVENT))
            return retimed(path, scenario.time_at), log_density
        (node,) = rng.choices(list(spans), list(spans.values()))
        cut, wait = tree.time[node] + rng.random() * spans[node], rng.expovariate(1.2)
        others = [u for u in plain.lineages(tree, cut + wait) if scenario.prime or u != node]
        log_density += math.log(-math.expm1(-hazard) / sum(spans.values()))
        log_density += math.log(1.2 / len(others)) - 1.2 * wait
        target, born = rng.choice(others), 2 * leaves - 1 + len(events)
        dead, sibling = (born, node) if target == node else (tree.parent[node], tree.sibling(node))
        target = sibling if target == dead else target
        events.append((position, cut, cut + wait, node, dead, sibling, target, born))
        tree.apply(events[-1])


def statistics(changes, first, last):
    """`first` and `last` have the ages at which haplotype 0 meets each other one in those trees."""
    return [
        changes,
        changes == 0,
        math.log(max(first)),
        math.log(max(last)),
        math.log(min(last)),
        first[0] == last[0],
        max(first) == max(last),
        abs(math.log(first[0] / last[0])),
        np.argmin(first) == np.argmin(last),
    ]


def path_statistics(path):
    meetings = []
    for _, _, tree in trees(path):
        own = tree.ancestors(0)
        nodes = [next(u for u in tree.ancestors(v) if u in own) for v in range(1, tree.leaves)]
        meetings.append([tree.time[u] for u in nodes])
    first, last = meetings[0], meetings[-1]
    return statistics((path.events["target"] != path.events["node"]).sum(), first, last)


@functools.cache
def weighted_proposals(scenario):
    """Weights that turn the proposals into draws from the density, and their statistics."""
    rng, model, sites = random.Random(1), scenario.model(), make_sites(scenario.problem())
    proposals = [propose(scenario, rng) for _ in range(REPLICATES)]
    weights = np.exp([path_totals(path, sites, model)[0] - own for path, own in proposals])
    return weights, np.array([path_statistics(path) for path, _ in proposals], float)


@functools.cache
def msprime_statistics(scenario):
    demography = msprime.Demography.isolated_model([1])
    for start, scale, growth in scenario.epochs:
        demography.add_population_parameters_change(start, initial_size=scale, growth_rate=growth)
    rows = []
    for ts in msprime.sim_ancestry(
        scenario.haplotypes,
        ploidy=1,
        demography=demography,
        sequence_length=scenario.length,
        recombination_rate=scenario.recombination[0][1],
        model="smc_prime" if scenario.prime else "smc",
        num_replicates=REPLICATES,
        random_seed=1,
        record_provenance=False,
    ):
        ts, others = ts.simplify(record_provenance=False), range(1, scenario.haplotypes)
        ends = ([tree.tmrca(0, v) for v in others] for tree in (ts.first(), ts.last()))
        rows.append(statistics(ts.num_trees - 1, *ends))
    return np.array(rows, float)


def worst_difference(density, simulator):
    (weights, values), expected = weighted_proposals(density), msprime_statistics(simulator)
    means = weights @ values / weights.sum()
    variances = weights**2 @ (values - means) ** 2 / weights.sum() ** 2
    errors = np.sqrt(variances + expected.var(axis=0) / len(expected))
    return abs((means - expected.mean(axis=0)) / errors).max()


# Many bases, since msprime allows several recombinations in one gap.
SMC = Scenario(haplotypes=3, length=100_000, recombination=((0, 4e-6),), prime=False)
SMC_PRIME = SMC.but(prime=True)


@pytest.mark.parametrize(
    "scenario", [SMC, SMC_PRIME, SMC_PRIME.but(epochs=EPOCHS)], ids=["smc", "smc-prime", "epochs"]
)
def test_the_density_integrates_to_one_and_is_that_of_msprime(scenario):
    weights, _ = weighted_proposals(scenario)
    error = weights.std() / math.sqrt(len(weights))
    assert error < 0.02
    assert abs(weights.mean() - 1) < LIMIT * error
    assert worst_difference(scenario, scenario) < LIMIT


def test_the_comparison_tells_the_two_priors_apart():
    assert worst_difference(SMC, SMC_PRIME) > LIMIT
    assert worst_difference(SMC_PRIME, SMC) > LIMIT
