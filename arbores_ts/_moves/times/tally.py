"""Add up the blocks' votes on the crossing nodes, and give those their new times."""

import math

import numpy as np

from arbores_ts._core.block import load_block, store_block
from arbores_ts._core.jit import Record, entry, inline, kernel
from arbores_ts._core.maths import float_bits
from arbores_ts._core.model import Model
from arbores_ts._core.path import Path
from arbores_ts._core.rng import below, exponential, seed, uniform

RUNGS = 6
#: A vote of one or more blocks on a node. `logs` are the rungs' log densities, at most 0 and in
#: fixed point, so that a sum is the same in any order. `ends` counts the node's ends that the
#: blocks hold, and `links` is their boundaries at which it continues, the left ones negative: all
#: have voted at 2 and 0.
VOTE = np.dtype([("time", "f8"), ("ends", "i8"), ("links", "i8"), ("logs", "i8", (RUNGS,))])
UNIT = 2.0**32
#: The log density of a rung that is ruled out.
VETO = -(2**61)


@kernel
def lot(dice: np.ndarray, key: int, time: float) -> tuple[float, int, float]:
    """A node's priority, the rung that it stands on, and the rungs' spacing in log time."""
    seed(dice, key, float_bits(time))
    return uniform(dice), below(dice, RUNGS), 0.7 * math.exp(-2.5 * uniform(dice) ** 2)


@entry
def _new_table(votes: np.ndarray) -> np.ndarray:
    """An empty hash table of sums, with room for these votes. A free slot has time 0."""
    table: np.ndarray = np.empty(2 * len(votes) + 1, VOTE)
    for total in table:
        total.time, total.ends, total.links = 0.0, 0, 0
        for rung in range(RUNGS):
            total.logs[rung] = 0
    return table


@kernel
def _slot(table: np.ndarray, time: float) -> int:
    slot = float_bits(time) % len(table)
    while table[slot].time != time and table[slot].time != 0:
        slot = (slot + 1) % len(table)
    return slot


@kernel
def _add(table: np.ndarray, votes: np.ndarray) -> None:
    for vote in votes:
        total = table[_slot(table, vote.time)]
        total.time, total.ends, total.links = (
            vote.time,
            total.ends + vote.ends,
            total.links + vote.links,
        )
        for rung in range(RUNGS):
            total.logs[rung] = max(total.logs[rung] + vote.logs[rung], VETO)


@entry
def open_sums(votes: np.ndarray, left: int, right: int) -> np.ndarray:
    """The sums that lack only votes from beyond these ends, counted from the region's start."""
    table, count = _new_table(votes), 0
    _add(table, votes)
    for total in table:
        if total.links != 0 and total.links in (-left, right, right - left):
            table[count] = total
            count += 1
    return table[:count]


@entry
def on_same_nodes(votes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Those of the votes whose nodes are among the others'."""
    table, kept, count = _new_table(others), np.empty(len(votes), VOTE), 0
    _add(table, others)
    for vote in votes:
        kept[count] = vote
        count += table[_slot(table, vote.time)].time != 0
    return kept[:count]


@kernel
def _draw_time(vote: Record, key: int, dice: np.ndarray) -> float:
    """A rung, by the largest log weight plus Gumbel noise. The ladder is even in log time."""
    _, own, spacing = lot(dice, key, vote.time)
    chosen, best = own, -np.inf
    for rung in range(RUNGS):
        score = vote.logs[rung] / UNIT + spacing * rung - math.log(exponential(dice))
        if score > best and min(vote.logs[rung], vote.logs[own]) > VETO:
            chosen, best = rung, score
    return float(vote.time * math.exp(spacing * (chosen - own)))


@inline
def _new_time(table: np.ndarray, time: float, key: int, dice: np.ndarray) -> float:
    total = table[_slot(table, time)]
    return _draw_time(total, key, dice) if total.ends == 2 and total.links == 0 else time


@entry
def retime(path: Path, model: Model, votes: np.ndarray, own: int, key: int) -> tuple[Path, int]:
    """Move each node that has all its votes. Also counts those of the first `own` that moved."""
    leaves, table, dice = len(path.times) + 1, _new_table(votes), np.empty(1, np.uint64)
    _add(table, votes)
    block, moved = load_block(path, model, leaves, 0, 1), 0
    for node in range(leaves, 2 * leaves - 1):
        block.first[node].time = _new_time(table, block.first[node].time, key, dice)
    for i in range(len(path.events)):
        block.events[i].time = _new_time(table, block.events[i].time, key, dice)
    for i in range(own):
        moved += _new_time(table, votes[i].time, key, dice) != votes[i].time
    return store_block(block), moved
