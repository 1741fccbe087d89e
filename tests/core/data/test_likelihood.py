"""Both likelihoods, against sums over every history of every base."""

import math
import random

import numpy as np
import plain
import pytest
from plans import one_block
from simulation import Scenario, simulate, trees

from arbores_ts._core.data.encode import make_sites
from arbores_ts._core.density import first_misfits, path_totals
from arbores_ts._problem import MISSING, UNKNOWN

FEATURES = {
    "plain": {},
    "two haplotypes": {"haplotypes": 2},
    "missing calls": {"missing": 0.3},
    "unknown ancestral alleles": {"ancestral_error": None},
    "wrong ancestral alleles": {"ancestral_error": 0.1, "missing": 0.2},
    "maps and sizes": {
        "mutation": ((0, 0.3), (4, 0.0), (7, 0.01)),
        "epochs": ((0.0, 3.0, 4.0), (0.5, 0.3, -2.0), (1.0, 2.0, 0.0)),
    },
}


def paths(scenario, count):
    return [path for path, _ in simulate(scenario.but(mutation=((0, 0.0),), missing=0.0), count)]


def with_data(path, scenario, rng, mutations):
    """A Problem with a site at every third base or so, made by one of these counts of mutations."""
    rates, positions, genotypes, ancestral = scenario.problem().mutation, [], [], []
    for left, right, tree in trees(path):
        for x in range(left, right):
            if rng.random() < 1 / 3 and plain.rate_at(rates, x) > 0:
                root, mutated = rng.randrange(2), rng.sample([*tree.parent], rng.choice(mutations))
                calls = [
                    (root + sum(u in mutated for u in tree.ancestors(leaf))) % 2
                    for leaf in range(tree.leaves)
                ]
                error = scenario.ancestral_error
                positions.append(x)
                genotypes.append([MISSING if rng.random() < scenario.missing else c for c in calls])
                ancestral.append(UNKNOWN if error is None else root ^ (rng.random() < error))
    return scenario.problem(positions, genotypes, ancestral)


def log_likelihood(path, problem, scenario):
    return path_totals(path, make_sites(problem), scenario.model())[1]


@pytest.mark.parametrize("infinite", [False, True])
@pytest.mark.parametrize("feature", FEATURES)
def test_the_likelihood_is_the_plain_one(feature, infinite):
    scenario, rng = Scenario(length=12, infinite=infinite, **FEATURES[feature]), random.Random(1)
    for path in paths(scenario, 12):
        problem = with_data(path, scenario, rng, [0, 1, 1] if infinite else [0, 1, 2])
        expected = plain.log_likelihood(path, problem, scenario)
        assert math.isfinite(expected)
        assert log_likelihood(path, problem, scenario) == pytest.approx(expected, abs=1e-8)


def test_infinite_sites_give_no_likelihood_to_a_site_that_needs_two_mutations():
    scenario, rng, possible = Scenario(length=6), random.Random(1), []
    for path in paths(scenario, 40):
        problem = with_data(path, scenario, rng, [1, 2])
        expected = plain.log_likelihood(path, problem, scenario)
        assert log_likelihood(path, problem, scenario) == pytest.approx(expected, abs=1e-8)
        possible.append(
            first_misfits(one_block(path, make_sites(problem), scenario.model()))[0] < 0
        )
        assert possible[-1] == math.isfinite(expected)
    assert any(possible) and not all(possible)


@pytest.mark.parametrize("feature", ["plain", "missing calls", "unknown ancestral alleles"])
def test_finite_sites_tend_to_infinite_sites_as_the_rate_falls(feature):
    def difference(rate):
        scenario = Scenario(mutation=((0, rate),), **FEATURES[feature])
        rng, total = random.Random(1), 0.0
        for path in paths(scenario, 10):
            problem = with_data(path, scenario, rng, [1])
            finite = log_likelihood(path, problem, scenario.but(infinite=False))
            total += abs(finite - log_likelihood(path, problem, scenario))
        return total

    assert 0 < difference(1e-7) < 1e-3
    assert difference(1e-7) == pytest.approx(difference(1e-5) / 100, rel=0.05)


def jukes_cantor(tree, lengths, calls, rate):
    """The chance of the calls by Felsenstein's pruning on four bases, given base 0 at the root."""
    partials = {u: np.eye(4)[calls[u]] if u < tree.leaves else np.ones(4) for u in tree.time}
    for node in sorted(tree.parent, key=tree.time.get):
        change = -math.expm1(-4 / 3 * rate * lengths[node]) / 4
        partials[tree.parent[node]] *= (change + (1 - 4 * change) * np.eye(4)) @ partials[node]
    return partials[tree.root][0]


@pytest.mark.parametrize("leaves", [6, 70])
def test_at_a_low_rate_a_recurrent_mutation_costs_what_it_does_under_jukes_cantor(leaves):
    rate, rng, checked = 1e-9, random.Random(1), 0
    scenario = Scenario(haplotypes=leaves, length=1, infinite=False, mutation=((0, rate),))
    for path in paths(scenario, 20):
        ((_, _, tree),) = trees(path)
        carriers = rng.sample(range(leaves), 2)
        calls = [int(leaf in carriers) for leaf in range(leaves)]
        found = log_likelihood(path, scenario.problem([0], [calls], [0]), scenario)
        # The derived allele may be any of three.
        expected = math.log(3 * jukes_cantor(tree, tree.lengths(), calls, rate))
        assert found == pytest.approx(expected, abs=1e-4)
        checked += tree.parent[carriers[0]] != tree.parent[carriers[1]]
    assert checked > 10


def test_a_site_that_needs_very_many_mutations_does_not_underflow():
    def at(rate):
        changed = scenario.but(mutation=((0, rate),))
        return log_likelihood(path, changed.problem([0], [[0, 1] * 150], [0]), changed)

    scenario = Scenario(haplotypes=300, length=1, infinite=False)
    (path,) = paths(scenario, 1)
    # At a low rate the likelihood is a constant times the rate to the least number of mutations.
    mutations = (at(1e-10) - at(1e-11)) / math.log(10)
    assert at(1e-10) < math.log(np.finfo(float).tiny)
    assert mutations > 50 and mutations == pytest.approx(round(mutations), abs=1e-4)
