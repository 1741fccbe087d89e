"""The Gibbs draw of which cells of a block were called, and the block's rates given that.

Cell c holds the bases from `c * width` up to `(c + 1) * width`. Whether each was called is a Markov
chain. It starts as called, and again at each cell that has no observed base.
"""

import math

import numpy as np

from arbores_ts._core.block import load_block
from arbores_ts._core.jit import allocating, entry, inline
from arbores_ts._core.model import RATE, Model, exposure_at, genetic_at
from arbores_ts._core.path import Path
from arbores_ts._core.records import record_type
from arbores_ts._core.rng import seed, uniform
from arbores_ts._core.tree import apply_ages, copy_tree, root_of

#: A cell's observed bases, and whether one of them has a record, which shows that it was called.
CELL = record_type([("bases", "u2"), ("has_record", "u2")])
CALLED, UNCALLED = 0, 1


@entry
def called_rates(given: np.ndarray, states: np.ndarray, first_cell: int, width: int) -> np.ndarray:
    """One block's RATEs, with no mutation in the uncalled cells. `states` must cover the block."""
    changes = 0
    for cell in range(1, len(states)):
        changes += states[cell] != states[cell - 1]
    rates, count, row = np.empty(len(given) + changes, RATE), 0, 0
    position, exposure = given[0].position, 0.0
    while True:
        new, old, count = rates[count], given[row], count + 1
        new.position, new.recombination, new.mutation = position, old.recombination, old.mutation
        new.genetic = old.genetic + (position - old.position) * old.recombination
        new.exposure = new.genetic + exposure
        if row + 1 == len(given):
            return rates[:count]
        cell, following = (
            min(position // width - first_cell, len(states) - 1),
            given[row + 1].position,
        )
        if states[cell] == UNCALLED:
            new.mutation = 0.0
        while cell + 1 < len(states) and (first_cell + cell + 1) * width < following:
            cell += 1
            if states[cell] != states[cell - 1]:
                following = (first_cell + cell) * width
        exposure += (following - position) * new.mutation
        row, position = row + (following == given[row + 1].position), following


@inline
def _mutation_at(rates: np.ndarray, position: int) -> float:
    return exposure_at(rates, position) - genetic_at(rates, position)


@allocating
def _expected_mutations(path: Path, model: Model, width: int, count: int) -> np.ndarray:
    """On the path's trees, for so many cells from that of its left end on, were they all called."""
    block, expected = load_block(path, model, len(path.times) + 1, 0, 1), np.zeros(count)
    ages, position, done = copy_tree(block.first, block.tree, block.order), path.left, 0
    reached = _mutation_at(model.rates, position)
    for cell in range(count):
        end = min((path.left // width + cell + 1) * width, path.right)
        while position < end:
            has_event = done < len(path.events) and block.events[done].position <= end
            position = block.events[done].position if has_event else end
            length, mass = (
                ages + block.tree[root_of(block.tree)].age,
                _mutation_at(model.rates, position),
            )
            expected[cell] += length * max(mass - reached, 0.0)
            reached = mass
            if has_event:
                ages += apply_ages(block.tree, block.events[done])
                done += 1
    return expected


@inline
def _step(before: int, state: int, bases: int, start: float, stop: float) -> float:
    """The prior chance of a cell's state, given that of the one before."""
    uncalled = 0.0 if bases == 0 else start if before == CALLED else 1 - stop
    return uncalled if state == UNCALLED else 1 - uncalled


@entry
def draw_uncalled(
    path: Path,
    model: Model,
    cells: np.ndarray,
    states: np.ndarray,
    width: int,
    start: float,
    stop: float,
    key: int,
) -> np.ndarray:
    """Draw the `states` of the `cells` from that of the path's left end to that of its right.

    `start` and `stop` are the chances that an uncalled stretch does so at a cell. A cell that is
    shared with another block stays as it is. Returns the steps into all cells but a shared first
    one, counted by the state before and after.
    """
    last, rng = len(cells) - 1, np.empty(1, np.uint64)
    holds_first, holds_last = path.left > model.left, path.right < model.right
    expected = _expected_mutations(path, model, width, len(cells))
    listed = -math.log1p(-model.false_sites)
    # The chances of each cell's state, given the data up to it. Row 0 is before the first cell.
    forward = np.zeros((len(cells) + 1, 2))
    forward[0, CALLED] = 1.0
    for cell in range(len(cells)):
        row, bases = forward[cell + 1], cells[cell].bases
        if (cell == 0 and holds_first) or (cell == last and holds_last):
            row[states[cell]] = 1.0
            continue
        for state in range(2):
            for before in range(2):
                row[state] += forward[cell, before] * _step(before, state, bases, start, stop)
        if cells[cell].has_record:
            row[CALLED], row[UNCALLED] = 1.0, 0.0
        elif row[UNCALLED] > 0:
            called = row[CALLED] * math.exp(-expected[cell] - listed * bases)
            total = called + row[UNCALLED]
            row[CALLED], row[UNCALLED] = called / total, row[UNCALLED] / total

    seed(rng, key, path.left + 1)
    state, steps = int(uniform(rng) < forward[last + 1, UNCALLED]), np.zeros((2, 2), np.int64)
    for cell in range(last, 0 if holds_first else -1, -1):
        if cell < last or not holds_last:
            states[cell] = state
        bases = cells[cell].bases
        called = forward[cell, CALLED] * _step(CALLED, state, bases, start, stop)
        uncalled = forward[cell, UNCALLED] * _step(UNCALLED, state, bases, start, stop)
        before = UNCALLED if uniform(rng) * (called + uncalled) < uncalled else CALLED
        steps[before, state] += bases > 0
        state = before
    return steps
