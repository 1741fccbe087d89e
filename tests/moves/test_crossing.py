"""The crossing move where many nodes move at once."""

import dataclasses

import pytest
from invariance import LIMIT, shifts, worst
from simulation import Scenario
from single_moves import sweeps

from arbores_ts._chain.plan import make_plan
from arbores_ts._moves import mixture as mix


@pytest.mark.parametrize(("prime", "oldest"), [(True, 0.3), (False, 0.0)])
def test_nodes_that_move_together_keep_the_posterior(prime, oldest):
    """With few mutations, the factors that nodes share are much of what holds their times."""
    scenario = Scenario(
        haplotypes=12, prime=prime, mutation=((0, 0.005),), recombination=((0, 0.06),)
    )
    plan = make_plan(scenario.problem(), block_size=8)
    passes = plan.mixture.passes[-2:].copy()
    passes[:] = [(mix.MUTATIONS, 0, 0, 0), (mix.CROSSING, oldest, 0, 0)]
    mixture = mix.Mixture(passes, plan.mixture.grains[-2:])
    plan = dataclasses.replace(plan, model=scenario.model(), mixture=mixture, wide_mixture=None)

    scores, moved = shifts(scenario, sweeps(plan, 8), 4000)
    assert moved > 0.9 and worst(scores) < LIMIT, scores
