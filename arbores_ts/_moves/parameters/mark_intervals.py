"""What the *marks*, which are the cuts and the mutations, say of the sizes when hazards are held.

Marks whose own hazards were held would pin the sizes far more tightly than the data do. But a
mutation is uniform in time along its branch. So is a cut, among the places from which its lineage
would meet less hazard than it does plus an exponential draw. Each such range is divided along a
fixed grid, and only the piece that holds the mark is kept. The mark's factor is then that piece's
length in generations.
"""

import numpy as np

from arbores_ts._core.batch import Batch, block_at
from arbores_ts._core.compiling.jit import entry, inline, kernel
from arbores_ts._core.data.mutations import load_with_mutations
from arbores_ts._core.genealogy.block import Block
from arbores_ts._core.genealogy.paths import Paths
from arbores_ts._core.genealogy.tree import apply, copy_tree, keeps_tree, list_hazards
from arbores_ts._core.maths import replace_value
from arbores_ts._core.prior.joins import regraft_hazard
from arbores_ts._core.prior.sizes import Prior, hazard_at, time_at
from arbores_ts._core.prior.sums import COUNT, slice_of
from arbores_ts._core.rng import exponential, uniform
from arbores_ts._moves.parameters.time_sums import add_exposures

#: Hazards, with eight to an octave. Every processor has the same.
GRID = np.append(0.0, np.ldexp(1 + np.arange(128) % 8 / 8, np.arange(128) // 8 - 12))
#: The steps of the grid that a piece may have, unless it starts at 0. Few keep the sums small.
WIDTHS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32])


@inline
def _at_or_above(hazard: float) -> int:
    point = slice_of(GRID, hazard)
    return point + (GRID[point] < hazard)


@kernel
def _add_mark(
    first: int, top: float, hazard: float, counts: np.ndarray, sums: np.ndarray, knots: np.ndarray
) -> tuple[int, int]:
    """Its range is from a point of the grid up to `top`. Returns its piece's ends, or two zeros."""
    end = slice_of(GRID, top)
    if first >= end or not GRID[first] <= hazard < GRID[end]:
        sums[COUNT, slice_of(knots, hazard)] += 1
        return 0, 0
    kind, start = len(WIDTHS), 0
    while first > 0:
        kind = len(WIDTHS) - 1
        while WIDTHS[kind] > end - first:
            kind -= 1
        start = end - WIDTHS[kind]
        if GRID[start] <= hazard:
            break
        end = start
    counts[end, kind] += 1
    return start, end


@kernel
def _add_marks(
    block: Block,
    prior: Prior,
    counts: np.ndarray,
    sums: np.ndarray,
    knots: np.ndarray,
    pieces: np.ndarray,
    rng: np.ndarray,
) -> None:
    head, tree, nodes, done = block.head[0], block.tree, block.hazards, 0
    copy_tree(block.first, tree, block.order)
    inner = list_hazards(tree, 0.0, block.order, nodes)
    for i in range(head.events + 1):
        right = block.events[i].position if i < head.events else head.right
        while done < head.mutations and block.mutations[done].position < right:
            node, done = tree[block.mutations[done].node], done + 1
            above = tree[node.parent]
            hazard = hazard_at(prior, node.time + uniform(rng) * (above.time - node.time))
            _add_mark(_at_or_above(node.hazard), above.hazard, hazard, counts, sums, knots)
        if i == head.events:
            break
        event = block.events[i]
        cut, join, top = event.cut_hazard, event.hazard, tree[tree[event.node].parent].hazard
        level = regraft_hazard(prior, nodes, inner, cut, join, top) + exponential(rng)
        first, last = _at_or_above(tree[event.node].hazard), _at_or_above(cut)
        while first < last:
            middle = (first + last) >> 1
            if regraft_hazard(prior, nodes, inner, GRID[middle], join, top) <= level:
                last = middle
            else:
                first = middle + 1
        pieces[i, 0], pieces[i, 1] = _add_mark(first, min(top, join), cut, counts, sums, knots)
        if not keeps_tree(event):
            replace_value(nodes, inner, top, join)
            apply(tree, event)


@entry
def interval_sums(
    batch: Batch, knots: np.ndarray, scale: float, key: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The marks that lie in no piece, with the number of all that are expected at this scale; the
    other marks, by their piece's end and kind; and the ends of the piece of each event's cut.

    The expected number takes every leaf to be from the present. That adds a constant to the log
    density, so long as the ancient ones keep their times.
    """
    total, rng = np.zeros((2, len(knots)), np.int64), np.empty(1, np.uint64)
    counts, offsets = np.zeros((len(GRID), len(WIDTHS) + 1), np.int64), batch.paths.offsets
    pieces, sums = np.empty((offsets[-1] - offsets[0], 2), np.int64), np.zeros((3, len(knots)))
    for i in range(len(batch.contigs)):
        path, sites, model = block_at(batch, i)
        block = load_with_mutations(path, sites, model, key, path.left + 1, rng)
        _add_marks(block, model.prior, counts, sums, knots, pieces[offsets[i] - offsets[0] :], rng)
        add_exposures(block, sites, model, sums, knots, scale, total, rng)
    return total, counts, pieces


def listed_pieces(counts: np.ndarray) -> np.ndarray:
    """Rows of a piece's two ends in the grid, and its number of marks."""
    ends, kinds = np.nonzero(counts)
    starts = np.maximum(ends - np.append(WIDTHS, len(GRID))[kinds], 0)
    return np.column_stack([starts, ends, counts[ends, kinds]])


@entry
def keep_shares(before: Paths, after: Paths, pieces: np.ndarray, old: Prior, new: Prior) -> None:
    """Put each cut that lies in a piece at the share of its generations at which it was before."""
    for i in range(len(pieces)):
        if pieces[i, 1] > 0:
            low, high = GRID[pieces[i, 0]], GRID[pieces[i, 1]]
            start, cut = time_at(old, low), before.events[before.offsets[0] + i].cut
            share, start = (cut - start) / (time_at(old, high) - start), time_at(new, low)
            after.events[after.offsets[0] + i].cut = start + share * (time_at(new, high) - start)
