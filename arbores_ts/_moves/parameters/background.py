"""Draw what all regions of a map share: its level, its spread, and its hot cells' share and heat.

The level and the spread are drawn twice from one set of sums: with the deviates fixed, which
changes the cold cells' rates, and then with all rates fixed, which changes the deviates.
"""

import math

import numpy as np

from arbores_ts._core.compiling.jit import entry, inline, kernel
from arbores_ts._core.rng import accept, below, normal, seed, uniform
from arbores_ts._moves.parameters.cells import (
    DEVIATES,
    Background,
    MapPrior,
    deviation,
    follows_hot,
    is_hot,
)

#: The spread moves on an even ladder. In its log it would stray far down, where nothing holds it.
_RUNGS = 8
# The rows of the sums that vary by rung: of the cold cells, their expected events and the events'
# log factors; of the hot ones, the excess over background and heat, and its exponential or square.
_EXPECTED, _LOG_FACTORS, _EXCESS, _CURVED = range(4)
# The columns of the last row. `_TRIALS` are the cells that are hot by the share if at all, and
# `_STARTS` the hot ones among them. Of the deviates, `_TOPS` sums the regions' own.
_REGIONS, _TRIALS, _STARTS, _HOT, _COLD_EVENTS, _TOPS, _DEVIATE_SQUARES = range(7)
_UNIT = 2.0**24
#: A region that expects more events than this rules its rung out, and must not overflow the sum.
_MOST = 1e7
_STEPS = 60


@inline
def _ladder(key: int, rng: np.ndarray) -> tuple[int, float]:
    """The rung of the present spread, and the spacing."""
    seed(rng, key, -1)
    return below(rng, _RUNGS), 0.15 * 0.005 ** uniform(rng)


@entry
def background_sums(
    regions: np.ndarray,
    events: np.ndarray,
    exposures: np.ndarray,
    background: Background,
    prior: MapPrior,
    key: int,
) -> np.ndarray:
    total, sums = np.zeros((5, _RUNGS), np.int64), np.zeros((5, _RUNGS))
    own, spacing = _ladder(key, np.empty(1, np.uint64))
    for i, region in enumerate(regions):
        for rung in range(_RUNGS):
            spread = background.spread + spacing * (rung - own)
            for cell in range(region.cells):
                base = background.level + spread * deviation(region, cell)
                if is_hot(region, cell):
                    excess = region.heats[cell] - base - background.heat
                    sums[_EXCESS, rung] += excess
                    sums[_CURVED, rung] += excess**2 if prior.is_lognormal else math.exp(excess)
                else:
                    sums[_EXPECTED, rung] += exposures[i, cell] * math.exp(min(base, 500.0))
                    sums[_LOG_FACTORS, rung] += events[i, cell] * base
        others = sums[-1]
        others[_REGIONS], others[_TOPS] = 1, region.deviates[0]
        for cell in range(region.cells):
            is_trial = not follows_hot(region, cell, prior)
            others[_TRIALS] += is_trial
            others[_STARTS] += is_trial and is_hot(region, cell)
            others[_HOT] += is_hot(region, cell)
            others[_COLD_EVENTS] += 0.0 if is_hot(region, cell) else events[i, cell]
        for deviate in region.deviates:
            others[_DEVIATE_SQUARES] += deviate**2
        for row in range(len(sums)):
            for column in range(_RUNGS):
                total[row, column] += round(min(sums[row, column], _MOST) * _UNIT)
                sums[row, column] = 0.0
    return total


@inline
def _log_spread(spread: float, prior: MapPrior) -> float:
    """A light tail, or the background would stand in for a hotspot, in a mode of its own."""
    ratio = spread / prior.mean_spread
    return -ratio if prior.is_lognormal else -(ratio**2) / math.pi


@inline
def log_prior(background: Background, prior: MapPrior) -> float:
    """But for that of the share."""
    level = background.level / prior.level_sd
    heat = (background.heat + background.level - prior.heat_mean) / prior.heat_sd
    heat = 0.0 if prior.is_lognormal else heat
    density = _log_spread(background.spread, prior) - (level**2 + heat**2) / 2
    return density if background.spread > 0 else -np.inf


