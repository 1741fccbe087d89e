"""A sweep makes as many Python calls on many blocks as on a few."""

import sys

import harness
import pytest
from plans import make_plan

from arbores_ts._chain.chain import Chain
from arbores_ts._inputs import read_problem
from arbores_ts._parallel.team import Alone

RATES = {"mutation_rate": 2e-8, "recombination_rate": 2e-8, "population_size": 1e4}


def python_calls(problem, **options):
    plan, calls = make_plan(problem, **options), []
    chain = Chain(plan, plan.sites(problem), Alone(), seed=1, burn_in=4)
    chain.start()

    def count(frame, event, _):
        calls.append(event == "call" and "arbores_ts" in frame.f_code.co_filename)

    for profiler in (None, count):  # the first time, code is loaded
        before = sys.getprofile()
        sys.setprofile(profiler)
        for _ in range(2):
            chain.sweep()
            chain.totals(), chain.mutations()
        sys.setprofile(before)
    return plan.num_blocks, sum(calls)


@pytest.mark.parametrize("learn", [None, "errors,mutation,phase,size"])
def test_the_calls_do_not_grow_with_the_blocks(learn):
    problem = read_problem(harness.simulate(), **RATES, learn=learn)
    few, many = (python_calls(problem, block_size=size, learn=learn) for size in (20_000, 400))
    assert many[0] == 50 * few[0] and 20 < many[1] < 1.1 * few[1]
