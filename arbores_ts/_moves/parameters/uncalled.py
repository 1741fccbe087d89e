"""The Gibbs draw of which cells of a block were called, and the block's rates given that.

Cell c holds the bases from `c * width` up to `(c + 1) * width`. Its state is CALLED, or else its
place in an uncalled stretch, counted up to the `least` cells that one has. The states are a Markov
chain. It starts as called, and again at each cell that has no observed base.
"""

import math
from typing import NamedTuple

import numpy as np

from arbores_ts._core.batch import Batch, block_at
from arbores_ts._core.compiling.jit import allocating, entry, inline, kernel
from arbores_ts._core.compiling.records import record_type
from arbores_ts._core.contig import RATE, exposure_at, genetic_at
from arbores_ts._core.genealogy.block import load_block
from arbores_ts._core.genealogy.path import Path
from arbores_ts._core.genealogy.tree import apply_ages, copy_tree, root_of
from arbores_ts._core.model import Model
from arbores_ts._core.rng import seed, uniform

#: A cell's observed bases, and whether one of them has a record, which shows that it was called.
CELL = record_type([("bases", "u2"), ("has_record", "u2")])
CALLED = 0


class Chances(NamedTuple):
    """That an uncalled stretch starts at a cell, and that it stops once it has `least` cells."""

    start: float
    stop: float
    least: int


