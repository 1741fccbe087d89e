"""Draw a new time for each node that lies within a block."""

import math

import numpy as np

from arbores_ts._core.block import Block
from arbores_ts._core.jit import kernel
from arbores_ts._core.model import Model, age_of
from arbores_ts._core.path import NULL
from arbores_ts._core.rng import exponential, uniform
from arbores_ts._core.sites import Sites
from arbores_ts._moves.times.survey import (
    Survey,
    advance,
    bounds,
    crosses,
    log_density,
    take_survey,
)

_SHRINKS = 60


@kernel
def _slice_sample(block: Block, model: Model, survey: Survey, node: int, rng: np.ndarray) -> float:
    """Neal's slice sampler with shrinkage, on y = t / (t + pivot), which is bounded."""
    low, high = bounds(survey, node)
    old = survey.lives[node].time
    pivot = low + 1 / block.head[0].leaves
    level = log_density(block, model, survey, node, old) + 2 * math.log(old + pivot)
    level -= exponential(rng)
    left, right = low / (low + pivot), 1 - pivot / (high + pivot)
    for _ in range(_SHRINKS):
        y = left + uniform(rng) * (right - left)
        time = pivot * y / (1 - y)
        if low < time < high:
            if log_density(block, model, survey, node, time) + 2 * math.log(time + pivot) > level:
                return time
        if time < old:
            left = y
        else:
            right = y
    return old


@kernel
def move_times(
    block: Block, sites: Sites, model: Model, survey: Survey, rng: np.ndarray
) -> tuple[int, int]:
    """Returns the numbers of nodes tried and moved. The block's flips must be current."""
    take_survey(block, sites, model, survey, rng)
    tried = moved = 0
    for node in survey.nodes:
        if node == NULL:
            break
        life = survey.lives[node]
        before, after = crosses(block, model, survey, node)
        if not (before or after):
            time = _slice_sample(block, model, survey, node, rng)
            tried += 1
            moved += time != life.time
            life.time, life.age = time, age_of(model.epochs, time)
            if life.birth == NULL:
                block.first[node].time, block.first[node].age = time, life.age
            else:
                block.events[life.birth].time, block.events[life.birth].age = time, life.age
                survey.joins[life.birth] = time
        advance(survey, node)
    return tried, moved
