"""The forward pass: from step to step, the weight of the thread's being at each point."""

import math
from typing import Any

import numpy as np

from arbores_ts._core.compiling.jit import Record, inline, kernel
from arbores_ts._core.compiling.simd import BYTES, LANES, load, lowest_bit, occupied, store, where
from arbores_ts._core.contig import exposure_at
from arbores_ts._core.data.sites import Sites
from arbores_ts._core.genealogy.block import Block
from arbores_ts._core.genealogy.path import NULL
from arbores_ts._core.genealogy.tree import keeps_tree, list_hazards, root_of
from arbores_ts._core.maths import replace_value
from arbores_ts._core.model import Model
from arbores_ts._core.prior.census import take_census
from arbores_ts._core.prior.joins import barred
from arbores_ts._core.rng import uniform
from arbores_ts._moves.thread.demes import (
    can_start,
    handed_to,
    keep_matching,
    meet_event,
    split_heirs,
)
from arbores_ts._moves.thread.emission import depends_on_thread, observe
from arbores_ts._moves.thread.kin import mark_kin
from arbores_ts._moves.thread.ladder import open_ladders, write_ladder
from arbores_ts._moves.thread.silence import give_credit, open_credits, pass_gap
from arbores_ts._moves.thread.slots import (
    admit,
    gather_sets,
    graft_births,
    include,
    put_on_branch,
    regraft,
    regraft_under_height,
    set_bytes,
    vacate,
    widen,
)
from arbores_ts._moves.thread.states import add_state, list_birth, open_scatter, scatter, trace_back
from arbores_ts._moves.thread.weights import accrue, jump, settle, weigh
from arbores_ts._moves.thread.workspace import (
    BORN,
    CANDIDATE,
    CLAMPED,
    COST,
    EDGE,
    ENTER,
    HANDED,
    HAZARD,
    LADDER,
    MASS,
    MET,
    REST,
    STRANDED,
    TIME,
    TO_PARTNER,
    Workspace,
    atom_chance,
    ladder_start,
    open_rest,
)

#: Sites between two scalings of the masses: few enough that they cannot underflow.
_SITES_PER_SCALING = 12


@inline
def _add_dead_atom(
    work: Workspace, index: int, time: float, hazard: float, node: int, branch: int
) -> int:
    """A state that the thread can be in from this step on, but cannot jump into."""
    atom = add_state(work.window[0], work.states, time, hazard, node)
    state, until = work.states[atom], work.steps[index].until
    state.enter, state.birth, state.branch = 0.0, index, branch
    if until != NULL:
        state.leave, state.twin, work.steps[until].atom = 0.0, work.steps[until].atom, atom
    return atom


@kernel
def _begin(block: Block, model: Model, work: Workspace, rng: np.ndarray) -> bool:
    window, rest, steps, states = work.window[0], work.rest, work.steps, work.states
    window.live.upper = list_hazards(rest, window.height, block.order, block.hazards)
    window.live.width = window.live.vacant = window.live.cells = 0
    window.live.exposure, live, clamp = steps[0].exposure, work.live, NULL
    open_scatter(work, rng)
    open_ladders(work)
    branches = block.order[: 2 * window.live.upper + 1]
    take_census(model.prior.demes, work.census, rest, branches, window.height)
    open_credits(model.prior.demes, model, work)
    for branch in branches:
        state, work.heads[branch] = work.heads[branch], NULL
        while state != NULL:
            list_birth(states, state, steps, 0, branch)
            state = states[state].link
        low, high = max(rest[branch].hazard, window.hazard), rest[rest[branch].parent].hazard
        scatter(work, 0, branch, rest[branch].route, low, high, model.prior, rng)
    if window.pool.states + 1 >= len(states) or not widen(work):
        return False
    if window.start == CLAMPED:
        clamp = _add_dead_atom(
            work, 0, steps[0].time, steps[0].hazard, steps[0].born, steps[0].target
        )
        states[clamp].route = steps[0].after
        list_birth(states, clamp, steps, 0, steps[0].target)
    state = steps[0].births
    while state != NULL:
        slot = admit(model, work, block.hazards, state)
        if slot == NULL:
            return False
        include(work.under[states[state].branch], slot)
        if clamp == NULL and can_start(block.slices, work, states[state]):
            live[MASS, slot], live[COST, slot] = live[ENTER, slot], live[MET, slot]
        state = states[state].next
    gather_sets(work, block.order, 2 * window.live.upper + 1)
    if clamp != NULL:
        live[MASS, states[clamp].slot] = 1.0
    return True


@inline
def _swap_upper(window: Record, upper: np.ndarray, step: Record) -> None:
    """Keep the hazards of the nodes above the height in step with an event."""
    is_above = step.time > window.height
    if step.dead_time > window.height:
        later = step.hazard if is_above else upper[window.live.upper - 1]
        replace_value(upper, window.live.upper, step.dead_hazard, later)
        window.live.upper -= not is_above
    else:
        upper[window.live.upper] = step.hazard
        window.live.upper += is_above


