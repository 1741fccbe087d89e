"""Nothing changes at 64 haplotypes, or at 128."""

import dataclasses

import numpy as np
import pytest
from api_runs import assert_sound, simulated, states
from invariance import LIMIT, shifts, worst
from plans import make_plan
from simulation import Scenario
from single_moves import sweeps

import arbores_ts

RATES = {"population_size": 1e4, "mutation_rate": 2e-8, "recombination_rate": 1e-8}


@pytest.mark.parametrize("count", [64, 66, 130])
def test_every_haplotype_keeps_its_alleles_and_moves(count):
    data = simulated(count, 20_000, **RATES)
    posterior = arbores_ts.sample(
        data, **RATES, mutation_model="infinite-sites", num_samples=2, burn_in=0, thin=60, seed=1
    )
    assert_sound(posterior, states(data))
    assert all(ts.num_mutations == data.num_sites for ts in posterior)
    before, after = ([ts.at(10_000).branch_length(u) for u in range(count)] for ts in posterior)
    assert (np.array(before) != after).all()


def test_a_sweep_leaves_the_posterior_of_seventy_haplotypes_invariant():
    scenario = Scenario(haplotypes=70, length=16, recombination=((0, 0.03),))
    plan = dataclasses.replace(make_plan(scenario.problem()), model=scenario.model())

    scores, moved = shifts(scenario, sweeps(plan, 3), 300)
    assert moved == 1
    assert worst(scores) < LIMIT, scores
