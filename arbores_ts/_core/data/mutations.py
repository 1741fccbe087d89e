"""Draw the mutations that explain each site, given the trees.

At nearly every site one mutation fits, and is all but certain. A site's draw is therefore made from
one uniform number, which takes the likelier option first at each choice. A history with most of
the weight then owns the numbers from 0 up to its chance, so a bound on that chance usually settles
the draw without a pass over the whole tree.
"""

import math

import numpy as np

from arbores_ts._core.compiling.jit import Record, allocating, inline, kernel
from arbores_ts._core.data.likelihood import (
    MUTATED,
    after_mutation,
    mutated_weight,
    prune,
    root_weights,
)
from arbores_ts._core.data.sites import Sites
from arbores_ts._core.genealogy.block import Block, load_block
from arbores_ts._core.genealogy.path import NULL, Path
from arbores_ts._core.genealogy.tree import (
    TOP,
    apply_ages,
    copy_tree,
    list_nodes,
    root_of,
    sibling_of,
)
from arbores_ts._core.model import Model
from arbores_ts._core.rng import seed, uniform


@inline
def _choose(pick: float, yes: float, no: float, rng: np.ndarray) -> tuple[bool, float]:
    """Choose between two weights by a uniform number, and return one for the next choice."""
    chance = max(yes, no) / (yes + no)
    if pick < chance:
        return yes >= no, pick / chance
    return yes < no, uniform(rng)


@inline
def _add_mutation(block: Block, site: Record, node: int) -> None:
    head = block.head[0]
    if head.mutations == len(block.mutations):
        head.full = 1
        return
    block.mutations[head.mutations].position = site.position
    block.mutations[head.mutations].node = node
    head.mutations += 1


@kernel
def _descend(
    block: Block, site: Record, root_allele: int, recurrence: float, pick: float, rng: np.ndarray
) -> None:
    """Draw a site's mutations from the root down, given that it has at least one."""
    tree, partials, stack = block.tree, block.partials, block.labels
    stack[0], size = 2 * root_of(tree) + root_allele, 1
    while size > 0:
        size -= 1
        node, allele = tree[stack[size] >> 1], stack[size] & 1
        left, right = node.left, node.right
        a = mutated_weight(
            partials, left, allele, site.rate * (node.time - tree[left].time), recurrence
        )
        b = mutated_weight(
            partials, right, allele, site.rate * (node.time - tree[right].time), recurrence
        )
        only_left, only_right = a * partials[right, allele], b * partials[left, allele]
        on_left = on_right = True
        both, pick = _choose(pick, recurrence * a * b, only_left + only_right, rng)
        if not both:
            on_left, pick = _choose(pick, only_left, only_right, rng)
            on_right = not on_left
        for child, is_chosen in (left, on_left), (right, on_right):
            if not is_chosen:
                continue
            mean, below = site.rate * (node.time - tree[child].time), allele
            here = mean * after_mutation(partials, child, 1 - allele, recurrence)
            goes_on, pick = _choose(pick, partials[child, MUTATED + allele], here, rng)
            if not goes_on:
                _add_mutation(block, site, child)
                below = 1 - allele
                more = recurrence * partials[child, MUTATED + below]
                goes_on, pick = _choose(pick, more, partials[child, below], rng)
            if goes_on:
                stack[size] = 2 * child + below
                size += 1


@kernel
def _draw_any(
    block: Block,
    sites: Sites,
    model: Model,
    index: int,
    length: float,
    pick: float,
    rng: np.ndarray,
) -> int:
    """Draw from all of a site's histories, and return the root's allele."""
    site, partials, count = sites.table[index], block.partials, list_nodes(block.tree, block.order)
    root, calls = block.order[0], sites.genotypes[index]
    prune(block.tree, block.order, count, calls, site.rate, model.errors.recurrence, partials)
    # While haplotypes are still being added, a derived allele may be all that has been seen.
    if count < 2 * block.head[0].leaves - 1 and partials[root, 0] != partials[root, 1]:
        return 1 if partials[root, 1] > 0 else 0
    a, b, c, d = root_weights(partials, root, site, model, length)
    if not a + b + c + d > 0:
        return NULL
    is_mutated, pick = _choose(pick, c + d, a + b, rng)
    allele, pick = _choose(pick, d if is_mutated else b, c if is_mutated else a, rng)
    if is_mutated:
        _descend(block, site, int(allele), model.errors.recurrence, pick, rng)
    return int(allele)


@inline
def _count_alleles(calls: np.ndarray) -> tuple[int, bool]:
    """The number of ones, and whether any call is missing."""
    ones = lowest = np.int32(0)
    for leaf in range(len(calls)):
        ones, lowest = np.int32(ones + calls[leaf]), np.int32(lowest | calls[leaf])
    return int(ones), bool(lowest < 0)


