"""The loops over every live state, on vectors."""

import math

import numpy as np

from arbores_ts._core.jit import Record, inline, kernel
from arbores_ts._core.maths import least, most, vector_exp
from arbores_ts._core.simd import LANES, filled, greater, lesser, load, pack, store, total, where
from arbores_ts._moves.thread.workspace import (
    AGE,
    COST,
    ENTER,
    HAZARD,
    LEAVE,
    MASS,
    OVER_CUT,
    OVER_JOIN,
    TIME,
)

#: Smaller shares of the forward weight count as zero, which keeps slow subnormal numbers out.
_NEGLIGIBLE = 1e-130


@inline
def accrue(
    live: np.ndarray,
    sets: np.ndarray,
    width: int,
    exposure: float,
    root_age: float,
    cut: float,
    born: float,
    dead: float,
) -> None:
    """Charge each state for a stretch of genome, and for the event of the rest that ends it.

    The thread lengthens the tree by its own branch, and by the stretch above the rest's root. It
    is also one more lineage that the event's lineage passed by. The three times are no lower than
    the height. Also marks the states that are OVER_CUT and OVER_JOIN.
    """
    times, ages, hazards, costs = live[TIME], live[AGE], live[HAZARD], live[COST]
    over_cut, over_join = sets[OVER_CUT], sets[OVER_JOIN]
    for byte in range(width // LANES):
        i = byte * LANES
        time, age = load(times, i), load(ages, i)
        reached = lesser(time, born)
        cost = load(costs, i) + exposure * (age + greater(age, root_age))
        store(costs, i, cost + (greater(reached, cut) - cut))
        store(hazards, i, load(hazards, i) + (reached - lesser(time, dead)))
        over_cut[byte], over_join[byte] = pack(time > cut), pack(time > born)


@inline
def _weigh(
    live: np.ndarray, width: int, exposure: float, root_age: float, row: np.ndarray, step: Record
) -> float:
    """Write the weights to a row, and return their sum.

    The step gets the weight that can be cut there, under and over its time.
    """
    times, ages, costs, masses, leaves = live[TIME], live[AGE], live[COST], live[MASS], live[LEAVE]
    sums = near = far = filled(0.0)
    floor, rejoin, gain = step.floor, step.time, -exposure
    for i in range(0, width, LANES):
        time, age = load(times, i), load(ages, i)
        weight = load(masses, i) * vector_exp(
            gain * (age + greater(age, root_age)) - load(costs, i)
        )
        store(row, i, weight)
        free = where(time > floor, weight * load(leaves, i), 0.0)
        sums = sums + weight
        near, far = near + where(time < rejoin, free, 0.0), far + where(time < rejoin, 0.0, free)
    step.near, step.far = total(near), total(far)
    return total(sums)


@kernel
def _level_costs(live: np.ndarray, width: int, exposure: float, root_age: float) -> float:
    """Charge for the exposure, then take the lowest cost of a state with mass out of all."""
    costs, lowest = live[COST], np.inf
    for i in range(width):
        costs[i] += exposure * (live[AGE, i] + most(live[AGE, i], root_age))
        if live[MASS, i] > 0:
            lowest = least(lowest, costs[i])
    for i in range(width):
        costs[i] -= lowest
    return lowest


@inline
def weigh(
    live: np.ndarray, width: int, exposure: float, root_age: float, row: np.ndarray, step: Record
) -> tuple[float, float]:
    """Write the states' weights to a row. `settle` or `jump` must follow, to scale them.

    Returns their sum, which is 0 if no state has any weight, and a cost that it leaves out.
    """
    lowest = 0.0
    for attempt in range(2):
        weight = _weigh(live, width, exposure, root_age, row, step)
        if 1e-100 < weight < 1e100 or attempt == 1:
            break
        lowest, exposure = _level_costs(live, width, exposure, root_age), 0.0
    if not 1e-300 < weight < 1e300:
        return 0.0, 0.0
    step.near, step.far = step.near / weight, step.far / weight
    return weight, lowest


@inline
def settle(live: np.ndarray, width: int, row: np.ndarray, scale: float) -> None:
    """Scale a row to shares, and make those the masses."""
    for i in range(0, width, LANES):
        share = load(row, i) * scale
        share = where(share > _NEGLIGIBLE, share, 0.0)
        store(row, i, share)
        store(live[MASS], i, share)
        store(live[COST], i, filled(0.0))


@kernel
def _mend_heaviest(
    live: np.ndarray, width: int, step: Record, hazard: float, row: np.ndarray
) -> None:
    """If one state has nearly all the weight, the total less its own is lost to rounding."""
    times, leaves = live[TIME], live[LEAVE]
    for i in range(width):
        if row[i] * leaves[i] > 0.999 * (step.near + step.far):
            if step.floor < times[i] < step.time:
                others = 0.0
                for j in range(width):
                    others += row[j] * leaves[j] if j != i and times[j] > step.floor else 0.0
                survival = math.exp(least(hazard - live[HAZARD, i], 0.0))
                row[width + i] = live[MASS, i] = step.weight * live[ENTER, i] * others * survival


@inline
def jump(
    live: np.ndarray,
    width: int,
    row: np.ndarray,
    scale: float,
    step: Record,
    hazard: float,
    stay: float,
) -> None:
    """Settle a row, and let the thread be cut at a step, where the hazard is as given.

    It may rejoin anywhere above, and what flows into each state is written after the row. A
    lineage whose old branch reaches past the step's time rejoins it there, unless it has joined
    the rest by then. A state cannot jump to itself, as a new node needs a new time.
    """
    times, hazards, masses = live[TIME], live[HAZARD], live[MASS]
    enters, leaves, costs = live[ENTER], live[LEAVE], live[COST]
    floor, rejoin, weight, silent = step.floor, step.time, step.weight, step.silent
    near, both = step.near, step.near + step.far
    for i in range(0, width, LANES):
        time, share = load(times, i), load(row, i) * scale
        share = where(share > _NEGLIGIBLE, share, 0.0)
        source = where(time < rejoin, greater(both - share * load(leaves, i), 0.0), near)
        survival = vector_exp(lesser(hazard - load(hazards, i), 0.0))
        inflow = where(time > floor, weight * load(enters, i) * source * survival, 0.0)
        store(row, i, share)
        store(row, width + i, inflow)
        store(masses, i, share * where(time < rejoin, stay, stay + silent) + inflow)
        store(costs, i, filled(0.0))
    if stay == 0:
        _mend_heaviest(live, width, step, hazard, row)