@inline
def _hand_over(work: Workspace, step: Record) -> None:
    """A thread that holds the new node's time hands it over, as the lineage joins the thread.

    That atom's states keep their masses and costs, and lose their slots.
    """
    live, atom = work.live, step.atom
    while atom != NULL:
        held = work.states[atom]
        held.share, held.cost = live[MASS, held.slot], live[COST, held.slot] - live[MET, held.slot]
        include(work.sets[HANDED], held.slot)
        vacate(work, held.slot)
        atom = held.twin


@inline
def _vacate_stranded(work: Workspace) -> None:
    """Their masses stay, for the caller to clear."""
    window, stranded = work.window[0], work.sets[STRANDED]
    for start in range(0, set_bytes(window), BYTES):
        found = occupied(load(stranded, start))
        while found:
            byte = start + lowest_bit(found)
            bits = np.int64(stranded[byte])
            while bits:
                work.vacant[window.live.vacant] = byte * LANES + lowest_bit(bits)
                window.live.vacant, bits = window.live.vacant + 1, bits & (bits - 1)
            found &= found - 1


@inline
def _inherit(
    model: Model, work: Workspace, slots: np.ndarray, lower: float
) -> tuple[int, float, float]:
    """List the stranded states that have mass, and return that, their joint mass and their cost.

    `lower` is the lesser of the hazards of the event's two nodes.
    """
    live, lowest = work.live, np.inf
    for slot in slots:
        # Above the thread, the cut branch was not the lineage's own.
        live[COST, slot] += barred(model.prior, min(lower, live[HAZARD, slot]), lower)
        lowest = min(lowest, live[COST, slot]) if live[MASS, slot] > 0 else lowest
    stranded, mass = NULL, 0.0
    for slot in slots:
        if live[MASS, slot] > 0:
            state = work.states[work.occupant[slot]]
            state.share = live[MASS, slot] * math.exp(lowest - live[COST, slot])
            state.next, stranded = stranded, work.occupant[slot]
            mass += state.share
    return stranded, mass, lowest


@inline
def _strand(
    model: Model, work: Workspace, step: Record, born: float, dead: float, rng: np.ndarray
) -> tuple[int, float, float]:
    """A thread above the cut stays behind, and inherits the dead node's time if that is on offer.

    Returns the list of those states, or NULL, and their joint mass and cost.
    """
    window, first, result = work.window[0], work.window[0].live.vacant, (NULL, 0.0, 0.0)
    _vacate_stranded(work)
    slots = work.vacant[first : window.live.vacant]
    # Both passes of a pair must draw the same random numbers, whatever their masses.
    if (len(slots) > 0 or window.partner != NULL) and not step.pinned:
        if step.holds_dead != 0 or uniform(rng) < atom_chance(window, dead):
            result = _inherit(model, work, slots, min(born, dead))
    for slot in slots:
        work.live[MASS, slot] = work.live[ENTER, slot] = 0.0
    return result


@inline
def _rule_out(model: Model, work: Workspace, step: Record, root: int) -> None:
    """Some events are possible only with the thread in certain places."""
    if step.pinned or step.node == root or (keeps_tree(step) and not model.prior.prime):
        live, floor = work.live, step.cut if model.prior.prime and not step.pinned else np.inf
        for i in range(0, work.window[0].live.width, LANES):
            store(live[MASS], i, where(load(live[TIME], i) > floor, load(live[MASS], i), 0.0))


