"""The parameters of the posterior: rates along the genome, and the clock of the population."""

import math
from typing import NamedTuple

import numpy as np

from arbores_ts._core.compiling.jit import Record, inline
from arbores_ts._core.compiling.records import record_type
from arbores_ts._core.compiling.simd import LANES, Vector, filled, lesser, load, store
from arbores_ts._core.maths import capped_sums, clamped_sum, least, most
from arbores_ts._problem import Epochs, Problem

#: The rates from `position` up to the next row's, and their sums over the bases before it.
#: `genetic` sums the recombination rate. `exposure` sums both rates, so that a tree of length L
#: sees no event over a stretch with probability exp(-L * the stretch's exposure).
RATE = record_type(
    [("position", "i8"), *[(f, "f8") for f in ("recombination", "mutation", "genetic", "exposure")]]
)
#: From `age` generations, or `time` coalescent units, a unit lasts `scale` generations.
EPOCH = record_type([(f, "f8") for f in ("age", "time", "scale", "growth")])
#: A haplotype that was sampled before the present.
ANCIENT = record_type([("leaf", "i8"), ("time", "f8"), ("age", "f8")])

#: Under Jukes-Cantor, one mutation in three leads to a given allele.
JUKES_CANTOR = 1 / 3


class Model(NamedTuple):
    left: int
    right: int
    #: SMC' if true, else SMC.
    prime: bool
    #: The factor on the rate of each mutation of a site after its first: 0 for infinite sites,
    #: and over JUKES_CANTOR if sites mutate again more readily than their rate says.
    recurrence: float
    rates: np.ndarray
    epochs: np.ndarray
    ancient: np.ndarray
    #: The chances that an allele is miscalled, that the phase switches from one link to the next,
    #: that a singleton is out of phase, and that a base with no mutation is listed as a site.
    genotype_error: float = 0.0
    switch_error: float = 0.0
    singleton_error: float = 0.5
    false_sites: float = 0.0
    #: Minus the log of the chance that a called base has a false variant in no individual.
    false_variants: float = 0.0


def make_model(problem: Problem, *, prime: bool, infinite_sites: bool) -> Model:
    left, right = int(problem.left), int(problem.right)
    position = np.union1d(problem.recombination.position, problem.mutation.position)
    position = np.union1d(position, [right - 1])
    rates = np.zeros(len(position), RATE)
    rates["position"] = position
    for name, steps in ("recombination", problem.recombination), ("mutation", problem.mutation):
        rates[name][:-1] = steps.rate[np.searchsorted(steps.position, position[:-1], "right") - 1]
    rates["recombination"][-2] = 0  # no gap follows the last base
    lengths = np.diff(position)
    rates["genetic"][1:] = np.cumsum(lengths * rates["recombination"][:-1])
    rates["exposure"][1:] = np.cumsum(lengths * (rates["recombination"] + rates["mutation"])[:-1])
    recurrence = 0.0 if infinite_sites else JUKES_CANTOR
    ages = np.zeros(0) if problem.ages is None else problem.ages
    ancient = np.zeros(np.count_nonzero(ages), ANCIENT)
    ancient["leaf"], ancient["age"] = np.flatnonzero(ages), ages[ages > 0]
    model = Model(left, right, prime, recurrence, rates, np.zeros(0, EPOCH), ancient)
    return with_epochs(model, problem.epochs)


def with_epochs(model: Model, given: Epochs) -> Model:
    """Under another size history, in which the ancient leaves keep their ages."""
    epochs, ancient = _make_epochs(given), model.ancient.copy()
    ancient["time"] = times_of(epochs, ancient["age"])
    return model._replace(epochs=epochs, ancient=ancient)