@kernel
def _clade_of(
    tree: np.ndarray, calls: np.ndarray, allele: int, count: int, queue: np.ndarray
) -> int:
    """The node whose leaves are all those with an allele, of which there are so many; or NULL."""
    node = 0
    while calls[node] != allele:
        node += 1
    size, done = 0, 0
    while size < 2 * count - 2:
        queue[size], node, size = sibling_of(tree, node), tree[node].parent, size + 1
        while done < size:
            below = tree[queue[done]]
            is_leaf = below.left == NULL
            if is_leaf & (calls[queue[done] if is_leaf else 0] != allele):
                return NULL
            queue[size], queue[size + 1] = below.left, below.right
            size, done = size + 2 * (not is_leaf), done + 1
        queue[size], size, done = node, size + 1, done + 1
    return node


@inline
def _lone_mutation(block: Block, site: Record, calls: np.ndarray, ones: int) -> tuple[int, int]:
    """A node on whose branch one mutation gives the calls, or NULL; and the root's allele then."""
    zero, one = site.prior[0], site.prior[1]
    root = int(one > zero or (one == zero and 2 * ones > len(calls)))
    for _ in range(2):
        count = len(calls) - ones if root else ones
        node = _clade_of(block.tree, calls, 1 - root, count, block.order)
        if node != NULL:
            return node, root
        root = 1 - root
    return NULL, NULL


@inline
def _least_chance(
    tree: np.ndarray, site: Record, model: Model, node: int, root: int, length: float
) -> float:
    """A floor on the chance of a lone mutation, or 0 unless that is more than a half.

    Two mutations give the same calls only on the other two branches at one end of this one, in the
    unrooted tree. For three or more, the bound counts every set of branches.
    """
    parent, sibling = tree[tree[node].parent], tree[sibling_of(tree, node)]
    weight, beside = site.prior[root] * (parent.time - tree[node].time), parent.time - sibling.time
    again, is_top = model.errors.recurrence * site.rate, parent.parent == TOP
    pairs = tree[node].time ** 2 + (
        sibling.time**2 if is_top else 2 * beside * tree[root_of(tree)].time
    )
    others = again * pairs + length * (again * length) ** 2 / 6 * math.exp(again * length)
    others *= max(site.prior[0], site.prior[1])
    others += site.prior[1 - root] * beside if is_top else 0.0
    return weight / (weight + others) if weight > 1.001 * others and site.rate > 0 else 0.0


@inline
def _draw_site(
    block: Block,
    sites: Sites,
    model: Model,
    index: int,
    leaves: int,
    length: float,
    rng: np.ndarray,
) -> int:
    """Add a site's mutations on `block.tree`, of so many leaves. Returns the root's allele."""
    site, calls, pick = sites.table[index], sites.genotypes[index, :leaves], uniform(rng)
    ones, has_missing = _count_alleles(calls)
    if not has_missing and 0 < ones < leaves:
        node, root = _lone_mutation(block, site, calls, ones)
        if node != NULL and pick < _least_chance(block.tree, site, model, node, root, length):
            _add_mutation(block, site, node)
            return root
    elif not has_missing and leaves < block.head[0].leaves:
        return int(ones > 0)
    return _draw_any(block, sites, model, index, length, pick, rng)


@kernel
def draw_mutations(block: Block, sites: Sites, model: Model, rng: np.ndarray) -> None:
    """Draw the block's mutations and root alleles given its trees: a Gibbs step.

    Each site has its own stream of random numbers, so its draw does not depend on the block.
    A site that the tree cannot explain gets the root allele NULL.
    """
    head, tree = block.head[0], block.tree
    ages, done, key = copy_tree(block.first, tree, block.order), 0, np.int64(rng[0])
    leaves, head.mutations = (list_nodes(tree, block.order) + 1) // 2, 0
    for index in range(len(sites.table)):
        site = sites.table[index]
        while done < head.events and block.events[done].position <= site.position:
            ages, done = ages + apply_ages(tree, block.events[done]), done + 1
        length = ages + tree[root_of(tree)].time
        seed(rng, key, site.position)
        block.root_alleles[index] = _draw_site(block, sites, model, index, leaves, length, rng)
    seed(rng, key, -1)


@allocating
def load_with_mutations(
    path: Path, sites: Sites, model: Model, key: int, stream: int, rng: np.ndarray
) -> Block:
    """A block with a draw of its mutations. `rng` is seeded anew, and left where that ended."""
    room = 1
    while True:
        block = load_block(path, model, len(path.times) + 1, len(sites.table), room)
        seed(rng, key, stream)
        draw_mutations(block, sites, model, rng)
        if not block.head[0].full:
            return block
        room *= 2
