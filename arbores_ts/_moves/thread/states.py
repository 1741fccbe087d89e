"""The points where the thread may join the rest, and how they follow the rest's events.

A point keeps its time, and stays on its lineage until that is cut away under it. The points are a
Poisson scatter, the old thread's nodes, and the atoms: the times of the rest's nodes, before they
are born and after they die.
"""

import numpy as np

from arbores_ts._core.jit import Record, inline, kernel
from arbores_ts._core.model import age_of
from arbores_ts._core.path import NULL
from arbores_ts._core.rng import exponential, uniform
from arbores_ts._core.tree import is_silent
from arbores_ts._moves.thread.workspace import (
    EDGE,
    OLDEST,
    REST,
    TIME,
    Workspace,
    atom_chance,
    spread,
    spread_integral,
    spread_inverse,
)


@inline
def add_state(window: Record, states: np.ndarray, time: float, age: float, node: int) -> int:
    """A new state, weighed as a point of the scatter."""
    state = states[window.states]
    state.time, state.age, state.node = time, age, node
    density = spread(time - window.height, window.point_knee, window.point_tail)
    state.enter, state.leave = 1 / (window.points * density), 1.0
    state.stranded, state.visit = NULL, 0
    window.states += 1
    return window.states - 1


@inline
def list_birth(states: np.ndarray, state: int, steps: np.ndarray, step: int, branch: int) -> None:
    states[state].birth, states[state].branch = step, branch
    states[state].next, steps[step].births = steps[step].births, state


@inline
def take_between(
    heads: np.ndarray, link: np.ndarray, times: np.ndarray, branch: int, low: float, high: float
) -> int:
    """Unlink the points of a branch with low < time < high, and return them as a list."""
    taken, kept, point = NULL, NULL, heads[branch]
    while point != NULL:
        following = link[point]
        if low < times[point] < high:
            link[point], taken = taken, point
        else:
            link[point], kept = kept, point
        point = following
    heads[branch] = kept
    return taken


@inline
def regraft_points(
    heads: np.ndarray,
    link: np.ndarray,
    times: np.ndarray,
    dead: int,
    sibling: int,
    target: int,
    born: int,
    time: float,
) -> None:
    """Merge the dead node's branch into the sibling's, and split the target's at the new node."""
    point, heads[dead] = heads[dead], NULL
    while point != NULL:
        following = link[point]
        link[point], heads[sibling] = heads[sibling], point
        point = following
    heads[born] = take_between(heads, link, times, target, time, np.inf)


@inline
def atom_branch(step: Record) -> int:
    """Where the node that is born at a step lies in the tree before it."""
    if step.kind == REST and step.target == step.sibling and step.time > step.dead_time:
        return step.dead
    return step.target


@kernel
def trace_back(work: Workspace, rng: np.ndarray) -> None:
    """Follow the unborn atoms and the old thread's nodes leftwards to where they begin.

    Those that reach the window's start are left in `heads`. A state's slot is its own number here.
    """
    window, steps, states = work.window[0], work.steps, work.states
    heads, link, times = work.heads, work.link, work.live[TIME]
    window.states = 0
    steps[0].births = NULL
    for index in range(window.steps - 1, 0, -1):
        step = steps[index]
        step.births = step.atom = NULL
        if step.kind == REST:
            state = take_between(heads, link, times, step.node, step.cut, step.time)
            while state != NULL:
                list_birth(states, state, steps, index, step.node)
                state = link[state]
            if not is_silent(step):
                regraft_points(
                    heads,
                    link,
                    times,
                    step.born,
                    step.target,
                    step.sibling,
                    step.dead,
                    step.dead_time,
                )
        if step.old_branch != NULL:
            state = add_state(window, states, step.old_time, step.old_age, NULL)
            times[state] = step.old_time
            link[state], heads[step.old_branch] = heads[step.old_branch], state
        offered = step.kind == REST and step.time > window.height and not step.pinned
        if step.holds_born or (offered and uniform(rng) < atom_chance(window, step.time)):
            state = step.atom = add_state(window, states, step.time, step.age, step.born)
            states[state].enter = 1.0 if step.kind == EDGE else 1 / atom_chance(window, step.time)
            states[state].leave = 0.0
            branch = atom_branch(step)
            times[state] = step.time
            link[state], heads[branch] = heads[branch], state


@inline
def scatter(
    window: Record,
    states: np.ndarray,
    steps: np.ndarray,
    index: int,
    branch: int,
    low: float,
    high: float,
    epochs: np.ndarray,
    rng: np.ndarray,
) -> None:
    """Add Poisson points on a stretch of branch to a step's births, as far as there is room."""
    knee, tail, height = window.point_knee, window.point_tail, window.height
    reached = spread_integral(low - height, knee, tail) + window.budget
    end = spread_integral(high - height, knee, tail)
    while reached < end and window.states < len(states):
        time = height + spread_inverse(reached, knee, tail)
        if low < time < min(high, OLDEST):
            state = add_state(window, states, time, age_of(epochs, time), NULL)
            list_birth(states, state, steps, index, branch)
        reached += exponential(rng) / window.points
    window.budget = reached - end
