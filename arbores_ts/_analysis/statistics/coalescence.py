"""Pair coalescence rates, for samples of any ages."""

from collections.abc import Sequence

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
    # tskit refuses ancient samples. A pair can meet from its older member's age on, and the rate
    # is the number that meet over the time that they spend waiting.
    counts = ts.pair_coalescence_counts(sets, indexes, pair_normalise=True)
    rates = np.full((len(indexes), len(times) - 1), np.nan)
    for rate, share, (a, b) in zip(rates, counts, indexes, strict=True):
        met, share = ages[share > 0], share[share > 0]
        entered, joining = _entries(ages[sets[a]], ages[sets[b]], same=a == b)
        for k, (start, end) in enumerate(zip(times[:-1], times[1:], strict=True)):
            waited = share @ (met.clip(start, end) - start)
            waiting = waited - joining @ (entered.clip(start, end) - start)
            if waiting > 1e-9 * waited:
                rate[k] = share[(start <= met) & (met < end)].sum() / waiting
    return rates


def _entries(one: np.ndarray, other: np.ndarray, same: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each age, and the share of the pairs whose older member has it."""
    ages = np.union1d(one, other)
    first, second = (np.searchsorted(np.sort(part), ages, side="right") for part in (one, other))
    pairs = first * (second - same)
    return ages, np.diff(pairs, prepend=0) / pairs[-1]
