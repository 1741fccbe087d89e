"""Means, credible intervals and ArviZ's convergence statistics, for arrays by chain and draw."""

import importlib
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from arbores_ts._errors import InputError

#: ArviZ needs four draws in each half of a split chain.
MIN_DRAWS = 8
_TAILS = (0.05, 0.95)


@dataclass(frozen=True)
class Summary:
    """The posterior of a statistic. Each field has the statistic's own shape.

    `lower` and `upper` bound the central credible interval. `rhat` is the rank-normalised split
    R-hat, and `ess_bulk` and `ess_tail` are effective sample sizes over all chains. Those three
    are NaN for a statistic that never varies, and with fewer than 8 draws in a chain.

    `num_draws` counts the draws, over all chains, in which the value is not NaN. The mean and the
    interval are of those alone, and the other three are NaN unless that is all of them. The
    bounds are NaN if the run has enough draws for the level, 19 for 90%, but fewer are counted.
    """

    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    rhat: np.ndarray
    ess_bulk: np.ndarray
    ess_tail: np.ndarray
    num_draws: np.ndarray


class Band(NamedTuple):
    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Mixing(NamedTuple):
    rhat: np.ndarray
    ess_bulk: np.ndarray
    ess_tail: np.ndarray


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"the level {level} is not between 0 and 1: write 90% as 0.9")


def estimate(values: np.ndarray, level: float, pooled: np.ndarray | None = None) -> Summary:
    """Where chains differ in length, `pooled` has a row for every draw, and `values` are cut."""
    every = values if pooled is None else pooled[None]
    fields = [*band(every, level), *mixing(values), np.sum(~np.isnan(every), axis=(0, 1))]
    return Summary(*(field if np.ndim(field) else field.item() for field in fields))


def band(values: np.ndarray, level: float) -> Band:
    """Mean and central interval over the draws in which each value is a number.

    The k-th smallest of n draws exceeds a further draw with probability k / (n + 1). Weibull's
    quantiles follow that rule, whereas numpy's default gives too narrow an interval.

    With too few draws for the level, it gives their range. That stands for a run that is so short
    as a whole. In a longer one, a value that so few draws define has no bounds.
    """
    draws = values.reshape(values.shape[0] * values.shape[1], -1)
    result = np.full((3, draws.shape[1]), np.nan)
    tails = [(1 - level) / 2, (1 + level) / 2]
    gaps = np.isnan(draws)
    whole, partial = ~gaps.any(axis=0), gaps.any(axis=0) & ~gaps.all(axis=0)
    for columns, mean, quantile in (
        (whole, np.mean, np.quantile),
        (partial, np.nanmean, np.nanquantile),
    ):
        if columns.any():
            chosen = draws[:, columns]
            result[0, columns] = mean(chosen, axis=0, dtype=float)
            result[1:, columns] = quantile(chosen, tails, axis=0, method="weibull")
    fewest = round((1 + level) / (1 - level), 6)
    if len(draws) >= fewest:
        result[1:, len(draws) - gaps.sum(axis=0) < fewest] = np.nan
    return Band(*result.reshape(3, *values.shape[2:]))


def mixing(values: np.ndarray) -> Mixing:
    """R-hat and effective sample sizes; NaN where a value is constant or not always finite."""
    num_chains, num_draws = values.shape[:2]
    series = np.moveaxis(values.reshape(num_chains, num_draws, -1), 2, 0).astype(float, copy=False)
    result = np.full((3, len(series)), np.nan)
    usable = np.isfinite(series).all(axis=(1, 2))
    # A total that is constant but for the order of its sums must not pass for a trace.
    usable[usable] = np.ptp(series[usable], axis=(1, 2)) > 1e-12 * abs(series[usable, 0, 0])
    if num_draws >= MIN_DRAWS and usable.any():
        result[:, usable] = _by_arviz(series[usable])
    return Mixing(*result.reshape(3, *values.shape[2:]))


def load_arviz() -> None:
    """Ahead of need, on a rank that would otherwise wait."""
    importlib.import_module("arviz_stats.base")


def _by_arviz(series: np.ndarray) -> Mixing:
    """For values by quantity, chain and draw."""
    from arviz_stats.base import array_stats  # slow, as it brings in much of SciPy

    # ArviZ refuses R-hat for a lone chain, so its halves stand in as two chains.
    half = series.shape[2] // 2
    chains = series if series.shape[1] > 1 else np.hstack([series[..., :half], series[..., -half:]])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a chain that never moves
        return Mixing(
            array_stats.rhat(chains, method="rank"),
            array_stats.ess(series, method="bulk"),
            array_stats.ess(series, method="tail", prob=_TAILS),
        )
