"""Draw a new time for each node that lies within a block."""

import math

import numpy as np

from arbores_ts._core.block import Block
from arbores_ts._core.jit import kernel
from arbores_ts._core.model import Model, age_of
from arbores_ts._core.path import NULL
from arbores_ts._core.rng import exponential, uniform
from arbores_ts._core.sites import Sites
from arbores_ts._moves.times.conditionals import (
    Conditionals,
    advance,
    bounds,
    crosses,
    gather_conditionals,
    log_density,
)

_SHRINKS = 60


@kernel
def _slice_sample(
    block: Block, model: Model, conditionals: Conditionals, node: int, rng: np.ndarray
) -> float:
    """Neal's slice sampler with shrinkage, on y = t / (t + pivot), which is bounded."""
    low, high = bounds(conditionals, node)
    old = conditionals.lives[node].time
    pivot = low + 1 / block.head[0].leaves
    level = log_density(block, model, conditionals, node, old) + 2 * math.log(old + pivot)
    level -= exponential(rng)
    left, right = low / (low + pivot), 1 - pivot / (high + pivot)
    for _ in range(_SHRINKS):
        y = left + uniform(rng) * (right - left)
        time = pivot * y / (1 - y)
        if low < time < high:
            if (
                log_density(block, model, conditionals, node, time) + 2 * math.log(time + pivot)
                > level
            ):
                return time
        if time < old:
            left = y
        else:
            right = y
    return old


@kernel
def move_times(
    block: Block, sites: Sites, model: Model, conditionals: Conditionals, rng: np.ndarray
) -> tuple[int, int]:
    """Returns the numbers of nodes tried and moved. The block's mutations must be current."""
    gather_conditionals(block, sites, model, conditionals, rng)
    tried = moved = 0
    for node in conditionals.nodes:
        if node == NULL:
            break
        life = conditionals.lives[node]
        before, after = crosses(block, model, conditionals, node)
        if not (before or after):
            time = _slice_sample(block, model, conditionals, node, rng)
            tried += 1
            moved += time != life.time
            life.time, life.age = time, age_of(model.epochs, time)
            if life.birth == NULL:
                block.first[node].time, block.first[node].age = time, life.age
            else:
                block.events[life.birth].time, block.events[life.birth].age = time, life.age
                conditionals.joins[life.birth] = time
        advance(conditionals, node)
    return tried, moved
