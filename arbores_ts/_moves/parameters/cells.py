"""The prior of a recombination map, and the draw of its cells given their sums.

A cell's rate is the given one times a factor. The log factor of a *cold* cell is its background:
the `level`, plus `spread` times the sum of three standard normal deviates, which it shares with
the 4, the 16 and the 64 cells of its groups. A *hot* cell lies a normal draw above that.

The largest group is a *region*. Given the level, the spread and the share of hot cells, regions
are independent.
"""

import math
from typing import NamedTuple

import numpy as np

from arbores_ts._core.jit import Record, entry, inline, kernel
from arbores_ts._core.records import record_type
from arbores_ts._core.rng import accept, normal, seed, uniform

CELLS = 64
#: The deviates of a region: its own, then 4 of 16 cells each, then 16 of 4 cells each.
DEVIATES = 21
#: `cells` is the number in use, and `heats` are the log factors of the hot ones, or else NaN.
REGION = record_type([("cells", "i8"), ("deviates", "f8", (DEVIATES,)), ("heats", "f8", (CELLS,))])
_ROUNDS = 2


class MapPrior(NamedTuple):
    #: The level is normal, the spread exponential, and the share of hot cells Beta(1/2, b).
    level_sd: float = 1.0
    mean_spread: float = 0.3
    mean_share: float = 0.02
    #: Of the log of a hot cell's rate over its background.
    heat_mean: float = 3.0
    heat_sd: float = 1.4


class Background(NamedTuple):
    level: float
    spread: float
    share: float


@inline
def deviation(region: Record, cell: int) -> float:
    return region.deviates[0] + region.deviates[1 + cell // 16] + region.deviates[5 + cell // 4]


@inline
def is_hot(region: Record, cell: int) -> bool:
    return not math.isnan(region.heats[cell])


@inline
def _base(region: Record, cell: int, background: Background) -> float:
    return background.level + background.spread * deviation(region, cell)


@entry
def cell_factors(regions: np.ndarray, background: Background) -> np.ndarray:
    """By region and cell."""
    factors = np.empty((len(regions), CELLS))
    for i, region in enumerate(regions):
        for cell in range(CELLS):
            log = region.heats[cell] if is_hot(region, cell) else _base(region, cell, background)
            factors[i, cell] = math.exp(log)
    return factors


@inline
def _log_normal(value: float, mean: float, sd: float) -> float:
    return -(((value - mean) / sd) ** 2) / 2 - math.log(sd)


@inline
def _log_cell(heat: float, base: float, events: float, exposure: float, prior: MapPrior) -> float:
    """But for the chance of being hot or cold. `exposure` is the events expected at a factor 1."""
    if math.isnan(heat):
        return events * base - exposure * math.exp(base)
    density = _log_normal(heat, base + prior.heat_mean, prior.heat_sd)
    return density + events * heat - exposure * math.exp(heat)


@kernel
def _move_cell(
    heat: float,
    base: float,
    events: float,
    exposure: float,
    share: float,
    prior: MapPrior,
    rng: np.ndarray,
) -> float:
    """Turn it hot or cold, with a heat drawn near what its events suggest; then move the heat."""
    precision, mean = prior.heat_sd**-2 + events, (base + prior.heat_mean) / prior.heat_sd**2
    mean = (mean + (events * math.log(events / exposure) if events else 0.0)) / precision
    sd, is_cold = 1.2 / math.sqrt(precision), math.isnan(heat)
    hot = mean + sd * normal(rng) if is_cold else heat
    gain = _log_cell(hot, base, events, exposure, prior) - _log_normal(hot, mean, sd)
    gain += math.log(share / (1 - share)) - _log_cell(np.nan, base, events, exposure, prior)
    if accept(rng, gain if is_cold else -gain):
        heat = hot if is_cold else np.nan
    for _ in range(0 if math.isnan(heat) else 4):
        new = heat + 2 * sd * normal(rng)
        gain = _log_cell(new, base, events, exposure, prior)
        if accept(rng, gain - _log_cell(heat, base, events, exposure, prior)):
            heat = new
    return heat


@kernel
def _move_deviate(
    region: Record,
    index: int,
    events: np.ndarray,
    exposures: np.ndarray,
    background: Background,
    prior: MapPrior,
    rng: np.ndarray,
) -> None:
    size, group = (CELLS, 0) if index == 0 else (16, index - 1) if index < 5 else (4, index - 5)
    cells, precision = range(size * group, min(size * (group + 1), region.cells)), 0.0
    for cell in cells:
        precision += prior.heat_sd**-2 if is_hot(region, cell) else events[cell]
    step = 2 * normal(rng) / math.sqrt(1 + background.spread**2 * precision)
    gain = -step * (region.deviates[index] + step / 2)
    for cell in cells:
        heat, base = region.heats[cell], _base(region, cell, background)
        moved = base + background.spread * step
        gain += _log_cell(heat, moved, events[cell], exposures[cell], prior)
        gain -= _log_cell(heat, base, events[cell], exposures[cell], prior)
    if accept(rng, gain):
        region.deviates[index] += step


@entry
def draw_cells(
    regions: np.ndarray,
    first: int,
    events: np.ndarray,
    exposures: np.ndarray,
    background: Background,
    prior: MapPrior,
    key: int,
) -> None:
    """Change regions in place, given their sums by region and cell. `first` numbers the first."""
    rng = np.empty(1, np.uint64)
    for i, region in enumerate(regions):
        seed(rng, key, first + i)
        for _ in range(_ROUNDS):
            for cell in range(region.cells):
                if uniform(rng) < 0.9:  # or two rounds could undo each other every time
                    heat, base = region.heats[cell], _base(region, cell, background)
                    region.heats[cell] = _move_cell(
                        heat,
                        base,
                        events[i, cell],
                        exposures[i, cell],
                        background.share,
                        prior,
                        rng,
                    )
            for index in range(DEVIATES):
                _move_deviate(region, index, events[i], exposures[i], background, prior, rng)
