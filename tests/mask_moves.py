"""The draw of a learned mask, alone and in whole sweeps, here and in long_invariance.py.

The mask and its parameters are drawn from their priors, and then the genealogy and the data.
"""

import dataclasses
import functools
import math
import random

import numpy as np
from invariance import statistics, z_scores
from plans import chain_at, learned_model, make_plan, only, planned, step_of
from simulation import Scenario
from uncertain_simulation import Flaws, attempt

from arbores_ts._chain.steps.error_rates import ErrorPriors, ErrorRates
from arbores_ts._chain.steps.haplotypes import Haplotypes
from arbores_ts._chain.steps.mask import Mask
from arbores_ts._chain.steps.trees import Blocks
from arbores_ts._moves.parameters.uncalled import CELL

WIDTH, LENGTH, LEAST = 2, 41, 3
LENGTHS, MEAN_RATE, MEAN_FALSE = np.array([7.0, 10.0, 20.0]), 0.08, 0.08
FLAWS = Flaws(
    Scenario(haplotypes=4, length=LENGTH, infinite=False, mutation=((0, 0.05),)),
    genotype_error=0.02,
)
MOVES = ("mask", "whole sweep")


def _beta(mean, rng):
    return rng.betavariate(0.5, 0.5 / mean - 0.5)


def _draw(rng):
    start, length, states = _beta(MEAN_RATE * WIDTH, rng), rng.choice(LENGTHS), [0]
    for _ in range(0, LENGTH, WIDTH):
        stop = WIDTH / (length - (LEAST - 1) * WIDTH)
        chance = {0: start, LEAST: 1 - stop}.get(states[-1], 1)
        states.append(min(states[-1] + 1, LEAST) * (rng.random() < chance))
    uncalled = frozenset(x for x in range(LENGTH) if states[1 + x // WIDTH])
    flaws = FLAWS.but(uncalled=uncalled, false_sites=_beta(MEAN_FALSE, rng))
    if not (data := attempt(flaws, rng)):
        return None
    path, problem, sites = data
    cells = np.zeros(len(states), CELL)
    cells["bases"][:-1] = np.bincount(np.arange(LENGTH) // WIDTH)
    cells["has_record"][problem.positions // WIDTH] = 1
    held = cells, np.zeros(len(cells), np.int8), 0
    prior = Mask(problem.spans, WIDTH, *held, LENGTH, 0, LENGTHS, MEAN_RATE, LEAST)
    state = {"mask/uncalled_rate": start / WIDTH, "mask/uncalled_length": length}
    state |= {"mask/uncalled_share": len(uncalled) / LENGTH, "mask/states": np.array(states[1:])}
    state["errors/false_sites"] = flaws.false_sites
    return path, problem, sites, prior, state


@functools.cache
def _draws(replicates, seed):
    rng, draws = random.Random(seed), []
    while len(draws) < replicates:
        draws += filter(None, [_draw(rng)])
    return draws


def _chain(plan, draw, flaws, seed, **changes):
    path, problem, sites, prior, state = draw
    priors = ErrorPriors({"false_sites": MEAN_FALSE}, LENGTH - len(problem.positions))
    steps = planned(plan, Blocks), planned(plan, Haplotypes), ErrorRates(priors)
    plan = only(plan, *steps, dataclasses.replace(prior, **changes), model=flaws.model())
    chain = chain_at(plan, sites, path, seed)
    chain.restore(chain.arrays()[1] | state)
    return chain


def _statistics(chain):
    states = step_of(chain, "mask").part(0, LENGTH) > 0
    values = statistics(chain.state.path, chain.state.sites, learned_model(chain))
    scalars = step_of(chain, "mask").scalars() | step_of(chain, "errors").scalars()
    values |= {k: v if k.endswith("share") else math.log(v) for k, v in scalars.items()}
    values |= {f"cell {cell}": int(states[cell]) for cell in (0, 7, len(states) - 1)}
    return values | {"changes": np.count_nonzero(np.diff(states))}


def mask_shifts(move, replicates, seed=1, flaws=FLAWS, **changes):
    """Each statistic's shift as a z-score, and the share of draws that moved.

    The move is given these flaws and changes to its prior. Every other draw is in three blocks.
    """
    draws, shifts = _draws(replicates, seed), []
    plans = [make_plan(draws[0][1], block_size=size, genotype_error=0.02) for size in (None, 14)]
    for replicate, draw in enumerate(draws):
        plan = plans[replicate % 2]
        chain = _chain(plan, draw, flaws, replicate, **changes)
        before = _statistics(chain)
        for key in range(3 * replicate, 3 * replicate + 3):
            if move == "mask":
                step_of(chain, "mask").run(key)
            else:
                chain.sweep()
        after = _statistics(chain)
        shifts.append([after[name] - before[name] for name in before])
    return dict(zip(before, z_scores(shifts), strict=True)), np.any(shifts, axis=1).mean()
