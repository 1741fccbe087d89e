"""R-hat and effective sample sizes of what is watched, and the limits that they are held to.

The limits mark failure, not excellence: 100 independent draws in one chain pass them, whereas
the usual 1.01 and 400 would condemn every run of that size.
"""

import enum
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from arbores_ts._analysis.demography.family import is_parameter
from arbores_ts._analysis.estimates import MIN_DRAWS, Mixing, mixing
from arbores_ts._analysis.learned import MAP, SIZE
from arbores_ts._analysis.mixing.ancestry_probes import LOCAL_ANCESTRY, SHARE
from arbores_ts._analysis.mixing.parameter_probes import HOTSPOT
from arbores_ts._analysis.mixing.phase import PHASE

LOCAL, ALLELE_AGE = "local", "allele_age"
#: The kinds that have many quantities. Any other name is that of a trace.
KINDS = (LOCAL, ALLELE_AGE, PHASE, SHARE, LOCAL_ANCESTRY, SIZE, MAP, HOTSPOT)
#: Those whose values name a few states, and measure nothing.
DISCRETE = (PHASE, LOCAL_ANCESTRY)

MAX_RHAT = 1.15
MIN_ESS = 20
#: The share of a kind's quantities that may miss those limits by chance.
MAX_LAGGING = 0.1
#: No quantity may exceed this R-hat, which chance does not reach.
STUCK_RHAT = 1.6
#: Chance seldom lifts R-hat above 1 plus this over the number of draws, at the default thinning.
_RHAT_NOISE = 15
_MIN_TOTAL = 40
#: A count or a phase may rightly be constant, but one of these that never changes is stuck.
_CONTINUOUS = (LOCAL, SIZE, MAP, HOTSPOT)

#: For each trace and each kind, values by chain, draw and quantity.
Series = Mapping[str, np.ndarray]


class Grade(enum.IntEnum):
    """From the best to the worst. FAIR is a low ESS that may be chance."""

    GOOD = enum.auto()
    FAIR = enum.auto()
    POOR = enum.auto()
    UNKNOWN = enum.auto()

    @property
    def word(self) -> str:
        return self.name.lower()


class Score(NamedTuple):
    """Of one trace, or of the quantities of one kind."""

    name: str
    #: NaN for a quantity that is rightly the same in every draw.
    mixing: Mixing
    #: Over all chains.
    draws: int

    @property
    def lagging(self) -> np.ndarray:
        """Which quantities miss the limits.

        In 100 independent draws, one bulk ESS in 200 falls below 20 by chance. So a low ESS
        counts only when R-hat, whose noise shrinks as 1 / draws, agrees. Tail ESS is too noisy to
        have a say.
        """
        rhat, ess, _ = self.mixing
        return (ess < MIN_ESS) & (rhat > 1 + _RHAT_NOISE / max(self.draws, 1)) | (rhat > MAX_RHAT)

    @property
    def stuck(self) -> np.ndarray:
        return self.mixing.rhat > STUCK_RHAT

    @property
    def ess(self) -> float:
        """That of a trace, or of a kind's slowest tenth or stuck quantity. Infinite if constant."""
        ess = self.mixing.ess_bulk[~np.isnan(self.mixing.ess_bulk)]
        tenth = np.quantile(ess, MAX_LAGGING) if len(ess) else math.inf
        return float(np.nanmin([tenth, *self.mixing.ess_bulk[self.stuck]]))

    @property
    def grade(self) -> Grade:
        """Settled quantities do not dilute the share that lags. One discrete one may, by chance."""
        allowed = max(MAX_LAGGING * np.sum(~np.isnan(self.mixing.rhat)), self.name in DISCRETE)
        if self.lagging.sum() > allowed or self.stuck.any():
            return Grade.POOR
        return Grade.FAIR if self.ess < MIN_ESS else Grade.GOOD


Scores = Mapping[str, Score]


def enough_draws(num_chains: int, num_draws: int) -> bool:
    return num_draws >= MIN_DRAWS and num_chains * num_draws >= _MIN_TOTAL


def score(series: Series) -> Scores:
    return {name: _score(name, values) for name, values in series.items()}


def worst_grade(scores: Scores) -> Grade:
    return max((each.grade for each in scores.values()), default=Grade.GOOD)


def least_ess(scores: Scores) -> float:
    return min((each.ess for each in scores.values()), default=math.inf)


def traces_of(series: Series) -> Series:
    return {name: values for name, values in series.items() if name not in KINDS}


def changed(series: Series, change: Callable[[np.ndarray], np.ndarray]) -> Series:
    return {name: change(values) for name, values in series.items()}


def after(series: Series, share: float) -> Series:
    """Without this share of each chain's first draws."""
    return changed(series, lambda values: values[:, int(share * values.shape[1]) :])


def drifts(series: Series) -> bool:
    """Whether some trace's first draws lie outside all that it does in its second half."""
    for values in traces_of(series).values():
        start, later = np.median(values[:, :3]), values[:, values.shape[1] // 2 :]
        if start < later.min() or start > later.max():
            return True
    return False


def _score(name: str, values: np.ndarray) -> Score:
    found = mixing(values)
    if name in DISCRETE:
        found.rhat[found.rhat > 1e6] = np.inf  # no chain varies within itself, but for rounding
    if name in KINDS or is_parameter(name):
        unscored = np.isnan(found.rhat)
        found.ess_bulk[unscored] = np.nan
        if (name in _CONTINUOUS or is_parameter(name)) and values.shape[1] >= MIN_DRAWS:
            found.rhat[unscored], found.ess_bulk[unscored], found.ess_tail[unscored] = np.inf, 1, 1
    return Score(name, found, math.prod(values.shape[:2]))
