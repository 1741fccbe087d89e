"""Moves of the map's background with the hot cells summed out, and the exact draw of those.

A few warm cells are either hot, or cold on a high background, and one reading holds the other off.
But an exponential factor sums against a Poisson count in closed form, and which cells are hot is a
Markov chain, so a forward pass gives a region's weight over all its readings.
"""

import math

import numpy as np

from arbores_ts._core.compiling.jit import Record, entry, inline, kernel
from arbores_ts._core.rng import accept, below, normal, seed, uniform
from arbores_ts._moves.parameters.background import log_prior
from arbores_ts._moves.parameters.cells import (
    CELLS,
    DEVIATES,
    Background,
    MapPrior,
    base_of,
    cells_of,
)

#: The columns of a region's weights: a cell's as cold and as hot, and the log of their unit.
_COLD, _HOT, _LOG_UNIT = range(3)
_RUNGS, _UNIT = 8, 2.0**24
#: No rung falls further under the best one in a region, so that the sum cannot overflow.
_MOST = 1e6


@kernel
def _weigh(
    region: Record,
    cells: range,
    events: np.ndarray,
    exposures: np.ndarray,
    background: Background,
    weights: np.ndarray,
) -> None:
    for cell in cells:
        base, count = min(base_of(region, cell, background), 500.0), events[cell]
        expected = exposures[cell] * math.exp(base)
        hot = -(count + 1) * math.log1p(expected * math.exp(background.heat))
        hot += count * background.heat + math.lgamma(count + 1) if count else 0.0
        ratio, is_cold = math.exp(-abs(hot + expected)), -expected > hot
        weights[cell, _COLD], weights[cell, _HOT] = (1.0, ratio) if is_cold else (ratio, 1.0)
        weights[cell, _LOG_UNIT] = count * base + max(hot, -expected)


@kernel
def _forward(weights: np.ndarray, share: float, run_on: float, hot: np.ndarray) -> float:
    """The log of the region's weight. `hot` gets each cell's chance, given the events up to it."""
    total, product, before = 0.0, 1.0, 0.0
    for cell in range(len(weights)):
        chance = share + before * (run_on - share)
        both = (1 - chance) * weights[cell, _COLD] + chance * weights[cell, _HOT]
        hot[cell] = before = chance * weights[cell, _HOT] / both
        total, product = total + weights[cell, _LOG_UNIT], product * both
        if product < 1e-100:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@kernel
def _draw_heats(
    region: Record,
    hot: np.ndarray,
    events: np.ndarray,
    exposures: np.ndarray,
    background: Background,
    prior: MapPrior,
    rng: np.ndarray,
) -> None:
    """Backwards, from the chances of the forward pass. A hot cell's factor is a gamma draw."""
    after_cold = after_hot = 1.0
    for cell in range(region.cells - 1, -1, -1):
        own = hot[cell] * after_hot
        if uniform(rng) * (own + (1 - hot[cell]) * after_cold) < own:
            gamma = 0.0
            for _ in range(int(events[cell]) + 1):
                gamma -= math.log1p(-uniform(rng))
            rate = exposures[cell] + math.exp(-base_of(region, cell, background) - background.heat)
            region.heats[cell] = math.log(max(gamma, 1e-300) / rate)
            after_cold, after_hot = background.share, prior.run_on
        else:
            region.heats[cell] = np.nan
            after_cold, after_hot = 1 - background.share, 1 - prior.run_on


@entry
def draw_regions(
    regions: np.ndarray,
    first: int,
    events: np.ndarray,
    exposures: np.ndarray,
    background: Background,
    prior: MapPrior,
    key: int,
) -> None:
    """Move the regions' deviates and draw their heats, given their sums by region and cell.

    `first` numbers the first region.
    """
    rng, table, hot = np.empty(1, np.uint64), np.empty((CELLS, 3)), np.empty(CELLS)
    for i, region in enumerate(regions):
        seed(rng, key, first + i)
        weights, sums = table[: region.cells], (events[i], exposures[i])
        _weigh(region, range(region.cells), sums[0], sums[1], background, weights)
        density = _forward(weights, background.share, prior.run_on, hot)
        for index in range(DEVIATES):
            cells, old, count = cells_of(region, index), region.deviates[index], 0.0
            for cell in cells:
                count += sums[0][cell]
            # It leaves the deviate's prior invariant, and at its widest it draws from that.
            step = (1 + background.spread**2 * count) ** (-uniform(rng) / 2)
            region.deviates[index] = math.sqrt(1 - step**2) * old + step * normal(rng)
            _weigh(region, cells, sums[0], sums[1], background, weights)
            proposed = _forward(weights, background.share, prior.run_on, hot)
            if accept(rng, proposed - density):
                density = proposed
            else:
                region.deviates[index] = old
                _weigh(region, cells, sums[0], sums[1], background, weights)
        _forward(weights, background.share, prior.run_on, hot)
        _draw_heats(region, hot, sums[0], sums[1], background, prior, rng)


@inline
def _rung(old: Background, rung: int, is_held: bool, key: int, rng: np.ndarray) -> Background:
    """Of an even ladder in a random direction, on which the old one has a random place."""
    seed(rng, key, -2)
    steps = (rung - below(rng, _RUNGS)) * 0.02 ** (uniform(rng) ** 2)
    level, spread, odds, heat = normal(rng), normal(rng), normal(rng), normal(rng)
    if steps == 0:
        return old
    odds = old.share / (1 - old.share) * math.exp(0.2 * odds * steps)
    return Background(
        old.level + 0.04 * level * steps,
        old.spread + (0.0 if is_held else 0.12 * spread * steps),
        odds / (1 + odds),
        old.heat + 0.1 * heat * steps,
    )


@entry
def ladder_sums(
    regions: np.ndarray,
    events: np.ndarray,
    exposures: np.ndarray,
    background: Background,
    prior: MapPrior,
    is_held: bool,
    key: int,
) -> np.ndarray:
    """The regions' log weights at each rung, as whole numbers."""
    rng, table, hot = np.empty(1, np.uint64), np.empty((CELLS, 3)), np.empty(CELLS)
    total, logs = np.zeros(_RUNGS, np.int64), np.empty(_RUNGS)
    for i, region in enumerate(regions):
        weights, most = table[: region.cells], -np.inf
        for rung in range(_RUNGS):
            other = _rung(background, rung, is_held, key, rng)
            _weigh(region, range(region.cells), events[i], exposures[i], other, weights)
            logs[rung] = _forward(weights, other.share, prior.run_on, hot)
            most = max(most, logs[rung])
        for rung in range(_RUNGS):
            total[rung] += round(max(logs[rung] - most, -_MOST) * _UNIT)
    return total


@entry
def draw_rung(
    total: np.ndarray, old: Background, prior: MapPrior, is_held: bool, key: int
) -> Background:
    """A Gibbs draw. The heats must be drawn anew after it."""
    rng, own = np.empty(1, np.uint64), np.empty(1, np.uint64)
    seed(own, key, -3)
    best, most, b = old, -np.inf, 0.5 * (1 - prior.mean_share) / prior.mean_share
    for rung in range(_RUNGS):
        other = _rung(old, rung, is_held, key, rng)
        density = total[rung] / _UNIT + log_prior(other, prior)
        density += 0.5 * math.log(other.share) + b * math.log1p(-other.share)
        density -= math.log(-math.log1p(-uniform(own)))
        if density > most:
            best, most = other, density
    return best
