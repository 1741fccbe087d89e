"""A block's rates under a learned map, and what its density says of the map's cells.

Cell c holds the gaps that follow the bases from `c * width` up to `(c + 1) * width`.
"""

import math

import numpy as np

from arbores_ts._core.compiling.jit import entry, inline
from arbores_ts._core.genealogy.block import load_block
from arbores_ts._core.genealogy.path import Path
from arbores_ts._core.genealogy.tree import apply_ages, copy_tree, root_of
from arbores_ts._core.maths import first_at_or_after
from arbores_ts._core.model import RATE, Model, genetic_at
from arbores_ts._core.rng import seed, uniform

#: The columns of the sums. The expected number is in units of 1 / UNIT.
EVENTS, EXPECTED = 0, 1
UNIT = 2.0**32


@entry
def local_rates(
    given: np.ndarray, factors: np.ndarray, first_cell: int, width: int, left: int, right: int
) -> np.ndarray:
    """The RATEs of one block, with the given recombination rates times those of their cells.

    The sums start at the block, so they do not depend on which rank holds it.
    """
    row, end = (
        first_at_or_after(given, len(given), left + 1) - 1,
        min(right + 1, given[-1].position),
    )
    most = first_at_or_after(given, len(given), end) - row + (right - left) // width + 4
    rates, count, position = np.empty(most, RATE), 0, left
    genetic = exposure = 0.0
    while True:
        new, count = rates[count], count + 1
        new.position, new.genetic, new.exposure = position, genetic, exposure
        new.recombination = new.mutation = 0.0
        if position == end:
            return rates[:count]
        following = end
        if position < right:
            new.recombination = given[row].recombination * factors[position // width - first_cell]
            new.mutation = given[row].mutation
            following = min(given[row + 1].position, (position // width + 1) * width, right)
        genetic += (following - position) * new.recombination
        exposure += (following - position) * (new.recombination + new.mutation)
        row, position = row + (following == given[row + 1].position), following


@inline
def _spared(mean: float, rng: np.ndarray) -> float:
    """The part of a gap's expected events that lies beyond its first.

    1 - exp(-y) is the integral of y exp(-s y) over s. Given s, the gap's term has Poisson's form.
    """
    return mean + math.log1p(uniform(rng) * math.expm1(-mean))


@entry
def cell_sums(path: Path, model: Model, width: int, key: int) -> np.ndarray:
    """For each cell from that of the path's left end on: its events, and the number expected."""
    block, rng = load_block(path, model, len(path.times) + 1, 0, 1), np.empty(1, np.uint64)
    first, tree = path.left // width, block.tree
    sums = np.zeros(((path.right - 1) // width + 1 - first, 2), np.int64)
    ages, position, done = copy_tree(block.first, tree, block.order), path.left, 0
    seed(rng, key, path.left + 1)
    for cell in range(len(sums)):
        end, expected = min((first + cell + 1) * width, path.right), 0.0
        while position < end:
            has_event = done < len(path.events) and block.events[done].position <= end
            stop, length = block.events[done].position if has_event else end, ages
            length += tree[root_of(tree)].age
            expected += length * (genetic_at(model.rates, stop) - genetic_at(model.rates, position))
            position = stop
            if has_event:
                event, done = block.events[done], done + 1
                sums[cell, EVENTS] += 1
                expected -= _spared(event.rate * length, rng)
                ages += apply_ages(tree, event)
        sums[cell, EXPECTED] = math.ceil(max(expected, 0.0) * UNIT)
    return sums
