"""A block's rates under a learned map, and what its density says of the map's cells.

Cell c holds the gaps that follow the bases from `c * width` up to `(c + 1) * width`.
"""

import math

import numpy as np

from arbores_ts._core.batch import Batch, block_at
from arbores_ts._core.compiling.jit import allocating, entry, inline, kernel
from arbores_ts._core.contig import RATE, genetic_at
from arbores_ts._core.genealogy.block import load_block
from arbores_ts._core.genealogy.path import Path
from arbores_ts._core.genealogy.tree import apply_ages, copy_tree, root_of
from arbores_ts._core.maths import first_at_or_after
from arbores_ts._core.model import Model
from arbores_ts._core.rng import seed, uniform

#: The columns of the sums. The expected number is in units of 1 / UNIT.
EVENTS, EXPECTED = 0, 1
UNIT = 2.0**32


@kernel
def _write_rates(
    given: np.ndarray,
    factors: np.ndarray,
    first_cell: int,
    width: int,
    left: int,
    right: int,
    rates: np.ndarray,
) -> int:
    """Those of one block. Returns their number."""
    row, count, position = first_at_or_after(given, len(given), left + 1) - 1, 0, left
    end = min(right + 1, given[-1].position)
    genetic = exposure = 0.0
    while True:
        new, count = rates[count], count + 1
        new.position, new.genetic, new.exposure = position, genetic, exposure
        new.recombination = new.mutation = 0.0
        if position == end:
            return count
        following = end
        if position < right:
            new.recombination = given[row].recombination * factors[position // width - first_cell]
            new.mutation = given[row].mutation
            following = min(given[row + 1].position, (position // width + 1) * width, right)
        genetic += (following - position) * new.recombination
        exposure += (following - position) * (new.recombination + new.mutation)
        row, position = row + (following == given[row + 1].position), following


@entry
def local_rates(
    batch: Batch, factors: np.ndarray, first_cell: int, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each block's own RATEs, with recombination scaled by the cells' factors; and their rows.

    The sums start at the block, so they do not depend on which rank holds it.
    """
    rows, spans, room = np.empty((len(batch.contigs), 2), np.int64), batch.paths.spans, 0
    for i in range(len(rows)):
        given = batch.rates[batch.rate_rows[i, 0] : batch.rate_rows[i, 1]]
        room += first_at_or_after(given, len(given), spans[i, 1] + 1)
        room -= first_at_or_after(given, len(given), spans[i, 0])
        room += (spans[i, 1] - spans[i, 0]) // width + 5
    rates, count = np.empty(room, RATE), 0
    for i in range(len(rows)):
        given = batch.rates[batch.rate_rows[i, 0] : batch.rate_rows[i, 1]]
        rows[i, 0], left, right = count, spans[i, 0], spans[i, 1]
        count += _write_rates(given, factors, first_cell, width, left, right, rates[count:])
        rows[i, 1] = count
    return rates[:count], rows


@inline
def _spared(mean: float, rng: np.ndarray) -> float:
    """The part of a gap's expected events that lies beyond its first.

    1 - exp(-y) is the integral of y exp(-s y) over s. Given s, the gap's term has Poisson's form.
    """
    return mean + math.log1p(uniform(rng) * math.expm1(-mean))


@allocating
def _add_block(path: Path, model: Model, width: int, key: int, sums: np.ndarray) -> None:
    """`sums` starts with the cell of the path's left end."""
    block, rng = load_block(path, model, len(path.times) + 1, 0, 1), np.empty(1, np.uint64)
    first, tree = path.left // width, block.tree
    ages, position, done = copy_tree(block.first, tree, block.order), path.left, 0
    seed(rng, key, path.left + 1)
    for cell in range((path.right - 1) // width + 1 - first):
        end, expected = min((first + cell + 1) * width, path.right), 0.0
        while position < end:
            has_event = done < len(path.events) and block.events[done].position <= end
            stop, length = block.events[done].position if has_event else end, ages
            length += tree[root_of(tree)].time
            expected += length * (
                genetic_at(model.contig.rates, stop) - genetic_at(model.contig.rates, position)
            )
            position = stop
            if has_event:
                event, done = block.events[done], done + 1
                sums[cell, EVENTS] += 1
                expected -= _spared(event.rate * length, rng)
                ages += apply_ages(tree, event)
        sums[cell, EXPECTED] += math.ceil(max(expected, 0.0) * UNIT)


@entry
def cell_sums(batch: Batch, first_cell: int, cells: int, width: int, key: int) -> np.ndarray:
    """For each of so many cells: its events in these blocks, and the number expected."""
    sums = np.zeros((cells, 2), np.int64)
    for i in range(len(batch.contigs)):
        path, _, model = block_at(batch, i)
        _add_block(path, model, width, key, sums[path.left // width - first_cell :])
    return sums
