"""The prior of a recombination map, and the draw of its cells given their sums.

A cell's rate is the given one times a factor. The log factor of a *cold* cell is its background:
the `level`, plus `spread` times the sum of three standard normal deviates, which it shares with
the 4, the 16 and the 64 cells of its groups. A *hot* cell's factor is that of its background times
an exponential draw, and the log of that draw's mean is the `heat`. Its light tail keeps a chain
from wandering among rates that the data cannot tell apart.

The largest group is a *region*. Given the Background, regions are independent.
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
    #: The level is normal, the spread half-normal, and the share of hot cells Beta(1/2, b).
    level_sd: float = 1.0
    mean_spread: float = 0.2
    mean_share: float = 0.02
    #: The heat plus the level is normal, so that hotspots are no hotter for a high background.
    heat_mean: float = 3.0
    heat_sd: float = 0.7
    #: The chance that the cell after a hot one is hot, as a hotspot can straddle their edge.
    run_on: float = 0.3
    #: Instead cells are hot independently, and each lies its own such normal above its background;
    #: and the spread is exponential.
    is_lognormal: bool = False


#: That of the runs which began in format 2.
LOGNORMAL_PRIOR = MapPrior(mean_spread=0.3, heat_mean=3.0, heat_sd=1.4, is_lognormal=True)


class Background(NamedTuple):
    level: float
    spread: float
    share: float
    #: Under the lognormal prior, it stays at the prior's mean.
    heat: float


@inline
def deviation(region: Record, cell: int) -> float:
    return region.deviates[0] + region.deviates[1 + cell // 16] + region.deviates[5 + cell // 4]


@inline
def is_hot(region: Record, cell: int) -> bool:
    return not math.isnan(region.heats[cell])


@inline
def follows_hot(region: Record, cell: int, prior: MapPrior) -> bool:
    """Whether a cell's chance of being hot is `run_on`, and not the share."""
    return not prior.is_lognormal and cell > 0 and is_hot(region, cell - 1)


@inline
def _log_odds(region: Record, cell: int, share: float, prior: MapPrior) -> float:
    """Of being hot, given the cell's neighbours."""
    chance = prior.run_on if follows_hot(region, cell, prior) else share
    odds = chance / (1 - chance)
    if cell + 1 < region.cells and not prior.is_lognormal:
        odds *= (
            prior.run_on / share if is_hot(region, cell + 1) else (1 - prior.run_on) / (1 - share)
        )
    return math.log(odds)


@inline
def base_of(region: Record, cell: int, background: Background) -> float:
    return background.level + background.spread * deviation(region, cell)


@inline
def cells_of(region: Record, index: int) -> range:
    """Those that share a deviate."""
    size, group = (CELLS, 0) if index == 0 else (16, index - 1) if index < 5 else (4, index - 5)
    return range(size * group, min(size * (group + 1), region.cells))


@entry
def cell_factors(regions: np.ndarray, background: Background) -> np.ndarray:
    """By region and cell."""
    factors = np.empty((len(regions), CELLS))
    for i, region in enumerate(regions):
        for cell in range(CELLS):
            log = region.heats[cell] if is_hot(region, cell) else base_of(region, cell, background)
            factors[i, cell] = math.exp(log)
    return factors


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
    excess = own - base - heat
    density = (
        _log_normal(excess, 0.0, prior.heat_sd) if prior.is_lognormal else excess - math.exp(excess)
    )
    return density + events * own - exposure * math.exp(own)


@inline
def _precision(prior: MapPrior) -> float:
    """Roughly that of a hot cell's log factor under its prior."""
    return prior.heat_sd**-2 if prior.is_lognormal else 1.0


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
    precision = _precision(prior) + events
    mean = math.log(precision / (exposure + _precision(prior) * math.exp(-base - heat)))
    sd, is_cold = 1.2 / math.sqrt(precision), math.isnan(own)
    hot = mean + sd * normal(rng) if is_cold else own
    gain = _log_cell(hot, base, events, exposure, heat, prior) - _log_normal(hot, mean, sd)
    gain -= _log_cell(np.nan, base, events, exposure, heat, prior)
    gain += _log_odds(region, cell, background.share, prior)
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
        precision += _precision(prior) if is_hot(region, cell) else events[cell]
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
