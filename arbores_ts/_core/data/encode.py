"""Turns a Problem's calls into Sites."""

import itertools

import numpy as np

from arbores_ts._core.data.sites import CALL, FOLLOWS, HAPLOTYPE, SITE, Sites, certain_sites
from arbores_ts._core.genealogy.path import NULL
from arbores_ts._problem import (
    CONTINUES,
    MISSING,
    NO_ALLELE,
    NO_LIKELIHOOD,
    STARTS,
    UNKNOWN,
    UNLINKED,
    Problem,
)


def soft_sites(problem: Problem, miscalls: bool) -> np.ndarray:
    """Whether each site's calls may be wrong."""
    has_both = np.isin(problem.alleles, NO_ALLELE).sum(axis=1) == 0
    return has_both & (miscalls or problem.likelihoods is not None) & ~hidden_sites(problem)


def hidden_sites(problem: Problem) -> np.ndarray:
    """Whether each site lies in some haplotype's gap, and all the calls that it has agree.

    A joint file lists it if only the masked haplotypes vary. But a base in a gap counts the same
    with and without such a mutation, so the record must not count for one: its calls are trusted.
    """
    is_hidden = np.zeros(len(problem.positions), bool)
    if problem.gaps is not None:
        ends, firsts, lasts = problem.gaps
        rows = np.flatnonzero(
            ~np.all([(problem.genotypes == k).any(axis=1) for k in (0, 1)], axis=0)
        )
        for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True):
            is_hidden[rows] |= (
                ends[first:last].searchsorted(problem.positions[rows], "right") % 2 == 1
            )
    return is_hidden


def fixed_sites(problem: Problem) -> np.ndarray:
    """Whether each site has one and the same call in every haplotype."""
    lowest, highest = problem.genotypes.min(axis=1), problem.genotypes.max(axis=1)
    return (lowest == highest) & (lowest != MISSING)


def damaged_alleles(alleles: np.ndarray) -> np.ndarray:
    """For each site, the allele that is C beside T or G beside A, or else NULL."""
    found = np.full(len(alleles), NULL, np.int8)
    for allele, (before, after) in itertools.product((0, 1), (("C", "T"), ("G", "A"))):
        found[(alleles[:, allele] == before) & (alleles[:, 1 - allele] == after)] = allele
    return found


def make_sites(
    problem: Problem,
    *,
    miscalls: bool = False,
    switches: bool = False,
    trusts_fixed: bool = False,
    elsewhere: np.ndarray | None = None,
) -> Sites:
    """Every site but those that are certainly fixed, which are invariant bases.

    With `miscalls` any called allele may be wrong, and with `switches` any stated phase. If it
    `trusts_fixed`, calls that all agree are right even so. `elsewhere` are the HAPLOTYPE rows of
    a whole genome, of which the problem is a part.
    """
    soft = soft_sites(problem, miscalls)
    kept = ~fixed_sites(problem) | (soft & (not trusts_fixed))
    genotypes = np.ascontiguousarray(problem.genotypes[kept], dtype=np.int8)
    table = np.zeros(len(genotypes), SITE)
    table["position"], table["soft"] = problem.positions[kept], soft[kept]
    rows = np.searchsorted(problem.mutation.position, table["position"], "right") - 1
    table["rate"] = problem.mutation.rate[rows]

    stated, error = problem.ancestral[kept, None], problem.ancestral_error
    table["prior"] = np.where(stated == UNKNOWN, 0.5, np.where(stated == [0, 1], 1 - error, error))
    # Where the calls agree, the evidence is only that no mutation parts the called haplotypes.
    carried = [(genotypes == allele).any(axis=1) for allele in (0, 1)]
    table["prior"][(carried[0] != carried[1]) & ~soft[kept]] = 1.0
    table["unanimous"] = (carried[0] != carried[1]) & soft[kept] & (problem.likelihoods is None)
    sites = certain_sites(table, genotypes)
    if not (miscalls or switches) and problem.links is None and problem.likelihoods is None:
        return sites
    table["damaged"] = damaged_alleles(problem.alleles[kept])
    if problem.likelihoods is not None:
        sites = sites._replace(likelihoods=np.ascontiguousarray(problem.likelihoods[kept]))
        sites.likelihoods[hidden_sites(problem)[kept]] = NO_LIKELIHOOD
    links = None if problem.links is None else problem.links[kept]
    return _with_calls(sites, problem, problem.contig_of_sites[kept], links, switches, elsewhere)


def _with_calls(
    sites: Sites,
    problem: Problem,
    contigs: np.ndarray,
    links: np.ndarray | None,
    switches: bool,
    elsewhere: np.ndarray | None,
) -> Sites:
    """`contigs` and `links` are by site."""
    genotypes, individuals = sites.genotypes, problem.haplotype_individual
    haplotypes = np.zeros(len(individuals), HAPLOTYPE) if elsewhere is None else elsewhere.copy()
    calls = np.zeros(genotypes.shape, CALL)
    haplotypes["partner"], haplotypes["individual"], haplotypes["miscalls"] = NULL, individuals, 1
    is_singleton = np.minimum(*((genotypes == allele).sum(axis=1) for allele in (0, 1))) == 1
    for pair in problem.pairs:
        individual, alleles = individuals[pair[0]], genotypes[:, pair]
        mixed = np.flatnonzero((alleles >= 0).all(axis=1) & (alleles[:, 0] != alleles[:, 1]))
        own = np.full(len(mixed), CONTINUES) if links is None else links[mixed, individual]
        own = _chained(own, is_singleton[mixed] & switches, contigs[mixed])
        is_loose = (own[1:] != CONTINUES) & (np.diff(contigs[mixed]) == 0)
        has_likelihoods = (sites.likelihoods[:, individual : individual + 1] >= 0).any()
        unphased = switches or has_likelihoods or is_loose.any() or haplotypes["unphased"][pair[0]]
        haplotypes["partner"][pair], haplotypes["unphased"][pair] = pair[::-1], unphased
        haplotypes["linked"][pair] |= (own > STARTS).any()
        if unphased:  # half a call has no order of its own
            genotypes[np.ix_((alleles == MISSING).any(axis=1), pair)] = MISSING
        calls["link"][np.ix_(mixed, pair)] = own[:, None]
        calls["pending"][:, pair] = _pending(calls["link"][:, pair[0]])[:, None]
    calls["allele"] = genotypes
    orders = np.zeros(genotypes.shape, np.int8)
    return sites._replace(orders=orders, calls=calls, haplotypes=haplotypes)


def _chained(links: np.ndarray, is_loose: np.ndarray, contigs: np.ndarray) -> np.ndarray:
    """The links of one individual's heterozygotes, with the loose ones taken out of the chain."""
    sets, result = np.cumsum(links == STARTS) + contigs, np.full(len(links), UNLINKED, np.int8)
    chain = np.flatnonzero((links != UNLINKED) & ~is_loose)
    result[chain] = np.where(np.diff(sets[chain], prepend=-1) > 0, STARTS, CONTINUES)
    reached = np.maximum.accumulate(np.where(result != UNLINKED, sets, -1))
    result[(links != UNLINKED) & is_loose & (reached == sets)] = FOLLOWS
    return result


def _pending(links: np.ndarray) -> np.ndarray:
    """For each site, whether the next link after it depends on an earlier one."""
    linked = np.flatnonzero(links != UNLINKED)
    depends = np.append(links[linked] != STARTS, False)
    return depends[linked.searchsorted(np.arange(len(links)), "right")]
