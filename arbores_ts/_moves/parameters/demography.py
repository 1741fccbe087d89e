"""Draw a demography's parameters given the sums of all blocks, with the path warped to follow.

With the times fixed, the joins pin the sizes and the splits. A warp frees those, as long as the
sizes follow it, and then only the cuts and the mutations hold the times.
"""

import math
from typing import NamedTuple

import numpy as np

from arbores_ts._core.compiling.jit import allocating, entry, inline, kernel
from arbores_ts._core.prior.family import entering, log_prior_of
from arbores_ts._core.rng import accept, normal, seed, uniform
from arbores_ts._moves.parameters.deme_sums import DemeSums, cell_length
from arbores_ts._moves.parameters.sizes import run_of
from arbores_ts._problem import SHARE, SIZE, TIME, Family

#: Proposals for each cell and each parameter, in one draw.
_PROPOSALS = 6


class Cells(NamedTuple):
    """The cells of the sums."""

    #: The parameter at which each starts, and for each time its cell. That of -1 is one beyond.
    starts: np.ndarray
    of_times: np.ndarray
    #: Their ends when the sums were made.
    ends: np.ndarray


def cells_of(family: Family, values: np.ndarray) -> Cells:
    times = np.flatnonzero(family.parameters["kind"] == TIME)
    starts, of_times = times[np.argsort(values[times])], np.full(len(values) + 1, len(times))
    of_times[starts] = np.arange(len(starts))
    return Cells(starts, of_times, values[starts])


@inline
def _length(cells: Cells, values: np.ndarray, cell: int) -> float:
    if cell + 1 == len(cells.starts):
        return cell_length(cells.ends, cell)
    return values[cells.starts[cell + 1]] - values[cells.starts[cell]]


@kernel
def log_marks(cells: Cells, sums: DemeSums, values: np.ndarray) -> float:
    """With the warp's Jacobian for every mark and join."""
    total = 0.0
    for cell in range(len(cells.starts) - 1):
        stretch, count = _length(cells, values, cell) / cell_length(cells.ends, cell), 0.0
        for deme in range(len(sums.joins)):
            count += sums.joins[deme, cell]
        total += (sums.marks[cell] + count) * math.log(stretch) - sums.exposures[cell] * stretch
    return total


@kernel
def log_joins(family: Family, cells: Cells, sums: DemeSums, values: np.ndarray) -> float:
    total = 0.0
    for row in family.epochs:
        deme, young, recent = row[0], values[row[1]], math.log(family.ploidy * values[row[3]])
        growth = 0.0
        if row[3] != row[4]:
            growth = math.log(values[row[3]] / values[row[4]]) / (values[row[2]] - young)
        for cell in range(cells.of_times[row[1]], cells.of_times[row[2]]):
            length, pairs, term = _length(cells, values, cell), 0.0, 1.0
            log_rate = growth * (values[cells.starts[cell]] + length / 2 - young) - recent
            for power in range(sums.pairs.shape[2] if growth else 1):
                pairs += term * sums.pairs[deme, cell, power]
                term *= growth * length / (2 * (power + 1))
            total += sums.joins[deme, cell] * log_rate - pairs * length * math.exp(log_rate)
            total += sums.places[deme, cell] * growth * length / 2
    return total


@kernel
def log_moves(family: Family, sums: DemeSums, values: np.ndarray, room: np.ndarray) -> float:
    """`room` has three rows, with a column for each deme."""
    total, chances = 0.0, room[2]
    for k in range(1, len(sums.moves)):
        for deme in range(len(chances)):
            is_known = False
            for other in range(len(chances)):
                if sums.moves[k, deme, other] > 0:
                    if not is_known:
                        entering(family, values, k, deme, chances, room)
                    total += sums.moves[k, deme, other] * math.log(chances[other])
                    is_known = True
    return total


@inline
def _exchange(cells: Cells, values: np.ndarray, one: int, other: int) -> None:
    values[one], values[other] = values[other], values[one]
    cells.of_times[one], cells.of_times[other] = cells.of_times[other], cells.of_times[one]
    cells.starts[cells.of_times[one]], cells.starts[cells.of_times[other]] = one, other


@entry
def exchange_times(
    family: Family, cells: Cells, sums: DemeSums, values: np.ndarray, pairs: np.ndarray, key: int
) -> None:
    """In place, let each pair of times trade their values. Neither may be a knot. No cell moves."""
    rng = np.empty(1, np.uint64)
    seed(rng, key, 0)
    density = log_prior_of(family, values) + log_joins(family, cells, sums, values)
    for pair in pairs:
        _exchange(cells, values, pair[0], pair[1])
        proposed = log_prior_of(family, values)
        proposed += log_joins(family, cells, sums, values) if proposed > -np.inf else 0.0
        if accept(rng, proposed - density):
            density = proposed
        else:
            _exchange(cells, values, pair[0], pair[1])


