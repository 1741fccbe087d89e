"""Joins the sites that were kept from each batch, with their alleles in a standard order.

The order does not depend on how the file numbers or spells the alleles: a site's first allele is
the stated ancestral one, or else the commoner, or else the first one called.
"""

from typing import NamedTuple

import numpy as np

from arbores_ts._inputs import intervals
from arbores_ts._inputs.source import Layout
from arbores_ts._problem import MISSING, NO_ALLELE, NO_LIKELIHOOD, UNKNOWN

#: The second allele of a site at which the input names only one, and where it names none.
UNSEEN, UNSEEN_TOO = NO_ALLELE


class Sites(NamedTuple):
    """As in a Problem. Until they are joined, alleles are numbers, and columns are a batch's."""

    positions: np.ndarray
    genotypes: np.ndarray
    alleles: np.ndarray
    ancestral: np.ndarray
    #: As in a Batch.
    phase_sets: np.ndarray | None = None
    likelihoods: np.ndarray | None = None
    #: Sites by 2, of str: the ID and the REF.
    labels: np.ndarray | None = None


def join(parts: list[Sites], spellings: list[str], layout: Layout, unobserved: np.ndarray) -> Sites:
    """The sites outside `unobserved`. `parts` is emptied on the way, to save memory."""
    keeps = [~intervals.contains(unobserved, part.positions) for part in parts]
    total, columns = sum(int(keep.sum()) for keep in keeps), layout.columns
    positions = np.empty(total, np.int64)
    genotypes = np.full((total, len(columns)), MISSING, np.int8)
    alleles = np.empty((total, 2), np.int32)
    ancestral = np.empty(total, np.int8)
    flip = np.empty(total, bool)
    shape = total, len(layout.individual_names)
    sets = likelihoods = None
    if any(part.phase_sets is not None for part in parts):
        sets = np.zeros(shape, np.int32)
    if any(part.likelihoods is not None for part in parts):
        likelihoods = np.full((*shape, 3), NO_LIKELIHOOD, np.float32)
    labels = None if not parts or parts[0].labels is None else np.empty((total, 2), object)
    stop = total
    while parts:
        part, keep = parts.pop(), keeps.pop()
        rows = slice(stop - int(keep.sum()), stop)
        stop = rows.start
        present = columns < part.genotypes.shape[1]
        genotypes[rows, present] = part.genotypes.T[columns[present]].compress(keep, axis=1).T
        positions[rows], alleles[rows] = part.positions[keep], part.alleles[keep]
        ancestral[rows] = np.minimum(part.ancestral[keep], 0)
        if labels is not None and part.labels is not None:
            labels[rows] = part.labels[keep]
        if sets is not None and part.phase_sets is not None:
            sets[rows] = part.phase_sets[keep]
        if likelihoods is not None and part.likelihoods is not None:
            likelihoods[rows] = part.likelihoods[keep]
            _drop_uninformative(likelihoods[rows], genotypes[rows], layout.haplotype_individual)
        flip[rows] = _put_in_order(genotypes[rows], part.ancestral[keep])
    alleles[flip] = alleles[flip, ::-1]
    if likelihoods is not None:
        for i, ploidy in enumerate(np.bincount(layout.haplotype_individual)):
            likelihoods[flip, i, : ploidy + 1] = likelihoods[flip, i, ploidy::-1]
    spelt = np.array(spellings, dtype=object)[alleles]
    return Sites(positions, genotypes, spelt, ancestral, sets, likelihoods, labels)


def _drop_uninformative(
    likelihoods: np.ndarray, genotypes: np.ndarray, individual: np.ndarray
) -> None:
    """Likelihoods that are equal for the site's own two alleles make no call, and a call that is
    masked has none."""
    haploid = np.bincount(individual) == 1
    flat = (likelihoods[:, :, :2] == 1).all(axis=2) & (haploid | (likelihoods[:, :, 2] == 1))
    genotypes[flat[:, individual]] = MISSING
    first = individual.searchsorted(np.arange(len(haploid)))
    likelihoods[genotypes[:, first] == MISSING] = NO_LIKELIHOOD


def _put_in_order(genotypes: np.ndarray, ancestral: np.ndarray) -> np.ndarray:
    """Swaps 0 and 1, in place, at the sites whose alleles are out of order, and says which."""
    called = genotypes != MISSING
    excess = 2 * (genotypes == 1).sum(axis=1) - called.sum(axis=1)
    first = genotypes[np.arange(len(genotypes)), called.argmax(axis=1)]
    flip = np.where(ancestral == UNKNOWN, 2 * excess + first > 0, ancestral == 1)
    genotypes ^= called & flip[:, None]
    return flip
