"""Add up the blocks' log densities for the crossing nodes, and give those their new times."""

import math

import numpy as np

from arbores_ts._core.block import load_block, store_block
from arbores_ts._core.jit import Record, entry, inline, kernel
from arbores_ts._core.maths import float_bits
from arbores_ts._core.model import Model
from arbores_ts._core.path import Path
from arbores_ts._core.rng import below, exponential, seed, uniform

RUNGS = 6
#: A sum over some of a node's blocks. `logs` are the rungs' log densities, at most 0 and in
#: fixed point, so that a sum is the same in any order. `ends` counts the node's ends that the
#: blocks hold, and `links` is their boundaries at which it continues, the left ones negative: all
#: blocks are in the sum at 2 and 0.
PARTIAL_SUM = np.dtype([("time", "f8"), ("ends", "i8"), ("links", "i8"), ("logs", "i8", (RUNGS,))])
UNIT = 2.0**32
#: The log density of a rung that is ruled out.
RULED_OUT = -(2**61)


@kernel
def lot(dice: np.ndarray, key: int, time: float) -> tuple[float, int, float]:
    """A node's priority, the rung that it stands on, and the rungs' spacing in log time."""
    seed(dice, key, float_bits(time))
    return uniform(dice), below(dice, RUNGS), 0.7 * math.exp(-2.5 * uniform(dice) ** 2)


@entry
def _new_table(sums: np.ndarray) -> np.ndarray:
    """An empty hash table of totals, with room for these sums. A free slot has time 0."""
    table: np.ndarray = np.empty(2 * len(sums) + 1, PARTIAL_SUM)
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
def _add(table: np.ndarray, sums: np.ndarray) -> None:
    for part in sums:
        total = table[_slot(table, part.time)]
        total.time, total.ends, total.links = (
            part.time,
            total.ends + part.ends,
            total.links + part.links,
        )
        for rung in range(RUNGS):
            total.logs[rung] = max(total.logs[rung] + part.logs[rung], RULED_OUT)


@entry
def open_sums(sums: np.ndarray, left: int, right: int) -> np.ndarray:
    """The totals that lack only blocks beyond these ends, counted from the region's start."""
    table, count = _new_table(sums), 0
    _add(table, sums)
    for total in table:
        if total.links != 0 and total.links in (-left, right, right - left):
            table[count] = total
            count += 1
    return table[:count]


@entry
def on_same_nodes(sums: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Those of the sums whose nodes are among the others'."""
    table, kept, count = _new_table(others), np.empty(len(sums), PARTIAL_SUM), 0
    _add(table, others)
    for part in sums:
        kept[count] = part
        count += table[_slot(table, part.time)].time != 0
    return kept[:count]


@kernel
def _draw_time(part: Record, key: int, dice: np.ndarray) -> float:
    """A rung, by the largest log weight plus Gumbel noise. The ladder is even in log time."""
    _, own, spacing = lot(dice, key, part.time)
    chosen, best = own, -np.inf
    for rung in range(RUNGS):
        score = part.logs[rung] / UNIT + spacing * rung - math.log(exponential(dice))
        if score > best and min(part.logs[rung], part.logs[own]) > RULED_OUT:
            chosen, best = rung, score
    return float(part.time * math.exp(spacing * (chosen - own)))


@inline
def _new_time(table: np.ndarray, time: float, key: int, dice: np.ndarray) -> float:
    total = table[_slot(table, time)]
    return _draw_time(total, key, dice) if total.ends == 2 and total.links == 0 else time


@entry
def retime(path: Path, model: Model, sums: np.ndarray, own: int, key: int) -> tuple[Path, int]:
    """Move each node whose sum is whole. Also counts those of the first `own` that moved."""
    leaves, table, dice = len(path.times) + 1, _new_table(sums), np.empty(1, np.uint64)
    _add(table, sums)
    block, moved = load_block(path, model, leaves, 0, 1), 0
    for node in range(leaves, 2 * leaves - 1):
        block.first[node].time = _new_time(table, block.first[node].time, key, dice)
    for i in range(len(path.events)):
        block.events[i].time = _new_time(table, block.events[i].time, key, dice)
    for i in range(own):
        moved += _new_time(table, sums[i].time, key, dice) != sums[i].time
    return store_block(block), moved
