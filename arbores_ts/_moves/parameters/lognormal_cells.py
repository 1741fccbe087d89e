"""The draw of a map's cells under the lognormal prior, which the runs of format 2 keep."""

import math

import numpy as np

from arbores_ts._core.compiling.jit import Record, entry, inline, kernel
from arbores_ts._core.rng import accept, normal, seed, uniform
from arbores_ts._moves.parameters.cells import (
    DEVIATES,
    Background,
    MapPrior,
    base_of,
    cells_of,
    is_hot,
)

_ROUNDS = 2


@inline
def _log_normal(value: float, mean: float, sd: float) -> float:
    return -(((value - mean) / sd) ** 2) / 2 - math.log(sd * math.sqrt(2 * math.pi))


@inline
def _log_cell(
    own: float, base: float, events: float, exposure: float, heat: float, prior: MapPrior
) -> float:
    """But for the chance of being hot or cold. `exposure` is the events expected at a factor 1."""
    if math.isnan(own):
        return events * base - exposure * math.exp(base)
    density = _log_normal(own - base - heat, 0.0, prior.heat_sd)
    return density + events * own - exposure * math.exp(own)


@kernel
def _move_cell(
    region: Record,
    cell: int,
    events: float,
    exposure: float,
    background: Background,
    prior: MapPrior,
    rng: np.ndarray,
) -> None:
    """Turn it hot or cold, with a factor drawn near what its events suggest; then move that."""
    own, base, heat = region.heats[cell], base_of(region, cell, background), background.heat
    precision = prior.heat_sd**-2 + events
    mean = math.log(precision / (exposure + prior.heat_sd**-2 * math.exp(-base - heat)))
    sd, is_cold = 1.2 / math.sqrt(precision), math.isnan(own)
    hot = mean + sd * normal(rng) if is_cold else own
    gain = _log_cell(hot, base, events, exposure, heat, prior) - _log_normal(hot, mean, sd)
    gain -= _log_cell(np.nan, base, events, exposure, heat, prior)
    gain += math.log(background.share / (1 - background.share))
    if accept(rng, gain if is_cold else -gain):
        own = hot if is_cold else np.nan
    for _ in range(0 if math.isnan(own) else 4):
        new = own + 2 * sd * normal(rng)
        gain = _log_cell(new, base, events, exposure, heat, prior)
        if accept(rng, gain - _log_cell(own, base, events, exposure, heat, prior)):
            own = new
    region.heats[cell] = own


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
    cells, precision = cells_of(region, index), 0.0
    for cell in cells:
        precision += prior.heat_sd**-2 if is_hot(region, cell) else events[cell]
    step = 2 * normal(rng) / math.sqrt(1 + background.spread**2 * precision)
    gain = -step * (region.deviates[index] + step / 2)
    for cell in cells:
        own, base = region.heats[cell], base_of(region, cell, background)
        moved = base + background.spread * step
        gain += _log_cell(own, moved, events[cell], exposures[cell], background.heat, prior)
        gain -= _log_cell(own, base, events[cell], exposures[cell], background.heat, prior)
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
                    _move_cell(
                        region, cell, events[i, cell], exposures[i, cell], background, prior, rng
                    )
            for index in range(DEVIATES):
                _move_deviate(region, index, events[i], exposures[i], background, prior, rng)
