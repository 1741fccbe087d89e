"""A path and its mutations in the terms of a tree sequence: nodes, edges and mutations."""

from typing import NamedTuple

import numpy as np

from arbores_ts._core.batch import Batch, block_at
from arbores_ts._core.compiling.jit import allocating, entry, inline
from arbores_ts._core.compiling.records import record_type
from arbores_ts._core.data.mutations import load_with_mutations
from arbores_ts._core.data.sites import Sites
from arbores_ts._core.genealogy.block import Block, load_block
from arbores_ts._core.genealogy.path import NULL, Path
from arbores_ts._core.genealogy.paths import Paths, path_at
from arbores_ts._core.genealogy.tree import TOP, apply, copy_tree, keeps_tree, list_nodes, root_of
from arbores_ts._core.model import Model
from arbores_ts._core.rng import seed, uniform

#: `below` names the branch in a way that holds across pieces of a path: it is the time of the node
#: under it, or -1 - leaf for a leaf. A site's first record has infinite time, and gives the allele
#: at the root. The others follow oldest first, each with the allele that it leads to.
DATED_MUTATION = record_type(
    [("position", "i8"), ("below", "f8"), ("time", "f8"), ("allele", "i8")]
)


class Genealogy(NamedTuple):
    node_time: np.ndarray
    edge_left: np.ndarray
    edge_right: np.ndarray
    edge_parent: np.ndarray
    edge_child: np.ndarray
    #: The ends of each record's branch. Above the root there is NULL.
    mutation_node: np.ndarray
    mutation_parent: np.ndarray
    recombination_position: np.ndarray
    recombination_time: np.ndarray
    recombination_node: np.ndarray


@inline
def branch_name(tree: np.ndarray, node: int) -> float:
    return tree[node].time if tree[node].left != NULL else -1.0 - node


@inline
def find_branch(tree: np.ndarray, order: np.ndarray, name: float) -> int:
    if name < 0:
        return int(-1 - name)
    for i in range(list_nodes(tree, order)):
        if tree[order[i]].time == name:
            return order[i]
    return NULL


@inline
def _find_among(nodes: np.ndarray, times: np.ndarray, name: float) -> int:
    """`find_branch` without a walk, given the tree's inner nodes in any order, and their times."""
    if name < 0:
        return int(-1 - name)
    for i in range(len(times)):
        if times[i] == name:
            return nodes[i]
    return NULL


@allocating
def _dated_mutations(path: Path, sites: Sites, model: Model, key: int) -> np.ndarray:
    rng = np.empty(1, np.uint64)
    block = load_with_mutations(path, sites, model, key, 0, rng)
    head, tree, mutations = block.head[0], block.tree, block.mutations
    records = np.empty(len(sites.table) + head.mutations, DATED_MUTATION)
    copy_tree(block.first, tree, block.order)
    done = first = 0
    for s in range(len(sites.table)):
        position, last = sites.table[s].position, first
        while done < head.events and block.events[done].position <= position:
            apply(tree, block.events[done])
            done += 1
        while last < head.mutations and mutations[last].position == position:
            last += 1
        seed(rng, key, position + 1)
        for i in range(first - 1, last):
            node, age, allele = root_of(tree), np.inf, block.root_alleles[s]
            if i >= first:
                node = mutations[i].node
                bottom, top = tree[node].time, tree[tree[node].parent].time
                age = bottom + uniform(rng) * (top - bottom)
                above = node
                while above != TOP:
                    for j in range(first, last):
                        allele ^= mutations[j].node == above
                    above = tree[above].parent
            slot = s + i + 1
            while slot > s + first and records[slot - 1].time < age:
                records[slot] = records[slot - 1]
                slot -= 1
            record = records[slot]
            record.position, record.below = position, branch_name(tree, node)
            record.time, record.allele = age, allele
        first = last
    return records


@entry
def draw_dated_mutations(batch: Batch, key: int) -> np.ndarray:
    """DATED_MUTATION records for the sites of the blocks, drawn given their trees."""
    records, count = np.empty(0, DATED_MUTATION), 0
    for i in range(len(batch.contigs)):
        path, sites, model = block_at(batch, i)
        own, earlier = _dated_mutations(path, sites, model, key), records
        if count + len(own) > len(records):
            records = np.empty(2 * (count + len(own)), DATED_MUTATION)
            for j in range(count):
                records[j] = earlier[j]
        for record in own:
            records[count], count = record, count + 1
    return records[:count]


