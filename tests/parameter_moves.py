"""The moves of the size history and the map alone, here and in long_invariance.py.

The parameters are drawn from their priors as the docs state them, and then the genealogy and data.
"""

import functools
import itertools
import math
import random

import numpy as np
from invariance import statistics, z_scores
from plans import chain_at, learned_model, make_plan, only
from simulation import Scenario, draw_data

from arbores_ts._chain.steps.recombination_map import Map
from arbores_ts._chain.steps.size_history import Sizes
from arbores_ts._core.data.encode import make_sites
from arbores_ts._core.genealogy.splice import split
from arbores_ts._moves.parameters.cells import MapPrior
from arbores_ts._moves.parameters.sizes import SizePrior

SIZES = SizePrior(np.array([0, 0.1, 0.25, 0.6, 1.5]), np.array([2, 1, 0.7, 1, 1.2]), 0.4, 0.3)
MAP = MapPrior(level_sd=0.4, mean_spread=0.2, mean_share=0.1, heat_mean=1.5, heat_sd=0.7)
WIDTH = 2
_TWO_REGIONS = Scenario(
    haplotypes=3,
    length=139,
    recombination=((0, 0.01), (5, 0.0), (12, 0.06), (31, 0.015)),
    mutation=((0, 0.002),),
)
SIZE_SCENARIOS = {
    "smc-prime": Scenario(),
    "smc, finite sites": Scenario(prime=False, infinite=False, missing=0.1),
    "ancient samples": Scenario(ages=(0, 0.2, 0, 0.05, 0.2)),
    "an old sample": Scenario(ages=(0, 0, 0.8, 0, 0)),
}
MAP_SCENARIOS = {
    "two regions": _TWO_REGIONS,
    "ancient, smc": Scenario(prime=False, ages=(0, 0, 0, 0.4, 1)),
}
CASES = [
    *itertools.product(("size given times", "size given hazards"), SIZE_SCENARIOS),
    *itertools.product(["map", "shifted map"], MAP_SCENARIOS),
    ("lognormal map", "two regions"),
]


def _draw_sizes(scenario, rng):
    """The scenario under a history from the prior, and that state as a checkpoint holds it."""
    roughness = rng.expovariate(1 / SIZES.mean_roughness)
    walk = np.cumsum([rng.gauss(0, roughness) for _ in SIZES.starts])
    scales = SIZES.centres * np.exp(walk - walk.mean() + rng.gauss(0, SIZES.level_sd))
    epochs = tuple((age, scale, 0.0) for age, scale in zip(SIZES.starts, scales, strict=True))
    return scenario.but(epochs=epochs), {"sizes/scales": scales, "sizes/size_roughness": roughness}


