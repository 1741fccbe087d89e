"""The branches that lead to the thread's likely kin, on which the points are scattered densest.

Among hundreds of lineages, few match the thread for long enough to hold it. The marks depend only
on the rest and on alleles that the move leaves alone, so any rule for them is exact.
"""

import numpy as np

from arbores_ts._core.compiling.jit import Record, inline, kernel
from arbores_ts._core.data.sites import Sites
from arbores_ts._core.genealogy.block import Block
from arbores_ts._core.genealogy.path import NULL
from arbores_ts._core.genealogy.tree import keeps_tree
from arbores_ts._moves.thread.workspace import Workspace
from arbores_ts._problem import MISSING

#: A leaf is kin if, where the longest match ends, its own is at least one in this many as long.
_SHORTFALL = 3
_LONGEST = 10_000


@inline
def _extend(
    old: np.ndarray, new: np.ndarray, counted: np.ndarray, calls: np.ndarray, other: int
) -> int:
    """Take each leaf's match through a site, and return the longest. The casts let it vectorise."""
    longest, mismatch = np.int16(0), np.int8(other)
    for leaf in range(len(old)):
        length = np.int16(np.int16(old[leaf] + counted[leaf]) * np.int16(calls[leaf] != mismatch))
        new[leaf], longest = length, length if length > longest else longest
    return int(longest)


@inline
def _mark(matches: np.ndarray, longest: int, is_kin: np.ndarray) -> None:
    least = np.int16(-(-longest // _SHORTFALL))
    for leaf in range(len(matches)):
        is_kin[leaf] |= matches[leaf] >= least


@kernel
def _mark_leaves(sites: Sites, work: Workspace, leaves: int) -> None:
    window, counted, is_kin = work.window[0], work.matches[2, :leaves], work.is_kin
    longest = turn = 0
    for i in range(window.pool.sites):
        emission, calls = work.emissions[i], sites.genotypes[window.pool.first_site + i]
        allele = calls[window.lineage] if window.lineage < leaves else emission.allele
        if emission.upper == 0 or emission.leaf != NULL or allele == MISSING or longest == _LONGEST:
            continue
        old, new = work.matches[turn, :leaves], work.matches[1 - turn, :leaves]
        longer = _extend(old, new, counted, calls, 1 - allele)
        if longer <= longest:
            _mark(old, longest, is_kin)
        longest, turn = longer, 1 - turn
    _mark(work.matches[turn, :leaves], longest, is_kin)


@inline
def mark_kin(block: Block, sites: Sites, work: Workspace) -> None:
    """Mark the branches of the rest at the window's start."""
    window, tree, is_kin, leaves = work.window[0], block.tree, work.is_kin, block.head[0].leaves
    nodes = work.nodes[: window.pool.nodes]
    is_kin[tree[nodes[0]].parent] = False
    for node in nodes:  # for now, whether it lies under the thread
        is_kin[node] = is_kin[tree[node].parent] | (node == window.lineage)
    for leaf in range(leaves):
        work.matches[0, leaf] = 0
        work.matches[2, leaf] = not is_kin[leaf] and leaf != window.lineage
    for node in nodes:
        is_kin[node] = False
    _mark_leaves(sites, work, leaves)
    for node in nodes[::-1]:
        is_kin[tree[node].parent] |= is_kin[node]


@inline
def pass_on_marks(work: Workspace, step: Record) -> None:
    """After an event of the rest. A branch never loses its mark."""
    if work.window[0].scatter.focus < 1 and not keeps_tree(step):
        is_kin, node = work.is_kin, step.born
        is_kin[node] = is_kin[step.target]
        while is_kin[step.node] and node >= 0 and not is_kin[node]:
            is_kin[node], node = True, work.rest[node].parent


@inline
def point_share(work: Workspace, branch: int) -> float:
    """The share of the scatter's density that a branch gets."""
    focus = work.window[0].scatter.focus
    return focus if focus < 1 and not work.is_kin[branch] else 1.0
