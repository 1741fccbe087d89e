"""The forward pass: from step to step, the weight of the thread's being at each point."""

import math

import numpy as np

from arbores_ts._core.block import Block
from arbores_ts._core.jit import Record, inline, kernel
from arbores_ts._core.maths import replace_value
from arbores_ts._core.model import Model, exposure_at, lineage_time
from arbores_ts._core.path import NULL
from arbores_ts._core.rng import exponential, uniform
from arbores_ts._core.sites import Sites
from arbores_ts._core.tree import apply, is_silent, list_times, root_of
from arbores_ts._moves.thread.emission import depends_on_thread, observe
from arbores_ts._moves.thread.states import (
    add_state,
    atom_branch,
    list_birth,
    regraft_points,
    scatter,
    take_between,
    trace_back,
)
from arbores_ts._moves.thread.weights import accrue, jump, settle
from arbores_ts._moves.thread.workspace import (
    AGE,
    CANDIDATE,
    CLAMPED,
    COST,
    EDGE,
    ENTER,
    HAZARD,
    LEAVE,
    MASS,
    REST,
    TIME,
    TO_PARTNER,
    Workspace,
    atom_chance,
    open_rest,
)

#: Sites between two scalings of the masses: few enough that they cannot underflow.
_SITES_PER_SCALING = 12
#: Slots are added this many at a time, so that the vector loops have no remainder.
_LANES = 8


@inline
def _vacate(window: Record, live: np.ndarray, link: np.ndarray, slot: int) -> None:
    live[MASS, slot] = live[ENTER, slot] = 0.0
    link[slot], window.vacant = window.vacant, slot


@inline
def _admit(model: Model, work: Workspace, upper: np.ndarray, first: int) -> bool:
    """Give a slot, with no mass yet, to each state of a list. False if there is no room."""
    window, live, link = work.window[0], work.live, work.link
    while first != NULL:
        if window.vacant == NULL:
            if window.width + _LANES > len(link):
                return False
            for slot in range(window.width, window.width + _LANES):
                for row in range(len(live)):
                    live[row, slot] = 0.0
                work.occupant[slot] = NULL
                _vacate(window, live, link, slot)
            window.width += _LANES
        state, slot = work.states[first], window.vacant
        window.vacant = link[slot]
        state.slot, state.previous, work.occupant[slot] = slot, work.occupant[slot], first
        live[TIME, slot], live[AGE, slot], live[COST, slot] = state.time, state.age, 0.0
        live[HAZARD, slot] = lineage_time(model, upper, window.upper, window.height, state.time)
        live[ENTER, slot], live[LEAVE, slot] = state.enter, state.leave
        link[slot], work.heads[state.branch] = work.heads[state.branch], slot
        first = state.next
    return window.states + 1 < len(work.states)


@inline
def _add_dead_atom(
    work: Workspace, index: int, time: float, age: float, node: int, branch: int
) -> int:
    """A state that the thread can be in from this step on, but cannot jump into."""
    atom = add_state(work.window[0], work.states, time, age, node)
    until = work.steps[index].until
    work.states[atom].enter = 0.0
    if until != NULL:
        work.states[atom].leave, work.steps[until].atom = 0.0, atom
    list_birth(work.states, atom, work.steps, index, branch)
    return atom


@kernel
def _begin(block: Block, model: Model, work: Workspace, rng: np.ndarray) -> bool:
    window, rest, steps, states, live = (
        work.window[0],
        work.rest,
        work.steps,
        work.states,
        work.live,
    )
    window.upper = list_times(rest, window.height, block.order, block.times)
    window.width, window.vacant, window.cells = 0, NULL, 0
    window.exposure, window.budget = steps[0].exposure, exponential(rng) / window.points
    clamp = NULL
    if window.start == CLAMPED:
        clamp = _add_dead_atom(work, 0, steps[0].time, steps[0].age, steps[0].born, steps[0].target)
    for i in range(2 * window.upper + 1):
        branch = block.order[i]
        state, work.heads[branch] = work.heads[branch], NULL
        while state != NULL:
            list_birth(states, state, steps, 0, branch)
            state = work.link[state]
        low, high = max(rest[branch].time, window.height), rest[rest[branch].parent].time
        scatter(window, states, steps, 0, branch, low, high, model.epochs, rng)
    if not _admit(model, work, block.times, steps[0].births):
        return False
    if clamp != NULL:
        live[MASS, states[clamp].slot] = 1.0
    else:
        for slot in range(window.width):
            live[MASS, slot], live[COST, slot] = live[ENTER, slot], live[HAZARD, slot]
    return True