def _draw_map(scenario, rng, is_lognormal):
    cells = math.ceil(scenario.length / WIDTH)
    level, spread = rng.gauss(0, MAP.level_sd), rng.expovariate(1 / MAP.mean_spread)
    if not is_lognormal:
        spread = abs(rng.gauss(0, MAP.mean_spread * math.sqrt(math.pi / 2)))
    share = rng.betavariate(0.5, 0.5 / MAP.mean_share - 0.5)
    deviates = np.array([[rng.gauss(0, 1) for _ in range(21)] for _ in range(0, cells, 64)])
    heat = rng.gauss(MAP.heat_mean, MAP.heat_sd) - level
    heats, rates = np.full((len(deviates), 64), np.nan), []
    for region, cell in (divmod(c, 64) for c in range(cells)):
        log = level + spread * deviates[region, [0, 1 + cell // 16, 5 + cell // 4]].sum()
        follows_hot = cell > 0 and np.isfinite(heats[region, cell - 1])
        if is_lognormal and rng.random() < share:
            heats[region, cell] = log = log + rng.gauss(MAP.heat_mean, MAP.heat_sd)
        elif not is_lognormal and rng.random() < (MAP.run_on if follows_hot else share):
            heats[region, cell] = log = log + heat + math.log(rng.expovariate(1))
        for x in range(len(rates), len(rates) + WIDTH):
            given = [rate for start, rate in scenario.recombination if start <= x][-1]
            rates.append((x, given * math.exp(log)))
    state = {"background_level": level, "background_spread": spread, "hotspot_share": share}
    state |= {"deviates": deviates, "heats": heats, "hotspot_heat": heat}
    state = {f"map/{name}": value for name, value in state.items()}
    return scenario.but(recombination=tuple(rates[: scenario.length])), state


def _parameter_statistics(step):
    scalars = step.scalars()
    values = {k: math.log(v) for k, v in scalars.items() if not k.endswith(("level", "heat"))}
    if step.name == "sizes":
        offsets = np.log(step.scales / SIZES.centres)
        steps = np.diff(offsets) / scalars["size_roughness"]
        values |= {f"offset {k}": offset for k, offset in enumerate(offsets)}
        return values | {"level squared": offsets.mean() ** 2, "steps squared": steps @ steps}
    level, regions = step.background.level, step.regions
    logs = np.log(step.own_factors.ravel()[: regions["cells"].sum()])
    hot = np.isfinite(regions["heats"]).ravel()[: len(logs)]
    values |= {"level": level, "level squared": level**2, "hot cells": hot.sum()}
    values |= {"heat": step.background.heat, "hot pairs": (hot[1:] & hot[:-1]).sum()}
    values |= {"heats": (logs - level) @ hot, "heats squared": (logs - level) ** 2 @ hot}
    values |= {"hot places": np.flatnonzero(hot).sum(), "hot at edges": hot[63::64].sum()}
    values |= {"tops": regions["deviates"][:, 0].sum(), "log factors": logs.sum()}
    return values | {"deviates squared": (regions["deviates"] ** 2).sum(), "spread": logs.var()}


def _statistics(chain):
    values = statistics(chain.state.path, chain.state.sites, learned_model(chain))
    return values | _parameter_statistics(chain.steps[-1])


def _restored(plan, sites, path, state, seed=1):
    chain = chain_at(plan, sites, path, seed)
    chain.restore(state)
    return chain


def _under(plan, chain):
    """A chain in the same state, with another plan."""
    shared, local = chain.arrays()
    return _restored(plan, chain.state.sites, chain.state.path, shared | local)


def _plan(scenario, is_map, **changes):
    problem, exposure = scenario.problem(), scenario.model().contig.rates["exposure"][-1]
    step = (
        Map(problem.recombination, WIDTH, scenario.length, MAP._replace(**changes), problem.spans)
        if is_map
        else Sizes(SIZES._replace(**changes), 2, exposure)
    )
    return only(make_plan(problem), step, model=scenario.model())


@functools.lru_cache(maxsize=4)
def _draws(scenario, is_map, replicates, seed, **prior):
    rng, plan, draws = random.Random(seed), _plan(scenario, is_map, **prior), []
    while len(draws) < replicates:
        drawn, state = (
            _draw_map(scenario, rng, bool(prior)) if is_map else _draw_sizes(scenario, rng)
        )
        if data := draw_data(drawn, rng):
            path, sites = data[0], make_sites(data[1])
            draws.append((path, sites, state, _statistics(_restored(plan, sites, path, state))))
    return draws


def make_move(move, chain, replicate):
    """Every other replicate is cut into blocks, and so are some cells."""
    step, right = chain.steps[-1], chain.state.path.right
    chain.state.blocks = split(
        chain.state.path, [0, 7, right - 4, right] if replicate % 2 else [0, right]
    )
    for key in range(4 * replicate, 4 * replicate + 4):
        if move == "shifted map":
            for turn in range(3):
                step.shift(3 * key + turn)
        elif move.endswith("map"):
            step.draw(key * 7919, is_held=key % 5 == 0)
        elif move == "size given hazards":
            step.given_hazards(key)
        else:
            step.given_times(key)


def parameter_shifts(move, name, replicates, seed=1, scenario_changes=(), prior_changes=()):
    """Each statistic's shift as a z-score, and the share of draws that moved.

    The changes are errors, of which only the move knows.
    """
    is_map, prior = move.endswith("map"), {"is_lognormal": True} if "lognormal" in move else {}
    scenario = (MAP_SCENARIOS if is_map else SIZE_SCENARIOS)[name]
    right = _plan(scenario, is_map, **prior)
    told, changes = scenario.but(**dict(scenario_changes)), []
    used = _plan(told, is_map, **prior | dict(prior_changes))
    for replicate, (path, sites, state, before) in enumerate(
        _draws(scenario, is_map, replicates, seed, **prior)
    ):
        chain = _restored(used, sites, path, state)
        make_move(move, chain, replicate)
        after = _statistics(_under(right, chain) if scenario_changes else chain)
        changes.append([after[key] - before[key] for key in before])
    return dict(zip(before, z_scores(changes), strict=True)), np.any(changes, axis=1).mean()
