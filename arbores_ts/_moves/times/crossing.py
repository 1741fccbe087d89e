"""Move the nodes that lie in several blocks, with a log ratio summed over those blocks.

Every block derives the same priority, proposal and threshold for a node from its time and the
round's key. Time is cut into cells, and a proposal stays in its cell. A block votes for a node only
if it outranks every other crossing node of its cell there, and its parents and children. The nodes
that win all their blocks share no term of the density, so they can move at once.
"""

import math

import numpy as np

from arbores_ts._core.block import Block, load_block, store_block
from arbores_ts._core.jit import entry, inline, kernel
from arbores_ts._core.maths import float_bits
from arbores_ts._core.model import Model
from arbores_ts._core.path import NULL, Path
from arbores_ts._core.rng import exponential, seed, uniform
from arbores_ts._core.sites import Sites
from arbores_ts._moves.times.survey import (
    Survey,
    advance,
    bounds,
    crosses,
    log_density,
    take_survey,
)

#: A vote of one or more blocks on a node. `gain` is the log ratio in fixed point, so that a sum is
#: the same in any order. `ends` counts the node's ends that the blocks hold, and `links` is their
#: boundaries at which it continues, the left ones negative: all have voted at 2 and 0.
VOTE = np.dtype([("time", "f8"), ("gain", "i8"), ("ends", "i8"), ("links", "i8")])
CELLS = 64
_UNIT = 2.0**32
_VETO = -1e4


@inline
def _cell(time: float, offset: float) -> int:
    return min(max(int(math.log(time) + offset + CELLS - 8), 0), CELLS - 1)


@kernel
def _lot(dice: np.ndarray, key: int, time: float) -> tuple[float, float, float]:
    """A node's priority, proposed time, and the log ratio that the blocks' terms must exceed."""
    seed(dice, key, float_bits(time))
    priority, width = uniform(dice), math.exp(-3 * uniform(dice) ** 2)
    step = width * (uniform(dice) - 0.5)
    return priority, time * math.exp(step), -exponential(dice) - step


@kernel
def cast_votes(
    block: Block,
    sites: Sites,
    model: Model,
    survey: Survey,
    key: int,
    votes: np.ndarray,
    rng: np.ndarray,
) -> int:
    """Write the block's votes, at most CELLS of them, and return their number."""
    take_survey(block, sites, model, survey, rng)
    head, lives, priorities = block.head[0], survey.lives, block.partials
    seed(rng, key, 0)
    offset = uniform(rng)
    for cell in range(CELLS):
        priorities[cell, 1] = 0.0
    for leaf in range(head.leaves):
        priorities[leaf, 0] = 0.0
    for node in survey.nodes:
        if node == NULL:
            break
        before, after = crosses(block, model, survey, node)
        priorities[node, 0] = _lot(rng, key, lives[node].time)[0] if before or after else 0.0
        cell = _cell(lives[node].time, offset)
        priorities[cell, 1] = max(priorities[cell, 1], priorities[node, 0])
    count = 0
    for node in survey.nodes:
        if node == NULL:
            break
        old, tie = lives[node].time, lives[node].ties
        wins = 0 < priorities[node, 0] == priorities[_cell(old, offset), 1]
        while wins and tie != NULL:
            wins = priorities[survey.ties[tie].node, 0] < priorities[node, 0]
            tie = survey.ties[tie].next
        if wins and count < CELLS:
            time, gain = _lot(rng, key, old)[1], _VETO
            low, high = bounds(survey, node)
            if low < time < high and _cell(time, offset) == _cell(old, offset):
                gain = log_density(block, model, survey, node, time)
                gain -= log_density(block, model, survey, node, old)
            before, after = crosses(block, model, survey, node)
            vote = votes[count]
            count += 1
            vote.time, vote.gain, vote.ends = old, 0, 2 - before - after
            vote.links = (head.right - model.left) * after - (head.left - model.left) * before
            if abs(gain) < -_VETO:
                vote.gain = round(gain * _UNIT)
            else:
                vote.ends += 4  # never complete
        advance(survey, node)
    return count


@entry
def tally(votes: np.ndarray, key: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add up votes that are sorted by time.

    Returns the sums that are not complete, and the old and new times of the nodes that move.
    """
    dice = np.empty(1, np.uint64)
    sums, old, new = np.empty(len(votes), VOTE), np.empty(len(votes)), np.empty(len(votes))
    open_, moves, i = 0, 0, 0
    while i < len(votes):
        sums[open_] = votes[i]
        total = sums[open_]
        i += 1
        while i < len(votes) and votes[i].time == total.time:
            total.gain += votes[i].gain
            total.ends += votes[i].ends
            total.links += votes[i].links
            i += 1
        if total.ends != 2 or total.links != 0:
            open_ += 1
            continue
        _, time, threshold = _lot(dice, key, total.time)
        if total.gain / _UNIT > threshold:
            old[moves], new[moves] = total.time, time
            moves += 1
    return sums[:open_], old[:moves], new[:moves]


@inline
def _looked_up(time: float, old: np.ndarray, new: np.ndarray) -> float:
    low, high = 0, len(old) - 1
    while low < high:
        middle = (low + high) >> 1
        if old[middle] < time:
            low = middle + 1
        else:
            high = middle
    return new[low] if old[low] == time else time


@entry
def retime(path: Path, model: Model, old: np.ndarray, new: np.ndarray) -> Path:
    """The path with new times in place of old ones, which ascend and are at least one."""
    leaves = len(path.times) + 1
    block = load_block(path, model, leaves, 0, 1)
    for node in range(leaves, 2 * leaves - 1):
        block.first[node].time = _looked_up(block.first[node].time, old, new)
    for i in range(len(path.events)):
        block.events[i].time = _looked_up(block.events[i].time, old, new)
    return store_block(block)
