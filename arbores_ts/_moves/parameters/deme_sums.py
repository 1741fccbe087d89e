"""What the blocks' densities say of a demography, as sums over *cells* of time.

Cell c lies from `ends[c]` to `ends[c + 1]`, and the last has no top. Each start of a slice or of an
epoch, and each age of a sample, must be such an end. A *warp* moves the ends, and stretches the
times in each cell linearly. Those in the last are only shifted. No sum changes under it.
"""

from typing import NamedTuple

import numpy as np

from arbores_ts._core.batch import Batch, block_at
from arbores_ts._core.compiling.jit import entry, inline, kernel
from arbores_ts._core.data.mutations import load_with_mutations
from arbores_ts._core.genealogy.block import Block, advance, count_tree
from arbores_ts._core.genealogy.path import NULL
from arbores_ts._core.genealogy.paths import Paths
from arbores_ts._core.genealogy.tree import TOP, copy_tree
from arbores_ts._core.prior.census import Census, count_event, stretch_in
from arbores_ts._core.prior.demes import Demes, period_at, period_in, slice_at, time_of_clock
from arbores_ts._core.prior.sums import slice_of
from arbores_ts._core.rng import uniform
from arbores_ts._moves.parameters.time_sums import UNIT
from arbores_ts._moves.times.conditionals import gather_conditionals
from arbores_ts._moves.times.lives import new_conditionals

#: So many moments give the hazard of any growing epoch to the precision of the sums.
GROWTH_MOMENTS = 32


class DemeSums(NamedTuple):
    """A time's *place* in its cell runs from -1 to 1. The last cell counts as long as its start is
    old."""

    #: By cell: its cuts and mutations, and their expected number at its present length.
    marks: np.ndarray
    exposures: np.ndarray
    #: By deme and cell: the joins, and the sum of their places.
    joins: np.ndarray
    places: np.ndarray
    #: And by power: the integral of the place to that power, times the pairs of lineages that could
    #: join there, over a cell of length 1.
    pairs: np.ndarray
    #: By slice, deme and deme: the lineages that left the one for the other, or stayed.
    moves: np.ndarray


