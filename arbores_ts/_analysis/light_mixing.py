"""R-hat and effective sample sizes in numpy alone, for the verdict that ends a run.

Importing ArviZ brings in much of SciPy, which costs every run a second and 50 MB. So the closing
verdict uses these estimators (Vehtari et al. 2021), which the tests hold equal to ArviZ's. Every
figure that a user asks for comes from ArviZ itself. Arrays are by quantity, chain and draw.
"""

from statistics import NormalDist

import numpy as np


def rhat(series: np.ndarray) -> np.ndarray:
    halves = split_chains(series)
    distances = abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    bulk, tail = (_scale_reduction(_normal_scores(values)) for values in (halves, distances))
    return np.fmax(bulk, tail)


def ess_bulk(series: np.ndarray) -> np.ndarray:
    return _effective_size(_normal_scores(split_chains(series)))


def ess_tail(series: np.ndarray, tails: tuple[float, float]) -> np.ndarray:
    limits = np.quantile(series, tails, axis=(1, 2), keepdims=True)
    return np.min([_effective_size(split_chains(1.0 * (series <= x))) for x in limits], axis=0)


def split_chains(series: np.ndarray) -> np.ndarray:
    """Twice as many chains of half the length; an odd middle draw is dropped."""
    half = series.shape[2] // 2
    return np.hstack([series[..., :half], series[..., -half:]])


def _normal_scores(series: np.ndarray) -> np.ndarray:
    """Blom's scores of each quantity's ranks, where ties share their mean rank."""
    rows = series.reshape(len(series), -1)
    count, quantile = rows.shape[1], NormalDist().inv_cdf
    scores = np.array([quantile((k / 2 + 0.625) / (count + 0.25)) for k in range(2 * count - 1)])
    places = [
        ordered.searchsorted(row, "left") + ordered.searchsorted(row, "right") - 1
        for row, ordered in zip(rows, np.sort(rows), strict=True)
    ]
    return scores[np.reshape(places, series.shape)]


def _variances(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance within a chain, and the estimate of that over all chains."""
    within = series.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (1 - 1 / series.shape[2]) + series.mean(axis=2).var(axis=1, ddof=1)


def _scale_reduction(series: np.ndarray) -> np.ndarray:
    within, overall = _variances(series)
    return np.sqrt(overall / within)


def _effective_size(series: np.ndarray) -> np.ndarray:
    """By Geyer's rule: add up pairs of autocorrelations while positive, and never let them rise."""
    _, chains, length = series.shape
    power = abs(np.fft.rfft(series - series.mean(axis=2, keepdims=True), 2 * length)) ** 2
    covariance = np.fft.irfft(power.mean(axis=1))[:, :length] / length
    within, overall = _variances(series)
    correlation = 1 - (within[:, None] - covariance) / overall[:, None]
    correlation[:, 0] = 1

    lags = 2 * np.arange((length - 1) // 2)
    pairs = correlation[:, lags] + correlation[:, lags + 1]
    counted = np.logical_and.accumulate((pairs > 0) & (lags < lags[-1]), axis=1)
    time = 2 * np.sum(np.minimum.accumulate(pairs, axis=1), axis=1, where=counted) - 1
    # The first pair that is left out still gives its even lag, unless both are negative.
    each, end = np.arange(len(series)), counted.sum(axis=1)
    last = correlation[each, lags[end]]
    time += np.where((last > 0) | (pairs[each, end] >= 0), last, 0)
    total = chains * length
    return np.where(overall > 0, total / np.maximum(time, 1 / np.log10(total)), total)
