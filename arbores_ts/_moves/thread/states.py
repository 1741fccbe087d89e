"""The points where the thread may join the rest, and how they follow the rest's events.

A point keeps its time, and stays on its lineage until that is cut away under it. The points are a
Poisson scatter, the old thread's nodes, and the atoms: the times of the rest's nodes, before they
are born and after they die.
"""

import numpy as np

from arbores_ts._core.compiling.jit import Record, inline, kernel
from arbores_ts._core.compiling.simd import LANES, store
from arbores_ts._core.genealogy.commute import joined_branch
from arbores_ts._core.genealogy.path import NULL
from arbores_ts._core.genealogy.tree import keeps_tree
from arbores_ts._core.maths import vector_exp
from arbores_ts._core.prior.sizes import Prior, time_at
from arbores_ts._core.rng import exponentials, uniform
from arbores_ts._moves.thread.demes import give_routes
from arbores_ts._moves.thread.kin import point_share
from arbores_ts._moves.thread.workspace import (
    EDGE,
    MOST_HAZARD,
    POINT_STEPS,
    REST,
    Workspace,
    atom_chance,
    over_spread,
    spread_inverse,
    spread_ratio,
)


@inline
def add_state(window: Record, states: np.ndarray, time: float, hazard: float, node: int) -> int:
    """A new state, weighed as a point of the scatter."""
    state = states[window.pool.states]
    state.time, state.hazard, state.node = time, hazard, node
    sparseness = over_spread(
        hazard - window.hazard, window.scatter.point_knee, window.scatter.point_tail
    )
    state.enter, state.leave = sparseness / window.scatter.points, 1.0
    state.stranded, state.visit, state.twin, state.place = NULL, 0, NULL, window.pool.states
    state.draws = 1
    window.pool.states += 1
    return window.pool.states - 1


@inline
def list_birth(states: np.ndarray, state: int, steps: np.ndarray, step: int, branch: int) -> None:
    states[state].birth, states[state].branch = step, branch
    states[state].next, steps[step].births = steps[step].births, state


@inline
def _push(heads: np.ndarray, states: np.ndarray, state: int, branch: int) -> None:
    states[state].link, heads[branch] = heads[branch], state


@inline
def _push_place(work: Workspace, first: int, branch: int) -> None:
    """The newest place, from its first state on."""
    for state in range(first, work.window[0].pool.states):
        _push(work.heads, work.states, state, branch)


@inline
def _trace_event(work: Workspace, index: int) -> None:
    """Take the listed states back through an event. Those on its new branch are born there."""
    step, states, heads = work.steps[index], work.states, work.heads
    state, heads[step.node] = heads[step.node], NULL
    while state != NULL:
        following = states[state].link
        if step.cut < states[state].time < step.time:
            list_birth(states, state, work.steps, index, step.node)
        else:
            _push(heads, states, state, step.node)
        state = following
    if keeps_tree(step):
        return
    state, heads[step.born] = heads[step.born], NULL
    while state != NULL:
        following = states[state].link
        _push(heads, states, state, step.target)
        state = following
    state, heads[step.sibling] = heads[step.sibling], NULL
    while state != NULL:
        following = states[state].link
        _push(
            heads, states, state, step.dead if states[state].time > step.dead_time else step.sibling
        )
        state = following


@kernel
def trace_back(prior: Prior, work: Workspace, rng: np.ndarray) -> None:
    """Follow the unborn atoms and the old thread's nodes leftwards to where they begin.

    Those that reach the window's start are left in `heads`.
    """
    window, steps, states = work.window[0], work.steps, work.states
    window.pool.states = 0
    steps[0].births = NULL
    for i in range(window.old.steps - 1, 0, -1):
        index = work.old_steps[i]
        step = steps[index]
        step.births = step.atom = NULL
        if step.kind == REST:
            _trace_event(work, index)
        if step.old_branch != NULL:
            state = add_state(window, states, step.old_time, step.old_hazard, NULL)
            give_routes(prior.demes, prior, work, step, state, step.before, True, rng)
            _push_place(work, state, step.old_branch)
        offered = step.kind == REST and step.time > window.height and not step.pinned
        if step.holds_born or (offered and uniform(rng) < atom_chance(window, step.hazard)):
            state = add_state(window, states, step.time, step.hazard, step.born)
            states[state].enter = 1.0 if step.kind == EDGE else 1 / atom_chance(window, step.hazard)
            states[state].leave = 0.0
            if give_routes(
                prior.demes, prior, work, step, state, step.route, step.holds_born != 0, rng
            ):
                step.atom = state
                _push_place(work, state, joined_branch(step) if step.kind == REST else step.target)


@inline
def _point_step(work: Workspace, rng: np.ndarray) -> float:
    """The factor by which `spread_ratio` grows from one point to the next."""
    window, steps = work.window[0], work.draws[POINT_STEPS]
    if window.scatter.points_drawn % LANES == 0:
        store(steps, 0, vector_exp(exponentials(rng, steps) * (1 / window.scatter.points)))
    window.scatter.points_drawn += 1
    return steps[(window.scatter.points_drawn - 1) % LANES]


@inline
def open_scatter(work: Workspace, rng: np.ndarray) -> None:
    work.window[0].scatter.points_drawn = 0
    work.window[0].scatter.budget = _point_step(work, rng)


@inline
def scatter(
    work: Workspace,
    index: int,
    branch: int,
    route: int,
    low: float,
    high: float,
    prior: Prior,
    rng: np.ndarray,
) -> None:
    """Add Poisson points between two hazards, on a branch with this route, to a step's births."""
    window, states = work.window[0], work.states
    knee, tail, floor = window.scatter.point_knee, window.scatter.point_tail, window.hazard
    reached = spread_ratio(low - floor, knee, tail) * window.scatter.budget
    end, share = spread_ratio(high - floor, knee, tail), point_share(work, branch)
    while reached < end and window.pool.states < len(states):
        hazard = floor + spread_inverse(reached, knee, tail)
        if (share == 1 or uniform(rng) < share) and low < hazard < min(high, floor + MOST_HAZARD):
            first = add_state(window, states, time_at(prior, hazard), hazard, NULL)
            give_routes(prior.demes, prior, work, work.steps[index], first, route, False, rng)
            for state in range(first, window.pool.states):
                list_birth(states, state, work.steps, index, branch)
        reached *= _point_step(work, rng)
    window.scatter.budget = reached / end
