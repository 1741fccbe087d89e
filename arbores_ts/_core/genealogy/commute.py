"""Exchange the order of two neighbouring events, and leave the trees on either side as they are.

A place on a tree is a branch and a time. An event takes away the places between its cut and its
dead node, and adds those between its cut and its new node. Two events commute if neither uses a
place that the other adds or takes away.
"""

from typing import NamedTuple

import numpy as np

from arbores_ts._core.compiling.jit import Record, inline
from arbores_ts._core.genealogy.path import NULL


class Regraft(NamedTuple):
    """An event without its position, and with the time of its dead node."""

    node: int
    dead: int
    sibling: int
    target: int
    born: int
    cut: float
    time: float
    dead_time: float


@inline
def regraft_of(event: Record, nodes: np.ndarray) -> Regraft:
    """`nodes` must hold the time of the event's dead node."""
    names = event.node, event.dead, event.sibling, event.target, event.born
    return Regraft(*names, event.cut, event.time, nodes[event.dead].time)


@inline
def _renamed(event: Regraft, node: int, sibling: int, joined: int) -> Regraft:
    target = sibling if joined == event.dead else joined
    times = event.cut, event.time, event.dead_time
    return Regraft(node, event.dead, sibling, target, event.born, *times)


@inline
def _before(event: Regraft, branch: int, time: float) -> int:
    """The branch that held a place before a visible event, or NULL."""
    branch = event.target if branch == event.born else branch
    branch = event.dead if (branch == event.sibling) & (time > event.dead_time) else branch
    return NULL if (branch == event.node) & (time > event.cut) else branch


@inline
def branch_after(event: Regraft | Record, branch: int, time: float) -> int:
    """The branch that holds a place after a visible event, which must not take it away."""
    branch = event.sibling if branch == event.dead else branch
    return event.born if (branch == event.target) & (time > event.time) else branch


@inline
def _after(event: Regraft, branch: int, time: float) -> int:
    """The same, or NULL if the event takes the place away."""
    branch = branch_after(event, branch, time)
    return NULL if (branch == event.node) & (time > event.cut) else branch


@inline
def joined_branch(event: Regraft | Record) -> int:
    """The branch that the lineage joins, in the tree before the event."""
    passes_dead = (event.target == event.sibling) & (event.time > event.dead_time)
    return event.dead if passes_dead else event.target


@inline
def commute(first: Regraft, second: Regraft) -> tuple[bool, Regraft, Regraft]:
    """Whether two events commute, and each with its branches as they are named in the other order.

    Not both are silent. A silent one may end up above the root, which the caller must rule out.
    """
    if first.target == first.node:
        cut, joined = _after(second, first.node, first.cut), _after(second, first.node, first.time)
        return (cut == joined) & (cut != NULL), _renamed(first, cut, cut, cut), second
    cut = _before(first, second.node, second.cut)
    if second.target == second.node:
        joined = _before(first, second.node, second.time)
        return (cut == joined) & (cut != NULL), first, _renamed(second, cut, cut, cut)
    joined = _before(first, joined_branch(second), second.time)
    commutes = (second.dead != first.born) & (cut != first.sibling) & (joined != NULL)
    early = _renamed(second, cut, _before(first, second.sibling, second.dead_time), joined)
    cut, sibling = (
        _after(early, first.node, first.cut),
        _after(early, first.sibling, first.dead_time),
    )
    return (
        commutes,
        _renamed(first, cut, sibling, _after(early, joined_branch(first), first.time)),
        early,
    )
