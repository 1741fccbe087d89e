"""Among several demes: sum out the thread's silent events in the periods that it has to itself.

Alone in a small deme, a lineage rejoins itself far more often than a pool has candidates. So a
state is credited with all silent events that start and end in one *empty* period: one in which the
rest has no lineage. The old thread's are dropped, and the new thread's are drawn afterwards. A set
of periods is given by their `bit`s. A gap holds one event at most, which the errors allow for.
"""

import math

import numpy as np

from arbores_ts._core.compiling.jit import Record, inline, kernel
from arbores_ts._core.compiling.optional import optional
from arbores_ts._core.compiling.simd import LANES, load, reinterpret, store, where
from arbores_ts._core.contig import genetic_at, position_after
from arbores_ts._core.genealogy.block import Block, place, set_nodes, set_times
from arbores_ts._core.genealogy.tree import LOOSE, keeps_tree, list_hazards
from arbores_ts._core.maths import log_excess
from arbores_ts._core.model import Model
from arbores_ts._core.prior.demes import Demes, period_in, slice_at
from arbores_ts._core.rng import exponential, uniform
from arbores_ts._moves.thread.workspace import (
    CANDIDATE,
    COST,
    CREDIT,
    EDGE,
    ROUTE,
    TIME,
    Workspace,
)


@inline
def _extent(demes: Demes, window: Record, k: int, period: int) -> tuple[float, float, float]:
    """A period's bottom above the height, its width from there, and its scale."""
    low = max(demes.slices[k].start, window.height)
    return low, demes.slices[k].end - low, demes.epochs[demes.periods[period].first].scale


@inline
def _own_length(demes: Demes, window: Record, k: int, period: int) -> float:
    _, width, scale = _extent(demes, window, k, period)
    return width + scale * math.expm1(-width / scale)


@inline
def credited_length(demes: Demes, window: Record, route: int, time: float, empty: int) -> float:
    """The silent length of a thread up to a time, in a set of periods."""
    length = 0.0
    for k in range(window.pool.slice, slice_at(demes.slices, time) if empty else 0):
        period = period_in(demes.slices, route, k)
        length += (
            _own_length(demes, window, k, period) if demes.periods[period].bit & empty else 0.0
        )
    return length


@inline
def _empty_on_route(demes: Demes, block: Block, work: Workspace, joined: float) -> int:
    """Of the old thread's periods, by a walk of the rest."""
    window, slices, rest, empty = work.window[0], demes.slices, work.rest, 0
    for k in range(window.pool.slice, slice_at(slices, joined)):
        period, end = period_in(slices, window.old.route, k), slices[k].end
        bit = demes.periods[period].bit
        for i in range(2 * list_hazards(rest, end, block.order, block.hazards) + 1 if bit else 0):
            node = rest[block.order[i]]
            bit = 0 if node.time < end and period_in(slices, node.route, k) == period else bit
        empty |= bit
    return empty


@inline
def _none_dropped(demes: None, block: Block, work: Workspace, event: Record, joined: float) -> bool:
    return False


@optional(_none_dropped)
@inline
def drops_event(demes: Demes, block: Block, work: Workspace, event: Record, joined: float) -> bool:
    """Whether an event of the old thread, which has `joined` at this time, is summed out.

    Any other cut of it takes a gap for which it was credited.
    """
    window, slices = work.window[0], demes.slices
    if event.node != work.rest[LOOSE].left or event.cut <= window.height:
        return False
    empty, k = _empty_on_route(demes, block, work, joined), slice_at(slices, event.cut)
    mean = event.rate * credited_length(demes, window, window.old.route, joined, empty)
    is_inside = keeps_tree(event) and event.time < slices[k].end
    is_dropped = is_inside and demes.periods[period_in(slices, event.route, k)].bit & empty != 0
    window.old.error -= log_excess(mean) if is_dropped else mean
    return is_dropped


@optional()
@inline
def open_credits(demes: Demes, model: Model, work: Workspace) -> None:
    """After the census of the window's first rest."""
    window = work.window[0]
    window.live.empty, window.live.genetic = 0, genetic_at(model.contig.rates, window.left)
    for period in range(demes.slices[window.pool.slice].first, len(demes.periods)):
        if work.census.counts[period].leaving == 0:
            window.live.empty |= demes.periods[period].bit