@allocating
def _counts(family: Family, cells: Cells, sums: DemeSums) -> np.ndarray:
    """By parameter and cell: about how many joins or moves there bear on it.

    They only shape the proposals, and no warp changes them.
    """
    counts = np.zeros((len(family.parameters), len(cells.starts)))
    for row in family.epochs:
        for cell in range(cells.of_times[row[1]], cells.of_times[row[2]]):
            for size in row[3], row[4]:
                counts[size, cell] += sums.joins[row[0], cell] / 2
    for row in family.flows:
        if row[3] >= 0:
            counts[row[3], 0] = sums.moves[row[0], row[1], row[2]]
    for row in family.migrations:
        for k in range(row[0], row[1]):
            first, end = cells.of_times[family.knots[k]], cells.of_times[family.knots[k + 1]]
            moved = (sums.moves[k, row[2], row[3]] + sums.moves[k + 1, row[2], row[3]]) / 2
            for cell in range(first, end):
                counts[row[4], cell] += moved / (end - first)
    return counts


@inline
def _step(precision: float, rng: np.ndarray) -> float:
    """Now and then a long one, for a chain that is far from its place."""
    sd = 2.2 / math.sqrt(precision)
    return normal(rng) * (sd if uniform(rng) < 0.85 else sd * (0.5 / sd) ** uniform(rng))


@inline
def _precision(family: Family, counts: np.ndarray, i: int) -> float:
    total = 1 / family.parameters[i].sd ** 2
    for count in counts[i]:
        total += count
    return total


@kernel
def _stretch(
    family: Family,
    cells: Cells,
    sums: DemeSums,
    counts: np.ndarray,
    old: np.ndarray,
    new: np.ndarray,
    rng: np.ndarray,
) -> float:
    """Scale a run of cells, and then all between two held times by what keeps those. Sizes and
    rates follow, so that their hazards stay. Returns the log of the Jacobian."""
    starts, last = cells.starts, len(cells.starts) - 1
    low, high = run_of(0, last, rng)
    precision, jacobian, first = 4.0, 0.0, 0
    for cell in range(low, high):
        precision += sums.marks[cell]
    factor = math.exp(_step(precision, rng))
    for cell in range(last):
        length = _length(cells, old, cell) * (factor if low <= cell < high else 1.0)
        new[starts[cell + 1]] = new[starts[cell]] + length
        if family.parameters[starts[cell + 1]].sd == 0:
            bottom = old[starts[first]]
            shrink = (old[starts[cell + 1]] - bottom) / (new[starts[cell + 1]] - bottom)
            for inner in range(first + 1, cell + 1):
                new[starts[inner]] = bottom + (new[starts[inner]] - bottom) * shrink
            new[starts[cell + 1]], first = old[starts[cell + 1]], cell + 1
    for cell in range(last):
        stretch = _length(cells, new, cell) / _length(cells, old, cell)
        jacobian += math.log(stretch)
        for i, own in enumerate(family.parameters):
            if counts[i, cell] > 0 and own.sd > 0 and own.kind != SHARE:
                power = counts[i, cell] / _precision(family, counts, i)
                new[i] *= stretch ** (power if own.kind == SIZE else -power)
    return jacobian


@inline
def _shift(family: Family, counts: np.ndarray, i: int, new: np.ndarray, rng: np.ndarray) -> None:
    """One parameter that is no time."""
    factor = math.exp(_step(_precision(family, counts, i), rng))
    is_share = family.parameters[i].kind == SHARE
    new[i] *= factor / (1 + new[i] * (factor - 1)) if is_share else factor


@entry
def draw_parameters(
    family: Family, cells: Cells, sums: DemeSums, values: np.ndarray, key: int
) -> np.ndarray:
    """New values. The path must then be warped from the old ends of the cells to the new."""
    rng, room = np.empty(1, np.uint64), np.empty((3, len(sums.joins)))
    old, new, counts = values.copy(), values.copy(), _counts(family, cells, sums)
    seed(rng, key, 0)
    prior, marks = log_prior_of(family, old), log_marks(cells, sums, old)
    joins, moves = log_joins(family, cells, sums, old), log_moves(family, sums, old, room)
    for _ in range(_PROPOSALS):
        for i, own in enumerate(family.parameters):
            if own.sd == 0:
                continue
            for j in range(len(old)):
                new[j] = old[j]
            jacobian, is_time = 0.0, own.kind == TIME
            if is_time:
                jacobian = _stretch(family, cells, sums, counts, old, new, rng)
            else:
                _shift(family, counts, i, new, rng)
            new_prior = log_prior_of(family, new)
            if not new_prior + jacobian > -np.inf:
                continue
            new_marks = log_marks(cells, sums, new) if is_time else marks
            has_sizes, has_flows = is_time or own.kind == SIZE, own.kind != SIZE
            new_joins = log_joins(family, cells, sums, new) if has_sizes else joins
            new_moves = log_moves(family, sums, new, room) if has_flows else moves
            gain = (new_prior - prior) + (new_marks - marks) + (new_joins - joins)
            if accept(rng, gain + (new_moves - moves) + jacobian):
                old, new = new, old
                prior, marks, joins, moves = new_prior, new_marks, new_joins, new_moves
    return old
