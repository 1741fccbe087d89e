"""The likelihood of a site on a tree.

Mutations on branches of lengths l_1 ... l_k have the weight exp(-m L) (m l_1) (c m l_2) ...
(c m l_k), for rate m, tree length L and recurrence c. Under infinite sites c = 0, and the paper's
(1 - exp(-m L)) l_1 / L adds the factor exp(log_excess(m L)). A recurrence of 1/3 + h adds the
factor exp(-h m L / 2), which leaves the chance of an invariant base as it was. The factor exp(-m L)
is common to all bases, and is left to the callers here.
"""

import math

import numpy as np

from arbores_ts._core.compiling.jit import Record, inline, kernel
from arbores_ts._core.data.sites import Sites
from arbores_ts._core.genealogy.block import Block
from arbores_ts._core.genealogy.path import NULL
from arbores_ts._core.genealogy.tree import list_nodes, signed_age
from arbores_ts._core.maths import log_excess
from arbores_ts._core.model import JUKES_CANTOR, Model

# partials[node, allele] is 1 if the leaves under the node fit that allele with no mutation, else 0.
# partials[node, MUTATED + allele] is the weight of the ways that they fit it with one or more.
MUTATED = 2


@inline
def has_excess(model: Model) -> bool:
    return model.errors.recurrence == 0 or model.errors.recurrence > JUKES_CANTOR


@inline
def site_excess(model: Model, mean: float) -> float:
    """The log of the factor that a mutated site has besides its Poisson weight, given m L."""
    if model.errors.recurrence == 0:
        return log_excess(mean)
    return -0.5 * max(model.errors.recurrence - JUKES_CANTOR, 0.0) * mean


@inline
def unmutated_weight(site: Record, model: Model, allele: int) -> float:
    """The weight of a site at which every haplotype has the root's allele."""
    if site.soft:
        return model.errors.false_sites / 2 + site.false_variant[allele]
    return site.prior[allele] * (1 - site.omitted)


@inline
def after_mutation(partials: np.ndarray, node: int, allele: int, recurrence: float) -> float:
    """The weight under a node with this allele, given a mutation on the node's own branch."""
    return partials[node, allele] + recurrence * partials[node, MUTATED + allele]


@inline
def mutated_weight(
    partials: np.ndarray, node: int, allele: int, mean: float, recurrence: float
) -> float:
    """The weight of one or more mutations on or under a branch that has this allele at its top."""
    return partials[node, MUTATED + allele] + mean * after_mutation(
        partials, node, 1 - allele, recurrence
    )


@kernel
def prune(
    tree: np.ndarray,
    order: np.ndarray,
    count: int,
    calls: np.ndarray,
    rate: float,
    recurrence: float,
    partials: np.ndarray,
) -> float:
    """Fill `partials` by Felsenstein's algorithm; return the log of the factor taken out."""
    log_scale = 0.0
    for i in range(count - 1, -1, -1):
        u = order[i]
        node = tree[u]
        left, right = node.left, node.right
        if left == NULL:
            partials[u, 0], partials[u, 1] = calls[u] != 1, calls[u] != 0
            partials[u, MUTATED] = partials[u, MUTATED + 1] = 0.0
            continue
        left_mean, right_mean = (
            rate * (node.time - tree[left].time),
            rate * (node.time - tree[right].time),
        )
        total = 0.0
        for allele in range(2):
            a = mutated_weight(partials, left, allele, left_mean, recurrence)
            b = mutated_weight(partials, right, allele, right_mean, recurrence)
            clean = partials[left, allele] * partials[right, allele]
            mutated = a * partials[right, allele] + b * (partials[left, allele] + recurrence * a)
            partials[u, allele], partials[u, MUTATED + allele] = clean, mutated
            total += clean + mutated
        if 0 < total < 1e-60 or (total > 1e60 and partials[u, 0] + partials[u, 1] == 0):
            partials[u, MUTATED] /= total
            partials[u, MUTATED + 1] /= total
            log_scale += math.log(total)
    return log_scale


@inline
def root_weights(
    partials: np.ndarray, root: int, site: Record, model: Model, length: float
) -> tuple[float, float, float, float]:
    """In the order of the columns of `partials`."""
    excess = (
        math.exp(min(site_excess(model, site.rate * length), 500.0)) if has_excess(model) else 1.0
    )
    return (
        unmutated_weight(site, model, 0) * partials[root, 0],
        unmutated_weight(site, model, 1) * partials[root, 1],
        site.prior[0] * partials[root, MUTATED] * excess,
        site.prior[1] * partials[root, MUTATED + 1] * excess,
    )


@inline
def _repeats(sites: Sites, site: int) -> bool:
    """Whether a site has the alleles and the rate of the one before, and so its partials."""
    own, before = sites.genotypes[site], sites.genotypes[site - 1]
    for leaf in range(len(own)):
        if own[leaf] != before[leaf]:
            return False
    return sites.table[site].rate == sites.table[site - 1].rate


@kernel
def log_sites(
    block: Block, tree: np.ndarray, sites: Sites, first: int, last: int, model: Model
) -> float:
    """The log likelihood of a run of sites on one tree, without exp(-m L). It may be -inf."""
    if first >= last:
        return 0.0
    order, partials = block.order, block.partials
    count = list_nodes(tree, order)
    length = tree[order[0]].time
    for i in range(count):
        length += signed_age(tree[order[i]])
    total = log_scale = 0.0
    for s in range(first, last):
        site, calls = sites.table[s], sites.genotypes[s]
        if s == first or not _repeats(sites, s):
            log_scale = prune(
                tree, order, count, calls, site.rate, model.errors.recurrence, partials
            )
        total += log_scale
        a, b, c, d = root_weights(partials, order[0], site, model, length)
        total += math.log(a + b + c + d)
    return total
