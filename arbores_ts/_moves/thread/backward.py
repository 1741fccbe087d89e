"""Draw a new thread from the forward weights, right to left."""

import numpy as np

from arbores_ts._core.compiling.jit import Record, inline, kernel
from arbores_ts._core.compiling.simd import (
    LANES,
    Vector,
    greater,
    load,
    lowest_bit,
    pack,
    store,
    total,
    unpack,
    where,
)
from arbores_ts._core.genealogy.path import NULL
from arbores_ts._core.maths import lane_at
from arbores_ts._core.rng import uniform
from arbores_ts._moves.thread.rungs import fits_rung, for_state
from arbores_ts._moves.thread.workspace import (
    CANDIDATE,
    CLAMPED,
    CUT,
    FAR,
    FROM_PARTNER,
    JUMP,
    MASS,
    NEAR,
    REJOIN,
    REST,
    SAME,
    SILENCE,
    SILENT,
    SILENT_BITS,
    SOURCE_BITS,
    TARGET_BITS,
    Workspace,
    ladder_start,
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
        state = work.steps[window.pool.steps - 1].atom
        return state if state != NULL and masses[work.states[state].slot] > 0 else NULL
    pick, state = uniform(rng), NULL
    for slot in range(window.live.width):
        if masses[slot] > 0:
            state = work.occupant[slot]
            pick -= masses[slot]
            if pick < 0:
                break
    return state


@inline
def _draw_rung(work: Workspace, step: Record, weights: Vector, rng: np.ndarray) -> None:
    scratch = work.live[SAME]
    store(scratch, 0, weights)
    step.rung = lane_at(scratch, uniform(rng) * total(weights))


@inline
def _find_source(work: Workspace, index: int, own: Record, pick: float) -> tuple[int, float]:
    """The state at which the shares that can jump to one add up to `pick`, and their sum so far."""
    step, states, source, reached = work.steps[index], work.states, NULL, 0.0
    ladder = work.rows[ladder_start(step) :]
    cut, rejoin = ladder[CUT + step.rung], ladder[REJOIN + step.rung]
    ceiling = np.inf if own.hazard < rejoin else rejoin
    for low, high in (_HEAVY, 2.0), (0.0, _HEAVY):
        for start in range(0, step.width, LANES):
            weights = load(work.rows, step.row + start)
            found = pack(weights > low) & ~pack(weights > high)
            while found:
                slot, found = start + lowest_bit(found), found & (found - 1)
                state = work.occupant[slot]
                while states[state].birth > index:
                    state = states[state].previous
                can_leave = states[state].leave > 0 and cut < states[state].hazard < ceiling
                can_leave &= fits_rung(work.census, states[state], ladder, SOURCE_BITS, step.rung)
                if can_leave and slot != own.slot:
                    source, reached = state, reached + work.rows[step.row + slot]
                    if reached > pick:
                        return source, reached
    return source, reached


@inline
def _source_of_jump(work: Workspace, index: int, own: Record, rng: np.ndarray) -> int:
    """Also draws the rung."""
    step = work.steps[index]
    ladder, free = work.rows[ladder_start(step) :], work.rows[step.row + own.slot] * own.leave
    shares = load(ladder, NEAR) + where(
        load(ladder, REJOIN) > own.hazard, load(ladder, FAR) - free, 0.0
    )
    weights = where(load(ladder, CUT) < own.hazard, greater(shares, 0.0), 0.0) * load(ladder, JUMP)
    _draw_rung(work, step, for_state(work.census, own, ladder, TARGET_BITS, weights), rng)
    share = total(where(unpack(1 << step.rung), shares, 0.0))
    if share < 1e-6 * free:  # the difference is mostly rounding
        share = _find_source(work, index, own, np.inf)[1]
    return _find_source(work, index, own, uniform(rng) * share)[0]


@inline
def _jumps_in(work: Workspace, step: Record, state: Record, rng: np.ndarray) -> bool:
    """Whether the thread enters a state at a cut. If not, it may have a silent event there."""
    ladder, before = work.rows[ladder_start(step) :], work.rows[step.row + state.slot]
    silences = where(load(ladder, REJOIN) > state.hazard, 0.0, load(ladder, SILENCE))
    silences = for_state(work.census, state, ladder, SILENT_BITS, silences)
    inflow, silent = work.rows[step.row + step.width + state.slot], before * total(silences)
    pick = uniform(rng) * (inflow + silent + (before if step.kind == CANDIDATE else 0.0))
    if inflow <= pick < inflow + silent:
        step.outcome = SILENT
        _draw_rung(work, step, silences, rng)
    return bool(pick < inflow)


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
    window, steps, states = work.window[0], work.steps, work.states
    for attempt in range(1, _TRIES + 1 if window.partner == NULL else 2):
        current, index = _last_state(work, rng), window.pool.steps - 2
        while current != NULL:
            state, place = states[current], states[states[current].place]
            if place.visit == attempt and not window.adding:
                break
            place.visit = attempt
            while index > state.birth:
                step = steps[index]
                step.outcome = NULL
                if step.kind != REST and _jumps_in(work, step, state, rng):
                    break
                index -= 1
            steps[index].outcome = current
            if index == 0:
                return True
            if index > state.birth:
                current = _source_of_jump(work, index, state, rng)
            elif state.stranded != NULL:
                current = _stranded_state(states, current, rng)
            else:
                current = state.source
            index -= 1
    return False
