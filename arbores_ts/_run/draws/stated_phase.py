"""How a draw's haplotypes lie against those of the input, where the phase is sampled.

The posterior is the same if an individual's two haplotypes trade labels, and a chain wanders
between the two labellings. Choosing one for a draw therefore changes no density.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import tskit

from arbores_ts._problem import UNLINKED, Problem
from arbores_ts._run.draws.genotypes import is_derived

#: The key of a part's metadata that holds its `unphased_loci`.
UNPHASED = "unphased_loci"


class Alignment(NamedTuple):
    #: By contig and sample node, the label under which it agrees with more of the stated phase.
    labels: np.ndarray
    #: For each individual, the positions from which its two nodes trade the input's haplotypes, or
    #: None if it is a diploid without a stated phase. Node i starts as haplotype i.
    switches: list[list[int] | None]


class StatedPhase:
    """The heterozygotes that the input phases, in two bits for each site and diploid."""

    def __init__(self, problem: Problem) -> None:
        owners, genotypes = problem.haplotype_individual, problem.genotypes
        self._people = len(problem.individual_names)
        nodes = (np.flatnonzero(owners == k) for k in range(self._people))
        self._pairs = {k: pair for k, pair in enumerate(nodes) if len(pair) == 2}

        def stated() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            for k, pair in self._pairs.items():
                one, other = genotypes[:, pair].T
                mixed = one + other == 1
                yield mixed if problem.links is None else problem.links[:, k] != UNLINKED, one == 1

        used = np.zeros(len(genotypes), bool)
        for mixed, _ in stated():
            used |= mixed
        self._bits = [np.packbits([mixed[used], first[used]], axis=1) for mixed, first in stated()]
        self._positions, self._contigs = problem.positions[used], problem.contig_of_sites[used]
        self._lefts = problem.spans[:, 0]
        self._second_alleles = problem.alleles[used, 1].astype(str)
        copies = ((genotypes == allele).sum(axis=1)[used] for allele in (0, 1))
        self._is_singleton = np.minimum(*copies) == 1

    def align(self, ts: tskit.TreeSequence, relabel: bool = True) -> Alignment:
        """The switches are those of the relabelled draw; without `relabel`, of `ts` as it is."""
        is_used, count = np.isin(self._positions, ts.sites_position), len(self._lefts)
        carried = self._carried(ts, np.flatnonzero(is_used))
        result = Alignment(
            np.tile(np.arange(ts.num_samples), (count, 1)), [[] for _ in range(self._people)]
        )
        for (k, pair), bits in zip(self._pairs.items(), self._bits, strict=True):
            mixed, first = np.unpackbits(bits, axis=1, count=len(is_used)).view(bool)
            if not (mixed & is_used).any():
                result.switches[k] = None
                continue
            one, other = carried[pair]
            sites = np.flatnonzero(mixed & (one != other))
            swapped = one[sites] != first[sites]
            contigs = self._contigs[sites]
            if relabel:
                # The first heterozygote settles a tie, so that both labellings give the same draw.
                votes = swapped * (2 + (np.diff(contigs, prepend=-1) > 0)) - 1
                is_turned = np.bincount(contigs, votes, count) > 0
                result.labels[np.ix_(is_turned, pair)] = pair[::-1]
                swapped = swapped ^ is_turned[contigs]
            where = self._positions[sites], contigs, self._lefts
            result.switches[k] = _switches(*where, swapped, self._is_singleton[sites])
        return result

    def _carried(self, ts: tskit.TreeSequence, rows: np.ndarray) -> np.ndarray:
        """By haplotype and site, whether the draw has the second allele. False off the `rows`."""
        carried = np.zeros((len(self._positions), ts.num_samples), bool)
        sites = ts.sites_position.searchsorted(self._positions[rows])
        is_turned = ts.sites_ancestral_state[sites] == self._second_alleles[rows]
        carried[rows] = is_derived(ts, sites) ^ is_turned[:, None]
        return carried.T


def unphased_loci(problem: Problem) -> list[list[int]]:
    """For each individual, where the loci begin in which it has heterozygotes and no stated phase.

    One without a stated phase in any locus has none listed, as its switches say so.
    """
    lefts: list[list[int]] = [[] for _ in problem.individual_names]
    if problem.contigs is not None and problem.links is not None:
        contigs = problem.contig_of_sites
        for pair in problem.pairs:
            owner = problem.haplotype_individual[pair[0]]
            if len(stated := contigs[problem.links[:, owner] != UNLINKED]):
                mixed = contigs[problem.genotypes[:, pair].sum(axis=1) == 1]
                lefts[owner] = problem.contigs[np.setdiff1d(mixed, stated), 0].tolist()
    return lefts


def _switches(
    positions: np.ndarray,
    contigs: np.ndarray,
    lefts: np.ndarray,
    swapped: np.ndarray,
    is_singleton: np.ndarray,
) -> list[int]:
    """Where `swapped` changes, if each base follows the nearest heterozygote of its contig.

    A singleton's stated phase is close to a coin toss, so it speaks for its own base alone.
    """
    shared = ~is_singleton | ~np.isin(contigs, contigs[~is_singleton])
    places, turned = positions[shared], swapped[shared]
    middles = np.append(0, (places[:-1] + places[1:]) // 2 + 1)[: len(places)]
    firsts = np.flatnonzero(np.diff(contigs[shared])) + 1
    middles[firsts] = lefts[contigs[shared][firsts]]
    changes = middles[np.diff(turned, prepend=False)]
    strays = positions[swapped != changes.searchsorted(positions, "right") % 2]
    points, counts = np.unique(np.concatenate([changes, strays, strays + 1]), return_counts=True)
    return points[counts % 2 == 1].tolist()