@inline
def _log_cells(sums: np.ndarray, rung: int, shift: float, lift: float, prior: MapPrior) -> float:
    """With the level shifted by this much, and the level plus the heat by `lift`."""
    cold = sums[_LOG_FACTORS, rung] + sums[-1, _COLD_EVENTS] * shift
    cold -= sums[_EXPECTED, rung] * math.exp(shift)
    excess, curved, count = sums[_EXCESS, rung], sums[_CURVED, rung], sums[-1, _HOT]
    if prior.is_lognormal:
        return cold - (curved - 2 * lift * excess + count * lift**2) / (2 * prior.heat_sd**2)
    return cold + excess - count * lift - curved * math.exp(-lift)


@kernel
def _given_deviates(
    sums: np.ndarray, old: Background, prior: MapPrior, is_held: bool, key: int, rng: np.ndarray
) -> Background:
    own, spacing = _ladder(key, rng)
    rung, now = own, old
    density = _log_cells(sums, own, 0.0, 0.0, prior) + log_prior(old, prior)
    sd = 2 / math.sqrt(prior.level_sd**-2 + sums[-1, _COLD_EVENTS] + sums[-1, _HOT])
    heat_sd = 0.0 if prior.is_lognormal else 2 / math.sqrt(prior.heat_sd**-2 + sums[-1, _HOT])
    for step in range(2 * _STEPS):
        new_rung, level, heat = rung, now.level, now.heat
        if step % 2:
            heat += heat_sd * normal(rng)
        else:
            new_rung = below(rng, _RUNGS) if uniform(rng) < 0.5 and not is_held else rung
            level += sd * normal(rng)
        new = Background(level, old.spread + spacing * (new_rung - own), old.share, heat)
        shift = level - old.level
        proposed = _log_cells(sums, new_rung, shift, shift + heat - old.heat, prior)
        proposed += log_prior(new, prior)
        if accept(rng, proposed - density):
            rung, now, density = new_rung, new, proposed
    return now


@kernel
def _spread_given_rates(
    spread: float, squares: float, count: float, prior: MapPrior, rng: np.ndarray
) -> float:
    """`squares` sums those of `count` deviates, each times the spread."""
    for _ in range(_STEPS):
        change = 1.5 * normal(rng) / math.sqrt(count)
        new = spread * math.exp(change)
        gain = _log_spread(new, prior) - _log_spread(spread, prior) - (count - 1) * change
        if accept(rng, gain - squares / 2 * (new**-2 - spread**-2)):
            spread = new
    return spread


@kernel
def _draw_share(share: float, hot: float, cold: float, prior: MapPrior, rng: np.ndarray) -> float:
    """A random walk on the log odds."""
    a, b = 0.5 + hot, 0.5 * (1 - prior.mean_share) / prior.mean_share + cold
    for _ in range(_STEPS):
        odds = share / (1 - share) * math.exp(2 * math.sqrt(1 / a + 1 / b) * normal(rng))
        new = odds / (1 + odds)
        if accept(rng, a * math.log(new / share) + b * math.log((1 - new) / (1 - share))):
            share = new
    return share


@entry
def draw_background(
    total: np.ndarray, old: Background, prior: MapPrior, is_held: bool, key: int
) -> tuple[Background, float, float]:
    """Also what to take from each region's own deviate, and the factor on all deviates after.

    If it `is_held`, the spread stays as it is.
    """
    sums, rng = np.empty(total.shape), np.empty(1, np.uint64)
    for row in range(len(sums)):
        for column in range(_RUNGS):
            sums[row, column] = total[row, column] / _UNIT
    level, spread, _, heat = _given_deviates(sums, old, prior, is_held, key, rng)
    regions, tops, hot = sums[-1, _REGIONS], sums[-1, _TOPS], sums[-1, _STARTS]
    through_heat = 0.0 if prior.is_lognormal else prior.heat_sd**-2
    precision = regions + spread**2 * (prior.level_sd**-2 + through_heat)
    slope = level / prior.level_sd**2 + (level + heat - prior.heat_mean) * through_heat
    shift = (tops - slope * spread) / precision
    shift += normal(rng) / math.sqrt(precision)
    squares = (sums[-1, _DEVIATE_SQUARES] - 2 * shift * tops + regions * shift**2) * spread**2
    count = regions * DEVIATES
    new_spread = spread if is_held else _spread_given_rates(spread, squares, count, prior, rng)
    share = _draw_share(old.share, hot, sums[-1, _TRIALS] - hot, prior, rng)
    return Background(level + shift * spread, new_spread, share, heat), shift, spread / new_spread
