"""Each move alone, and the models it is tried under, here and in long_invariance.py."""

import numpy as np
from plans import chain_at, make_plan, only
from simulation import Scenario

from arbores_ts._chain.layout import Layout
from arbores_ts._chain.steps.trees import Blocks, WideBlocks
from arbores_ts._core.batch import make_batch
from arbores_ts._core.genealogy.paths import listed
from arbores_ts._core.genealogy.splice import join, split
from arbores_ts._moves import mixture as mix
from arbores_ts._moves.flow_recipe import has_flow
from arbores_ts._moves.recipe import default_mixture
from arbores_ts._moves.thread.workspace import MOST_ROUTES

SCENARIOS = {
    "smc-prime": Scenario(),
    "smc": Scenario(prime=False),
    "finite sites": Scenario(infinite=False, length=18, mutation=((0, 0.1),)),
    "missing calls": Scenario(missing=0.25, haplotypes=4),
    "unknown ancestral allele": Scenario(ancestral_error=None, haplotypes=3, mutation=((0, 0.15),)),
    "wrong ancestral allele": Scenario(ancestral_error=0.2, infinite=False, missing=0.1),
    "maps and masks": Scenario(
        recombination=((0, 0.03), (6, 0.0), (10, 0.4), (12, 0.06)),
        mutation=((0, 0.15), (4, 0.0), (14, 0.05)),
    ),
    "changing size": Scenario(
        epochs=((0.0, 3.0, 4.0), (0.5, 0.3, -2.0), (1.0, 2.0, 0.0)), prime=False
    ),
    "changing size, smc-prime": Scenario(
        epochs=((0.0, 0.4, 0.0), (0.2, 3.0, 1.5), (1.5, 0.5, 0.0))
    ),
    "ancient samples": Scenario(
        ages=(0, 0.9, 0, 0.25, 0.25), epochs=((0.0, 1.5, 1.0), (0.5, 0.7, 0.0)), infinite=False
    ),
    "only ancient samples, smc": Scenario(
        haplotypes=4, ages=(0.1, 0.6, 0.3, 1.4), prime=False, missing=0.15
    ),
}

_MUTATIONS = (mix.MUTATIONS, 0, 0, 0)
PASSES = {
    "leaf thread": [_MUTATIONS] + [(mix.LEAF, 0, 0, 1)] * 2,
    "branch thread": [_MUTATIONS] + [(mix.BRANCH, 0.05, 1.5, 1)] * 4,
    "node time": [_MUTATIONS, (mix.TIMES, 0, 0, 0.3)] * 2,
    "cut time": [(mix.CUTS, 0, 0, 0)] * 4,
    "silent events": [(mix.SILENT_EVENTS, 0, 0, 0)],
    "breakpoint": [_MUTATIONS] + [(mix.BREAKPOINTS, 0, 0, 6)] * 12,
    "crossing node time": [_MUTATIONS, (mix.CROSSING, 0, 0, 0)],
    "wide thread": [_MUTATIONS, (mix.LEAF, 0, 0, 2)] + [(mix.BRANCH, 0.05, 1.5, 2)] * 2,
}


#: The further move among demes with gene flow.
ROUTE_PASSES = {"route": [(mix.ROUTES, 0, 0, 6)] * 3}


def sweeps(plan, count):
    """The move that makes this many whole sweeps of a plan."""

    def move(path, sites, replicate):
        chain = chain_at(plan, sites, path, replicate)
        for _ in range(count):
            chain.sweep()
        return chain.state.path

    return move


def make_move(name, scenario):
    """The move under a scenario's model. Every other replicate is cut into clamped blocks."""
    model, plan = scenario.model(), make_plan(scenario.problem(), block_size=8)
    ends = np.array([0.0, scenario.length]), np.array([0.0, 6.0]), np.arange(7.0)
    ends += np.array([[0, scenario.length]]), np.array([0, 6])
    passes = np.array((PASSES | ROUTE_PASSES)[name], mix.PASS)
    usual = np.repeat(default_mixture(scenario.haplotypes).grains[:1], len(passes))
    narrow, focused = usual.copy(), usual.copy()
    narrow["nodes"], narrow["atoms"] = 0.25, 0.7  # short windows, and not every atom on offer
    focused["nodes"], focused["focus"] = 2.0, 0.2
    focused["needs_choice"] = has_flow(model.prior)
    narrow["routes"], focused["routes"] = 2, MOST_ROUTES
    mixtures = [mix.Mixture(passes, grains) for grains in (narrow, usual, focused)]

    def within_blocks(path, sites, replicate):
        pieces = split(path, [0, *([5, path.right - 4] if replicate % 2 else []), path.right])
        work = np.full(len(pieces.spans), len(passes)), np.ones(len(pieces.spans))
        batch, mixture = make_batch(pieces, sites, model), mixtures[replicate % 3]
        return listed(join(mix.update_blocks(batch, mixture, *work, replicate)[0]))[0]

    across_blocks = sweeps(only(plan, Blocks(mixtures[0]), model=model), 2)

    def wide_blocks(path, sites, replicate):
        layout = Layout(*ends, stride=2 + replicate % 3)
        own = only(plan, WideBlocks(mixtures[1]), model=model, layout=layout)
        return sweeps(own, 1)(path, sites, replicate)

    return {"crossing node time": across_blocks, "wide thread": wide_blocks}.get(
        name, within_blocks
    )
