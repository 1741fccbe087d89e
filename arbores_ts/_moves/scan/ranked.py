"""Ranked trees as arrays of words, and the SPRs between them.

A tree with n leaves is n - 1 words, one for each inner node in order of time. The low bits of a
word are the node's clade, as a set of leaves. The high bits are the caller's, and stay with it.

A site is a pair of clades, one of which a tree must have to fit it: the carriers of each allele
that may be the derived one.
"""

import numpy as np

from arbores_ts._core.compiling.jit import Record, inline, kernel
from arbores_ts._core.compiling.records import record_type

MAX_LEAVES = 32
CLADE = (1 << MAX_LEAVES) - 1

#: The clade `pruned` leaves its parent, of rank `dead`, and joins the clade `target` of what is
#: left. The new node can have any rank from `low` to `high`.
SPR = record_type([(f, "i8") for f in ("pruned", "target", "dead", "low", "high")])
#: Scratch space: the leaves of a tree, and then its inner nodes.
BRANCH = record_type([("clade", "i8"), ("parent", "i8")])


@inline
def parent_rank(tree: np.ndarray, clade: int) -> int:
    """The rank of a clade's parent; for the root, the number of inner nodes."""
    rank = 0
    while rank < len(tree) and (tree[rank] & clade != clade or tree[rank] & CLADE == clade):
        rank += 1
    return rank


@inline
def _has(tree: np.ndarray, clade: int) -> bool:
    found = clade & (clade - 1) == 0
    for rank in range(len(tree)):
        found |= tree[rank] & CLADE == clade
    return found


@inline
def reach(tree: np.ndarray, sites: np.ndarray, site: int, stop: int) -> int:
    """The last site of the run after `site` that the tree fits, looking no further than `stop`."""
    while site < stop:
        one, other = sites[site + 1, 0], sites[site + 1, 1]
        if not (_has(tree, one) or (other != one and _has(tree, other))):
            break
        site += 1
    return site


@inline
def _is_maximal(clade: int, above: int, colour: int) -> bool:
    return clade & ~colour == 0 and above & ~colour != 0


@inline
def _may_mend(node: int, above: int, target: int, above_target: int, black: int) -> bool:
    """The subtree search: only these SPRs can gather the black leaves into one clade."""
    if _is_maximal(node, above, black):
        return target & ~black == 0
    return _is_maximal(node, above, ~black) and above_target & ~black != 0


@kernel
def list_sprs(
    tree: np.ndarray, black: int, other: int, mortal: int, branches: np.ndarray, sprs: np.ndarray
) -> int:
    """Write the SPRs that kill a node whose rank is in the set `mortal`; return their number.

    Unless `black` is empty, they are only those of the subtree search for the site (black, other).
    """
    leaves, count = len(tree) + 1, 0
    nodes = 2 * leaves - 1
    for u in range(nodes):
        clade = 1 << u if u < leaves else tree[u - leaves] & CLADE
        branches[u].clade, branches[u].parent = clade, leaves + parent_rank(tree, clade)
    branches[nodes].clade = CLADE
    for u in range(nodes - 1):
        pruned, dead = branches[u].clade, branches[u].parent
        above = branches[dead].clade
        if not mortal >> (dead - leaves) & 1:
            continue
        if black and not (
            _may_mend(pruned, above, 0, CLADE, black) or _may_mend(pruned, above, 0, CLADE, other)
        ):
            continue
        for v in range(nodes):
            target, top = branches[v].clade, branches[v].parent
            if v == dead or target & ~pruned == 0:
                continue
            if black and not (
                _may_mend(pruned, above, target, branches[top].clade, black)
                or _may_mend(pruned, above, target, branches[top].clade, other)
            ):
                continue
            if top == dead:
                top = branches[dead].parent
            spr = sprs[count]
            spr.pruned, spr.target, spr.dead = pruned, target & ~pruned, dead - leaves
            spr.low = max(max(u, v - (v > dead)) + 1 - leaves, 0)
            spr.high = top - (top > dead) - leaves
            count += spr.low <= spr.high
    return count


@inline
def moved(word: int, pruned: int, target: int) -> int:
    """A node that outlives an SPR, with its new clade."""
    if word & CLADE & ~pruned:
        word &= ~pruned
        if word & target == target and word & CLADE != target:
            word |= pruned
    return word


@inline
def regraft(tree: np.ndarray, spr: Record, unranked: np.ndarray) -> None:
    """Write the tree after an SPR, with the new node last whatever its time."""
    pruned, target = spr.pruned, spr.target
    for rank in range(len(tree) - 1):
        unranked[rank] = moved(tree[rank + (rank >= spr.dead)], pruned, target)
    unranked[len(tree) - 1] = pruned | target


@inline
def rank_last(unranked: np.ndarray, rank: int, tree: np.ndarray) -> None:
    """Write the result of `regraft` with the new node at a rank."""
    for i in range(len(tree)):
        tree[i] = unranked[i - (i > rank)]
    tree[rank] = unranked[len(tree) - 1]
