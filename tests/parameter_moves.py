"""The moves of the size history and the map alone, here and in long_invariance.py.

The parameters are drawn from their priors as the docs state them, and then the genealogy and data.
"""

import dataclasses
import functools
import itertools
import math
import random

import numpy as np
from invariance import statistics, z_scores
from simulation import Scenario, draw_data

from arbores_ts._chain.parameters.recombination_map import Cells
from arbores_ts._chain.parameters.step import Parameters
from arbores_ts._chain.plan import make_plan
from arbores_ts._core.data.encode import make_sites
from arbores_ts._core.genealogy.splice import join_paths, split_path
from arbores_ts._moves.parameters.cells import MapPrior
from arbores_ts._moves.parameters.sizes import SizePrior
from arbores_ts._parallel.team import Alone
from arbores_ts._parallel.threads import Workers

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
    *itertools.product(("size given ages", "size given times"), SIZE_SCENARIOS),
    *itertools.product(["map", "shifted map"], MAP_SCENARIOS),
    ("lognormal map", "two regions"),
]


def _draw_sizes(scenario, rng):
    """The scenario under a history from the prior, and that state as a checkpoint holds it."""
    roughness = rng.expovariate(1 / SIZES.mean_roughness)
    walk = np.cumsum([rng.gauss(0, roughness) for _ in SIZES.ages])
    scales = SIZES.centres * np.exp(walk - walk.mean() + rng.gauss(0, SIZES.level_sd))
    epochs = tuple((age, scale, 0.0) for age, scale in zip(SIZES.ages, scales, strict=True))
    return scenario.but(epochs=epochs), {"size_scales": scales, "size_roughness": roughness}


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
    state |= {"map_deviates": deviates, "map_heats": heats, "hotspot_heat": heat}
    return scenario.but(recombination=tuple(rates[: scenario.length])), state


def _parameter_statistics(parameters):
    scalars = parameters.scalars
    values = {k: math.log(v) for k, v in scalars.items() if not k.endswith(("level", "heat"))}
    if parameters.sizes:
        offsets = np.log(parameters.model.epochs["scale"] / SIZES.centres)
        steps = np.diff(offsets) / parameters.sizes.roughness
        values |= {f"offset {k}": offset for k, offset in enumerate(offsets)}
        return values | {"level squared": offsets.mean() ** 2, "steps squared": steps @ steps}
    level, regions = parameters.map.background.level, parameters.map.regions
    logs = np.log(parameters.own_factors[: regions["cells"].sum()])
    hot = np.isfinite(regions["heats"]).ravel()[: len(logs)]
    values |= {"level": level, "level squared": level**2, "hot cells": hot.sum()}
    values |= {"heat": parameters.map.background.heat, "hot pairs": (hot[1:] & hot[:-1]).sum()}
    values |= {"heats": (logs - level) @ hot, "heats squared": (logs - level) ** 2 @ hot}
    values |= {"hot places": np.flatnonzero(hot).sum(), "hot at edges": hot[63::64].sum()}
    values |= {"tops": regions["deviates"][:, 0].sum(), "log factors": logs.sum()}
    return values | {"deviates squared": (regions["deviates"] ** 2).sum(), "spread": logs.var()}


def _statistics(path, sites, parameters):
    return statistics(path, sites, parameters.model_on(path)) | _parameter_statistics(parameters)


def _restored(plan, state):
    parameters = Parameters(plan, Alone(), Workers(1))
    parameters.restore(state)
    return parameters


def _plan(scenario, is_map, **changes):
    problem = scenario.problem()
    learned = (
        {"cells": Cells(problem.recombination, WIDTH, scenario.length, MAP._replace(**changes))}
        if is_map
        else {"size_prior": SIZES._replace(**changes)}
    )
    return dataclasses.replace(make_plan(problem), model=scenario.model(), **learned)


@functools.lru_cache(maxsize=2)
def _draws(scenario, is_map, replicates, seed, **prior):
    rng, plan, draws = random.Random(seed), _plan(scenario, is_map, **prior), []
    while len(draws) < replicates:
        drawn, state = (
            _draw_map(scenario, rng, bool(prior)) if is_map else _draw_sizes(scenario, rng)
        )
        if data := draw_data(drawn, rng):
            path, sites = data[0], make_sites(data[1])
            draws.append((path, sites, state, _statistics(path, sites, _restored(plan, state))))
    return draws


def make_move(move, parameters, path, sites, replicate):
    """Returns the new path. Every other replicate is cut into blocks, and so are some cells."""
    cuts = [0, 7, path.right - 4, path.right] if replicate % 2 else [0, path.right]
    pieces, sizes = split_path(path, cuts), parameters.sizes
    for key in range(4 * replicate, 4 * replicate + 4):
        if move == "shifted map":
            for turn in range(3):
                pieces = parameters.shift_hotspots(pieces, sites, 3 * key + turn)
            path = join_paths(pieces)
        elif move.endswith("map"):
            parameters.map.run(pieces, parameters.model, key * 7919, is_held=key % 5 == 0)
        elif move == "size given times":
            model = parameters.model
            parameters.model = sizes.given_times(pieces, sites, model, parameters.model_on, key)
        else:
            path, parameters.model = sizes.given_ages(pieces, path, parameters.model, key)
            pieces = split_path(path, cuts)
    return path


def parameter_shifts(move, name, replicates, seed=1, scenario_changes=(), prior_changes=()):
    """Each statistic's shift as a z-score, and the share of draws that moved.

    The changes are errors, of which only the move knows.
    """
    is_map, prior = move.endswith("map"), {"is_lognormal": True} if "lognormal" in move else {}
    scenario = (MAP_SCENARIOS if is_map else SIZE_SCENARIOS)[name]
    right = _plan(scenario, is_map, **prior)
    used, changes = (
        _plan(scenario.but(**dict(scenario_changes)), is_map, **prior | dict(prior_changes)),
        [],
    )
    for replicate, (path, sites, state, before) in enumerate(
        _draws(scenario, is_map, replicates, seed, **prior)
    ):
        parameters = _restored(used, state)
        path = make_move(move, parameters, path, sites, replicate)
        after = _statistics(path, sites, _restored(right, parameters.state()))
        changes.append([after[key] - before[key] for key in before])
    return dict(zip(before, z_scores(changes), strict=True)), np.any(changes, axis=1).mean()