@inline
def _regraft(
    rest: np.ndarray, heads: np.ndarray, link: np.ndarray, times: np.ndarray, step: Record
) -> None:
    if not is_silent(step):
        regraft_points(
            heads, link, times, step.dead, step.sibling, step.target, step.born, step.time
        )
        apply(rest, step)


@inline
def _swap_upper(window: Record, upper: np.ndarray, dead: float, born: float) -> None:
    """Keep the list of the times above the height in step with an event."""
    if dead > window.height:
        window.upper -= 1
        replace_value(upper, dead, upper[window.upper])
    if born > window.height:
        upper[window.upper] = born
        window.upper += 1


@inline
def _hand_over(work: Workspace, step: Record) -> tuple[float, float]:
    """A thread that holds the new node's time hands it over, as the lineage joins the thread.

    Returns the mass and the cost of that atom, which is then gone.
    """
    if step.atom == NULL:
        return 0.0, 0.0
    live, heads, link = work.live, work.heads, work.link
    held, branch = work.states[step.atom].slot, atom_branch(step)
    mass, cost = live[MASS, held], live[COST, held] - live[HAZARD, held]
    if heads[branch] == held:
        heads[branch] = link[held]
    else:
        slot = heads[branch]
        while link[slot] != held:
            slot = link[slot]
        link[slot] = link[held]
    _vacate(work.window[0], live, link, held)
    return mass, cost


@inline
def _strand(
    model: Model, work: Workspace, step: Record, born: float, dead: float, rng: np.ndarray
) -> tuple[int, float, float]:
    """A thread above the cut stays behind, and inherits the dead node's time if that is on offer.

    Returns the list of those states, or NULL, and their joint mass and cost.
    """
    window, live, link, times = work.window[0], work.live, work.link, work.live[TIME]
    first = slot = take_between(work.heads, link, times, step.node, step.cut, step.dead_time)
    lowest = np.inf
    while slot != NULL:
        if not model.prime:  # the lineage could have joined its old branch above the thread
            live[COST, slot] += min(born, dead) - min(born, times[slot])
        if live[MASS, slot] > 0:
            lowest = min(lowest, live[COST, slot])
        slot = link[slot]
    offered = (lowest < np.inf or window.partner != NULL) and not step.pinned
    offered = offered and (step.holds_dead != 0 or uniform(rng) < atom_chance(window, dead))
    stranded, mass, slot = NULL, 0.0, first
    while slot != NULL:
        if offered and live[MASS, slot] > 0:
            state = work.states[work.occupant[slot]]
            state.share = live[MASS, slot] * math.exp(lowest - live[COST, slot])
            state.next, stranded = stranded, work.occupant[slot]
            mass += state.share
        following = link[slot]
        _vacate(window, live, link, slot)
        slot = following
    return stranded, mass, lowest


@inline
def _rule_out(model: Model, work: Workspace, step: Record) -> None:
    """Some events are possible only with the thread in certain places."""
    if step.pinned or step.node == root_of(work.rest) or (is_silent(step) and not model.prime):
        live, floor = work.live, step.cut if model.prime and not step.pinned else np.inf
        for slot in range(work.window[0].width):
            live[MASS, slot] = live[MASS, slot] if live[TIME, slot] > floor else 0.0


@inline
def _follow_rest(
    upper: np.ndarray, model: Model, work: Workspace, index: int, rng: np.ndarray
) -> bool:
    """Take the states through an event of the rest that reaches above the height."""
    window, step, rest, states = work.window[0], work.steps[index], work.rest, work.states
    live, times, height = work.live, work.live[TIME], window.height
    cut, born, dead = max(step.cut, height), max(step.time, height), max(step.dead_time, height)
    root_age = rest[root_of(rest)].age
    accrue(live, window.width, step.exposure - window.exposure, root_age, cut, born, dead)
    window.exposure = step.exposure
    held_mass, held_cost = _hand_over(work, step)
    stranded, stranded_mass, stranded_cost = _strand(model, work, step, born, dead, rng)
    _rule_out(model, work, step)

    _regraft(rest, work.heads, work.link, times, step)
    if not is_silent(step):
        _swap_upper(window, upper, step.dead_time, step.time)
    atom = NULL
    if stranded != NULL:
        branch = step.born if step.target == step.sibling and dead > step.time else step.sibling
        atom = _add_dead_atom(work, index, step.dead_time, step.dead_age, step.dead, branch)
        states[atom].stranded = stranded
    if born > height:
        scatter(window, states, work.steps, index, step.node, cut, born, model.epochs, rng)
    if not _admit(model, work, upper, step.births):
        return False

    state = step.births
    while state != NULL:
        slot = states[state].slot
        if state == atom:
            live[MASS, slot] = stranded_mass / atom_chance(window, dead)
            live[COST, slot] = stranded_cost
        else:
            own = min(born, dead) - min(times[slot], dead) if model.prime else 0.0
            live[MASS, slot] = held_mass * live[ENTER, slot]
            live[COST, slot] = held_cost + live[HAZARD, slot] - own
        state = states[state].next
    return True


