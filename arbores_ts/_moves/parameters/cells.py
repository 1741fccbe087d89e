"""The prior of a recombination map.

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

from arbores_ts._core.compiling.jit import Record, entry, inline
from arbores_ts._core.compiling.records import record_type

CELLS = 64
#: The deviates of a region: its own, then 4 of 16 cells each, then 16 of 4 cells each.
DEVIATES = 21
#: `cells` is the number in use, and `heats` are the log factors of the hot ones, or else NaN.
REGION = record_type([("cells", "i8"), ("deviates", "f8", (DEVIATES,)), ("heats", "f8", (CELLS,))])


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
