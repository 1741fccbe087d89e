"""A family of demographies: the prior of its parameters, and the member that has given values."""

import math

import numpy as np

from arbores_ts._core.compiling.jit import entry, inline, kernel
from arbores_ts._problem import (
    MOST_GROWTH,
    MOST_MIGRATION,
    RATE,
    SHARE,
    TIME,
    Demography,
    Epochs,
    Family,
)


@inline
def _deviation(parameters: np.ndarray, values: np.ndarray, i: int) -> tuple[float, float]:
    """From the centre, on the scale on which the prior is normal; and the derivative of that."""
    own = parameters[i]
    value, centre = values[i], own.centre
    if own.upper >= 0:
        low, high = values[own.parent], values[own.upper]
        odds = (centre - parameters[own.parent].centre) / (parameters[own.upper].centre - centre)
        return math.log((value - low) / (high - value) / odds), 1 / (value - low) + 1 / (
            high - value
        )
    if own.kind == SHARE:
        return math.log(value / (1 - value) * (1 - centre) / centre), 1 / (value * (1 - value))
    shift = values[own.parent] / parameters[own.parent].centre if own.parent >= 0 else 1.0
    return math.log(value / (centre * shift)), 1 / value


@kernel
def is_member(family: Family, values: np.ndarray) -> bool:
    """Whether the values make a demography."""
    for row in family.order:
        if not values[row[0]] < values[row[1]]:
            return False
    for row in family.epochs:
        if not 1 / MOST_GROWTH <= values[row[3]] / values[row[4]] <= MOST_GROWTH:
            return False
    taken = 0.0
    for row in family.flows:
        if row[3] < 0 and not taken < 1:
            return False
        taken = taken + values[row[3]] if row[3] >= 0 else 0.0
    for i, own in enumerate(family.parameters):
        if own.kind == RATE and own.sd > 0 and not values[i] < MOST_MIGRATION:
            return False
    return True


@entry
def log_prior_of(family: Family, values: np.ndarray) -> float:
    """But for a constant. It is a density in the times, and in the logs or log odds of the rest."""
    if not is_member(family, values):
        return -np.inf
    total = 0.0
    for i, own in enumerate(family.parameters):
        if own.sd > 0:
            deviation, slope = _deviation(family.parameters, values, i)
            total -= (deviation / own.sd) ** 2 / 2
            total += math.log(slope) if own.kind == TIME else 0.0
    return total


@kernel
def _migrate(
    family: Family, values: np.ndarray, k: int, span: float, chances: np.ndarray, room: np.ndarray
) -> None:
    """Take a lineage's chances of each deme through a span of a slice's migration.

    By uniformisation no term is negative, so what is impossible keeps a chance of exactly 0.
    """
    term, following, fastest = room[0], room[1], 0.0
    for row in family.migrations:
        fastest += values[row[4]] * span if row[0] <= k < row[1] else 0.0
    steps = math.ceil(fastest / 8)
    for _ in range(steps):
        mean, weight, order = fastest / steps, math.exp(-fastest / steps), 0
        for deme in range(len(chances)):
            term[deme] = chances[deme] = chances[deme] * weight
        while weight > 1e-17 or order < len(chances):
            order += 1
            for deme in range(len(chances)):
                following[deme] = term[deme] * mean / order
            for row in family.migrations:
                if row[0] <= k < row[1]:
                    moved = term[row[2]] * values[row[4]] * span / (steps * order)
                    following[row[2]] -= moved
                    following[row[3]] += moved
            for deme in range(len(chances)):
                term[deme] = max(following[deme], 0.0)
                chances[deme] += term[deme]
            weight *= mean / order


@kernel
def entering(
    family: Family, values: np.ndarray, k: int, deme: int, chances: np.ndarray, room: np.ndarray
) -> None:
    """Write the chances that a lineage of a deme enters slice k in each. `room` has two such rows.

    A slice's migration is applied half at each of its ends, and that of the first all at its end.
    """
    time = values[family.knots[k]]
    for other in range(len(chances)):
        chances[other] = other == deme
    span = time - values[family.knots[k - 1]]
    _migrate(family, values, k - 1, span if k == 1 else span / 2, chances, room)
    leaving, rest, is_open = 0.0, 0.0, False
    for row in family.flows:
        if row[0] == k:
            if not is_open:
                leaving, rest, chances[row[1]] = chances[row[1]], 1.0, 0.0
            share, is_open = values[row[3]] if row[3] >= 0 else rest, row[3] >= 0
            chances[row[2]] += leaving * share
            rest -= share
    if k + 1 < len(family.knots):
        _migrate(family, values, k, (values[family.knots[k + 1]] - time) / 2, chances, room)


@entry
def _moves(family: Family, values: np.ndarray, demes: int) -> np.ndarray:
    moves, room = np.zeros((len(family.knots), demes, demes)), np.empty((2, demes))
    for deme in range(demes):
        moves[0, deme, deme] = 1.0
        for k in range(1, len(moves)):
            entering(family, values, k, deme, moves[k, deme], room)
    return moves


def demography_at(family: Family, values: np.ndarray) -> Demography:
    sizes = []
    for deme in range(family.epochs[-1, 0] + 1):
        _, young, old, recent, early = family.epochs[family.epochs[:, 0] == deme].T
        starts, scales = values[young], family.ploidy * values[recent]
        spans = np.where(old < 0, np.inf, values[old]) - starts
        rows = np.array([starts, scales, np.log(values[recent] / values[early]) / spans])
        before = [[0.0], [scales[0]], [0.0]] if starts[0] else rows[:, :0]
        after = [[values[old[-1]]], [family.ploidy * values[early[-1]]], [0.0]]
        sizes.append(Epochs(*np.hstack([before, rows, after if rows[2, -1] else rows[:, :0]])))
    moves = _moves(family._replace(names=None), values, len(sizes))
    return Demography(values[family.knots], moves, tuple(sizes))
