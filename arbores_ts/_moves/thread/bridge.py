"""Choose lineages and windows, and run the thread bridge on each.

A bridge at a height changes nothing under that height, and every choice here depends only on what
lies under it. So the choices need no correction.
"""

import math

import numpy as np

from arbores_ts._core.compiling.jit import CHECKING, Record, inline, kernel
from arbores_ts._core.compiling.records import record_type
from arbores_ts._core.contig import genetic_at, position_after
from arbores_ts._core.data.sites import Sites
from arbores_ts._core.genealogy.block import Block, advance
from arbores_ts._core.genealogy.checks import check_block
from arbores_ts._core.genealogy.path import NULL
from arbores_ts._core.genealogy.routes import undo_reroute
from arbores_ts._core.genealogy.tree import (
    copy_tree,
    keeps_tree,
    list_hazards,
    root_of,
    undo,
)
from arbores_ts._core.model import Model
from arbores_ts._core.prior.demes import has_choice
from arbores_ts._core.prior.joins import typical_wait
from arbores_ts._core.prior.sizes import hazard_at, time_at
from arbores_ts._core.rng import below, uniform
from arbores_ts._moves.thread.backward import backward
from arbores_ts._moves.thread.extract import extract
from arbores_ts._moves.thread.forward import forward
from arbores_ts._moves.thread.rebuild import rebuild
from arbores_ts._moves.thread.workspace import CLAMPED, FREE, TURNOVER, Workspace

#: A Grain as a record, with its window as `nodes`. Only `every_gap`, which forces a candidate
#: between each two sites, is not exact. It serves to find a starting state.
_SCATTERS = "points point_knee point_tail cuts cut_knee cut_tail atoms crowding focus every_gap"
GRAIN = record_type([(f, "f8") for f in ("nodes", *_SCATTERS.split(), "needs_choice", "routes")])


@kernel
def bridge(block: Block, sites: Sites, model: Model, work: Workspace, rng: np.ndarray) -> bool:
    return (
        extract(block, sites, model, work, rng)
        and forward(block, sites, model, work, rng)
        and backward(work, rng)
        and rebuild(block, sites, model, work, rng)
    )


@kernel
def set_height(window: Record, model: Model, grain: Record, leaves: int, height: float) -> float:
    """Fit the scatters to a height, and return the genetic length of a window."""
    window.height, window.hazard = height, hazard_at(model.prior, height)
    typical = typical_wait(leaves, window.hazard)
    window.scatter.points, window.scatter.atoms = grain.points, grain.atoms * typical
    window.scatter.every_gap, window.scatter.crowding, window.partner = (
        grain.every_gap,
        grain.crowding,
        NULL,
    )
    window.scatter.focus, window.scatter.routes = grain.focus, int(grain.routes)
    window.scatter.point_knee, window.scatter.cut_knee = (
        grain.point_knee * typical,
        grain.cut_knee * typical,
    )
    window.scatter.point_tail = window.scatter.point_knee + grain.point_tail
    window.scatter.cut_tail = window.scatter.cut_knee + grain.cut_tail
    return grain.nodes / (time_at(model.prior, window.hazard + typical) - height)


@kernel
def set_window(
    window: Record, model: Model, grain: Record, span: float, left: int, right: int
) -> None:
    """Set the extent and the rate of candidates, of which even a short window gets some."""
    window.left, window.right = left, right
    window.end = FREE if right == model.contig.right else CLAMPED
    genetic = genetic_at(model.contig.rates, right) - genetic_at(model.contig.rates, left)
    count = grain.cuts * grain.nodes * math.log(window.scatter.cut_tail / window.scatter.cut_knee)
    window.scatter.cuts = max(count / max(span, genetic), 2 * grain.cuts / max(genetic, 1e-200))
    window.scatter.crowded_cuts = window.scatter.cuts * genetic / (right - left)


@inline
def window_end(model: Model, head: Record, left: int, span: float) -> int:
    """At least two bases on, as a shorter window has no tree between its ends."""
    return min(max(position_after(model.contig.rates, left, span), left + 2), head.right)


@inline
def _is_wanted(model: Model, grain: Record, route: int, height: float) -> bool:
    return not grain.needs_choice or has_choice(model.prior.demes, route, height)