@entry
def shaped(flat: np.ndarray, cells: int, demes: int, slices: int) -> DemeSums:
    """The parts of one array, whose length gives the number of powers."""
    each, end = demes * cells, len(flat) - slices * demes**2
    first = 2 * cells + 2 * each
    return DemeSums(
        flat[:cells],
        flat[cells : 2 * cells],
        flat[2 * cells : 2 * cells + each].reshape(demes, cells),
        flat[2 * cells + each : first].reshape(demes, cells),
        flat[first:end].reshape(demes, cells, (end - first) // each),
        flat[end:].reshape(slices, demes, demes),
    )


@inline
def cell_length(ends: np.ndarray, cell: int) -> float:
    return ends[cell + 1] - ends[cell] if cell + 1 < len(ends) else ends[cell]


@inline
def _located(ends: np.ndarray, time: float) -> tuple[int, float]:
    cell = slice_of(ends, time)
    return cell, 2 * (time - ends[cell]) / cell_length(ends, cell) - 1


@inline
def _add_powers(integrals: np.ndarray, place: float, height: float) -> None:
    """Those from a cell's bottom up to a place."""
    top, bottom = place, -1.0
    for power in range(len(integrals)):
        integrals[power] += height * (top - bottom) / (2 * (power + 1))
        top, bottom = top * place, -bottom


class _Tally(NamedTuple):
    """One block's sums while they are made. An integrand is a sum of steps that start at time 0."""

    sums: DemeSums
    ends: np.ndarray
    #: By deme and cell, the height of the steps that end in it. The last row is for the exposures.
    ending: np.ndarray


@kernel
def _add_step(tally: _Tally, deme: int, time: float, height: float) -> None:
    cell, place = _located(tally.ends, time)
    tally.ending[deme, cell] += height
    _add_powers(tally.sums.pairs[deme, cell], place, height)


@kernel
def _add_pairs(
    tally: _Tally, demes: Demes, census: Census, route: int, low: float, high: float, own: int
) -> None:
    """Those of a lineage with the census. If that has its `own` branch, each pair comes twice."""
    head, slices, weight = census.head[0], demes.slices, 0.5 if own else 1.0
    for k in range(slice_at(slices, low), slice_at(slices, high) + 1):
        period, bottom, top = stretch_in(demes, census, route, k, low, high)
        deme, ceiling = demes.periods[period].deme, demes.periods[period].high + 0.5
        at_bottom = at_top = census.counts[period].leaving - own
        for clocks, sign in (census.nodes[: head.nodes], 1), (census.leaves[: head.leaves], -1):
            for clock in clocks:
                if bottom < clock < ceiling:
                    at_bottom += sign
                    if clock < top:
                        _add_step(tally, deme, time_of_clock(demes, period, clock), sign * weight)
                    else:
                        at_top += sign
        _add_step(tally, deme, min(high, slices[k].end), at_top * weight)
        _add_step(tally, deme, max(low, slices[k].start), -at_bottom * weight)


@inline
def _add_moves(tally: _Tally, demes: Demes, route: int, low: float, high: float) -> None:
    slices, periods = demes.slices, demes.periods
    for k in range(slice_at(slices, low), slice_at(slices, high)):
        source, dest = (
            periods[period_in(slices, route, k)],
            periods[period_in(slices, route, k + 1)],
        )
        tally.sums.moves[k + 1, source.deme, dest.deme] += 1


@inline
def _add_join(tally: _Tally, demes: Demes, route: int, time: float) -> None:
    cell, place = _located(tally.ends, time)
    deme = demes.periods[period_at(demes.slices, route, time)].deme
    tally.sums.joins[deme, cell] += 1
    tally.sums.places[deme, cell] += place


@kernel
def _add_path(tally: _Tally, demes: Demes, block: Block, is_first: bool, rng: np.ndarray) -> None:
    """All but the exposures. Each mutation gets a time on its branch."""
    head, tree, census, done = block.head[0], block.tree, block.census, 0
    copy_tree(block.first, tree, block.order)
    count_tree(demes, block, tree)
    for index in block.order[: 2 * head.leaves - 1 if is_first else 0]:
        node, top = tree[index], tree[tree[index].parent].time
        _add_moves(tally, demes, node.route, node.time, top)
        if node.parent != TOP:
            _add_pairs(tally, demes, census, node.route, node.time, top, 1)
        if node.left != NULL:
            _add_join(tally, demes, node.route, node.time)
    for i in range(head.events + 1):
        right = block.events[i].position if i < head.events else head.right
        while done < head.mutations and block.mutations[done].position < right:
            node, done = tree[block.mutations[done].node], done + 1
            time = node.time + uniform(rng) * (tree[node.parent].time - node.time)
            tally.sums.marks[slice_of(tally.ends, time)] += 1
        if i < head.events:
            event = block.events[i]
            tally.sums.marks[slice_of(tally.ends, event.cut)] += 1
            _add_moves(tally, demes, event.route, event.cut, event.time)
            _add_pairs(tally, demes, census, event.route, event.cut, event.time, 0)
            _add_join(tally, demes, event.route, event.time)
            top = tree[tree[event.node].parent].time
            advance(block, tree, event)
            count_event(demes, census, event, top)


@kernel
def _close_steps(tally: _Tally) -> None:
    """Add the steps that pass through whole cells."""
    sums, ends, ending = tally
    for row in range(len(ending)):
        for cell in range(len(ends) - 2, -1, -1):
            ending[row, cell] += ending[row, cell + 1]
            if row < len(sums.pairs):
                _add_powers(sums.pairs[row, cell], 1.0, ending[row, cell + 1])
            else:
                sums.exposures[cell] += ending[row, cell + 1] * cell_length(ends, cell)


@entry
def deme_sums(
    batch: Batch, demes: Demes, ends: np.ndarray, count: int, powers: int, key: int
) -> np.ndarray:
    """For so many demes: the `shaped` sums, times UNIT. Each block's are rounded, so that they add
    up to the same in any order.

    The exposures take every leaf to be from the present, which adds a constant to the log density.
    """
    cells, slices, rng = len(ends), len(demes.slices), np.empty(1, np.uint64)
    total = np.zeros(cells * (2 + count * (2 + powers)) + slices * count**2, np.int64)
    for i in range(len(batch.contigs)):
        path, sites, model = block_at(batch, i)
        block = load_with_mutations(path, sites, model, key, path.left + 1, rng)
        own, conditionals = np.zeros(len(total)), new_conditionals(block)
        tally = _Tally(shaped(own, cells, count, slices), ends, np.zeros((count + 1, cells)))
        gather_conditionals(block, sites, model, conditionals, rng)
        for node in conditionals.nodes:
            if node == NULL:
                break
            life = conditionals.lives[node]
            cell = slice_of(ends, life.time)
            tally.ending[count, cell] += life.slope
            tally.sums.exposures[cell] += life.slope * (life.time - ends[cell])
        _add_path(tally, demes, block, path.left == model.contig.left, rng)
        _close_steps(tally)
        for j in range(len(total)):
            total[j] += round(own[j] * UNIT)
    return total


@kernel
def _warped(time: float, old: np.ndarray, new: np.ndarray) -> float:
    """Every processor rounds this alike, so ranks agree on shared nodes. It keeps to its cell."""
    cell = slice_of(old, time)
    if cell + 1 == len(old):
        return new[cell] + (time - old[cell])
    share = (time - old[cell]) / (old[cell + 1] - old[cell])
    return min(new[cell] + share * (new[cell + 1] - new[cell]), new[cell + 1] * (1 - 2.0**-52))


@entry
def warp_paths(paths: Paths, old: np.ndarray, new: np.ndarray) -> None:
    """In place, as the cells' ends go from the old to the new."""
    for times in paths.times:
        for i in range(len(times)):
            times[i] = _warped(times[i], old, new)
    for event in paths.events[paths.offsets[0] : paths.offsets[-1]]:
        event.cut, event.time = _warped(event.cut, old, new), _warped(event.time, old, new)
