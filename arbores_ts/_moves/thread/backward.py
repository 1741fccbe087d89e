"""Draw a new thread from the forward weights, right to left."""

import numpy as np

from arbores_ts._core.jit import inline, kernel
from arbores_ts._core.path import NULL
from arbores_ts._core.rng import uniform
from arbores_ts._core.simd import LANES, load, lowest_bit, pack
from arbores_ts._moves.thread.workspace import (
    CANDIDATE,
    CLAMPED,
    FROM_PARTNER,
    MASS,
    REST,
    SILENT,
    Workspace,
)

#: A node has one span, so a draw that returns to a point is no thread, and is made again. The
#: chance of that does not depend on the old thread, so the first good draw is an exact one.
#: A new haplotype's thread may return, as `rebuild` then parts the two nodes' times.
#: With a partner there is one try, as the test of that move uses the total weight of all draws.
_TRIES = 64
#: A few states hold nearly all the weight, so those with this share are looked up first.
_HEAVY = 0.003


@inline
def _last_state(work: Workspace, rng: np.ndarray) -> int:
    window, masses = work.window[0], work.live[MASS]
    if window.end == CLAMPED or window.end == FROM_PARTNER:
        state = work.steps[window.steps - 1].atom
        return state if state != NULL and masses[work.states[state].slot] > 0 else NULL
    pick, state = uniform(rng), NULL
    for slot in range(window.width):
        if masses[slot] > 0:
            state = work.occupant[slot]
            pick -= masses[slot]
            if pick < 0:
                break
    return state


@inline
def _source_of_jump(work: Workspace, index: int, target: int, rng: np.ndarray) -> int:
    step, states, own = work.steps[index], work.states, work.states[target]
    ceiling, total = step.time, step.near
    if own.time < step.time:
        ceiling, total = np.inf, step.near + step.far - work.rows[step.row + own.slot] * own.leave
    pick, source = uniform(rng) * total, NULL
    for low, high in (_HEAVY, 2.0), (0.0, _HEAVY):
        for start in range(0, step.width, LANES):
            weights = load(work.rows, step.row + start)
            found = pack(weights > low) & ~pack(weights > high)
            while found:
                slot, found = start + lowest_bit(found), found & (found - 1)
                state = work.occupant[slot]
                while states[state].birth > index:
                    state = states[state].previous
                can_leave = states[state].leave > 0 and step.floor < states[state].time < ceiling
                if can_leave and slot != own.slot:
                    source, pick = state, pick - work.rows[step.row + slot]
                    if pick < 0:
                        return source
    return source


@inline
def _stranded_state(states: np.ndarray, atom: int, rng: np.ndarray) -> int:
    total, state = 0.0, states[atom].stranded
    while state != NULL:
        total += states[state].share
        state = states[state].next
    pick, state = uniform(rng) * total, states[atom].stranded
    while pick >= states[state].share and states[state].next != NULL:
        pick -= states[state].share
        state = states[state].next
    return state


@kernel
def backward(work: Workspace, rng: np.ndarray) -> bool:
    """Write the new thread into the steps' outcomes. False if none was found."""
    window, steps, states, rows = work.window[0], work.steps, work.states, work.rows
    for attempt in range(1, _TRIES + 1 if window.partner == NULL else 2):
        current, index = _last_state(work, rng), window.steps - 2
        while current != NULL and (window.adding or states[current].visit != attempt):
            state = states[current]
            state.visit = attempt
            while index > state.birth:
                step = steps[index]
                step.outcome = NULL
                if step.kind != REST and state.time > step.floor:
                    before = rows[step.row + state.slot]
                    inflow = rows[step.row + step.width + state.slot]
                    silent = before * step.silent if state.time >= step.time else 0.0
                    stay = before if step.kind == CANDIDATE else 0.0
                    pick = uniform(rng) * (inflow + silent + stay)
                    if pick < inflow:
                        break
                    if pick < inflow + silent:
                        step.outcome = SILENT
                index -= 1
            steps[index].outcome = current
            if index == 0:
                return True
            if index > state.birth:
                current = _source_of_jump(work, index, current, rng)
            elif state.stranded != NULL:
                current = _stranded_state(states, current, rng)
            else:
                current = steps[index].atom
            index -= 1
    return False
