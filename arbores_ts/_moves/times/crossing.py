"""Move the nodes that lie in several blocks, with their densities summed over those blocks.

Every block derives the same priority and the same ladder of times for a node, from its time and the
round's key. A block votes on the ladder if the node outranks its crossing parents and children
there. A node that all its blocks vote on takes a rung in proportion to the density.

Two such nodes may still share a factor exp(-m), where m is the lesser of their times, as one's
lineage passed the other by. That factor is traded for a wall at m plus an exponential draw, which
neither may cross. The nodes are then independent, so they all move at once.
"""

import math

import numpy as np

from arbores_ts._core.block import Block
from arbores_ts._core.jit import Record, inline, kernel
from arbores_ts._core.maths import float_bits
from arbores_ts._core.model import Model, time_of
from arbores_ts._core.path import NULL
from arbores_ts._core.rng import exponential, seed
from arbores_ts._core.sites import Sites
from arbores_ts._moves.times.survey import (
    Survey,
    advance,
    bounds,
    crosses,
    log_density,
    take_survey,
)
from arbores_ts._moves.times.tally import RUNGS, UNIT, VETO, lot


@kernel
def _list_winners(
    block: Block, model: Model, survey: Survey, key: int, ceiling: float, dice: np.ndarray
) -> int:
    """Write the nodes that the block votes on into `block.order`, and return their number."""
    lives, priorities, count = survey.lives, block.partials, 0
    for leaf in range(block.head[0].leaves):
        priorities[leaf, 0] = 0.0
    for node in survey.nodes:
        if node == NULL:
            break
        before, after = crosses(block, model, survey, node)
        stands = (before or after) and lives[node].time < ceiling
        priorities[node, 0] = lot(dice, key, lives[node].time)[0] if stands else 0.0
    for node in survey.nodes:
        if node == NULL:
            break
        wins, tie = priorities[node, 0] > 0, lives[node].ties
        while wins and tie != NULL:
            wins = priorities[survey.ties[tie].node, 0] < priorities[node, 0]
            tie = survey.ties[tie].next
        block.order[count] = node
        count += wins
    return count


@inline
def _shared_cut(block: Block, model: Model, survey: Survey, one: Record, other: Record) -> float:
    """Where the lineage starts that gives two lives a shared factor in this block; -1 if none."""
    birth, death = max(one.birth, other.birth), min(one.death, other.death)
    if birth == NULL:
        return 0.0 if block.head[0].left == model.left else -1.0
    return survey.cuts[birth] if birth < death or (birth == death and model.prime) else -1.0


@kernel
def _weigh_rungs(
    block: Block,
    model: Model,
    survey: Survey,
    node: int,
    winners: int,
    key: int,
    ceiling: float,
    vote: Record,
    dice: np.ndarray,
) -> None:
    life, times, logs = survey.lives[node], block.partials[:, 1], block.partials[:, 2]
    _, own, spacing = lot(dice, key, life.time)
    for rung in range(RUNGS):
        times[rung], logs[rung] = life.time * math.exp(spacing * (rung - own)), 0.0
    low, high = bounds(survey, node)
    high = min(high, ceiling)
    for i in range(winners):
        other = survey.lives[block.order[i]]
        cut = _shared_cut(block, model, survey, life, other)
        if cut < 0 or block.order[i] == node:
            continue
        seed(dice, key, float_bits(life.time) ^ float_bits(other.time))
        wall = max(min(life.time, other.time), cut) + exponential(dice)
        low, high = (low, min(high, wall)) if life.time < wall else (max(low, wall), high)
        for rung in range(RUNGS):
            logs[rung] += max(min(times[rung], other.time), cut)
    best = -np.inf
    for rung in range(RUNGS):
        if low < times[rung] < high:
            logs[rung] += log_density(block, model, survey, node, times[rung])
            best = max(best, logs[rung])
        else:
            logs[rung] = -np.inf
    for rung in range(RUNGS):
        scaled = (logs[rung] - best) * UNIT
        vote.logs[rung] = round(scaled) if scaled > VETO else VETO


@kernel
def cast_votes(
    block: Block,
    sites: Sites,
    model: Model,
    survey: Survey,
    key: int,
    oldest: float,
    votes: np.ndarray,
    rng: np.ndarray,
) -> int:
    """Vote on nodes of less than this age, and return their number: under two for each leaf."""
    take_survey(block, sites, model, survey, rng)
    head, ceiling = block.head[0], time_of(model.epochs, oldest) if oldest < np.inf else np.inf
    winners, count = _list_winners(block, model, survey, key, ceiling, rng), 0
    for node in survey.nodes:
        if count == winners:
            break
        if node == block.order[count]:
            before, after = crosses(block, model, survey, node)
            vote = votes[count]
            vote.time, vote.ends = survey.lives[node].time, 2 - before - after
            vote.links = (head.right - model.left) * after - (head.left - model.left) * before
            _weigh_rungs(block, model, survey, node, winners, key, ceiling, vote, rng)
            count += 1
        advance(survey, node)
    return count
