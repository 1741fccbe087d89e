"""Keeps a window as it was before a thread is put in, so that a later stage can reject both."""

from typing import NamedTuple

import numpy as np

from arbores_ts._core.compiling.jit import Record, entry, kernel
from arbores_ts._core.compiling.records import record_type
from arbores_ts._core.data.sites import Sites
from arbores_ts._core.genealogy.block import EDIT, MUTATION, Block, splice
from arbores_ts._core.genealogy.tree import copy_tree, new_tree
from arbores_ts._moves.haplotypes.mirror import MOST_ROWS
from arbores_ts._moves.thread.workspace import FREE, Workspace

#: The window's numbers of events and mutations, with the old thread and with the new; and the
#: stretch of the stack of free nodes that the new thread uses.
_SIZES = record_type(
    [(f, "i8") for f in "events new_events mutations new_mutations low_free high_free".split()]
)


class Undo(NamedTuple):
    sizes: np.ndarray
    first_tree: np.ndarray
    events: np.ndarray
    mutations: np.ndarray
    free: np.ndarray
    #: For each site, the alleles of the root and of the mirror's last two leaves.
    alleles: np.ndarray
    #: For each row of the mirror: its order at each site, and the one that enters the block.
    orders: np.ndarray
    entering: np.ndarray


@entry
def new_undo(block: Block) -> Undo:
    return Undo(
        np.empty(1, _SIZES),
        new_tree(len(block.free)),
        np.empty(len(block.events), EDIT),
        np.empty(len(block.mutations), MUTATION),
        np.empty(len(block.free), np.int64),
        np.empty((len(block.root_alleles), 3), np.int8),
        np.empty((len(block.root_alleles), MOST_ROWS), np.int8),
        np.empty(MOST_ROWS, np.int64),
    )


@kernel
def save_window(
    block: Block, sites: Sites, work: Workspace, leaves: np.ndarray, undo: Undo
) -> None:
    """Call between `assemble` and `commit`."""
    window, sizes = work.window[0], undo.sizes[0]
    sizes.events, sizes.new_events = window.old.last_event - window.first_event, window.new.events
    sizes.mutations = window.old.last_mutation - window.old.first_mutation
    sizes.new_mutations = window.new.mutations
    sizes.low_free, sizes.high_free = window.new.free, block.head[0].free
    for i in range(sizes.events):
        undo.events[i] = block.events[window.first_event + i]
    for i in range(sizes.mutations):
        undo.mutations[i] = block.mutations[window.old.first_mutation + i]
    for i in range(sizes.low_free, sizes.high_free):
        undo.free[i] = block.free[i]
    for i in range(window.pool.sites):
        site = window.pool.first_site + i
        undo.alleles[i, 0] = block.root_alleles[site]
        undo.alleles[i, 1] = sites.genotypes[site, leaves[0]]
        undo.alleles[i, 2] = sites.genotypes[site, leaves[1]]
    if window.start == FREE:
        copy_tree(block.first, undo.first_tree, block.order)


@kernel
def restore_window(
    block: Block, sites: Sites, window: Record, leaves: np.ndarray, undo: Undo
) -> None:
    """Take back the commit, and any change to the two leaves' alleles."""
    head, sizes, first = block.head[0], undo.sizes[0], window.first_event
    head.events = splice(
        block.events, head.events, first, first + sizes.new_events, undo.events, sizes.events
    )
    first, last = window.old.first_mutation, window.old.first_mutation + sizes.new_mutations
    head.mutations = splice(
        block.mutations, head.mutations, first, last, undo.mutations, sizes.mutations
    )
    for i in range(sizes.low_free, sizes.high_free):
        block.free[i] = undo.free[i]
    head.free = sizes.high_free
    site = window.pool.first_site
    while site < len(sites.table) and sites.table[site].position < window.right:
        alleles = undo.alleles[site - window.pool.first_site]
        block.root_alleles[site], sites.genotypes[site, leaves[0]] = alleles[0], alleles[1]
        sites.genotypes[site, leaves[1]] = alleles[2]
        site += 1
    if window.start == FREE:
        copy_tree(undo.first_tree, block.first, block.order)
        copy_tree(undo.first_tree, block.tree, block.order)
