"""What a block's density says of the size history, as a count and an integral for slices of time.

Slice k lies from `knots[k]` to `knots[k + 1]` in coalescent units, and the last has no end.
"""

import numpy as np

from arbores_ts._core.compiling.jit import entry, inline, kernel
from arbores_ts._core.data.mutations import draw_mutations
from arbores_ts._core.data.sites import Sites
from arbores_ts._core.genealogy.block import Block, load_block
from arbores_ts._core.genealogy.path import NULL, Path
from arbores_ts._core.genealogy.tree import apply, copy_tree, is_silent, list_times
from arbores_ts._core.maths import replace_value
from arbores_ts._core.model import Model, time_of
from arbores_ts._core.rng import seed, uniform
from arbores_ts._moves.times.conditionals import gather_conditionals, new_conditionals

#: The rows of the sums. An integral is in units of 1 / UNIT.
COUNT, INTEGRAL = 0, 1
UNIT = 2.0**28
# While a block is read, a slice also has the height of the steps that end in it.
_ENDING = 2


@inline
def _slice_of(knots: np.ndarray, time: float) -> int:
    low, high = 0, len(knots)
    while high - low > 1:
        middle = (low + high) >> 1
        if knots[middle] <= time:
            low = middle
        else:
            high = middle
    return low


@inline
def _add_step(sums: np.ndarray, knots: np.ndarray, time: float, height: float) -> None:
    """Add to the integrand a step of this height, from 0 up to a time."""
    k = _slice_of(knots, time)
    sums[_ENDING, k] += height
    sums[INTEGRAL, k] += height * (time - knots[k])


@entry
def _rounded(sums: np.ndarray, knots: np.ndarray, factor: float) -> np.ndarray:
    whole, height = np.empty((2, len(knots)), np.int64), 0.0
    for k in range(len(knots) - 1, -1, -1):
        crossing = height * (knots[k + 1] - knots[k]) if k + 1 < len(knots) else 0.0
        whole[COUNT, k] = round(sums[COUNT, k])
        whole[INTEGRAL, k] = round((sums[INTEGRAL, k] + crossing) * factor * UNIT)
        height += sums[_ENDING, k]
    return whole


@kernel
def _add_first_tree(sums: np.ndarray, knots: np.ndarray, times: np.ndarray, model: Model) -> None:
    """Going down, each node changes the number of pairs of lineages."""
    for time in times:
        lineages = 1
        for other in times:
            lineages += other > time
        for leaf in model.ancient:
            lineages -= leaf.time > time
        sums[COUNT, _slice_of(knots, time)] += 1
        _add_step(sums, knots, time, lineages)
    for i, leaf in enumerate(model.ancient):
        lineages = 0
        for other in times:
            lineages += other > leaf.time
        for j, older in enumerate(model.ancient):
            lineages -= older.time > leaf.time or (older.time == leaf.time and j < i)
        _add_step(sums, knots, leaf.time, -lineages)


@kernel
def _add_regraft(
    sums: np.ndarray, knots: np.ndarray, times: np.ndarray, model: Model, cut: float, join: float
) -> None:
    """The lineages that one passes between its cut and its join."""
    at_cut = at_join = 1
    for time in times:
        at_cut, at_join = at_cut + (time > cut), at_join + (time >= join)
        if cut < time < join:
            _add_step(sums, knots, time, 1.0)
    for leaf in model.ancient:
        at_cut, at_join = at_cut - (leaf.time > cut), at_join - (leaf.time >= join)
        if cut < leaf.time < join:
            _add_step(sums, knots, leaf.time, -1.0)
    sums[COUNT, _slice_of(knots, join)] += 1
    _add_step(sums, knots, join, at_join)
    _add_step(sums, knots, cut, -at_cut)


@entry
def join_sums(path: Path, model: Model, knots: np.ndarray) -> np.ndarray:
    """The joins, silent ones too, and the hazard of a join that their lineages went through."""
    block, sums = load_block(path, model, len(path.times) + 1, 0, 1), np.zeros((3, len(knots)))
    tree = block.first
    times = block.times[: list_times(tree, 0.0, block.order, block.times)]
    if path.left == model.left:
        _add_first_tree(sums, knots, times, model)
    for event in block.events[: len(path.events)]:
        top = tree[tree[event.node].parent].time
        _add_regraft(sums, knots, times, model, event.cut, event.time)
        if not model.prime:
            _add_step(sums, knots, min(event.time, top), -1.0)
            _add_step(sums, knots, event.cut, 1.0)
        if not is_silent(event):
            replace_value(times, len(times), top, event.time)
            apply(tree, event)
    return _rounded(sums, knots, 1.0)


@kernel
def _count_marks(
    block: Block, model: Model, sums: np.ndarray, knots: np.ndarray, rng: np.ndarray
) -> None:
    """The cuts, and the mutations, each at an age that is drawn uniformly on its branch."""
    head, tree, done = block.head[0], block.tree, 0
    copy_tree(block.first, tree, block.order)
    for event in block.events[: head.events]:
        sums[COUNT, _slice_of(knots, event.cut)] += 1
    for mutation in block.mutations[: head.mutations]:
        while done < head.events and block.events[done].position <= mutation.position:
            apply(tree, block.events[done])
            done += 1
        node = tree[mutation.node]
        age = node.age + uniform(rng) * (tree[node.parent].age - node.age)
        sums[COUNT, _slice_of(knots, time_of(model.epochs, age))] += 1


@entry
def mark_sums(
    path: Path, sites: Sites, model: Model, knots: np.ndarray, scale: float, key: int
) -> np.ndarray:
    """The cuts and mutations, and their expected number if a unit lasted `scale` generations.

    The integral takes every leaf to be from the present. That adds a constant to the log density,
    so long as the ancient ones keep their ages.
    """
    rng, room = np.empty(1, np.uint64), 1
    while True:
        block = load_block(path, model, len(path.times) + 1, len(sites.table), room)
        seed(rng, key, path.left + 1)
        draw_mutations(block, sites, model, rng)
        if not block.head[0].full:
            break
        room *= 2
    sums, conditionals = np.zeros((3, len(knots))), new_conditionals(block)
    _count_marks(block, model, sums, knots, rng)
    gather_conditionals(block, sites, model, conditionals, rng)
    for node in conditionals.nodes:
        if node == NULL:
            break
        _add_step(sums, knots, conditionals.lives[node].time, conditionals.lives[node].slope)
    return _rounded(sums, knots, scale)


@entry
def keep_ages(times: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The times of the same ages under new epochs, which start at the same ages and do not grow.

    Every processor rounds these operations alike, so ranks agree on the nodes that they share.
    """
    result, k = np.empty(len(times)), 0
    for i, time in enumerate(times):
        while k > 0 and old[k].time > time:
            k -= 1
        while k + 1 < len(old) and old[k + 1].time <= time:
            k += 1
        result[i] = new[k].time + (time - old[k].time) * old[k].scale / new[k].scale
    return result
