"""Several demes, and what their tables say of one lineage or two.

Time is cut into *slices*, within which no lineage changes its deme. A *period* is one deme in one
slice, and its *label* is its number in that slice. A *route* is a lineage's labels in all slices,
as the bits of one number, with the youngest lowest. Only the slices that a branch spans mean
anything in its route.

The *clock* lays the periods' hazards end to end, slice after slice. So it rises along any route,
and two lineages share as much hazard as their stretches of the clock overlap.
"""

import math
from typing import NamedTuple

import numpy as np

from arbores_ts._core.compiling.jit import Record, inline, kernel
from arbores_ts._core.compiling.optional import optional
from arbores_ts._core.compiling.records import record_type
from arbores_ts._core.compiling.simd import LANES, Vector, filled, greater, lesser, load, store
from arbores_ts._core.prior.sizes import hazard_in, time_in
from arbores_ts._core.rng import uniform

#: Its labels are the bits of `field`, from bit `shift` on, and `first` is the period of label 0.
SLICE = record_type(
    [("start", "f8"), ("end", "f8"), *[(f, "i8") for f in ("shift", "field", "first", "labels")]]
)
#: It has the clock from `low` to `high`, and the epochs from `first` to `last`. `usual` is the
#: route that makes the likeliest move at each later slice, and `stays` is the chance of that. If a
#: thread may sum out its silent events there, it has a `bit` of its own.
PERIOD = record_type(
    [(f, "f8") for f in ("low", "high", "stays")]
    + [(f, "i8") for f in ("first", "last", "usual", "deme", "bit")]
)
#: Two routes between which lineages can change, from the `first` slice to the `last`; and the
#: `share` of such moves that tries them.
SWAP = record_type([*[(f, "i8") for f in ("first", "last", "one", "other")], ("share", "f8")])
#: From a period to a label of the next slice: the prior's chance, and that of the proposals.
MOVE = record_type([("chance", "f8"), ("offer", "f8")])


class Demes(NamedTuple):
    slices: np.ndarray
    periods: np.ndarray
    #: Those of the periods, whose hazards are on the clock.
    epochs: np.ndarray
    moves: np.ndarray
    #: For two periods, the chance that a proposed route from the one passes through the other.
    reach: np.ndarray
    #: For each haplotype, the usual route from its own period, with its own deme before that.
    homes: np.ndarray
    swaps: np.ndarray


@inline
def slice_at(slices: np.ndarray, time: float) -> int:
    found = 0
    for k in range(1, len(slices)):
        found += slices[k].start <= time
    return found


@inline
def fields(slices: np.ndarray, first: int, last: int) -> int:
    """The bits of the slices from one up to and with another."""
    return (slices[last].field | ((1 << slices[last].shift) - 1)) & -(1 << slices[first].shift)


@inline
def spliced(slices: np.ndarray, lower: int, time: float, upper: int) -> int:
    """The route that follows one up to a time, and then another, which is in the same deme."""
    under = (1 << slices[slice_at(slices, time)].shift) - 1
    return (lower & under) | (upper & ~under)


@inline
def agree(slices: np.ndarray, one: int, other: int, low: float, high: float) -> bool:
    """Whether two routes are the same from one time to another."""
    return (one ^ other) & fields(slices, slice_at(slices, low), slice_at(slices, high)) == 0


@inline
def period_in(slices: np.ndarray, route: int, k: int) -> int:
    return slices[k].first + ((route & slices[k].field) >> slices[k].shift)


@inline
def period_at(slices: np.ndarray, route: int, time: float) -> int:
    return period_in(slices, route, slice_at(slices, time))


@inline
def _no_choice(demes: None, route: int, time: float) -> bool:
    return False


@optional(_no_choice)
@inline
def has_choice(demes: Demes, route: int, time: float) -> bool:
    """Whether a lineage could take more than one route from a time on."""
    return demes.periods[period_at(demes.slices, route, time)].stays < 1


@inline
def epoch_in(demes: Demes, period: int, time: float) -> Record:
    index = demes.periods[period].first
    while index < demes.periods[period].last and demes.epochs[index + 1].time <= time:
        index += 1
    return demes.epochs[index]


@inline
def clock_in(demes: Demes, period: int, time: float) -> float:
    return hazard_in(epoch_in(demes, period, time), time)


@inline
def clock_at(demes: Demes, route: int, time: float) -> float:
    return clock_in(demes, period_at(demes.slices, route, time), time)


@inline
def time_of_clock(demes: Demes, period: int, clock: float) -> float:
    index = demes.periods[period].first
    while index < demes.periods[period].last and demes.epochs[index + 1].hazard <= clock:
        index += 1
    return time_in(demes.epochs[index], clock)


@inline
def rate_in(demes: Demes, period: int, time: float) -> float:
    """That at which a pair joins."""
    epoch = epoch_in(demes, period, time)
    growth = math.exp(epoch.growth * (time - epoch.time)) if epoch.growth != 0 else 1.0
    return growth / epoch.scale