@inline
def recount_period(demes: Demes, work: Workspace, k: int, period: int, route: int) -> None:
    """After a lineage with this route has entered a period of the rest, or has left it."""
    window, live, bit = work.window[0], work.live, demes.periods[period].bit
    is_empty = work.census.counts[period].leaving == 0
    if bit == 0 or is_empty == (window.live.empty & bit != 0):
        return
    window.live.empty ^= bit
    change, field = (
        _own_length(demes, window, k, period) * (2 * is_empty - 1),
        demes.slices[k].field,
    )
    for i in range(0, window.live.width, LANES):
        is_there = (reinterpret(load(live[ROUTE], i)) & field) == (route & field)
        passes = is_there & (load(live[TIME], i) > demes.slices[k].end)
        store(live[CREDIT], i, load(live[CREDIT], i) + where(passes, change, 0.0))


@optional()
@inline
def pass_gap(demes: Demes, window: Record, step: Record) -> None:
    """For an event under the height, which takes its gap."""
    window.live.genetic += step.rate
    step.empty = window.live.empty


@optional()
@inline
def give_credit(demes: Demes, model: Model, work: Workspace, step: Record) -> None:
    """For the free gaps up to a step."""
    window, live = work.window[0], work.live
    genetic, step.empty = genetic_at(model.contig.rates, step.position), window.live.empty
    is_free = step.kind == CANDIDATE or (step.kind == EDGE and not window.pool.ends_at_event)
    distance = genetic - window.live.genetic - (0.0 if is_free else step.rate)
    window.live.genetic = genetic
    for i in range(0, window.live.width if window.live.empty else 0, LANES):
        store(live[COST], i, load(live[COST], i) - load(live[CREDIT], i) * distance)


@kernel
def _draw_times(
    demes: Demes, window: Record, empty: int, pick: float, rng: np.ndarray
) -> tuple[float, float]:
    """The cut and the rejoin of a silent event, given a uniform share of the silent length."""
    low = width = scale = 0.0
    for k in range(window.pool.slice, len(demes.slices) - 1):
        period = period_in(demes.slices, window.new.route, k)
        if pick >= 0 and demes.periods[period].bit & empty:
            low, width, scale = _extent(demes, window, k, period)
            pick -= _own_length(demes, window, k, period)
    share = -math.expm1(-width / scale)
    while True:
        cut, wait = uniform(rng) * width, -scale * math.log1p(-uniform(rng) * share)
        if cut + wait < width:
            return low + cut, low + cut + wait


@optional()
@inline
def draw_silent_events(
    demes: Demes,
    block: Block,
    model: Model,
    work: Workspace,
    index: int,
    left: int,
    joined: float,
    length: float,
    rng: np.ndarray,
) -> None:
    """Those of the new thread between a position and a step, on a tree of this length.

    It stops early if there is no room, which the caller then finds.
    """
    window, step, lineage = work.window[0], work.steps[index], work.rest[LOOSE].left
    if index == 0 or step.empty == 0:
        return
    silent = credited_length(demes, window, window.new.route, joined, step.empty)
    window.new.error -= step.rate * silent if step.kind == CANDIDATE else 0.0
    end = step.position + (step.kind == EDGE and not window.pool.ends_at_event)
    while silent > 0 and window.new.free > 0 and window.new.events < len(block.spare_events):
        left = position_after(model.contig.rates, left, exponential(rng) / silent)
        if left >= min(end, model.contig.right):
            break
        event, born = block.spare_events[window.new.events], block.free[window.new.free - 1]
        window.new.events, window.new.free = window.new.events + 1, window.new.free - 1
        place(event, model, left)
        set_nodes(event, lineage, born, lineage, lineage, born)
        cut, time = _draw_times(demes, window, step.empty, uniform(rng) * silent, rng)
        set_times(event, model.prior, cut, time)
        event.route = window.new.route
        window.new.excess += log_excess(event.rate * length)
        window.new.error -= log_excess(event.rate * silent)
