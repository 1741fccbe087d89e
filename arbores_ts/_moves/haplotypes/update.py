"""What one phase of a sweep does to the haplotypes of one block."""

from typing import NamedTuple

import numpy as np

from arbores_ts._core.batch import Batch, block_at
from arbores_ts._core.compiling.jit import CHECKING, Record, allocating, entry, inline, kernel
from arbores_ts._core.compiling.records import record_type
from arbores_ts._core.contig import genetic_at, position_after
from arbores_ts._core.data.calls import swap_haplotypes
from arbores_ts._core.data.mutations import draw_mutations
from arbores_ts._core.data.sites import MOST_DOUBT, Sites, copy_state, put_state
from arbores_ts._core.genealogy.block import Block, load_block, store_block
from arbores_ts._core.genealogy.checks import check_block, note_ends, note_swap
from arbores_ts._core.genealogy.paths import Paths, paths_like, put_path
from arbores_ts._core.genealogy.splice import rename_leaves
from arbores_ts._core.genealogy.tree import TOP, copy_tree
from arbores_ts._core.maths import add_to
from arbores_ts._core.model import Model
from arbores_ts._core.rng import below, seed, uniform
from arbores_ts._moves.haplotypes.counts import count_errors, num_counts
from arbores_ts._moves.haplotypes.mirror import (
    MOST_ROWS,
    height_of,
    is_leaf_row,
    is_undisturbed,
    list_mirror,
)
from arbores_ts._moves.haplotypes.pair import ACCEPTED, REJECTED, Pair, thread_pair
from arbores_ts._moves.haplotypes.site import move_sites, new_branches
from arbores_ts._moves.haplotypes.undo import Undo, new_undo
from arbores_ts._moves.thread.bridge import seek, set_height, set_window, window_end
from arbores_ts._moves.thread.workspace import CLAMPED, FREE, Workspace, new_workspace

HAPLOTYPE_MOVES = ("site alleles", "pair thread", "pair swap", "clade thread", "clade swap")
SITE_ALLELES, PAIR_THREAD, PAIR_SWAP, CLADE_THREAD, CLADE_SWAP = range(len(HAPLOTYPE_MOVES))
#: One pass along a block, which takes `share` of the sites, or of the individuals in each window.
#: A window's length is log-uniform from `low` to `high` times the grain's. For `freedom`, see Pair.
#: A pass that `follows_doubt` takes the gaps between heterozygotes instead, `share` times each at
#: the most doubt, and those lengths are its margins.
HAPLOTYPE_PASS = record_type(
    [("move", "i8"), *[(f, "f8") for f in ("low", "high", "share", "freedom", "follows_doubt")]]
)
#: The chance that such a window ends within its gap, as a swap of two siblings must.
_ENDS_IN_GAP = 0.2


class HaplotypeMixture(NamedTuple):
    passes: np.ndarray
    #: A GRAIN for each pass.
    grains: np.ndarray


class Update(NamedTuple):
    paths: Paths
    #: By block and haplotype, whether it has changed places with its partner at the right end.
    swapped: np.ndarray
    #: Those of `count_errors`, and each move's tried and accepted.
    errors: np.ndarray
    counts: np.ndarray


class _Scratch(NamedTuple):
    work: Workspace
    undo: Undo
    is_open: np.ndarray
    pool: np.ndarray
    mirror: np.ndarray
    swapped: np.ndarray
    counts: np.ndarray


