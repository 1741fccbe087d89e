"""The crossing move where many nodes move at once."""

import dataclasses
import queue
from concurrent.futures import ThreadPoolExecutor

import pytest
from invariance import LIMIT, shifts, worst
from plans import blocks, make_plan, only
from simulation import Scenario, simulate
from single_moves import sweeps

from arbores_ts._chain.chain import Chain
from arbores_ts._core.genealogy.splice import join_paths
from arbores_ts._moves import mixture as mix
from arbores_ts._parallel.team import Team, Traffic


@pytest.mark.parametrize(("prime", "oldest"), [(True, 0.3), (False, 0.0)])
def test_nodes_that_move_together_keep_the_posterior(prime, oldest):
    """With few mutations, the factors that nodes share are much of what holds their times."""
    scenario = Scenario(
        haplotypes=12, prime=prime, mutation=((0, 0.005),), recombination=((0, 0.06),)
    )
    plan = make_plan(scenario.problem(), block_size=8)
    step = blocks(plan, [(mix.MUTATIONS, 0, 0, 0), (mix.CROSSING, oldest, 0, 0)])
    plan = only(plan, step, model=scenario.model())

    scores, moved = shifts(scenario, sweeps(plan, 16), 4000)
    assert moved > 0.9 and worst(scores) < LIMIT, scores


class _Rank(Team):
    """One of a team of threads."""

    def __init__(self, rank, queues):
        self.rank, self.size, self.traffic, self._queues = rank, len(queues), Traffic(), queues

    def exchange(self, outgoing, sources):
        for rank, item in outgoing.items():
            self._queues[self.rank][rank].put(item)
        return {rank: self._queues[rank][self.rank].get(timeout=60) for rank in sources}


def _long_nodes():
    """In 16 blocks, with nodes that lie in any number of them."""
    scenario = Scenario(8, 160, recombination=((0, 0.01),), mutation=((0, 0.002),))
    plan = make_plan(scenario.problem(), block_size=10)
    assert plan.num_blocks == 16
    step = blocks(plan, [(mix.MUTATIONS, 0, 0, 0), (mix.CROSSING, 0, 0, 0)])
    layout = dataclasses.replace(plan.layout, stride=1)
    return scenario, only(plan, step, model=scenario.model(), layout=layout)


@pytest.mark.parametrize("ranks", [5, 8, 16])
def test_ranks_that_hear_only_their_neighbours_agree_with_one_process(ranks):
    scenario, plan = _long_nodes()
    ((path, sites),) = simulate(scenario, 1)
    queues = [[queue.SimpleQueue() for _ in range(ranks)] for _ in range(ranks)]

    def run(rank):
        chain = Chain(plan, sites, _Rank(rank, queues), seed=1)
        chain.start_from(path)
        for _ in range(24):
            chain.sweep()
        return chain.state.path

    expected = sweeps(plan, 24)(path, sites, 1)
    with ThreadPoolExecutor(ranks) as pool:
        found = join_paths(list(pool.map(run, range(ranks))))
    assert found.times.tolist() == expected.times.tolist() != path.times.tolist()
    assert found.events.tolist() == expected.events.tolist()


def test_a_node_in_every_block_moves_too():
    scenario, plan = _long_nodes()
    ((path, sites),) = simulate(scenario.but(recombination=((0, 0.0),)), 1)
    assert sweeps(plan, 7)(path, sites, 1).times.tolist() == path.times.tolist()
    assert not set(sweeps(plan, 400)(path, sites, 1).times) & set(path.times)


def test_nodes_in_a_sharp_bottleneck_move_within_it():
    epochs = (0.0, 10.0, 0.0), (1.0, 0.002, 0.0), (1.01, 10.0, 0.0)
    scenario, plan = _long_nodes()
    scenario = scenario.but(epochs=epochs)
    ((path, sites),) = simulate(scenario.but(recombination=((0, 0.0),)), 1)
    new = sweeps(dataclasses.replace(plan, model=scenario.model()), 400)(path, sites, 1).times
    before, after = ({time for time in times if 1 < time < 1.01} for times in (path.times, new))
    assert before and after and not before & after
