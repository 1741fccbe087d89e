"""The sufficient statistics of the error rates. They are whole numbers, so any order sums them."""

import numpy as np

from arbores_ts._core.compiling.jit import entry, inline, kernel
from arbores_ts._core.data.calls import (
    agreement,
    error_column,
    false_variant_odds,
    has_likelihoods,
    kind_of_change,
    miscall_chance,
)
from arbores_ts._core.data.likelihood import unmutated_weight
from arbores_ts._core.data.sites import FLIPPED, FOLLOWS, SWITCHED, Sites
from arbores_ts._core.genealogy.block import Block
from arbores_ts._core.genealogy.path import NULL
from arbores_ts._core.genealogy.tree import apply_ages, copy_tree, root_of
from arbores_ts._core.model import Model
from arbores_ts._core.rng import uniform
from arbores_ts._problem import CONTINUES, MISSING

#: The rows of the counts. The first three are errors and trials: of alleles, of links and of
#: singletons. Then come the soft sites with no mutation, without and with a false variant; and the
#: mutations after a site's first, with the sum of m L over the mutated sites, in units of
#: 1 / MEAN_UNIT.
ALLELES, LINKS, SINGLETONS, UNMUTATED, RECURRENCES = range(5)
NUM_COUNTS = 5
MEAN_UNIT = 2.0**32
#: Where individuals have their own rates, three rows follow for the mutated sites of each kind.
#: Then each haplotype has four: two of miscalls with their trials, and two of false variants.
SPECTRUM, HAPLOTYPES = NUM_COUNTS, NUM_COUNTS + 3
MISCALLS, FALSE_VARIANTS, OWN_ROWS = 0, 2, 4


@entry
def num_counts(haplotypes: int, by_individual: bool) -> int:
    return HAPLOTYPES + OWN_ROWS * haplotypes if by_individual else NUM_COUNTS


@inline
def _count_allele(
    sites: Sites, site: int, leaf: int, allele: int, call: int, counts: np.ndarray
) -> None:
    counts[ALLELES, 0] += call != allele
    counts[ALLELES, 1] += 1
    if len(counts) > NUM_COUNTS:
        row = HAPLOTYPES + OWN_ROWS * leaf + MISCALLS + error_column(sites.table[site], allele)
        counts[row, 0] += call != allele
        counts[row, 1] += 1


@inline
def _draw_reading(
    sites: Sites, error: float, site: int, leaf: int, own: int, other: int, rng: np.ndarray
) -> tuple[int, int]:
    """The alleles that an individual's likelihoods are of."""
    partner, row = sites.haplotypes[leaf].partner, sites.likelihoods[site]
    own_error = miscall_chance(sites, site, leaf, own, error)
    other_error = miscall_chance(sites, site, leaf, other, error)
    total, first, second = 0.0, own, other
    for one in range(2):
        for two in range(2 if partner != NULL else 1):
            weight = row[sites.haplotypes[leaf].individual, one + two]
            weight *= agreement(one, own, own_error)
            weight *= agreement(two, other, other_error) if partner != NULL else 1.0
            total += weight
            if uniform(rng) * total < weight:
                first, second = one, two
    return first, second


@inline
def _draw_false_variant(sites: Sites, model: Model, site: int, root: int, rng: np.ndarray) -> int:
    """The leaf that has one at a site with no mutation, or NULL."""
    row, chosen, total = sites.table[site], NULL, 0.0
    if uniform(rng) * unmutated_weight(row, model, root) >= row.false_variant[root]:
        return NULL
    for leaf in range(len(sites.haplotypes)):
        flipped = sites.orders[site, leaf] & FLIPPED
        odds = false_variant_odds(sites, model, site, leaf, root, flipped)
        total += odds
        chosen = leaf if uniform(rng) * total < odds else chosen
    return chosen


@inline
def _count_calls(
    sites: Sites, model: Model, site: int, changed: int, counts: np.ndarray, rng: np.ndarray
) -> None:
    """The leaf that is `changed` has a false variant."""
    for leaf in range(len(sites.haplotypes)):
        partner, order = sites.haplotypes[leaf].partner, sites.orders[site, leaf]
        link = sites.calls[site, leaf].link
        if leaf < partner and (link == CONTINUES or link == FOLLOWS):
            counts[LINKS if link == CONTINUES else SINGLETONS, 0] += order & SWITCHED != 0
            counts[LINKS if link == CONTINUES else SINGLETONS, 1] += 1
        if not (sites.table[site].soft and model.errors.genotype_error > 0):
            continue
        if sites.genotypes[site, leaf] == MISSING:
            continue
        own = sites.genotypes[site, leaf] ^ int(leaf == changed)
        if not has_likelihoods(sites, site, leaf):
            call = sites.calls[site, partner if order & FLIPPED else leaf].allele
            _count_allele(sites, site, leaf, own, call, counts)
        elif not NULL < partner < leaf:
            other = sites.genotypes[site, partner] ^ int(partner == changed)
            one, two = _draw_reading(
                sites, model.errors.genotype_error, site, leaf, own, other, rng
            )
            _count_allele(sites, site, leaf, own, one, counts)
            if partner != NULL:
                _count_allele(sites, site, partner, other, two, counts)


@kernel
def count_errors(
    block: Block, sites: Sites, model: Model, counts: np.ndarray, rng: np.ndarray
) -> None:
    """Add the block's counts. Its mutations must be current."""
    head, tree = block.head[0], block.tree
    ages, done, last = copy_tree(block.first, tree, block.order), 0, 0
    for site in range(len(sites.table)):
        row, first, root, changed = sites.table[site], last, block.root_alleles[site], NULL
        by_individual = row.soft != 0 and len(counts) > NUM_COUNTS
        while done < head.events and block.events[done].position <= row.position:
            ages, done = ages + apply_ages(tree, block.events[done]), done + 1
        while last < head.mutations and block.mutations[last].position == row.position:
            last += 1
        if last > first:
            counts[RECURRENCES, 0] += last - first - 1
            counts[RECURRENCES, 1] += round(
                row.rate * (ages + tree[root_of(tree)].time) * MEAN_UNIT
            )
            if by_individual:
                counts[SPECTRUM + kind_of_change(row, root), 0] += 1
        else:
            changed = _draw_false_variant(sites, model, site, root, rng) if by_individual else NULL
            counts[UNMUTATED, int(changed != NULL)] += row.soft
        if changed != NULL:
            own = HAPLOTYPES + OWN_ROWS * changed
            counts[own + FALSE_VARIANTS + error_column(row, root), 0] += 1
        _count_calls(sites, model, site, changed, counts, rng)