@inline
def is_constant(demes: Demes, period: int) -> bool:
    own = demes.periods[period]
    return own.first == own.last and demes.epochs[own.first].growth == 0


@inline
def clocks_in(demes: Demes, period: int, k: int, times: Vector, scratch: np.ndarray) -> Vector:
    """Of times that are first brought within the period's slice."""
    times = lesser(greater(times, demes.slices[k].start), demes.slices[k].end)
    if is_constant(demes, period):
        epoch = demes.epochs[demes.periods[period].first]
        return (times - epoch.time) * (1 / epoch.scale) + epoch.hazard
    store(scratch, 0, times)
    for i in range(LANES):
        scratch[i] = clock_in(demes, period, scratch[i])
    return load(scratch, 0)


@inline
def rates_in(demes: Demes, period: int, times: Vector, scratch: np.ndarray) -> Vector:
    if is_constant(demes, period):
        return filled(1 / demes.epochs[demes.periods[period].first].scale)
    store(scratch, 0, times)
    for i in range(LANES):
        scratch[i] = rate_in(demes, period, scratch[i])
    return load(scratch, 0)


@inline
def times_in(demes: Demes, period: int, clocks: Vector, scratch: np.ndarray) -> Vector:
    if is_constant(demes, period):
        epoch = demes.epochs[demes.periods[period].first]
        return (clocks - epoch.hazard) * epoch.scale + epoch.time
    store(scratch, 0, clocks)
    for i in range(LANES):
        scratch[i] = time_of_clock(demes, period, scratch[i])
    return load(scratch, 0)


@inline
def usual_after(demes: Demes, route: int, k: int) -> int:
    """The route up to a slice, and the usual one from there."""
    under = (1 << demes.slices[k].shift) - 1
    return (route & under) | demes.periods[period_in(demes.slices, route, k)].usual


@inline
def chances(demes: Demes, route: int, first: int, last: int) -> tuple[float, float]:
    """Of a route's moves from one slice to a later one: under the prior, and as a proposal."""
    slices, chance, offer = demes.slices, 1.0, 1.0
    for k in range(first, last):
        label = (route & slices[k + 1].field) >> slices[k + 1].shift
        move = demes.moves[period_in(slices, route, k), label]
        chance, offer = chance * move.chance, offer * move.offer
    return chance, offer


@inline
def shared(demes: Demes, one: int, other: int, low: float, high: float) -> float:
    """The hazard of two lineages' joining, from one time to another. It is 0 if that is earlier."""
    slices, total = demes.slices, 0.0
    if high <= low:
        return 0.0
    first, last = slice_at(slices, low), slice_at(slices, high)
    for k in range(first, last + 1):
        if (one ^ other) & slices[k].field == 0:
            period = period_in(slices, one, k)
            total += clock_in(demes, period, high) if k == last else demes.periods[period].high
            total -= clock_in(demes, period, low) if k == first else demes.periods[period].low
    return total


@kernel
def time_shared(demes: Demes, one: int, other: int, low: float, hazard: float) -> float:
    """The time up to which two lineages have so much `shared`, from another."""
    slices, first, period, clock = demes.slices, slice_at(demes.slices, low), 0, 0.0
    for k in range(first, len(slices)):
        if (one ^ other) & slices[k].field == 0:
            period = period_in(slices, one, k)
            own = demes.periods[period]
            clock = hazard + (clock_in(demes, period, low) if k == first else own.low)
            hazard = clock - own.high
            if hazard < 0:
                break
    return time_of_clock(demes, period, clock)


@inline
def draw_route(demes: Demes, route: int, first: int, is_offer: bool, rng: np.ndarray) -> int:
    """Keep a route up to and with a slice, and draw the rest from the prior or the proposals."""
    slices = demes.slices
    route &= fields(slices, 0, first)
    for k in range(first + 1, len(slices)):
        moves, label = demes.moves[period_in(slices, route, k - 1)], 0
        pick = uniform(rng) if slices[k].labels > 1 else -1.0
        for other in range(slices[k].labels):
            weight = moves[other].offer if is_offer else moves[other].chance
            label = other if pick >= 0 and weight > 0 else label
            pick -= weight
        route |= label << slices[k].shift
    return route


@inline
def offer_between(
    demes: Demes, start: int, first: int, end: int, last: int, rng: np.ndarray
) -> int:
    """A proposed route from a period of one slice to one that it can `reach` in another."""
    slices, route = demes.slices, (end - demes.slices[last].first) << demes.slices[last].shift
    for k in range(last - 1, first - 1, -1):
        label, chosen = end - slices[k + 1].first, start - slices[k].first
        if k > first:
            pick = uniform(rng) * demes.reach[start, end]
            for other in range(slices[k].labels):
                period = slices[k].first + other
                weight = demes.reach[start, period] * demes.moves[period, label].offer
                chosen = other if pick >= 0 and weight > 0 else chosen
                pick -= weight
        end, route = slices[k].first + chosen, route | chosen << slices[k].shift
    return route
