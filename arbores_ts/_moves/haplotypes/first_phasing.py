"""A starting phase for a block: the consensus of many passes of the copying model.

Trees that are built on a poor phase fit it too closely for the moves to undo it, above all where
several individuals share an error. Passes in the two directions seldom share theirs.
"""

import numpy as np

from arbores_ts._core.compiling.jit import entry, inline, kernel
from arbores_ts._core.data.calls import has_likelihoods, is_heterozygous, relink
from arbores_ts._core.data.sites import FOLLOWS, Sites
from arbores_ts._core.model import Model
from arbores_ts._core.rng import seed
from arbores_ts._moves.haplotypes.copying import filter_haplotypes
from arbores_ts._problem import CONTINUES, STARTS

#: How much of a pass's agreement with the consensus is remembered at each heterozygote.
_MEMORY = 0.6


@inline
def _commonest_genotype(one: np.ndarray, other: np.ndarray) -> int:
    best, most = 0, 0
    for copies in range(3):
        count = 0
        for i in range(len(one)):
            count += one[i] + other[i] == copies
        best, most = (copies, count) if count > most else (best, most)
    return best


@inline
def _align(one: np.ndarray, other: np.ndarray, agreement: np.ndarray, allele: int) -> None:
    for i in range(len(one)):
        same = (one[i] - other[i]) * (2 * allele - 1)
        agreement[i] = _MEMORY * agreement[i] + (1 - _MEMORY) * same if same else agreement[i]


@inline
def _likelier_allele(one: np.ndarray, other: np.ndarray, agreement: np.ndarray) -> int:
    """The first haplotype's at a heterozygote, given how each pass's labels match the consensus."""
    total = 0.0
    for i in range(len(one)):
        total += agreement[i] * (one[i] - other[i])
    return 1 if total > 0 else 0


@kernel
def _write_consensus(
    sites: Sites,
    model: Model,
    passes: np.ndarray,
    is_shared: np.ndarray,
    leaf: int,
    first: int,
    last: int,
    agreement: np.ndarray,
) -> int:
    """Write one individual's alleles from `first` up to `last`; return its order at that end.

    Neighbouring blocks both phase the last heterozygote before their boundary, or the last link if
    a later one depends on it. The left block reports its order, and the right one undoes its own.
    """
    partner, link_order, shared_order, undone = sites.haplotypes[leaf].partner, 0, 0, 0
    for i in range(len(agreement)):
        agreement[i] = 0.0 if i else 1e-3
    for site in range(last):
        call, one, other = sites.calls[site, leaf], passes[:, site, leaf], passes[:, site, partner]
        copies = call.allele + sites.calls[site, partner].allele
        allele = _likelier_allele(one, other, agreement)
        if call.link == FOLLOWS or (call.link == CONTINUES and model.errors.switch_error == 0):
            allele = call.allele ^ link_order
        if STARTS <= call.link <= CONTINUES:
            link_order = allele ^ call.allele
        if copies == 1 and is_shared[site]:
            shared_order = allele ^ call.allele
        if has_likelihoods(sites, site, leaf):
            copies = _commonest_genotype(one, other)
        if copies == 1 and is_shared[site]:
            _align(one, other, agreement, allele)
        if site < first:
            undone = link_order if call.pending else shared_order
        elif copies >= 0:
            own = allele ^ undone if copies == 1 else copies // 2
            sites.genotypes[site, leaf], sites.genotypes[site, partner] = own, copies - own
            flipped = is_heterozygous(sites, site, leaf) and own != call.allele
            sites.orders[site, leaf] = sites.orders[site, partner] = flipped
    return undone ^ (link_order if sites.calls[last - 1, leaf].pending else shared_order)


@entry
def phase_block(
    wider: Sites, own: Sites, first: int, model: Model, effort: tuple[int, int], key: int
) -> np.ndarray:
    """Set a block's haplotypes, whose sites are those of a wider stretch from `first` on.

    `effort` is the numbers of passes and of particles. Returns which haplotypes are swapped at the
    block's right end.
    """
    (count, leaves), rng = wider.calls.shape, np.empty(1, np.uint64)
    swapped, last = np.zeros(leaves, np.bool_), first + len(own.table)
    if last == first or leaves < 3:
        return swapped
    passes, agreement = np.empty((effort[0], count, leaves), np.int8), np.empty(effort[0])
    seed(rng, key, own.table[0].position)
    for i in range(len(passes)):
        filter_haplotypes(wider, model, effort[1], i, passes[i], rng)
    is_shared = np.empty(count, np.bool_)
    for site in range(count):
        ones = zeros = 0
        for call in wider.calls[site]:
            ones, zeros = ones + (call.allele == 1), zeros + (call.allele == 0)
        is_shared[site] = min(ones, zeros) > 1
    for leaf in range(leaves):
        partner = wider.haplotypes[leaf].partner
        if leaf < partner and wider.haplotypes[leaf].unphased:
            order = _write_consensus(wider, model, passes, is_shared, leaf, first, last, agreement)
            swapped[leaf] = swapped[partner] = order != 0
            relink(own, model, leaf, 0)
    return swapped
