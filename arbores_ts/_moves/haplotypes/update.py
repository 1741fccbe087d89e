"""What one phase of a sweep does to the haplotypes of one block."""

from typing import NamedTuple

import numpy as np

from arbores_ts._core.block import Block, load_block, store_block
from arbores_ts._core.checks import check_block, note_ends, note_swap
from arbores_ts._core.jit import CHECKING, Record, allocating, entry, kernel
from arbores_ts._core.model import Model
from arbores_ts._core.mutations import draw_mutations
from arbores_ts._core.path import Path
from arbores_ts._core.records import record_type
from arbores_ts._core.rng import seed, uniform
from arbores_ts._core.sites import Sites, copy_state, put_state
from arbores_ts._core.tree import copy_tree
from arbores_ts._moves.haplotypes.counts import NUM_COUNTS, count_errors
from arbores_ts._moves.haplotypes.pair import ACCEPTED, REJECTED, Pair, thread_pair
from arbores_ts._moves.haplotypes.site import move_sites, new_branches
from arbores_ts._moves.haplotypes.undo import Undo, new_undo
from arbores_ts._moves.thread.bridge import pass_events, set_height, set_window, window_end
from arbores_ts._moves.thread.workspace import CLAMPED, FREE, Workspace, new_workspace

HAPLOTYPE_MOVES = ("site alleles", "pair thread", "pair swap")
SITE_ALLELES, PAIR_THREAD, PAIR_SWAP = range(len(HAPLOTYPE_MOVES))
#: One pass along a block, which takes `share` of the sites, or of the individuals in each window.
#: A window's length is log-uniform from `low` to `high` times the grain's. For `freedom`, see Pair.
HAPLOTYPE_PASS = record_type(
    [("move", "i8"), *[(f, "f8") for f in ("low", "high", "share", "freedom")]]
)


class HaplotypeMixture(NamedTuple):
    passes: np.ndarray
    #: One GRAIN.
    grain: np.ndarray


class Update(NamedTuple):
    path: Path
    #: For each haplotype, whether it has changed places with its partner at the block's right end.
    swapped: np.ndarray
    #: Those of `count_errors`, and each move's tried and accepted.
    errors: np.ndarray
    counts: np.ndarray


class _Scratch(NamedTuple):
    work: Workspace
    undo: Undo
    is_open: np.ndarray
    pool: np.ndarray
    swapped: np.ndarray


@kernel
def _thread_pairs(
    block: Block,
    sites: Sites,
    model: Model,
    scratch: _Scratch,
    grain: Record,
    this: Record,
    rng: np.ndarray,
) -> tuple[int, int]:
    """The choices of windows, individuals and haplotypes do not depend on the state."""
    head, work, window = block.head[0], scratch.work, scratch.work.window[0]
    span, swap = set_height(window, model, grain, head.leaves, 0.0), this.move == PAIR_SWAP
    copy_tree(block.first, block.tree, block.order)
    window.adding = window.first_event = tried = accepted = 0
    left = head.left
    while left < head.right and not head.full:
        length = span * this.low * (this.high / this.low) ** uniform(rng)
        right = window_end(model, head, left, length * (uniform(rng) if left == head.left else 1))
        for leaf in range(head.leaves):
            partner = sites.haplotypes[leaf].partner
            if partner < leaf or not sites.haplotypes[leaf].unphased or uniform(rng) >= this.share:
                continue
            first, second = (leaf, partner) if uniform(rng) < 0.5 else (partner, leaf)
            pair = Pair(first, second, swap, this.freedom, scratch.is_open, scratch.pool)
            window.start = FREE if left == model.left else CLAMPED
            if len(model.ancient):
                set_height(window, model, grain, head.leaves, block.tree[leaf].time)
            set_window(window, model, grain, span, left, right)
            outcome = thread_pair(block, sites, model, work, pair, scratch.undo, rng)
            if head.full:
                break
            tried, accepted = tried + (outcome >= REJECTED), accepted + (outcome == ACCEPTED)
            if outcome == ACCEPTED and swap:
                scratch.swapped[leaf] = scratch.swapped[partner] = not scratch.swapped[leaf]
                if CHECKING:
                    note_swap(block, sites, model, leaf, partner)
            if CHECKING:
                check_block(block, sites, model, True)
        pass_events(block, window, right)
        left = right
    return tried, accepted


@allocating
def _run_passes(
    block: Block, sites: Sites, model: Model, mixture: HaplotypeMixture, key: int, room: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    head, rng, branches = block.head[0], np.empty(1, np.uint64), new_branches(block)
    scratch = _Scratch(
        new_workspace(block, room),
        new_undo(block),
        np.empty(len(sites.table), np.bool_),
        np.empty(2, np.uint64),
        np.zeros(head.leaves, np.bool_),
    )
    errors, counts = (
        np.zeros((NUM_COUNTS, 2), np.int64),
        np.zeros((len(HAPLOTYPE_MOVES), 2), np.int64),
    )
    seed(rng, key, head.left + 1)
    draw_mutations(block, sites, model, rng)
    for this in mixture.passes:
        if head.full or len(sites.table) == 0:
            break
        if this.move == SITE_ALLELES:
            tried, accepted = move_sites(block, sites, model, this.share, branches, rng)
        else:
            tried, accepted = _thread_pairs(
                block, sites, model, scratch, mixture.grain[0], this, rng
            )
        counts[this.move, 0] += tried
        counts[this.move, 1] += accepted
        if CHECKING:
            check_block(block, sites, model, True)
    if not head.full:
        count_errors(block, sites, model, errors, rng)
    return scratch.swapped, errors, counts


@entry
def update_haplotypes(
    path: Path, sites: Sites, model: Model, mixture: HaplotypeMixture, key: int
) -> Update:
    """Run the passes on a path. Its sites are changed in place."""
    before, room = copy_state(sites), 1
    while True:
        block = load_block(path, model, len(path.times) + 1, len(sites.table), room)
        if CHECKING:
            note_ends(block, sites, model)
        swapped, errors, counts = _run_passes(block, sites, model, mixture, key, room)
        if not block.head[0].full:
            return Update(store_block(block), swapped, errors, counts)
        put_state(sites, before)
        room *= 2