@inline
def _list_lineages(
    block: Block, model: Model, grain: Record, height: float, lineages: np.ndarray
) -> int:
    """Write the nodes of `block.tree` whose branches cross a height, and return their number."""
    count = 0
    for i in range(2 * list_hazards(block.tree, height, block.order, block.hazards) + 1):
        node = block.tree[block.order[i]]
        if node.time <= height and _is_wanted(model, grain, node.route, height):
            lineages[count] = block.order[i]
            count += 1
    return count


@kernel
def rethread(
    block: Block,
    sites: Sites,
    model: Model,
    work: Workspace,
    grain: Record,
    height: float,
    share: float,
    common: np.ndarray,
    rng: np.ndarray,
) -> tuple[int, int]:
    """Pass along the block, and thread this share of the lineages that cross a height.

    Windows start on a random grid, and wherever an event adds a lineage. Both kinds are sampled
    systematically, from offsets that `common` gives to every block, which keeps the blocks' work
    level. Returns the numbers of bridges tried and accepted.
    """
    head, window, tree, lineages = block.head[0], work.window[0], block.tree, work.lineages
    span = set_height(window, model, grain, head.leaves, height)
    copy_tree(block.first, tree, block.order)
    window.adding = done = tried = accepted = 0
    left, right = head.left, window_end(model, head, head.left, uniform(common) * span)
    due_on_grid, due_at_events = uniform(common), uniform(common)
    while left < head.right:
        count = _list_lineages(block, model, grain, height, lineages)
        due_on_grid += share * count if tree[root_of(tree)].time > height else 0.0
        picks, due_on_grid = min(int(due_on_grid), count), due_on_grid % 1
        while not head.full:
            if picks > 0:
                chosen = below(rng, count)
                picks, count = picks - 1, count - 1
                window.lineage, lineages[chosen] = lineages[chosen], lineages[count]
                window.start = FREE if left == model.contig.left else CLAMPED
                set_window(window, model, grain, span, left, right)
            elif done < head.events and block.events[done].position <= right:
                event = block.events[done]
                adds = not keeps_tree(event) and tree[event.dead].time < height < event.time
                adds = adds and _is_wanted(model, grain, event.route, height)
                due_at_events += share if adds and event.position < head.right else 0.0
                if due_at_events < 1:
                    advance(block, tree, event)
                    done += 1
                    continue
                due_at_events %= 1
                window.lineage, window.start = event.node, TURNOVER
                end = window_end(model, head, event.position, span)
                set_window(window, model, grain, span, event.position, end)
            else:
                break
            window.first_event = done
            tried += 1
            accepted += bridge(block, sites, model, work, rng)
            if CHECKING:
                check_block(block, sites, model, True)
            if window.start == TURNOVER:
                advance(block, tree, block.events[done])
                done += 1
        left, right = right, window_end(model, head, right, span)
    return tried, accepted


@inline
def seek(block: Block, window: Record, position: int) -> None:
    """Take `block.tree` and the window's first event to a position, on either side."""
    events = block.events[: block.head[0].events]
    while window.first_event < len(events) and events[window.first_event].position <= position:
        advance(block, block.tree, events[window.first_event])
        window.first_event += 1
    while window.first_event > 0 and events[window.first_event - 1].position > position:
        window.first_event -= 1
        undo_reroute(block.slices, block.tree, events[window.first_event])
        undo(block.tree, events[window.first_event])


@kernel
def rethread_ancient(
    block: Block,
    sites: Sites,
    model: Model,
    work: Workspace,
    grain: Record,
    ancient: Record,
    share: float,
    rng: np.ndarray,
) -> tuple[int, int]:
    """Thread an ancient leaf from its own time up, in this share of the block's windows."""
    head, window = block.head[0], work.window[0]
    span = set_height(window, model, grain, head.leaves, ancient.time)
    copy_tree(block.first, block.tree, block.order)
    window.adding = window.first_event = tried = accepted = 0
    left, right = head.left, window_end(model, head, head.left, uniform(rng) * span)
    share *= _is_wanted(model, grain, block.tree[ancient.leaf].route, ancient.time)
    while left < head.right and not head.full:
        if uniform(rng) < share:
            window.lineage, window.start = (
                ancient.leaf,
                FREE if left == model.contig.left else CLAMPED,
            )
            set_window(window, model, grain, span, left, right)
            tried, accepted = tried + 1, accepted + bridge(block, sites, model, work, rng)
            if CHECKING:
                check_block(block, sites, model, True)
        seek(block, window, right)
        left, right = right, window_end(model, head, right, span)
    return tried, accepted
