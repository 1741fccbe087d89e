"""Each move alone, and the models it is tried under, here and in long_invariance.py."""

import dataclasses

import numpy as np
from simulation import Scenario

from arbores_ts._chain.chain import Chain
from arbores_ts._chain.layout import Layout
from arbores_ts._chain.plan import make_plan
from arbores_ts._core.data.sites import view_sites
from arbores_ts._core.genealogy.splice import join_paths, split_path
from arbores_ts._moves import mixture as mix
from arbores_ts._moves.recipe import default_mixture
from arbores_ts._parallel.team import Alone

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


def sweeps(plan, count):
    """The move that makes this many whole sweeps of a plan."""

    def move(path, sites, replicate):
        chain = Chain(plan, sites, Alone(), seed=replicate)
        chain.restore(path, 0)
        for _ in range(count):
            chain.sweep()
        return chain.path

    return move


def make_move(name, scenario):
    """The move under a scenario's model. Every other replicate is cut into clamped blocks."""
    model, plan = scenario.model(), make_plan(scenario.problem(), block_size=8)
    cuts = np.array([0.0, scenario.length]), np.array([0.0, 6.0]), np.arange(7.0)
    short = dataclasses.replace(plan, layout=Layout(*cuts))
    passes = np.array(PASSES[name], mix.PASS)
    usual = np.repeat(default_mixture(scenario.haplotypes).grains[:1], len(passes))
    narrow, focused = usual.copy(), usual.copy()
    narrow["nodes"], narrow["atoms"] = 0.25, 0.7  # short windows, and not every atom on offer
    focused["nodes"], focused["focus"] = 2.0, 0.2
    mixtures = [mix.Mixture(passes, grains) for grains in (narrow, usual, focused)]

    def within_blocks(path, sites, replicate):
        cuts = (
            [0, 5, scenario.length - 4, scenario.length] if replicate % 2 else [0, scenario.length]
        )
        mixture, pieces = mixtures[replicate % 3], []
        for piece in split_path(path, cuts):
            own = view_sites(sites, piece.left, piece.right)
            pieces.append(mix.update_block(piece, own, model, mixture, 1.0, replicate)[0])
        return join_paths(pieces)

    across_blocks = sweeps(
        dataclasses.replace(plan, model=model, mixture=mixtures[0], wide_mixture=None), 2
    )

    def wide_blocks(path, sites, replicate):
        own = dataclasses.replace(short, model=model, stride=2 + replicate % 3)
        chain = Chain(own, sites, Alone(), seed=replicate)
        chain.restore(path, 0)
        chain._wide_phase(mixtures[1], replicate)
        return chain.path

    return {"crossing node time": across_blocks, "wide thread": wide_blocks}.get(
        name, within_blocks
    )
