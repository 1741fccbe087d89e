"""Rates of mutation and recombination, from a number, a RateMap or a file, as Steps."""

from typing import Any, NamedTuple

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs import intervals
from arbores_ts._inputs.limits import MAX_POSITION
from arbores_ts._inputs.options import as_number
from arbores_ts._inputs.source import Unusable
from arbores_ts._inputs.tables import as_typed
from arbores_ts._problem import Steps


class Rates(NamedTuple):
    """Steps from 0 to past every position, with NaN where the rate is unknown."""

    label: str
    position: np.ndarray
    rate: np.ndarray

    def unknown(self) -> np.ndarray:
        unknown = np.isnan(self.rate)
        if not unknown.any():
            return intervals.NOTHING
        return intervals.union(np.column_stack([self.position[:-1], self.position[1:]])[unknown])

    def mean(self) -> float:
        """Over all that is known, whatever the region."""
        known = ~np.isnan(self.rate)
        return float(np.average(self.rate[known], weights=np.diff(self.position)[known]))

    def near(self, left: int, right: int) -> "Rates":
        """The same in `[left, right)`, without the steps elsewhere."""
        if len(self.rate) == 1:
            return self
        start, stop = self.position.searchsorted([left, right - 1], side="right").tolist()
        position = np.concatenate([[0], self.position[start:stop], [intervals.END]])
        return Rates(self.label, position, self.rate[start - 1 : stop])

    def over(self, left: int, right: int, cuts: np.ndarray = intervals.NOTHING) -> Steps:
        """The part in `[left, right)`, with further steps at the ends of the cuts."""
        if len(self.rate) == 1 and not len(cuts) and self.rate[0] >= 0:
            return Steps(np.array([left, right]), self.rate.copy())
        inner = self.position[(self.position > left) & (self.position < right)]
        position = np.unique(np.concatenate([[left, right], inner, cuts.ravel()]))
        rate = self.rate[self.position.searchsorted(position[:-1], side="right") - 1]
        if np.isnan(rate).all():
            raise self.misses(f"positions {left:,} to {right - 1:,}")
        return Steps(position, rate)

    def misses(self, what: str) -> InputError:
        known = intervals.complement(self.unknown())
        only = f", only between {known[0, 0]:,} and {known[-1, 1] - 1:,}" if len(known) else ""
        return Unusable(
            f"{self.label} has no rate for {what}{only}; give the map of this region and assembly",
            "outside the map",
        )


def as_rates(value: Any, option: str, label: str) -> Rates:
    """From a number or a RateMap."""
    if (number := as_number(value)) is not None:
        if not 0 <= number < 1:
            raise InputError(
                f"{option} is {number:g}; give a rate per base and generation, from 0 to below 1 "
                "(1 cM/Mb is 1e-8)"
            )
        return Rates(label, np.array([0, intervals.END]), np.array([number + 0.0]))
    if not (hasattr(value, "position") and hasattr(value, "rate")):
        raise InputError(
            f"{option} must be a number, a map file or an msprime.RateMap, "
            f"not {type(value).__name__}"
        )
    position = np.minimum(np.round(value.position), MAX_POSITION).astype(np.int64)
    # A map of length L serves the last base of a contig, which is at position L.
    position[-1] += 1
    position = np.append(position, intervals.END)
    rate = np.append(np.asarray(value.rate, np.float64) + 0.0, np.nan)
    wide = np.diff(position) > 0
    if ((rate < 0) | (rate >= 1)).any() or np.isnan(rate[wide]).all():
        raise InputError(f"{label} must have rates per base and generation, from 0 to below 1")
    return Rates(label, np.append(position[:-1][wide], intervals.END), rate[wide])


def _merged(steps: Steps) -> Steps:
    if len(steps.rate) == 1:
        return steps
    changes = np.concatenate([[True], steps.rate[1:] != steps.rate[:-1], [True]])
    return Steps(steps.position[changes], steps.rate[changes[:-1]])


def mutation_steps(rates: Rates, left: int, right: int, unobserved: np.ndarray) -> Steps:
    """`unobserved` lies in the span, and includes the stretches where the rate is unknown."""
    steps = rates.over(left, right, unobserved)
    steps.rate[intervals.contains(unobserved, steps.position[:-1])] = 0.0
    return _merged(steps)


def recombination_steps(
    rates: Rates, left: int, right: int, warnings: list[str], otherwise: float | None = None
) -> Steps:
    """An unknown stretch gets the mean rate of the rest of the span, or `otherwise`."""
    if otherwise is not None and np.isnan(rates.near(left, right).rate).all():
        mean = as_typed(otherwise, 9)
        warnings.append(
            f"{rates.label} has no rate there, so the contig's mean, {mean:.3g}, is used"
        )
        return Steps(np.array([left, right]), np.array([mean]))
    steps = rates.over(left, right)
    unknown = np.isnan(steps.rate)
    if unknown.any():
        bases = np.diff(steps.position)
        mean = as_typed(np.average(steps.rate[~unknown], weights=bases[~unknown]), 9)
        steps.rate[unknown] = mean
        warnings.append(
            f"{rates.label} has no rate for {bases[unknown].sum():,} bases, the first at "
            f"{steps.position[unknown.argmax()]:,}; they get the region's mean rate, {mean:.3g}"
        )
    return _merged(steps)


def mass_before(steps: Steps, positions: np.ndarray) -> np.ndarray:
    """The rate summed over the span up to each position."""
    cumulative = np.concatenate([[0.0], np.cumsum(np.diff(steps.position) * steps.rate)])
    return np.interp(positions, steps.position, cumulative)


def bases_before(steps: Steps, positions: np.ndarray) -> np.ndarray:
    """How many bases of the span up to each position have a rate above 0."""
    return mass_before(steps._replace(rate=(steps.rate > 0).astype(float)), positions)


def total_mass(steps: Steps) -> float:
    return float(np.diff(steps.position) @ steps.rate)
