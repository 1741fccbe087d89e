"""The loops over every live state. They are written so that each compiles to vector code."""

import numpy as np

from arbores_ts._core.jit import Record, kernel, vector
from arbores_ts._core.maths import least, most, vector_exp
from arbores_ts._moves.thread.workspace import AGE, COST, ENTER, HAZARD, LEAVE, MASS, TIME

#: Smaller shares of the forward weight count as zero, which keeps slow subnormal numbers out.
_NEGLIGIBLE = 1e-130


@vector
def accrue(
    live: np.ndarray,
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
    the height.
    """
    times, ages, hazards, costs = live[TIME], live[AGE], live[HAZARD], live[COST]
    for i in range(width):
        time, age = times[i], ages[i]
        passed = least(most(time, cut), born) - cut
        costs[i] += exposure * (age + most(age, root_age)) + passed
        hazards[i] += least(time, born) - least(time, dead)


@kernel
def _weigh(live: np.ndarray, width: int, exposure: float, root_age: float, row: np.ndarray) -> None:
    ages, costs, masses = live[AGE], live[COST], live[MASS]
    for i in range(width):
        age = ages[i]
        row[i] = masses[i] * vector_exp(-costs[i] - exposure * (age + most(age, root_age)))


@vector
def _add_up(live: np.ndarray, width: int, row: np.ndarray, step: Record) -> float:
    """The total weight; and in the step, what can be cut there, under and over its time."""
    times, leaves, floor, rejoin = live[TIME], live[LEAVE], step.floor, step.time
    total = near = far = 0.0
    for i in range(width):
        free = row[i] * leaves[i]
        free = free if times[i] > floor else 0.0
        total += row[i]
        near += free if times[i] < rejoin else 0.0
        far += 0.0 if times[i] < rejoin else free
    step.near, step.far = near, far
    return total


@kernel
def settle(
    live: np.ndarray, width: int, exposure: float, root_age: float, row: np.ndarray, step: Record
) -> tuple[float, float]:
    """Fold the costs into the masses, scale them to sum to 1, and copy them to a row.

    Returns their sum, which is 0 if no state has any weight, and a cost that it leaves out.
    """
    costs, masses, lowest = live[COST], live[MASS], 0.0
    for attempt in range(2):
        _weigh(live, width, exposure, root_age, row)
        total = _add_up(live, width, row, step)
        if 1e-100 < total < 1e100 or attempt == 1:
            break
        lowest = np.inf
        for i in range(width):
            costs[i] += exposure * (live[AGE, i] + most(live[AGE, i], root_age))
            if masses[i] > 0:
                lowest = least(lowest, costs[i])
        for i in range(width):
            costs[i] -= lowest
        exposure = 0.0
    if not 1e-300 < total < 1e300:
        return 0.0, 0.0
    scale = 1 / total
    step.near *= scale
    step.far *= scale
    for i in range(width):
        share = row[i] * scale
        masses[i] = row[i] = share if share > _NEGLIGIBLE else 0.0
        costs[i] = 0.0
    return total, lowest


@kernel
def _mend_heaviest(
    live: np.ndarray, width: int, step: Record, hazard: float, inflow: np.ndarray
) -> None:
    """If one state has nearly all the weight, the total less its own is lost to rounding."""
    times, masses, leaves = live[TIME], live[MASS], live[LEAVE]
    for i in range(width):
        if masses[i] * leaves[i] > 0.999 * (step.near + step.far):
            if step.floor < times[i] < step.time:
                others = 0.0
                for j in range(width):
                    others += masses[j] * leaves[j] if j != i and times[j] > step.floor else 0.0
                survival = vector_exp(least(hazard - live[HAZARD, i], 0.0))
                inflow[i] = step.weight * live[ENTER, i] * others * survival


@kernel
def jump(
    live: np.ndarray, width: int, step: Record, hazard: float, stay: float, inflow: np.ndarray
) -> None:
    """Let the thread be cut at a step, where the hazard is as given, and rejoin anywhere above.

    A lineage whose old branch reaches past the step's time rejoins it there, unless it has joined
    the rest by then. A state cannot jump to itself, as a new node needs a new time.
    """
    times, hazards, masses = live[TIME], live[HAZARD], live[MASS]
    enters, leaves = live[ENTER], live[LEAVE]
    floor, rejoin, weight, silent = step.floor, step.time, step.weight, step.silent
    near, both = step.near, step.near + step.far
    for i in range(width):
        time, mass = times[i], masses[i]
        others = most(both - mass * leaves[i], 0.0)
        source = others if time < rejoin else near
        gain = weight * enters[i] * source * vector_exp(least(hazard - hazards[i], 0.0))
        inflow[i] = gain if time > floor else 0.0
    if stay == 0:
        _mend_heaviest(live, width, step, hazard, inflow)
    for i in range(width):
        masses[i] = masses[i] * (stay if times[i] < rejoin else stay + silent) + inflow[i]
