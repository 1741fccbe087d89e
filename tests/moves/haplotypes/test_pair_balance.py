"""The pair move's two stages are in detailed balance, and need every factor of their ratio."""

import random

import numpy as np
import pytest
from flawed_problems import make_problem
from plain_calls import Observation
from plain_pair import PairMove
from simulation import Scenario
from uncertain_simulation import Flaws

from arbores_ts._problem import CONTINUES, NO_LIKELIHOOD, STARTS, UNLINKED

TOLERANCE = 1e-12


def toy(swap, genotype_error, freedom):
    """A phased heterozygote and a site with likelihoods, between two more heterozygotes."""
    links = [[link, UNLINKED] for link in (STARTS, CONTINUES, UNLINKED, CONTINUES)]
    likelihoods = np.full((4, 2, 3), NO_LIKELIHOOD)
    likelihoods[2, 0] = 0.4, 1, 0.1
    # The second individual only keeps the sites from being singletons.
    problem = make_problem(Scenario(haplotypes=4), [[0, 1, 0, 1]] * 4, links, likelihoods)
    observation = Observation(problem, Flaws(genotype_error=genotype_error, switch_error=0.2))
    return PairMove(observation, freedom, swap, random.Random(1))


def flows(move):
    """{(from, to): the posterior weight that goes that way}."""
    return {
        (state, new): weight * chance
        for state, weight in move.posterior.items()
        for new, chance in move.row(state).items()
    }


def imbalance(flow):
    return max(abs(flow.get((new, old), 0.0) / there - 1) for (old, new), there in flow.items())


def phase(state):
    return tuple(thread.alleles[0] for thread in state.genealogy.threads)


@pytest.mark.parametrize(("genotype_error", "freedom"), [(0.0, 1.0), (0.1, 0.5)])
@pytest.mark.parametrize("swap", [False, True], ids=["thread", "swap"])
def test_the_move_is_in_detailed_balance(swap, genotype_error, freedom):
    flow = flows(toy(swap, genotype_error, freedom))
    assert imbalance(flow) < TOLERANCE
    assert ((0, 1), (1, 0)) in {(phase(old), phase(new)) for old, new in flow}
    assert {old.genealogy.end != new.genealogy.end for old, new in flow} == {swap}


@pytest.mark.parametrize("factor", ["first_totals", "second_totals", "loose_ratio", "order_ratio"])
@pytest.mark.parametrize("swap", [False, True], ids=["thread", "swap"])
def test_an_error_in_any_factor_of_the_ratio_is_caught(swap, factor, monkeypatch):
    right = getattr(PairMove, factor)
    monkeypatch.setattr(PairMove, factor, lambda *args: right(*args) ** 1.01)
    assert imbalance(flows(toy(swap, 0.0, 1.0))) > 100 * TOLERANCE


def test_a_second_stage_that_keeps_its_alleles_must_be_refused(monkeypatch):
    monkeypatch.setattr(PairMove, "is_reversible", lambda *args: True)
    assert imbalance(flows(toy(False, 0.0, 1.0))) > 100 * TOLERANCE
