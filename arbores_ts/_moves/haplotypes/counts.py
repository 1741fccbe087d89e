"""The sufficient statistics of the error rates. They are whole numbers, so any order sums them."""

import numpy as np

from arbores_ts._core.block import Block
from arbores_ts._core.calls import agreement, has_likelihoods
from arbores_ts._core.jit import inline, kernel
from arbores_ts._core.model import Model
from arbores_ts._core.path import NULL
from arbores_ts._core.rng import uniform
from arbores_ts._core.sites import FLIPPED, FOLLOWS, SWITCHED, Sites
from arbores_ts._core.tree import apply_ages, copy_tree, root_of
from arbores_ts._problem import CONTINUES, MISSING

#: The rows of the counts. The first three are errors and trials: of alleles, of links and of
#: singletons. Then come the soft sites with no mutation; and the mutations after a site's first,
#: with the sum of m L over the mutated sites, in units of 1 / MEAN_UNIT.
ALLELES, LINKS, SINGLETONS, UNMUTATED, RECURRENCES = range(5)
NUM_COUNTS = 5
MEAN_UNIT = 2.0**32


@inline
def _miscalls_under_likelihoods(
    sites: Sites, error: float, site: int, leaf: int, rng: np.ndarray
) -> int:
    """Draw the alleles that the likelihoods are of, and count those that are not the true ones."""
    partner, row = sites.haplotypes[leaf].partner, sites.likelihoods[site]
    own, other = sites.genotypes[site, leaf], sites.genotypes[site, partner]
    total, miscalls = 0.0, 0
    for one in range(2):
        for two in range(2 if partner != NULL else 1):
            weight = row[sites.haplotypes[leaf].individual, one + two] * agreement(one, own, error)
            weight *= agreement(two, other, error) if partner != NULL else 1.0
            total += weight
            if uniform(rng) * total < weight:
                miscalls = int(one != own) + int(partner != NULL and two != other)
    return miscalls


@inline
def _count_calls(
    sites: Sites, model: Model, site: int, counts: np.ndarray, rng: np.ndarray
) -> None:
    for leaf in range(len(sites.haplotypes)):
        partner, order = sites.haplotypes[leaf].partner, sites.orders[site, leaf]
        link = sites.calls[site, leaf].link
        if leaf < partner and (link == CONTINUES or link == FOLLOWS):
            counts[LINKS if link == CONTINUES else SINGLETONS, 0] += order & SWITCHED != 0
            counts[LINKS if link == CONTINUES else SINGLETONS, 1] += 1
        if not (sites.table[site].soft and model.genotype_error > 0):
            continue
        if sites.genotypes[site, leaf] == MISSING:
            continue
        counts[ALLELES, 1] += 1
        if not has_likelihoods(sites, site, leaf):
            call = sites.calls[site, partner if order & FLIPPED else leaf].allele
            counts[ALLELES, 0] += call != sites.genotypes[site, leaf]
        elif not NULL < partner < leaf:
            error = model.genotype_error
            counts[ALLELES, 0] += _miscalls_under_likelihoods(sites, error, site, leaf, rng)


@kernel
def count_errors(
    block: Block, sites: Sites, model: Model, counts: np.ndarray, rng: np.ndarray
) -> None:
    """Add the block's counts. Its mutations must be current."""
    head, tree = block.head[0], block.tree
    ages, done, last = copy_tree(block.first, tree, block.order), 0, 0
    for site in range(len(sites.table)):
        row, first = sites.table[site], last
        while done < head.events and block.events[done].position <= row.position:
            ages, done = ages + apply_ages(tree, block.events[done]), done + 1
        while last < head.mutations and block.mutations[last].position == row.position:
            last += 1
        if last > first:
            counts[RECURRENCES, 0] += last - first - 1
            counts[RECURRENCES, 1] += round(row.rate * (ages + tree[root_of(tree)].age) * MEAN_UNIT)
        else:
            counts[UNMUTATED, 0] += row.soft
        _count_calls(sites, model, site, counts, rng)
