"""Draw the size history given the sums of all blocks, in two ways that are used in turn.

An epoch's *scale* is one over the rate at which a pair joins, and its *offset* is the log of that
over the prior's centre. The offsets are a random walk, whose steps have the sd `roughness`.

With the times fixed, the joins pin the scales. With their hazards fixed, the cuts and the mutations
do. Either is far tighter than the data, and each frees what the other holds.
"""

import math
from typing import NamedTuple

import numpy as np

from arbores_ts._core.compiling.jit import entry, inline, kernel
from arbores_ts._core.rng import accept, below, normal, seed, uniform

#: The rungs on which each epoch's start may lie, in the move that keeps the hazards.
RUNGS = 24
#: Proposals for each epoch, in one draw.
_PROPOSALS = 24


class SizePrior(NamedTuple):
    #: The generation at which each epoch starts, and its scale at an offset of 0.
    starts: np.ndarray
    centres: np.ndarray
    #: The sd of the offsets' mean, and the mean of the roughness, which is exponential.
    level_sd: float = 1.0
    mean_roughness: float = 0.3


@kernel
def _log_prior(prior: SizePrior, offsets: np.ndarray, roughness: float) -> float:
    """The density of the offsets and of the log roughness."""
    total, squares, count = offsets[0], 0.0, len(offsets)
    for k in range(1, count):
        total += offsets[k]
        squares += (offsets[k] - offsets[k - 1]) ** 2
    walk = -(count - 2) * math.log(roughness) - squares / (2 * roughness**2)
    return walk - roughness / prior.mean_roughness - (total / count / prior.level_sd) ** 2 / 2


@inline
def run_of(first: int, end: int, rng: np.ndarray) -> tuple[int, int]:
    """Some neighbours from `first` up to `end`: often one or a few, and sometimes all."""
    length = min(int((2.0 * (end - first)) ** uniform(rng)), end - first)
    start = first + 1 - length + below(rng, end - first + length - 1)
    return (first, end) if length == end - first else (max(start, first), min(start + length, end))


@kernel
def _log_given_joins(
    prior: SizePrior, offsets: np.ndarray, roughness: float, joins: np.ndarray, hazards: np.ndarray
) -> float:
    total = _log_prior(prior, offsets, roughness)
    for k in range(len(offsets)):
        total -= joins[k] * offsets[k] + hazards[k] * math.exp(-offsets[k])
    return total


@inline
def _shift_run(offsets: np.ndarray, roughness: float, joins: np.ndarray, rng: np.ndarray) -> None:
    low, high = run_of(0, len(offsets), rng)
    precision = 1 + ((low > 0) + (high < len(offsets))) / roughness**2
    for k in range(low, high):
        precision += joins[k]
    shift = 2 * normal(rng) / math.sqrt(precision)
    for k in range(low, high):
        offsets[k] += shift


@inline
def _stretch(offsets: np.ndarray, joins: np.ndarray, factor: float) -> None:
    """About the level that the joins fix."""
    level = total = 0.0
    for k in range(len(offsets)):
        level, total = level + (joins[k] + 1) * offsets[k], total + joins[k] + 1
    for k in range(len(offsets)):
        offsets[k] = level / total + factor * (offsets[k] - level / total)


@entry
def draw_given_times(
    prior: SizePrior,
    scales: np.ndarray,
    roughness: float,
    joins: np.ndarray,
    hazards: np.ndarray,
    key: int,
) -> tuple[np.ndarray, float]:
    """New scales and roughness, from each epoch's joins and its hazard under the old scales."""
    rng, count = np.empty(1, np.uint64), len(scales)
    offsets, proposal, at_centres = np.empty(count), np.empty(count), np.empty(count)
    seed(rng, key, 0)
    for k in range(count):
        offsets[k] = math.log(scales[k] / prior.centres[k])
        at_centres[k] = hazards[k] * scales[k] / prior.centres[k]
    density = _log_given_joins(prior, offsets, roughness, joins, at_centres)
    for _ in range(_PROPOSALS * count):
        for k in range(count):
            proposal[k] = offsets[k]
        pick, change, jacobian = uniform(rng), 0.0, 0.0
        if pick < 0.05:
            change = 1.5 * normal(rng) / math.sqrt(count)
        elif pick < 0.15:
            change = 0.05 ** uniform(rng) * normal(rng)
            jacobian = (count - 1) * change
            _stretch(proposal, joins, math.exp(change))
        else:
            _shift_run(proposal, roughness, joins, rng)
        proposed = _log_given_joins(
            prior, proposal, roughness * math.exp(change), joins, at_centres
        )
        if accept(rng, proposed - density + jacobian):
            offsets, proposal, density = proposal, offsets, proposed
            roughness *= math.exp(change)
    for k in range(count):
        offsets[k] = prior.centres[k] * math.exp(offsets[k])
    return offsets, roughness


