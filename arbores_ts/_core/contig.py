"""What is particular to one stretch of genome: its ends, and the rates along it."""

from typing import NamedTuple

import numpy as np

from arbores_ts._core.compiling.jit import Record, inline
from arbores_ts._core.compiling.records import record_type
from arbores_ts._problem import Problem

#: The rates from `position` up to the next row's, and their sums over the bases before it.
#: `genetic` sums the recombination rate. `exposure` sums both rates, so that a tree of length L
#: sees no event over a stretch with probability exp(-L * the stretch's exposure).
RATE = record_type(
    [("position", "i8"), *[(f, "f8") for f in ("recombination", "mutation", "genetic", "exposure")]]
)


class Contig(NamedTuple):
    """A span with a first tree of its own. The rates need cover only the block that is at hand."""

    left: int
    right: int
    rates: np.ndarray


def make_contig(problem: Problem) -> Contig:
    """Several contigs come out as one, whose sums run on. `make_batch` takes them apart."""
    left, right = int(problem.left), int(problem.right)
    position = np.union1d(problem.recombination.position, problem.mutation.position)
    position = np.union1d(position, last_bases := problem.spans[:, 1] - 1)
    rates = np.zeros(len(position), RATE)
    rates["position"] = position
    for name, steps in ("recombination", problem.recombination), ("mutation", problem.mutation):
        rates[name][:-1] = steps.rate[np.searchsorted(steps.position, position[:-1], "right") - 1]
    rates["recombination"][position.searchsorted(last_bases)] = 0  # no gap follows those
    lengths = np.diff(position)
    rates["genetic"][1:] = np.cumsum(lengths * rates["recombination"][:-1])
    rates["exposure"][1:] = np.cumsum(lengths * (rates["recombination"] + rates["mutation"])[:-1])
    return Contig(left, right, rates)


@inline
def rates_at(rates: np.ndarray, position: int) -> Record:
    low, high = 0, len(rates)
    while high - low > 1:
        middle = (low + high) >> 1
        if rates[middle].position <= position:
            low = middle
        else:
            high = middle
    return rates[low]


@inline
def exposure_at(rates: np.ndarray, position: int) -> float:
    row = rates_at(rates, position)
    return row.exposure + (position - row.position) * (row.recombination + row.mutation)


@inline
def genetic_at(rates: np.ndarray, position: int) -> float:
    row = rates_at(rates, position)
    return row.genetic + (position - row.position) * row.recombination


@inline
def gap_rate(rates: np.ndarray, position: int) -> float:
    """The recombination rate of the gap that an event at this position lies in."""
    return rates_at(rates, position - 1).recombination


@inline
def position_after(rates: np.ndarray, position: int, distance: float) -> int:
    """The first position that is more than a genetic distance to the right of another.

    The gap before it has a positive rate. With no such position, it is the end of the span.
    """
    genetic = genetic_at(rates, position) + distance
    low, high = 0, len(rates)
    while high - low > 1:
        middle = (low + high) >> 1
        if rates[middle].genetic <= genetic:
            low = middle
        else:
            high = middle
    row = rates[low]
    if high == len(rates) or not genetic < np.inf:
        return rates[-1].position
    found = row.position + 1 + int((genetic - row.genetic) / row.recombination)
    return max(min(found, rates[high].position), position + 1)