@inline
def _follow_rest(
    upper: np.ndarray, slices: Any, model: Model, work: Workspace, index: int, rng: np.ndarray
) -> bool:
    """Take the states through an event of the rest that reaches above the height."""
    window, step, states, live = work.window[0], work.steps[index], work.states, work.live
    root, cut = root_of(work.rest), max(step.cut_hazard, window.hazard)
    born, dead = max(step.hazard, window.hazard), max(step.dead_hazard, window.hazard)
    exposure, window.live.exposure = step.exposure - window.live.exposure, step.exposure
    give_credit(model.prior.demes, model, work, step)
    # Among demes these hazards say nothing of what is met.
    ends = (born, dead) if model.prior.demes is None else (cut, cut)
    accrue(live, work.sets, window.live.width, exposure, work.rest[root].time, step, cut, *ends)
    meet_event(model.prior.demes, work, step)
    _hand_over(work, step)
    regraft(work, step)
    stranded, stranded_mass, stranded_cost = _strand(model, work, step, born, dead, rng)
    _rule_out(model, work, step, root)
    if not keeps_tree(step):
        _swap_upper(window, upper, step)

    scatter(work, index, step.node, step.route, cut, born, model.prior, rng)
    if window.pool.states + 1 >= len(states):
        return False
    state = step.births
    while state != NULL:
        slot = admit(model, work, upper, state)
        if slot == NULL:
            return False
        include(work.sets[BORN], slot)
        factor, own = handed_to(model.prior.demes, model.prior, work, step, states[state])
        if states[state].source != NULL:
            held = states[states[state].source]
            live[MASS, slot] = held.share * live[ENTER, slot] * factor
            live[COST, slot] = held.cost + live[MET, slot] - own
        state = states[state].next
    graft_births(work, step)
    while stranded != NULL:
        heirs, stranded, mass, route = split_heirs(slices, work, step, stranded, stranded_mass)
        if heirs == NULL:
            break
        if window.pool.states >= len(states):
            return False
        is_passed = step.target == step.sibling and step.dead_time > step.time
        branch = step.born if is_passed else step.sibling
        atom = _add_dead_atom(work, index, step.dead_time, step.dead_hazard, step.dead, branch)
        states[atom].stranded, states[atom].route = heirs, route
        slot = admit(model, work, upper, atom)
        if slot == NULL:
            return False
        put_on_branch(work, slot, branch)
        live[MASS, slot] = mass / atom_chance(window, dead)
        live[COST, slot] = stranded_cost
    return True


@inline
def _offer_cut(upper: np.ndarray, model: Model, work: Workspace, step: Record) -> None:
    """Keep the row that `settle` has written, and let the thread jump."""
    window = work.window[0]
    step.row, step.width = window.live.cells, window.live.width
    window.live.cells = ladder_start(step) + LADDER
    ladder, stay = work.rows[ladder_start(step) :], 1.0 if step.kind == CANDIDATE else 0.0
    safe = write_ladder(upper, model, work, step, ladder)
    jump(work.census, work.live, step.width, work.rows[step.row :], ladder, step.rungs, safe, stay)


@kernel
def _filter(block: Block, sites: Sites, model: Model, work: Workspace, rng: np.ndarray) -> bool:
    window, rest, live, upper = work.window[0], work.rest, work.live, block.hazards
    index, seen, unscaled = 1, 0, 0
    while True:
        step = work.steps[index]
        while seen < window.pool.sites and unscaled < _SITES_PER_SCALING:
            site, emission = sites.table[window.pool.first_site + seen], work.emissions[seen]
            if site.position >= step.position:
                break
            if depends_on_thread(emission):
                observe(work, emission)
                unscaled += 1
            seen += 1
        scaling = unscaled == _SITES_PER_SCALING
        if step.kind == REST and not scaling:
            if max(step.time, step.dead_time) < window.height:
                regraft_under_height(work, step)
                pass_gap(model.prior.demes, window, step)
            elif not _follow_rest(upper, block.slices, model, work, index, rng):
                break
            index += 1
            continue

        width, exposure = window.live.width, step.exposure
        if window.live.cells + 2 * width + LADDER > len(work.rows):
            break
        if scaling:
            exposure = exposure_at(
                model.contig.rates, sites.table[window.pool.first_site + seen - 1].position
            )
        else:
            give_credit(model.prior.demes, model, work, step)
        row = work.rows[window.live.cells :]
        root_age = rest[root_of(rest)].time
        total, cost = weigh(live, width, exposure - window.live.exposure, root_age, row)
        if total == 0:
            return False
        if window.partner != NULL:
            window.live.log_scale += math.log(total) - cost
        window.live.exposure, unscaled = exposure, 0
        settle(live, width, row, 1 / total)
        if scaling:
            continue
        if step.kind == EDGE:
            return True
        _offer_cut(upper, model, work, step)
        index += 1
    block.head[0].full = 1
    return False


@inline
def _keep_partners_branch(work: Workspace) -> bool:
    """Leave mass only on the partner's own branch, if any is."""
    window, masses, kept = work.window[0], work.live[MASS], work.under[work.window[0].partner]
    total = 0.0
    for slot in range(window.live.width):
        masses[slot] *= kept[slot // LANES] >> slot % LANES & 1
        total += masses[slot]
    for slot in range(window.live.width):
        masses[slot] /= total
    window.live.log_scale += math.log(total)
    return total > 0


@kernel
def forward(block: Block, sites: Sites, model: Model, work: Workspace, rng: np.ndarray) -> bool:
    """Leave the weights at the window's end in the masses. False if there are none."""
    window = work.window[0]
    window.live.log_scale = 0.0
    trace_back(model.prior, work, rng)
    open_rest(block, work)
    if window.scatter.focus < 1:
        mark_kin(block, sites, work)
    if not _begin(block, model, work, rng):
        block.head[0].full = 1
        return False
    if not (_filter(block, sites, model, work, rng) and keep_matching(block.slices, work)):
        return False
    return window.end != TO_PARTNER or _keep_partners_branch(work)