@inline
def _end_edges(
    block: Block, nodes: int, position: int, since: np.ndarray, edges: np.ndarray, count: int
) -> int:
    """End the edges above the first nodes of `block.order`, and return the number of edges."""
    for node in block.order[:nodes]:
        parent = block.tree[node].parent
        if parent != TOP and since[node] < position:
            edges[0, count], edges[1, count] = since[node], position
            edges[2, count], edges[3, count] = block.labels[parent], block.labels[node]
            count += 1
        since[node] = position
    return count


@allocating
def _add_path(
    path: Path,
    mutations: np.ndarray,
    model: Model,
    ages: np.ndarray,
    edges: np.ndarray,
    branches: np.ndarray,
    cuts: np.ndarray,
    cut_ages: np.ndarray,
    used: np.ndarray,
) -> None:
    """`used` counts the nodes, the edges, the mutations and the cuts so far."""
    leaves, events = len(path.times) + 1, len(path.events)
    block, fixed = load_block(path, model, leaves, 0, 1), 2 * leaves - 1
    tree, order, label = block.tree, block.order, block.labels
    copy_tree(block.first, tree, order)
    since = np.empty(fixed + events, np.int64)  # where the edge above each node began
    inner, times = np.arange(leaves, fixed), path.times.copy()
    for node in range(fixed):
        label[node] = node if node < leaves else used[0] + node - leaves
        ages[label[node]], since[node] = tree[node].time, path.left
    nodes, count, done, visible = used[0] + leaves - 1, used[1], used[2], used[3]
    for i in range(events + 1):
        position = block.events[i].position if i < events else path.right
        while done < len(mutations) and mutations[done].position < position:
            node, above = root_of(tree), NULL
            if mutations[done].time < np.inf:
                node = _find_among(inner, times, mutations[done].below)
                above = label[tree[node].parent]
            branches[0, done], branches[1, done] = label[node], above
            done += 1
        if i == events:
            count = _end_edges(block, list_nodes(tree, order), position, since, edges, count)
        elif not keeps_tree(block.events[i]):
            event = block.events[i]
            order[0], order[1] = event.node, event.dead
            order[2], order[3] = event.sibling, event.target
            count = _end_edges(block, 4, position, since, edges, count)
            label[event.born], since[event.born], ages[nodes] = nodes, position, event.time
            cuts[0, visible], cuts[1, visible] = position, label[event.node]
            cut_ages[visible] = event.cut
            nodes, visible, slot = nodes + 1, visible + 1, 0
            while inner[slot] != event.dead:
                slot += 1
            inner[slot], times[slot] = event.born, event.time
            apply(tree, event)
    used[0], used[1], used[2], used[3] = nodes, count, done, visible


@entry
def genealogy(paths: Paths, mutations: np.ndarray, model: Model) -> Genealogy:
    """The columns of whole contigs, which share only their leaves. Silent events leave no trace."""
    leaves, events = paths.times.shape[1] + 1, paths.offsets[-1] - paths.offsets[0]
    fixed, used = len(paths.spans) * (2 * leaves - 1), np.zeros(4, np.int64)
    ages, edges = np.empty(fixed + events), np.empty((4, fixed + 4 * events), np.int64)
    cuts, cut_ages = np.empty((2, events), np.int64), np.empty(events)
    branches, used[0] = np.empty((2, len(mutations)), np.int32), leaves
    for i in range(len(paths.spans)):
        _add_path(path_at(paths, i), mutations, model, ages, edges, branches, cuts, cut_ages, used)
    count, visible = used[1], used[3]
    return Genealogy(
        ages[: used[0]],
        edges[0, :count],
        edges[1, :count],
        edges[2, :count],
        edges[3, :count],
        branches[0],
        branches[1],
        cuts[0, :visible],
        cut_ages[:visible],
        cuts[1, :visible],
    )