@inline
def _offer_cut(upper: np.ndarray, model: Model, work: Workspace, step: Record) -> None:
    """Keep the row of weights that `settle` has written, and let the thread jump."""
    window, width = work.window[0], work.window[0].width
    hazard = lineage_time(model, upper, window.upper, window.height, step.floor)
    step.silent = 0.0
    if model.prime:
        passed = lineage_time(model, upper, window.upper, step.floor, step.time)
        step.silent = step.weight * math.exp(-passed)
    step.row, step.width = window.cells, width
    window.cells += 2 * width
    stay = 1.0 if step.kind == CANDIDATE else 0.0
    jump(work.live, width, step, hazard, stay, work.rows[step.row + width :])


@kernel
def _filter(block: Block, sites: Sites, model: Model, work: Workspace, rng: np.ndarray) -> bool:
    window, rest, live, upper = work.window[0], work.rest, work.live, block.times
    index, seen, unscaled = 1, 0, 0
    while True:
        step = work.steps[index]
        while seen < window.sites and unscaled < _SITES_PER_SCALING:
            site, emission = sites.table[window.first_site + seen], work.emissions[seen]
            if site.position >= step.position:
                break
            if depends_on_thread(emission):
                observe(work, emission, block.order)
                unscaled += 1
            seen += 1
        scaling = unscaled == _SITES_PER_SCALING
        if step.kind == REST and not scaling:
            if max(step.time, step.dead_time) < window.height:
                _regraft(rest, work.heads, work.link, live[TIME], step)
            elif not _follow_rest(upper, model, work, index, rng):
                break
            index += 1
            continue

        width, exposure = window.width, step.exposure
        if window.cells + 2 * width > len(work.rows):
            break
        if scaling:
            exposure = exposure_at(model.rates, sites.table[window.first_site + seen - 1].position)
        row = work.rows[window.cells :]
        root_age = rest[root_of(rest)].age
        total, cost = settle(live, width, exposure - window.exposure, root_age, row, step)
        if total == 0:
            return False
        if window.partner != NULL:
            window.log_scale += math.log(total) - cost
        window.exposure, unscaled = exposure, 0
        if not scaling:
            if step.kind == EDGE:
                return True
            _offer_cut(upper, model, work, step)
            index += 1
    block.head[0].full = 1
    return False


@inline
def _keep_partners_branch(work: Workspace) -> bool:
    """Leave mass only on the partner's own branch, if any is. The spent costs hold it meanwhile."""
    window, masses, kept = work.window[0], work.live[MASS], work.live[COST]
    slot, total = work.heads[window.partner], 0.0
    while slot != NULL:
        kept[slot], total = masses[slot], total + masses[slot]
        slot = work.link[slot]
    for slot in range(window.width):
        masses[slot] = kept[slot] / total
    window.log_scale += math.log(total)
    return total > 0


@kernel
def forward(block: Block, sites: Sites, model: Model, work: Workspace, rng: np.ndarray) -> bool:
    """Leave the weights at the window's end in the masses. False if there are none."""
    window = work.window[0]
    window.log_scale = 0.0
    trace_back(work, rng)
    open_rest(block, window, work.rest)
    if not _begin(block, model, work, rng):
        block.head[0].full = 1
        return False
    weighed = _filter(block, sites, model, work, rng)
    if weighed and window.end == TO_PARTNER:
        weighed = _keep_partners_branch(work)
    for i in range(2 * list_times(work.rest, window.height, block.order, block.times) + 1):
        work.heads[block.order[i]] = NULL
    return weighed
