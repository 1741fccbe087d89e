"""Turns each individual's phase sets into one chain of links along its heterozygotes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from arbores_ts._inputs.genotypes.sites import Sites
from arbores_ts._inputs.source import AGAINST_PGT, UNLIKE_PGT, UNPHASED, Layout
from arbores_ts._problem import CONTINUES, MISSING, STARTS, UNLINKED


class Linked(NamedTuple):
    #: As in a Problem.
    links: np.ndarray | None
    #: The calls of one allele of two that were made missing.
    half_calls: int = 0
    #: The stated links that the chain has no room for.
    crossing: int = 0


def _follow_pgt(pair: np.ndarray, sets: np.ndarray, rephased: bool) -> None:
    """GATK's joint calling writes every phased heterozygote as 0|1, and leaves the phase in PGT.
    A program that phases the calls afterwards may leave PGT behind, and then GT holds."""
    marked = np.flatnonzero(sets >= UNLIKE_PGT)
    against, unlike = (marked[sets[marked] & mark > 0] for mark in (AGAINST_PGT, UNLIKE_PGT))
    sets[marked] &= ~(AGAINST_PGT | UNLIKE_PGT)
    if not rephased:
        pair[against] = pair[against, ::-1]
        sets[unlike] = UNPHASED


def chain_of_links(sets: np.ndarray) -> tuple[np.ndarray, int]:
    """The links of successive phased heterozygotes, and the number that are given up.

    A link can only be to the one before. So where sets nest or interleave, the largest keeps its
    links across the others, whose heterozygotes in between are unlinked.
    """
    starts = np.diff(sets, prepend=UNPHASED) != 0
    if len(np.unique(sets[starts])) == starts.sum():
        return np.where(starts, STARTS, CONTINUES), 0
    _, firsts, which, sizes = np.unique(sets, True, True, True)
    order = np.lexsort((firsts[which], -sizes[which]))
    stated = np.column_stack([order[:-1], order[1:]])[np.diff(sets[order]) == 0]
    links, spanned, lost = np.full(len(sets), STARTS), bytearray(len(sets)), 0
    for left, right in stated.tolist():
        if spanned.find(1, left, right) >= 0:
            lost += 1
            continue
        spanned[left:right] = b"\1" * (right - left)
        links[left + 1 : right], links[right] = UNLINKED, CONTINUES
    return links, lost


def link(
    sites: Sites, layout: Layout, chain: Callable[[np.ndarray], tuple[np.ndarray, int]]
) -> Linked:
    """Changes the genotypes: an unlinked heterozygote becomes 0 then 1. Half a call, as in `1|.`,
    has no link to hold it to a haplotype, so it is dropped unless the individual's phase is known.
    """
    genotypes, individual = sites.genotypes, layout.haplotype_individual
    if sites.phase_sets is None:
        return Linked(None)
    links = np.full(sites.phase_sets.shape, UNLINKED, np.int8)
    whole, half_calls, crossing = sites.likelihoods is None, 0, 0
    for i in np.flatnonzero(np.bincount(individual) == 2).tolist():
        pair, sets = genotypes[:, individual.searchsorted(i) :][:, :2], sites.phase_sets[:, i]
        _follow_pgt(pair, sets, layout.rephased is not None and layout.rephased[i])
        mixed = np.flatnonzero(pair[:, 0] ^ pair[:, 1] == 1)
        phased = mixed[sets[mixed] != UNPHASED]
        links[phased, i], lost = chain(sets[phased])
        pair[mixed[links[mixed, i] == UNLINKED]] = 0, 1
        known = len(phased) == len(mixed) and (links[phased[1:], i] == CONTINUES).all()
        halves = (pair[:, 0] == MISSING) != (pair[:, 1] == MISSING)
        if known:
            halves &= sets == UNPHASED
        pair[halves] = MISSING
        whole, half_calls, crossing = whole and known, half_calls + halves.sum(), crossing + lost
    return Linked(None if whole else links, int(half_calls), crossing)


def link_warnings(linked: Linked, label: str, variants_lost: int) -> list[str]:
    """`variants_lost` are those that only half-calls carried."""
    warnings = []
    if linked.half_calls:
        warnings.append(
            f"{linked.half_calls:,} half-calls (such as ./1, or an allele beside a deletion's *) "
            "are treated as missing, as the phase does not say which haplotype was called"
            + f"; {variants_lost:,} variants have no other carrier, so ages will be a little too "
            "young; phased calls keep their called allele" * bool(variants_lost)
        )
    if linked.crossing:
        warnings.append(
            f"{label} has phase sets that nest or interleave; the larger set keeps its phase, and "
            f"{linked.crossing:,} links of the smaller ones are sampled as if they were not stated"
        )
    return warnings
