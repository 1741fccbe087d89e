"""Pair coalescence rates, for samples of any ages, and over the parts of a genome."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import tskit


def pair_rates(
    ts: tskit.TreeSequence,
    times: np.ndarray,
    sets: Sequence[np.ndarray],
    indexes: Sequence[tuple[int, int]],
) -> np.ndarray:
    """By pair of sets and time window; NaN where no pair is there to coalesce."""
    ages = ts.nodes_time
    if not ages[ts.samples()].any():
        return ts.pair_coalescence_rates(times, sets, indexes)
    counts = ts.pair_coalescence_counts(sets, indexes, pair_normalise=True)
    return np.array(
        [
            _ancient_rates(ages, share, times, _entries(ages[sets[a]], ages[sets[b]], a == b))
            for share, (a, b) in zip(counts, indexes, strict=True)
        ]
    )


def binned(
    ts: tskit.TreeSequence,
    times: np.ndarray,
    sets: Sequence[np.ndarray],
    indexes: Sequence[tuple[int, int]],
) -> np.ndarray:
    """By pair of sets and time window, sums over bases: of the pairs that meet, and of their times.

    They add up along a genome, and are all that the rates depend on.
    """
    counts = ts.pair_coalescence_counts(sets, indexes, span_normalise=False, pair_normalise=True)
    ages, window = ts.nodes_time, np.digitize(ts.nodes_time, times) - 1
    return np.array(
        [[np.bincount(window, x, len(times) - 1) for x in (own, own * ages)] for own in counts]
    )


def binned_rates(
    totals: np.ndarray,
    times: np.ndarray,
    ages: np.ndarray,
    sets: Sequence[np.ndarray],
    indexes: Sequence[tuple[int, int]],
) -> np.ndarray:
    """What `pair_rates` gives, from the sums of `binned`. `ages` are those of the samples."""
    rates = []
    for (pairs, waited), (a, b) in zip(totals, indexes, strict=True):
        met, share = waited / np.where(pairs > 0, pairs, 1), pairs / pairs.sum()
        if ages.any():
            entries = _entries(ages[sets[a]], ages[sets[b]], a == b)
            rates.append(_ancient_rates(met, share, times, entries))
        else:
            rates.append(_modern_rates(met, share, times))
    return np.array(rates)


def _modern_rates(met: np.ndarray, share: np.ndarray, times: np.ndarray) -> np.ndarray:
    """tskit's estimate, from each window's share of the pairs and their mean time."""
    rate, last = np.full(len(share), np.nan), np.flatnonzero(share)[-1]
    apart = np.cumsum(share[::-1])[::-1][: last + 1]
    rate[:last] = np.log(apart[:-1] / apart[1:]) / np.diff(times)[:last]
    rate[last] = 1 / (met[last] - times[last])
    return rate


def _ancient_rates(
    met: np.ndarray, share: np.ndarray, times: np.ndarray, entries: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """tskit refuses ancient samples. A pair can meet from its older member's age on, and the rate
    is the number that meet over the time that they spend waiting.
    """
    rate, (entered, joining) = np.full(len(times) - 1, np.nan), entries
    met, share = met[share > 0], share[share > 0]
    for k, (start, end) in enumerate(zip(times[:-1], times[1:], strict=True)):
        waited = share @ (met.clip(start, end) - start)
        waiting = waited - joining @ (entered.clip(start, end) - start)
        if waiting > 1e-9 * waited:
            rate[k] = share[(start <= met) & (met < end)].sum() / waiting
    return rate


def _entries(one: np.ndarray, other: np.ndarray, same: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each age, and the share of the pairs whose older member has it."""
    ages = np.union1d(one, other)
    first, second = (np.searchsorted(np.sort(part), ages, side="right") for part in (one, other))
    pairs = first * (second - same)
    return ages, np.diff(pairs, prepend=0) / pairs[-1]


def _counts(
    parts: Iterable[tskit.TreeSequence], span_normalise: bool = True, **keywords: Any
) -> np.ndarray:
    counts, bases = 0, 0
    for ts in parts:
        counts += ts.pair_coalescence_counts(span_normalise=False, **keywords)
        bases += ts.sequence_length
    return np.divide(counts, bases if span_normalise else 1)


def _rates(
    parts: Iterable[tskit.TreeSequence], time_windows: np.ndarray, sample_sets: Any, indexes: Any
) -> np.ndarray:
    times = time_windows
    if len(times) < 2 or times[0] != 0 or times[-1] != np.inf or not np.all(np.diff(times) > 0):
        raise ValueError("the time windows must increase from 0 to infinity")
    totals = np.sum([binned(ts, times, sample_sets, indexes) for ts in parts], axis=0)
    return binned_rates(totals, times, np.zeros(1), sample_sets, indexes)


def _quantiles(
    parts: Iterable[tskit.TreeSequence], quantiles: np.ndarray, sample_sets: Any, indexes: Any
) -> np.ndarray:
    """It holds the time and the count of each node of the draw."""
    if not (np.all((quantiles >= 0) & (quantiles <= 1)) and np.all(np.diff(quantiles) > 0)):
        raise ValueError("the quantiles must increase, from 0 to 1 at most")
    each = (
        np.vstack([x.nodes_time, x.pair_coalescence_counts(sample_sets, indexes, None, False)])
        for x in parts
    )
    columns = np.hstack(list(each))
    ages, *counts = columns[:, np.argsort(columns[0])]
    found = []
    for own in counts:
        below = np.cumsum(own[own > 0])
        found.append(ages[own > 0][below.searchsorted(quantiles * below[-1])])
    return np.array(found)


#: tskit's methods, for the parts of a genome as if they were one tree sequence.
POOLED: dict[str, Callable[..., np.ndarray]] = {
    "pair_coalescence_counts": _counts,
    "pair_coalescence_rates": _rates,
    "pair_coalescence_quantiles": _quantiles,
}
