"""The compiled observation model against its plain twin, and the twin as a distribution."""

import functools
import itertools
import math
import random

import numpy as np
import pytest
from flawed_problems import make_problem, random_problem, random_state, sites_in_state
from plain_calls import Observation
from plans import log_calls
from simulation import Scenario
from uncertain_simulation import Flaws

from arbores_ts._core.compiling.jit import entry
from arbores_ts._core.data.calls import error_at, summed_weight
from arbores_ts._core.data.sites import view_sites
from arbores_ts._problem import CONTINUES

_BASE = Flaws(Scenario(haplotypes=7, infinite=False, missing=0.08), singleton_error=0.3)
FLAWS = {
    "phase sets": _BASE.but(unphased=0.3, new_set=0.3),
    "phased, with miscalls": _BASE.but(genotype_error=0.04),
    "switches": _BASE.but(switch_error=0.15, unphased=0.1, new_set=0.2),
    "likelihoods": _BASE.but(reads=0.4, unphased=0.3),
    "everything": _BASE.but(
        reads=0.2, unphased=0.1, new_set=0.2, genotype_error=0.04, switch_error=0.15
    ),
}
SITES, CHANCE, TOLERANCE = 8, 0.3, 1e-12


@functools.cache
def cases(name):
    rng, flaws, found = random.Random(name), FLAWS[name], []
    for _ in range(20):
        observation = Observation(random_problem(flaws, SITES, rng), flaws)
        state = random_state(observation, rng)
        found.append((observation, *state, sites_in_state(observation, *state)))
    return found


def log_calls_error(case, model):
    """The sites are weighed whole, and in two blocks. An order that is free has no factor 1/2."""
    observation, alleles, orders, sites = case
    expected = sum(math.log(observation.chance(i, alleles, orders[i])) for i in orders)
    expected += math.log(2) * sum([*observation.anchors(i).values()].count(None) for i in orders)
    blocks = [(view_sites(sites, 0, cut), view_sites(sites, cut, SITES)) for cut in range(SITES)]
    totals = [sum(log_calls(block, model) for block in both) for both in blocks]
    return np.abs(np.array(totals) - expected).max()


@entry
def _summed_weights(sites, model, weights):
    for site in range(len(weights)):
        error = error_at(sites, model, site)
        for leaf in range(weights.shape[1]):
            for own in range(2):
                for other in range(2):
                    weight = summed_weight(sites, site, leaf, own, other, CHANCE, error)
                    weights[site, leaf, own, other] = weight


def summed_weight_error(case, model):
    observation, _, _, sites = case
    compiled, plain = np.empty((2, *sites.genotypes.shape, 2, 2))
    _summed_weights(sites, model, compiled)
    for site, leaf, own, other in np.ndindex(plain.shape):
        true = observation.own(leaf // 2, {leaf: own, leaf ^ 1: other})
        plain[site, leaf, own, other] = observation.summed(site, leaf // 2, true, CHANCE)
    return np.abs(compiled - plain).max()


def total_chance(flaws):
    """Of all that a phaser can report of one diploid. Its third site can be a singleton."""
    true, total = [[0, 1, 1, 0], [1, 1, 0, 1], [1, 0, 0, 0], [1, 0, 0, 1]], 0.0
    problem = make_problem(flaws.scenario.but(haplotypes=4), true, [[CONTINUES] * 2] * 4)
    for calls in itertools.product((0, 1), repeat=2 * len(true)):
        problem.genotypes[:, :2] = np.reshape(calls, (-1, 2))
        observation = Observation(problem, flaws)
        total += sum(observation.chance(0, true, orders) for orders in observation.all_orders(0))
    return total


@pytest.mark.parametrize("error_of", [log_calls_error, summed_weight_error])
@pytest.mark.parametrize("name", FLAWS)
def test_the_compiled_weights_are_the_twins(name, error_of):
    for case in cases(name):
        assert error_of(case, FLAWS[name].model()) < TOLERANCE


@pytest.mark.parametrize(
    ("error_of", "rate"),
    [
        *((log_calls_error, r) for r in ("genotype_error", "switch_error", "singleton_error")),
        (summed_weight_error, "genotype_error"),
    ],
)
def test_an_error_in_the_compiled_codes_rates_is_caught(error_of, rate):
    flaws = FLAWS["everything"]
    wrong = flaws.but(**{rate: getattr(flaws, rate) * 1.0001}).model()
    assert any(error_of(case, wrong) > 100 * TOLERANCE for case in cases("everything"))


def test_the_chances_of_all_inputs_add_up_to_one():
    assert abs(total_chance(FLAWS["everything"]) - 1) < TOLERANCE


def test_an_error_in_the_twin_is_caught_by_that_sum(monkeypatch):
    right = Observation.order_prior
    monkeypatch.setattr(Observation, "order_prior", lambda *args: right(*args) ** 1.01)
    assert abs(total_chance(FLAWS["everything"]) - 1) > 100 * TOLERANCE