@kernel
def _write_rates(
    given: np.ndarray, states: np.ndarray, first_cell: int, width: int, rates: np.ndarray
) -> int:
    """Those of one block, which `states` must cover. Returns their number."""
    count = row = 0
    position, exposure = given[0].position, 0.0
    while True:
        new, old, count = rates[count], given[row], count + 1
        new.position, new.recombination, new.mutation = position, old.recombination, old.mutation
        new.genetic = old.genetic + (position - old.position) * old.recombination
        new.exposure = new.genetic + exposure
        if row + 1 == len(given):
            return count
        cell, following = (
            min(position // width - first_cell, len(states) - 1),
            given[row + 1].position,
        )
        if states[cell] != CALLED:
            new.mutation = 0.0
        while cell + 1 < len(states) and (first_cell + cell + 1) * width < following:
            cell += 1
            if (states[cell] == CALLED) != (states[cell - 1] == CALLED):
                following = (first_cell + cell) * width
        exposure += (following - position) * new.mutation
        row, position = row + (following == given[row + 1].position), following


@entry
def called_rates(
    batch: Batch, states: np.ndarray, origins: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """From blocks that have their own RATEs, those with no mutation in uncalled cells; and rows.

    For block i, cell c has the state `states[c - origins[i]]`.
    """
    rows, spans, changes = np.empty((len(batch.contigs), 2), np.int64), batch.paths.spans, 0
    for i in range(len(rows)):
        for cell in range(spans[i, 0] // width, (spans[i, 1] - 1) // width):
            pair = states[cell - origins[i] :]
            changes += (pair[0] == CALLED) != (pair[1] == CALLED)
    rates, count = np.empty(len(batch.rates) + changes, RATE), 0
    for i in range(len(rows)):
        given = batch.rates[batch.rate_rows[i, 0] : batch.rate_rows[i, 1]]
        first, end = spans[i, 0] // width, (spans[i, 1] - 1) // width + 1
        rows[i, 0], own = count, states[first - origins[i] : end - origins[i]]
        count += _write_rates(given, own, first, width, rates[count:])
        rows[i, 1] = count
    return rates[:count], rows


@inline
def _mutation_at(rates: np.ndarray, position: int) -> float:
    return exposure_at(rates, position) - genetic_at(rates, position)


@allocating
def _expected_mutations(path: Path, model: Model, width: int, count: int) -> np.ndarray:
    """On the path's trees, for so many cells from that of its left end on, were they all called."""
    block, expected = load_block(path, model, len(path.times) + 1, 0, 1), np.zeros(count)
    ages, position, done = copy_tree(block.first, block.tree, block.order), path.left, 0
    reached = _mutation_at(model.contig.rates, position)
    for cell in range(count):
        end = min((path.left // width + cell + 1) * width, path.right)
        while position < end:
            has_event = done < len(path.events) and block.events[done].position <= end
            position = block.events[done].position if has_event else end
            length, mass = (
                ages + block.tree[root_of(block.tree)].time,
                _mutation_at(model.contig.rates, position),
            )
            expected[cell] += length * max(mass - reached, 0.0)
            reached = mass
            if has_event:
                ages += apply_ages(block.tree, block.events[done])
                done += 1
    return expected


@inline
def _goes_on(before: int, bases: int, chain: Chances) -> float:
    """The prior chance that a cell is uncalled, given the state of the one before."""
    if bases == 0:
        return 0.0
    return chain.start if before == CALLED else 1 - chain.stop if before == chain.least else 1.0


@allocating
def _draw_block(
    path: Path,
    model: Model,
    cells: np.ndarray,
    states: np.ndarray,
    width: int,
    chain: Chances,
    hidden: np.ndarray,
    key: int,
    steps: np.ndarray,
) -> None:
    """Draw the `states` of the `cells` from that of the path's left end to that of its right."""
    last, rng, count = len(cells) - 1, np.empty(1, np.uint64), chain.least + 1
    holds_first, holds_last = path.left > model.contig.left, path.right < model.contig.right
    expected = _expected_mutations(path, model, width, len(cells))
    listed = model.errors.false_variants - math.log1p(-model.errors.false_sites)
    # The chances of each cell's state, given the data up to it. Row 0 is before the first cell.
    forward = np.zeros((len(cells) + 1, count))
    forward[0, CALLED] = 1.0
    for cell in range(len(cells)):
        row, bases = forward[cell + 1], cells[cell].bases
        is_held = (cell == 0 and holds_first) or (cell == last and holds_last)
        if is_held or cells[cell].has_record or bases == 0:
            row[states[cell] if is_held else CALLED] = 1.0
            continue
        called, total = math.exp(hidden[cell] - expected[cell] - listed * bases), 0.0
        for before in range(count):
            chance = _goes_on(before, bases, chain)
            row[CALLED] += forward[cell, before] * (1 - chance) * called
            row[min(before + 1, chain.least)] += forward[cell, before] * chance
            total += forward[cell, before] * ((1 - chance) * called + chance)
        for state in range(count):
            row[state] /= total

    seed(rng, key, path.left + 1)
    state = _pick(forward[last + 1], rng)
    for cell in range(last, 0 if holds_first else -1, -1):
        if cell < last or not holds_last:
            states[cell] = state
        row, bases = forward[cell], cells[cell].bases
        for before in range(count):
            chance = _goes_on(before, bases, chain)
            leads_here = min(before + 1, chain.least) == state
            row[before] *= 1 - chance if state == CALLED else chance * leads_here
        before = _pick(row, rng)
        if bases > 0 and before in (CALLED, chain.least):
            steps[int(before != CALLED), int(state != CALLED)] += 1
        state = before


@entry
def draw_uncalled(
    batch: Batch,
    cells: np.ndarray,
    states: np.ndarray,
    origins: np.ndarray,
    width: int,
    chain: Chances,
    hidden: np.ndarray,
    key: int,
) -> tuple[np.ndarray, int]:
    """Draw the states of the blocks' cells. A cell that two blocks share stays as it is.

    `hidden` is by block and cell: what the gaps of single haplotypes add to the log likelihood if
    it is called. Returns the steps that were left to chance, but for those into a shared first
    cell, by whether each is from and to an uncalled one; and the uncalled bases.
    """
    steps, bases = np.zeros((2, 2), np.int64), 0
    for i in range(len(batch.contigs)):
        path, _, model = block_at(batch, i)
        first, last = path.left // width - origins[i], path.right // width - origins[i]
        own = slice(first, last + 1)
        if path.right == model.contig.right:
            last = (path.right - 1) // width + 1 - origins[i]
            own = slice(first, last)
        _draw_block(path, model, cells[own], states[own], width, chain, hidden[i], key, steps)
        for cell in range(first, last):
            bases += cells[cell].bases * (states[cell] != CALLED)
    return steps, bases


@inline
def _pick(weights: np.ndarray, rng: np.ndarray) -> int:
    chosen, total = CALLED, 0.0
    for state, weight in enumerate(weights):
        if weight > 0:
            total += weight
            chosen = state if total == weight or uniform(rng) * total < weight else chosen
    return chosen
