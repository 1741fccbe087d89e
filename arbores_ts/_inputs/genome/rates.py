"""Rates of mutation and recombination, from a number, a RateMap or a file, as Steps."""

from typing import NamedTuple

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs import intervals
from arbores_ts._inputs.genome.map_files import MapTable, read_map
from arbores_ts._inputs.limits import MAX_POSITION
from arbores_ts._inputs.options import as_file, as_number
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

    def over(self, left: int, right: int, cuts: np.ndarray = intervals.NOTHING) -> Steps:
        """The part in `[left, right)`, with further steps at the ends of the cuts."""
        inner = self.position[(self.position > left) & (self.position < right)]
        position = np.unique(np.concatenate([[left, right], inner, cuts.ravel()]))
        rate = self.rate[self.position.searchsorted(position[:-1], side="right") - 1]
        if np.isnan(rate).all():
            raise self.misses(f"positions {left:,} to {right - 1:,}")
        return Steps(position, rate)

    def misses(self, what: str) -> InputError:
        known = intervals.complement(self.unknown())
        return InputError(
            f"{self.label} has no rate for {what}, only between {known[0, 0]:,} and "
            f"{known[-1, 1] - 1:,}; give the map of this region and assembly"
        )


def read_rates(
    value: object, kind: str, contig: str | None, table: type[MapTable], warnings: list[str]
) -> Rates:
    """`kind` is "mutation" or "recombination"."""
    label = option = f"--{kind}-rate"
    if (number := as_number(value)) is not None:
        if not 0 <= number < 1:
            raise InputError(
                f"{option} is {number:g}; give a rate per base and generation, from 0 to below 1 "
                "(1 cM/Mb is 1e-8)"
            )
        return Rates(label, np.array([0, intervals.END]), np.array([number + 0.0]))
    if (path := as_file(value, option)) is not None:
        label, value = f"{option} {path}", read_map(table(path), kind, contig, warnings)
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
    changes = np.concatenate([[True], steps.rate[1:] != steps.rate[:-1], [True]])
    return Steps(steps.position[changes], steps.rate[changes[:-1]])


def mutation_steps(rates: Rates, left: int, right: int, unobserved: np.ndarray) -> Steps:
    """`unobserved` lies in the span, and includes the stretches where the rate is unknown."""
    steps = rates.over(left, right, unobserved)
    steps.rate[intervals.contains(unobserved, steps.position[:-1])] = 0.0
    return _merged(steps)


def recombination_steps(rates: Rates, left: int, right: int, warnings: list[str]) -> Steps:
    """An unknown stretch gets the mean rate of the rest of the span."""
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
