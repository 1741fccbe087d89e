"""Tree scanning and time adjustment, done together so that no hopeless path is followed far.

A node is known by its time. So a node of both end trees never dies, one of the first alone must
die, and one of the last alone must be born and stay. Any other is free, and must die again.

The times of the end trees are numbered upwards. Time i is at level 2i + 1, and the even levels are
the intervals between. Above its clade, a node's word holds the lowest and the highest level that
the ranks on the path so far allow it. With no last tree, every node stays at level 0.
"""

from typing import NamedTuple

import numpy as np

from arbores_ts._core.compiling.jit import entry, inline, kernel
from arbores_ts._moves.scan.graph import (
    Graph,
    add_edge,
    add_tree,
    count_paths,
    differ,
    is_full,
    new_graph,
    next_layer,
)
from arbores_ts._moves.scan.parsimony import count_sprs
from arbores_ts._moves.scan.ranked import CLADE, MAX_LEAVES, list_sprs, rank_last, reach, regraft
from arbores_ts._moves.scan.route import Route

_LOW, _HIGH, _LEVELS = MAX_LEAVES, MAX_LEAVES + 8, 255
_FIRST_ROOM = 2048


class Ends(NamedTuple):
    start: np.ndarray
    goal: np.ndarray
    #: Whether paths must end at `goal`.
    clamped: bool
    #: The number of times, and the sets of those that are in `start` alone and in `goal` alone.
    times: int
    doomed: int
    awaited: int


class Scan(NamedTuple):
    """Row i of `counts` has the extra SPR in gap i, and the last row has none."""

    graph: Graph
    counts: np.ndarray
    #: For each row, the tree of the graph at which its paths start, or -1.
    roots: np.ndarray
    #: False if even the scan without an extra SPR needs more than two in a gap.
    is_parsimonious: bool


@inline
def _word(clade: int, low: int, high: int) -> int:
    return clade & CLADE | low << _LOW | high << _HIGH


@inline
def _low(word: int) -> int:
    return word >> _LOW & _LEVELS


@inline
def _size(members: int) -> int:
    size = 0
    while members:
        members, size = members & (members - 1), size + 1
    return size


@entry
def find_ends(route: Route, clamped: bool) -> Ends:
    inner, last = route.clades.shape[1], len(route.pruned)
    start, goal = np.empty(inner, np.int64), np.empty(inner, np.int64)
    i = j = times = doomed = awaited = 0
    while i < inner or j < inner:
        first_time = route.times[0, i] if i < inner else np.inf
        last_time = route.times[last, j] if j < inner else np.inf
        level = 2 * times + 1 if clamped else 0
        if first_time <= last_time:
            start[i] = _word(route.clades[0, i], level, level)
            i += 1
        if last_time <= first_time:
            goal[j] = _word(route.clades[last, j], level, level)
            j += 1
        if clamped:
            doomed |= (first_time < last_time) << times
            awaited |= (last_time < first_time) << times
            times += 1
    return Ends(start, goal, clamped, times, doomed, awaited)


@inline
def _adjust(tree: np.ndarray) -> bool:
    """Narrow each node's levels by those of its neighbours in rank. False if one has none left."""
    bound = 0
    for rank in range(len(tree)):
        low = max(_low(tree[rank]), bound)
        tree[rank] = _word(tree[rank], low, tree[rank] >> _HIGH)
        bound = (low + 1) & ~1
    bound = _LEVELS
    for rank in range(len(tree) - 1, -1, -1):
        low, high = _low(tree[rank]), min(tree[rank] >> _HIGH, bound)
        if low > high:
            return False
        tree[rank] = _word(tree[rank], low, high)
        bound = high & ~1
    return True


