"""Moves on what the trees do not show: the cut of each event, and the silent events."""

import math

import numpy as np

from arbores_ts._core.compiling.jit import inline, kernel
from arbores_ts._core.contig import position_after
from arbores_ts._core.genealogy.block import Block, place, set_nodes, set_times
from arbores_ts._core.genealogy.tree import (
    apply,
    apply_ages,
    copy_tree,
    keeps_tree,
    list_hazards,
    list_nodes,
    root_of,
)
from arbores_ts._core.maths import first_at_or_after, replace_value
from arbores_ts._core.model import Model
from arbores_ts._core.prior.joins import draw_join, is_silent, passing, regraft_hazard, tree_hazard
from arbores_ts._core.prior.sizes import hazard_at, time_at
from arbores_ts._core.rng import accept, exponential, uniform

#: A gap where nearly every draw is a visible event is left as it is after this many. The chance of
#: that does not depend on what the gap holds.
_REDRAWS = 200


@kernel
def move_cuts(block: Block, model: Model, rng: np.ndarray) -> tuple[int, int]:
    """Propose a uniform cut time for each event; returns the numbers tried and accepted.

    Where the event only moves a node up or down, the cut may be on either of its children.
    """
    head, tree, nodes, prior = block.head[0], block.tree, block.hazards, model.prior
    copy_tree(block.first, tree, block.order)
    inner = list_hazards(tree, 0.0, block.order, nodes)
    tried = accepted = 0
    for i in range(head.events):
        event = block.events[i]
        if keeps_tree(event):
            continue
        high, top = min(tree[event.dead].time, event.time), tree[event.dead].hazard
        swap = event.target == event.sibling and uniform(rng) < 0.5
        old_low, low = tree[event.node].time, tree[event.sibling if swap else event.node].time
        cut = low + uniform(rng) * (high - low)
        ratio, hazard = math.log((high - low) / (high - old_low)), hazard_at(prior, cut)
        ratio -= regraft_hazard(prior, nodes, inner, hazard, event.hazard, top)
        ratio += regraft_hazard(prior, nodes, inner, event.cut_hazard, event.hazard, top)
        tried += 1
        if low < cut < high and accept(rng, ratio):
            accepted += 1
            event.cut, event.cut_hazard = cut, hazard
            if swap:
                event.node, event.sibling, event.target = event.sibling, event.node, event.node
        replace_value(nodes, inner, top, event.hazard)
        apply(tree, event)
    return tried, accepted


@kernel
def _draw_event(
    block: Block, model: Model, length: float, rng: np.ndarray
) -> tuple[int, float, float]:
    """The branch, cut and time of an SMC' event on `block.tree`. The time is 0 if it is visible."""
    tree, order, inner = block.tree, block.order, block.head[0].leaves - 1
    pick, node = uniform(rng) * length, 0
    for i in range(1, 2 * inner + 1):
        node = order[i]
        pick -= tree[tree[node].parent].time - tree[node].time
        if pick < 0:
            break
    top = tree[tree[node].parent]
    cut = top.time + pick
    low = hazard_at(model.prior, cut)
    high = draw_join(low, rng)
    time = time_at(model.prior, high)
    if not tree[node].time < cut < time < top.time:
        return node, cut, 0.0
    others = tree_hazard(model.prior, block.hazards, inner, low, high) - passing(low, high, high)
    return node, cut, time if exponential(rng) > others else 0.0


@inline
def _old_event(block: Block, position: int) -> tuple[int, float, float]:
    """The branch, cut and time of the silent event that a gap holds. The time is 0 if none."""
    index = first_at_or_after(block.events, block.head[0].events, position)
    if index == block.head[0].events or block.events[index].position != position:
        return 0, 0.0, 0.0
    return block.events[index].node, block.events[index].cut, block.events[index].time


@inline
def _draw_stretch(
    block: Block, model: Model, length: float, position: int, stop: int, count: int, rng: np.ndarray
) -> int:
    """Add silent events on `block.tree` between two positions to the first `count` spare ones.

    Each gap is simulated from the prior until it has no visible event. Returns the new count.
    """
    head, redraws, listed = block.head[0], 0, False
    while True:
        found = position_after(model.contig.rates, position, exponential(rng) / length)
        if found >= stop:
            break
        if count + head.events + 1 >= len(block.spare_events) or head.free == 0:
            head.full = 1
            break
        if not listed:
            listed = list_nodes(block.tree, block.order) > 0
        node, cut, time = _draw_event(block, model, length, rng)
        redraws = redraws + 1 if found == position + 1 else 1
        if time == 0 and redraws < _REDRAWS:
            position = found - 1
            continue
        if time == 0:
            node, cut, time = _old_event(block, found)
        if time > 0:
            head.free -= 1
            event, born = block.spare_events[count], block.free[head.free]
            place(event, model, found)
            set_nodes(event, node, born, node, node, born)
            set_times(event, model.prior, cut, time)
            count += 1
        position, redraws = found, 0
    return count


@kernel
def redraw_silent(block: Block, model: Model, rng: np.ndarray) -> None:
    """Draw the silent events given the trees: a Gibbs step. The block's mutations stay valid."""
    if not model.prior.prime:
        return
    head, tree, events, spare = block.head[0], block.tree, block.events, block.spare_events
    ages = copy_tree(block.first, tree, block.order)
    list_hazards(tree, 0.0, block.order, block.hazards)
    count, position, last = 0, head.left, min(head.right, model.contig.right - 1)
    for i in range(head.events + 1):
        if i < head.events and is_silent(events[i]):
            continue
        stop = events[i].position if i < head.events else last + 1
        length = ages + tree[root_of(tree)].time
        count = _draw_stretch(block, model, length, position, stop, count, rng)
        if head.full:
            return
        if i < head.events:
            event, spare[count], position = events[i], events[i], stop
            count += 1
            replace_value(block.hazards, head.leaves - 1, tree[event.dead].hazard, event.hazard)
            ages += apply_ages(tree, event)
    for i in range(head.events):
        if is_silent(events[i]):
            block.free[head.free] = events[i].born
            head.free += 1
    for i in range(count):
        events[i] = spare[i]
    head.events = count