@kernel
def _attempt(
    block: Block,
    sites: Sites,
    model: Model,
    scratch: _Scratch,
    grain: Record,
    this: Record,
    rows: int,
    right: int,
    rng: np.ndarray,
) -> None:
    """A pair move of the scratch's mirror, from the window's left end, where `block.tree` is."""
    head, window, mirror = block.head[0], scratch.work.window[0], scratch.mirror[:rows]
    if rows > 1 and not is_undisturbed(block, mirror, window.first_event, right):
        return
    if uniform(rng) < 0.5:
        for row in range(rows):
            mirror[row, 0], mirror[row, 1] = mirror[row, 1], mirror[row, 0]
    span = set_height(window, model, grain, head.leaves, height_of(block.tree, mirror))
    window.start = FREE if window.left == model.contig.left else CLAMPED
    set_window(window, model, grain, span, window.left, right)
    swap = this.move == PAIR_SWAP or this.move == CLADE_SWAP
    pair = Pair(mirror, swap, this.freedom, scratch.is_open, scratch.pool)
    outcome = thread_pair(block, sites, model, scratch.work, pair, scratch.undo, rng)
    scratch.counts[this.move, 0] += outcome >= REJECTED
    scratch.counts[this.move, 1] += outcome == ACCEPTED
    if outcome == ACCEPTED and swap and not head.full:
        for row in range(rows):
            for side in range(2 if is_leaf_row(sites, mirror, row) else 0):
                scratch.swapped[mirror[row, side]] = not scratch.swapped[mirror[row, side]]
        if CHECKING:
            note_swap(block, sites, model, mirror)
    if CHECKING:
        check_block(block, sites, model, True)


@inline
def _find_clades(block: Block, sites: Sites, leaf: int, mirror: np.ndarray, rng: np.ndarray) -> int:
    """List one of the mirrors above an individual, each as likely. Returns its rows, or 0."""
    tree, one, other, found = block.tree, leaf, sites.haplotypes[leaf].partner, 0
    best = one, other
    while True:
        one, other = tree[one].parent, tree[other].parent
        if one == TOP or other == TOP or not list_mirror(block, sites, one, other, mirror):
            return list_mirror(block, sites, best[0], best[1], mirror) if found else 0
        found += 1
        best = (one, other) if below(rng, found) == 0 else best


@inline
def _length(this: Record, span: float, rng: np.ndarray) -> float:
    return span * this.low * (this.high / this.low) ** uniform(rng)


@inline
def _pass_windows(
    block: Block,
    sites: Sites,
    model: Model,
    scratch: _Scratch,
    grain: Record,
    this: Record,
    span: float,
    rng: np.ndarray,
) -> None:
    """Clades are chosen by the tree at a clamped start, and nothing else depends on the state."""
    head, window, left = block.head[0], scratch.work.window[0], block.head[0].left
    while left < head.right and not head.full:
        length = _length(this, span, rng) * (uniform(rng) if left == head.left else 1)
        right = window_end(model, head, left, length)
        seek(block, window, left)
        for leaf in range(head.leaves):
            partner = sites.haplotypes[leaf].partner
            if partner < leaf or not sites.haplotypes[leaf].unphased or uniform(rng) >= this.share:
                continue
            if this.move < CLADE_THREAD:
                rows = list_mirror(block, sites, leaf, partner, scratch.mirror)
            else:
                rows = (
                    0
                    if left == model.contig.left
                    else _find_clades(block, sites, leaf, scratch.mirror, rng)
                )
            if rows and not head.full:
                window.left = left
                _attempt(block, sites, model, scratch, grain, this, rows, right, rng)
        left = right


@inline
def _pass_gaps(
    block: Block,
    sites: Sites,
    model: Model,
    scratch: _Scratch,
    grain: Record,
    this: Record,
    span: float,
    rng: np.ndarray,
) -> None:
    """The choices depend on the doubts alone, which no move changes."""
    head, window, due = block.head[0], scratch.work.window[0], uniform(rng)
    start = genetic_at(model.contig.rates, head.left)
    for site in range(len(sites.table)):
        for leaf in range(head.leaves):
            due += this.share * max(sites.calls[site, leaf].doubt - 1, 0) / (MOST_DOUBT - 1)
            while due >= 1 and not head.full:
                due, before = due - 1, site - 1
                while before >= 0 and sites.calls[before, leaf].doubt == 0:
                    before -= 1
                low = sites.table[before].position if before >= 0 else head.left
                high = sites.table[site].position
                reach = genetic_at(model.contig.rates, low) - start - _length(this, span, rng)
                left = head.left
                if reach > 0:
                    left = min(position_after(model.contig.rates, left, reach), low)
                right = window_end(model, head, high, _length(this, span, rng))
                if this.move == PAIR_SWAP and uniform(rng) < _ENDS_IN_GAP:
                    right = window_end(model, head, left, 0.0)
                    right = max(right, low + 1 + below(rng, max(high - low, 1)))
                seek(block, window, left)
                window.left, partner = left, sites.haplotypes[leaf].partner
                rows = list_mirror(block, sites, leaf, partner, scratch.mirror)
                _attempt(block, sites, model, scratch, grain, this, rows, right, rng)