@kernel
def _branch(
    graph: Graph,
    ends: Ends,
    source: int,
    sites: np.ndarray,
    gap: int,
    is_extra: bool,
    stop: int,
    step: int,
    steps: int,
) -> None:
    """Add the SPRs of a tree, in a gap, after which it fits the sites up to `stop`."""
    tree, unranked, child = graph.trees[source], graph.unranked, graph.child
    mortal, unborn, last = 0, ends.awaited, len(tree) - 1
    for rank in range(len(tree)):
        level = _low(tree[rank])
        if level & 1:
            unborn &= ~(1 << (level >> 1))
        if not level & 1 or ends.doomed >> (level >> 1) & 1:
            mortal |= 1 << rank
    # The new node takes one of the awaited times; or it is free, if later steps can take them all.
    free = 1 << ends.times if _size(unborn) < steps - step else 0
    black, other = 0 if is_extra else sites[gap + 1, 0], sites[gap + 1, 1]
    for i in range(list_sprs(tree, black, other, mortal, graph.branches, graph.sprs)):
        spr = graph.sprs[i]
        regraft(tree, spr, unranked)
        if reach(unranked, sites, gap, stop) < stop:
            continue
        choices = unborn | free
        while choices:
            choice = choices & -choices
            choices ^= choice
            low = 0 if choice == free else 2 * _size(choice - 1) + 1
            high = 2 * ends.times if choice == free else low
            unranked[last] = _word(unranked[last], low, high)
            for rank in range(spr.low, spr.high + 1):
                if rank > 0 and _low(unranked[rank - 1]) > high:
                    break
                if rank < last and unranked[rank] >> _HIGH < low:
                    continue
                rank_last(unranked, rank, child)
                is_end = ends.clamped and step == steps - 1
                if not differ(child, ends.goal) if is_end else _adjust(child):
                    add_edge(graph, source, child, spr.pruned, step)


@kernel
def _add_paths(graph: Graph, ends: Ends, sites: np.ndarray, counts: np.ndarray, extra: int) -> int:
    """Add all paths with these numbers of SPRs, and return their root, or -1."""
    gaps, steps, step = len(counts), 0, 0
    for gap in range(gaps):
        steps += counts[gap]
    if steps < _size(ends.awaited):
        return -1
    next_layer(graph)
    root = add_tree(graph, ends.start)
    for gap in range(gaps):
        following = gap + 1
        while following < gaps and counts[following] == 0:
            following += 1
        for i in range(counts[gap]):
            stop = following if i == counts[gap] - 1 else gap
            first, last = next_layer(graph)
            for source in range(first, last):
                _branch(graph, ends, source, sites, gap, gap == extra, stop, step, steps)
                if is_full(graph):
                    return -1
            step += 1
    first, last = next_layer(graph)
    for tree in range(first, last):
        graph.ways[tree] = not (ends.clamped and differ(graph.trees[tree], ends.goal))
    return root


@kernel
def _scan(
    graph: Graph,
    ends: Ends,
    sites: np.ndarray,
    anchors: np.ndarray,
    counts: np.ndarray,
    roots: np.ndarray,
    plain: np.ndarray,
) -> bool:
    gaps = len(sites) - 1
    for rank in range(len(plain)):
        plain[rank] = ends.start[rank] & CLADE
    for extra in range(gaps + 1):
        roots[extra] = -1
    for extra in range(gaps, -1, -1):
        if extra < gaps and counts[gaps, extra]:
            continue
        has_room = count_sprs(graph, plain, sites, extra, counts[extra])
        if is_full(graph) or (extra == gaps and not has_room):
            return False
        for gap in range(gaps):
            has_room &= counts[extra, gap] <= abs(anchors[gap + 1] - anchors[gap])
        if has_room:
            roots[extra] = _add_paths(graph, ends, sites, counts[extra], extra)
    count_paths(graph)
    return True


@entry
def scan_paths(ends: Ends, sites: np.ndarray, anchors: np.ndarray, limit: int) -> Scan:
    """All paths between the ends, over sites at these positions. The graph is full if the scan
    would make more than `limit` trees, which depends on the ends and the sites alone.
    """
    leaves, gaps = len(ends.start) + 1, len(sites) - 1
    counts, roots = np.empty((gaps + 1, gaps), np.int64), np.empty(gaps + 1, np.int64)
    plain, room = np.empty(leaves - 1, np.int64), min(_FIRST_ROOM, limit)
    while True:
        graph = new_graph(leaves, room)
        is_parsimonious = _scan(graph, ends, sites, anchors, counts, roots, plain)
        if not is_full(graph) or room == limit:
            return Scan(graph, counts, roots, is_parsimonious)
        room = min(8 * room, limit)