def times_of(epochs: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """`time_of` for an array, from Python."""
    epoch = epochs[epochs["age"].searchsorted(ages, "right") - 1]
    elapsed, grows = ages - epoch["age"], epoch["growth"] != 0
    elapsed[grows] = np.expm1(epoch["growth"][grows] * elapsed[grows]) / epoch["growth"][grows]
    return epoch["time"] + elapsed / epoch["scale"]


def _make_epochs(given: Epochs) -> np.ndarray:
    epochs = np.zeros(len(given.start), EPOCH)
    epochs["age"], epochs["scale"], epochs["growth"] = given
    for i, span in enumerate(np.diff(given.start)):
        growth = given.growth[i]
        elapsed = math.expm1(growth * span) / growth if growth else span
        epochs["time"][i + 1] = epochs["time"][i] + elapsed / given.scale[i]
    return epochs


@inline
def _epoch_at(epochs: np.ndarray, time: float) -> Record:
    low, high = 0, len(epochs)
    while high - low > 1:
        middle = (low + high) >> 1
        if epochs[middle].time <= time:
            low = middle
        else:
            high = middle
    return epochs[low]


@inline
def age_of(epochs: np.ndarray, time: float) -> float:
    """Generations, from coalescent units."""
    epoch = _epoch_at(epochs, time)
    elapsed = (time - epoch.time) * epoch.scale
    if epoch.growth != 0:
        elapsed = math.log1p(epoch.growth * elapsed) / epoch.growth
    return epoch.age + elapsed


@inline
def time_of(epochs: np.ndarray, age: float) -> float:
    """Coalescent units, from generations."""
    i = len(epochs) - 1
    while i > 0 and epochs[i].age > age:
        i -= 1
    epoch = epochs[i]
    elapsed = age - epoch.age
    if epoch.growth != 0:
        elapsed = math.expm1(epoch.growth * elapsed) / epoch.growth
    return epoch.time + elapsed / epoch.scale


@inline
def scale_at(epochs: np.ndarray, time: float) -> float:
    """Generations per coalescent unit: the derivative of `age_of`."""
    epoch = _epoch_at(epochs, time)
    return epoch.scale / (1 + epoch.growth * epoch.scale * (time - epoch.time))


@inline
def ages_of(epochs: np.ndarray, times: Vector, scratch: np.ndarray) -> Vector:
    if len(epochs) == 1 and epochs[0].growth == 0:
        return times * epochs[0].scale
    store(scratch, 0, times)
    for i in range(LANES):
        scratch[i] = age_of(epochs, scratch[i])
    return load(scratch, 0)


@inline
def scales_at(epochs: np.ndarray, times: Vector, scratch: np.ndarray) -> Vector:
    if len(epochs) == 1 and epochs[0].growth == 0:
        return filled(epochs[0].scale)
    store(scratch, 0, times)
    for i in range(LANES):
        scratch[i] = scale_at(epochs, scratch[i])
    return load(scratch, 0)


@inline
def leaf_date(model: Model, leaf: int) -> tuple[float, float]:
    """A leaf's time and age."""
    for row in model.ancient:
        if row.leaf == leaf:
            return row.time, row.age
    return 0.0, 0.0


@inline
def lineage_time(model: Model, times: np.ndarray, count: int, low: float, high: float) -> float:
    """The integral from low to high of the number of lineages in a tree with these inner nodes.

    The lineage above the root counts too. Nodes at or under `low` may be left out.
    """
    return clamped_sum(times, count, low, high) - unsampled_time(model, low, high)


@inline
def lineage_times(model: Model, times: np.ndarray, count: int, low: float, highs: Vector) -> Vector:
    """`lineage_time` up to each of several times. Nodes under `low` must be left out."""
    sums = capped_sums(times, count, highs) + highs - (count + 1) * low
    for row in model.ancient:
        sums = sums - (lesser(highs, most(row.time, low)) - low)
    return sums


@inline
def unsampled_time(model: Model, low: float, high: float) -> float:
    """The integral from low to high of the number of leaves whose lineages have yet to begin."""
    total = 0.0
    for row in model.ancient:
        total += least(most(row.time, low), high) - low
    return total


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