@kernel
def _thread_pairs(
    block: Block,
    sites: Sites,
    model: Model,
    scratch: _Scratch,
    grain: Record,
    this: Record,
    rng: np.ndarray,
) -> None:
    window = scratch.work.window[0]
    span = set_height(window, model, grain, block.head[0].leaves, 0.0)
    copy_tree(block.first, block.tree, block.order)
    window.adding = window.first_event = 0
    if this.follows_doubt:
        _pass_gaps(block, sites, model, scratch, grain, this, span, rng)
    else:
        _pass_windows(block, sites, model, scratch, grain, this, span, rng)


@allocating
def _run_passes(
    block: Block,
    sites: Sites,
    model: Model,
    mixture: HaplotypeMixture,
    errors: np.ndarray,
    key: int,
    room: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Unless the block runs out of room, this adds its counts to the `errors`."""
    head, rng, branches = block.head[0], np.empty(1, np.uint64), new_branches(block)
    scratch = _Scratch(
        new_workspace(block, room),
        new_undo(block),
        np.empty(len(sites.table), np.bool_),
        np.empty(2, np.uint64),
        np.empty((MOST_ROWS, 2), np.int64),
        np.zeros(head.leaves, np.bool_),
        np.zeros((len(HAPLOTYPE_MOVES), 2), np.int64),
    )
    counts = scratch.counts
    seed(rng, key, head.left + 1)
    draw_mutations(block, sites, model, rng)
    for index, this in enumerate(mixture.passes):
        if head.full or len(sites.table) == 0:
            break
        if this.move == SITE_ALLELES:
            tried, accepted = move_sites(block, sites, model, this.share, branches, rng)
            counts[this.move, 0] += tried
            counts[this.move, 1] += accepted
        else:
            _thread_pairs(block, sites, model, scratch, mixture.grains[index], this, rng)
        if CHECKING:
            check_block(block, sites, model, True)
    if not head.full:
        count_errors(block, sites, model, errors, rng)
    return scratch.swapped, counts


@entry
def update_haplotypes(batch: Batch, mixture: HaplotypeMixture, key: int) -> Update:
    """Run the passes on each block. The sites are changed in place."""
    paths, leaves = paths_like(batch.paths), len(batch.sites.haplotypes)
    swapped = np.zeros((len(batch.contigs), leaves), np.bool_)
    errors = np.zeros((num_counts(leaves, batch.errors.false_variants > 0), 2), np.int64)
    counts = np.zeros((len(HAPLOTYPE_MOVES), 2), np.int64)
    for i in range(len(swapped)):
        path, sites, model = block_at(batch, i)
        before, room = copy_state(sites), 1
        while True:
            block = load_block(path, model, leaves, len(sites.table), room)
            if CHECKING:
                note_ends(block, sites, model)
            swaps, more = _run_passes(block, sites, model, mixture, errors, key, room)
            if not block.head[0].full:
                break
            put_state(sites, before)
            room *= 2
        paths = put_path(paths, i, store_block(block))
        add_to(counts, more)
        for leaf in range(leaves):
            swapped[i, leaf] = swaps[leaf]
    return Update(paths, swapped, errors, counts)


@entry
def swap_partners(batch: Batch, swapped: np.ndarray) -> None:
    """In place, exchange the haplotypes that are marked in each block's row with their partners."""
    labels = np.empty(swapped.shape[1], np.int64)
    for i in range(len(swapped)):
        path, sites, _ = block_at(batch, i)
        swap_haplotypes(sites, swapped[i])
        for leaf in range(len(labels)):
            labels[leaf] = sites.haplotypes[leaf].partner if swapped[i, leaf] else leaf
        rename_leaves(path, labels)
