"""The scatter of candidates: the positions and times at which the thread may be cut."""

import math

import numpy as np

from arbores_ts._core.block import place
from arbores_ts._core.jit import Record, inline, kernel
from arbores_ts._core.maths import first_at_or_after
from arbores_ts._core.model import Model, position_after, scale_at
from arbores_ts._core.rng import below, exponential, uniform
from arbores_ts._core.sites import Sites
from arbores_ts._core.tree import root_of
from arbores_ts._moves.thread.workspace import (
    CANDIDATE,
    Workspace,
    add_step,
    spread,
    spread_integral,
    spread_inverse,
)


@kernel
def weigh_cut(step: Record, window: Record, model: Model) -> None:
    """The density of a recombination at a candidate, over that of there being a candidate."""
    knee, tail = window.cut_knee, window.cut_tail
    density = spread(step.cut - window.height, knee, tail) / -spread_integral(0.0, knee, tail)
    chance = -math.expm1(-window.cuts * step.rate)
    step.floor = step.cut
    step.weight = step.rate * scale_at(model.epochs, step.cut) / (chance * density)


@kernel
def _scatter_cut(step: Record, window: Record, model: Model, position: int, rng: np.ndarray) -> int:
    """Fill in a candidate, and return the position of the next."""
    knee, tail = window.cut_knee, window.cut_tail
    place(step, model, position)
    above = spread_inverse(uniform(rng) * spread_integral(0.0, knee, tail), knee, tail)
    step.cut = window.height + max(above, 1e-300)
    step.time = step.cut + exponential(rng) if model.prime else np.inf
    weigh_cut(step, window, model)
    return position_after(model.rates, position, exponential(rng) / window.cuts)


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
        following = _scatter_cut(step, window, model, window.candidate, rng)
        window.steps -= (is_taken and step.position == position) or step.rate == 0
        if window.every_gap:
            following = _steer_into_gaps(step, window, sites.table, following, rng)
        if window.adding:
            root_time = work.rest[root_of(work.rest)].time
            following = _steer_new_leaf(step, window, model, root_time, following, rng)
        window.candidate = following
    return True
