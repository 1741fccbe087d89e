"""The scanned paths as a directed acyclic graph, in which equal trees are merged.

Paths can then be counted, and one drawn uniformly, without a list of them.
"""

from typing import NamedTuple

import numpy as np

from arbores_ts._core.compiling.jit import entry, inline, kernel
from arbores_ts._core.compiling.records import record_type
from arbores_ts._core.rng import uniform
from arbores_ts._moves.scan.ranked import BRANCH, CLADE, SPR

#: Trees from `layer` on are those of the present step. `offered` counts the trees that have
#: been met, equal or not; once it passes the graph's room, the scan is void.
HEAD = record_type([(f, "i8") for f in ("trees", "edges", "layer", "offered")])
#: The SPR numbered `step` of some paths. Edges are in order of `source`.
EDGE = record_type([(f, "i8") for f in ("source", "target", "pruned", "step")])

_STIR = 0x2545F4914F6CDD1D


class Graph(NamedTuple):
    head: np.ndarray
    trees: np.ndarray
    #: For each tree, the number of whole paths that go on from it.
    ways: np.ndarray
    edges: np.ndarray
    #: A hash table of the present layer. Entries of earlier layers count as empty.
    slots: np.ndarray
    # Scratch space.
    marks: np.ndarray
    branches: np.ndarray
    sprs: np.ndarray
    unranked: np.ndarray
    child: np.ndarray


@entry
def new_graph(leaves: int, room: int) -> Graph:
    slots = 2
    while slots < 2 * room:
        slots *= 2
    graph = Graph(
        np.empty(1, HEAD),
        np.empty((room, leaves - 1), np.int64),
        np.empty(room, np.float64),
        np.empty(room, EDGE),
        np.empty(slots, np.int64),
        np.empty(room, np.int64),
        np.empty(2 * leaves, BRANCH),
        np.empty(4 * leaves * leaves, SPR),
        np.empty(leaves - 1, np.int64),
        np.empty(leaves - 1, np.int64),
    )
    head = graph.head[0]
    head.trees = head.edges = head.layer = head.offered = 0
    for slot in range(slots):
        graph.slots[slot] = -1
    return graph


@inline
def is_full(graph: Graph) -> bool:
    return graph.head[0].offered > len(graph.trees)


@inline
def next_layer(graph: Graph) -> tuple[int, int]:
    """Close the present layer, and return the range of its trees."""
    head = graph.head[0]
    first, head.layer = head.layer, head.trees
    return first, head.trees


@inline
def differ(one: np.ndarray, other: np.ndarray) -> int:
    """The bits in which any words of two trees differ."""
    bits = 0
    for rank in range(len(one)):
        bits |= one[rank] ^ other[rank]
    return bits


@inline
def add_tree(graph: Graph, tree: np.ndarray) -> int:
    """The number of a tree in the present layer, where it is put if it is new; -1 if full."""
    head, mask = graph.head[0], len(graph.slots) - 1
    head.offered += 1
    if is_full(graph):
        return -1
    code = 0
    for rank in range(len(tree)):
        code = (code ^ code >> 29 ^ tree[rank]) * _STIR
    slot = code >> 32 & mask
    while graph.slots[slot] >= head.layer:
        if not differ(graph.trees[graph.slots[slot]], tree):
            return graph.slots[slot]
        slot = (slot + 1) & mask
    new = graph.slots[slot] = head.trees
    head.trees += 1
    for rank in range(len(tree)):
        graph.trees[new, rank] = tree[rank]
    graph.ways[new], graph.marks[new] = 0.0, 0
    return new


@inline
def add_edge(graph: Graph, source: int, tree: np.ndarray, pruned: int, step: int) -> None:
    head, target = graph.head[0], add_tree(graph, tree)
    if target >= 0:
        edge = graph.edges[head.edges]
        edge.source, edge.target, edge.pruned, edge.step = source, target, pruned, step
        head.edges += 1


@kernel
def count_paths(graph: Graph) -> None:
    """Fill `ways`, which must hold 1 for the trees at which paths end."""
    for i in range(graph.head[0].edges - 1, -1, -1):
        graph.ways[graph.edges[i].source] += graph.ways[graph.edges[i].target]


@kernel
def draw_path(
    graph: Graph, root: int, clades: np.ndarray, pruned: np.ndarray, rng: np.ndarray
) -> None:
    """Write the trees and the pruned clades of a uniform draw from the paths that leave a root."""
    tree, i = root, 0
    for step in range(len(clades)):
        for rank in range(clades.shape[1]):
            clades[step, rank] = graph.trees[tree, rank] & CLADE
        source, pick = tree, uniform(rng) * graph.ways[tree]
        while i < graph.head[0].edges and graph.edges[i].source <= source and pick >= 0:
            edge = graph.edges[i]
            if edge.source == source and graph.ways[edge.target] > 0:
                tree, pruned[step] = edge.target, edge.pruned
                pick -= graph.ways[tree]
            i += 1


@kernel
def holds_path(graph: Graph, root: int, clades: np.ndarray, pruned: np.ndarray) -> bool:
    """Whether a path, which has as many steps as those that leave a root, is one of them."""
    graph.marks[root], steps = 1, 0
    for i in range(graph.head[0].edges):
        edge = graph.edges[i]
        if graph.marks[edge.source] and graph.ways[edge.target] > 0:
            same = not differ(graph.trees[edge.target], clades[edge.step + 1]) & CLADE
            if same and edge.pruned == pruned[edge.step]:
                graph.marks[edge.target], steps = 1, edge.step + 1
    return graph.ways[root] > 0 and steps == len(pruned)
