"""The scatter of candidates: the positions and times at which the thread may be cut."""

import math

import numpy as np

from arbores_ts._core.block import place
from arbores_ts._core.jit import Record, inline, kernel
from arbores_ts._core.maths import first_at_or_after, vector_exp
from arbores_ts._core.model import Model, position_after, scale_at
from arbores_ts._core.rng import below, exponential, exponentials, uniform, uniforms
from arbores_ts._core.simd import LANES, greater, store
from arbores_ts._core.sites import Sites
from arbores_ts._core.tree import root_of
from arbores_ts._moves.thread.workspace import (
    CANDIDATE,
    CUT_GAPS,
    CUT_HEIGHTS,
    CUT_WAITS,
    Workspace,
    add_step,
    over_spread,
    spread_inverse,
)


@inline
def weigh_cut(step: Record, window: Record, model: Model) -> None:
    """The density of a recombination at a candidate, over that of there being a candidate."""
    if step.rate != window.gap_rate:
        window.gap_rate, window.gap_chance = step.rate, -math.expm1(-window.cuts * step.rate)
    sparseness = over_spread(step.cut - window.height, window.cut_knee, window.cut_tail)
    step.floor, scale = step.cut, scale_at(model.epochs, step.cut)
    step.weight = step.rate * scale * sparseness * window.cut_integral / window.gap_chance


@kernel
def _draw_cuts(window: Record, draws: np.ndarray, rng: np.ndarray) -> None:
    gaps, heights, waits = draws[CUT_GAPS], draws[CUT_HEIGHTS], draws[CUT_WAITS]
    store(gaps, 0, exponentials(rng, gaps) / window.cuts)
    ratios = vector_exp(uniforms(rng, heights) * -window.cut_integral)
    store(heights, 0, greater(spread_inverse(ratios, window.cut_knee, window.cut_tail), 1e-300))
    store(waits, 0, exponentials(rng, waits))


@inline
def _scatter_cut(
    step: Record, work: Workspace, model: Model, position: int, rng: np.ndarray
) -> int:
    """Fill in a candidate, and return the position of the next."""
    window, draws, lane = work.window[0], work.draws, work.window[0].cuts_drawn % LANES
    if lane == 0:
        _draw_cuts(window, draws, rng)
    window.cuts_drawn += 1
    place(step, model, position)
    step.cut = window.height + draws[CUT_HEIGHTS, lane]
    step.time = step.cut + draws[CUT_WAITS, lane] if model.prime else np.inf
    weigh_cut(step, window, model)
    return position_after(model.rates, position, draws[CUT_GAPS, lane])


@kernel
def _steer_into_gaps(
    step: Record, window: Record, table: np.ndarray, candidate: int, rng: np.ndarray
) -> int:
    """Pull the next candidate back if it would skip a whole stretch between two sites."""
    site = first_at_or_after(table, len(table), step.position)
    if 0 < site < len(table):  # this one stands for less, as the scatter is now denser
        expected = window.cuts * step.rate * (table[site].position - table[site - 1].position)
        step.weight *= expected / (expected + math.exp(-expected))
    if site + 1 >= len(table) or candidate <= table[site + 1].position:
        return candidate
    return table[site].position + 1 + below(rng, table[site + 1].position - table[site].position)


@kernel
def _steer_new_leaf(
    step: Record, window: Record, model: Model, root_time: float, candidate: int, rng: np.ndarray
) -> int:
    """Fit a candidate to a haplotype that is being added, and return the position of the next."""
    if step.position == window.last_cut:  # from here any place leads to the goal
        above = 1e-3 * uniform(rng) * (window.goal_time - window.height)
        step.cut, step.time = min(step.cut, window.height + above), np.inf
        weigh_cut(step, window, model)
        return model.right
    # The rest has no events above its root yet. One there gives the same trees as one on the
    # thread, which without them would be drawn far too young.
    if step.cut > root_time:
        step.weight *= 2
    return min(candidate, window.last_cut)


@inline
def first_candidate(window: Record, model: Model, rng: np.ndarray) -> int:
    """Begin a window's scatter, and return the position of its first candidate."""
    window.cuts_drawn, window.gap_rate = 0, -1.0
    window.cut_integral = math.log(window.cut_tail / window.cut_knee)
    candidate = position_after(model.rates, window.left, exponential(rng) / window.cuts)
    if window.every_gap:
        candidate = min(candidate, window.left + 1)
    return min(candidate, window.last_cut) if window.adding else candidate


@inline
def scatter_candidates(
    sites: Sites,
    model: Model,
    work: Workspace,
    position: int,
    is_taken: bool,
    room: int,
    rng: np.ndarray,
) -> bool:
    """Add the candidates up to a position, which an event may have taken. False if out of room."""
    window = work.window[0]
    while window.candidate <= position and window.candidate < model.right:
        if window.steps > room:
            return False
        step = add_step(window, work.steps, CANDIDATE)
        following = _scatter_cut(step, work, model, window.candidate, rng)
        window.steps -= (is_taken and step.position == position) or step.rate == 0
        if window.every_gap:
            following = _steer_into_gaps(step, window, sites.table, following, rng)
        if window.adding:
            root_time = work.rest[root_of(work.rest)].time
            following = _steer_new_leaf(step, window, model, root_time, following, rng)
        window.candidate = following
    return True