class Ladders(NamedTuple):
    """By epoch and rung. The rungs are even in log hazard, or alike for a start that is held."""

    #: The hazard at which the epoch would start.
    hazards: np.ndarray
    #: The cuts and mutations under that, and their expected number for a scale of 1.
    counts: np.ndarray
    exposures: np.ndarray
    #: Hazards that ascend, and for marks that are known only to lie between two of them: rows of
    #: those two's indexes and the number of marks.
    grid: np.ndarray
    pieces: np.ndarray


@kernel
def _log_pieces(
    prior: SizePrior, ladders: Ladders, rungs: np.ndarray, offsets: np.ndarray, times: np.ndarray
) -> float:
    """Also writes the times of the grid."""
    epoch, scale, total = -1, 0.0, 0.0
    for i, hazard in enumerate(ladders.grid):
        while epoch + 1 < len(rungs) and ladders.hazards[epoch + 1, rungs[epoch + 1]] <= hazard:
            epoch += 1
            scale = prior.centres[epoch] * math.exp(offsets[epoch])
        times[i] = prior.starts[epoch] + (hazard - ladders.hazards[epoch, rungs[epoch]]) * scale
    for piece in ladders.pieces:
        total += piece[2] * math.log(times[piece[1]] - times[piece[0]])
    return total


@kernel
def _log_given_hazards(
    prior: SizePrior,
    ladders: Ladders,
    rungs: np.ndarray,
    roughness: float,
    offsets: np.ndarray,
    times: np.ndarray,
) -> float:
    """Also writes the offsets of the epochs that the rungs bound. The last keeps its own."""
    hazards, counts, exposures = ladders.hazards, ladders.counts, ladders.exposures
    last = len(offsets) - 1
    scale = prior.centres[last] * math.exp(offsets[last])
    total = scale * exposures[last, rungs[last]] - math.log(scale) * counts[last, rungs[last]]
    for k in range(last):
        low, high = rungs[k], rungs[k + 1]
        span = hazards[k + 1, high] - hazards[k, low]
        if not span > 0:
            return -np.inf
        scale = (prior.starts[k + 1] - prior.starts[k]) / span
        offsets[k] = math.log(scale / prior.centres[k])
        total += (counts[k + 1, high] - counts[k, low]) * math.log(scale)
        total -= (exposures[k + 1, high] - exposures[k, low]) * scale
        total += math.log(hazards[k + 1, high] / span)  # from the offsets to the log hazards
    total += _log_pieces(prior, ladders, rungs, offsets, times)
    return total + _log_prior(prior, offsets, roughness)


@entry
def draw_given_hazards(
    prior: SizePrior,
    scales: np.ndarray,
    roughness: float,
    ladders: Ladders,
    rungs: np.ndarray,
    key: int,
) -> np.ndarray:
    """New scales, as the epochs move their starts from these rungs to others."""
    rng, count = np.empty(1, np.uint64), len(scales)
    offsets, result, times = np.empty(count), np.empty(count), np.empty(len(ladders.grid))
    seed(rng, key, 0)
    for k in range(count):
        offsets[k] = math.log(scales[k] / prior.centres[k])
    density = _log_given_hazards(prior, ladders, rungs, roughness, offsets, times)
    for _ in range(_PROPOSALS * (count - 1)):
        low, high = run_of(1, count, rng)
        step, fits = (1 + below(rng, 3)) * (2 * below(rng, 2) - 1), True
        for k in range(low, high):
            rungs[k] += step
            fits = fits and 0 <= rungs[k] < RUNGS
        proposed = -np.inf
        if fits:
            proposed = _log_given_hazards(prior, ladders, rungs, roughness, offsets, times)
        if accept(rng, proposed - density):
            density = proposed
        else:
            for k in range(low, high):
                rungs[k] -= step
    for k in range(count):
        result[k] = scales[k]
        if k < count - 1:
            span = ladders.hazards[k + 1, rungs[k + 1]] - ladders.hazards[k, rungs[k]]
            result[k] = (prior.starts[k + 1] - prior.starts[k]) / span
    return result
