"""Watch the phase: whether neighbouring heterozygotes have their alleles on the same haplotype.

Unlike a haplotype's own alleles, that does not depend on which haplotype is called the first.
"""

from typing import NamedTuple

import numpy as np
import tskit
from numpy.typing import ArrayLike

from arbores_ts._analysis.samples import diploids

PHASE = "phase"

#: The individuals that are watched at a place, and the sites searched on either side of it.
_INDIVIDUALS, _REACH = 5, 100


class PhaseProbes(NamedTuple):
    """Pairs of sites, each in one individual."""

    #: Rows of two site numbers, their positions, and the individual's two nodes.
    sites: np.ndarray
    positions: np.ndarray
    nodes: np.ndarray
    #: The allele that counts at each site, as the ancestral one can change from draw to draw.
    alleles: dict[int, str]

    def measure(self, ts: tskit.TreeSequence) -> np.ndarray:
        """1 where one haplotype has both alleles, -1 where each has one, and 0 at a homozygote."""
        if not self.alleles:
            return np.empty(0)
        carried = _carriers(ts, self.alleles)
        rows = np.searchsorted(list(self.alleles), self.sites)
        first, second = (carried[rows, nodes[:, None]] for nodes in self.nodes.T)
        return np.prod(first - second, axis=1)


_NO_ROWS = np.empty((0, 2), np.int64)
NO_PROBES = PhaseProbes(_NO_ROWS, _NO_ROWS, _NO_ROWS, {})


def choose_probes(
    ts: tskit.TreeSequence, places: np.ndarray, ends: ArrayLike = (), first: int = 0
) -> PhaseProbes:
    """The heterozygotes of `ts` that flank each place, in individuals that take turns.

    No phase reaches over the `ends` of loci, so there the next two in one locus are taken.
    `first` is the number of places in earlier parts.
    """
    pairs, states, found = diploids(ts), ts.sites_ancestral_state, set()
    loci = np.searchsorted(ends, ts.sites_position, "right")
    for k, middle in enumerate(np.searchsorted(ts.sites_position, places).tolist(), first):
        near = range(max(middle - _REACH, 0), min(middle + _REACH, ts.num_sites))
        carried = _carriers(ts, {site: states[site] for site in near})
        is_shared = np.minimum(carried.sum(axis=1), (1 - carried).sum(axis=1)) > 1
        for turn in range(min(_INDIVIDUALS, len(pairs))):
            one, other = pairs[(k * _INDIVIDUALS + turn) % len(pairs)]
            mixed = carried[:, one] != carried[:, other]
            # A singleton's phase is close to a coin toss, and would hide a switch beside it.
            for sites in (near.start + np.flatnonzero(each) for each in (mixed & is_shared, mixed)):
                if len(lefts := np.flatnonzero(np.diff(loci[sites]) == 0)):
                    left = lefts[min(sites[lefts + 1].searchsorted(middle), len(lefts) - 1)]
                    found.add((*sites[left : left + 2].tolist(), one, other))
                    break
    sites, nodes = np.hsplit(np.array(sorted(found), np.int64).reshape(-1, 4), 2)
    alleles = {site: str(states[site]) for site in np.unique(sites).tolist()}
    return PhaseProbes(sites, ts.sites_position[sites].astype(np.int64), nodes, alleles)


def _carriers(ts: tskit.TreeSequence, alleles: dict[int, str]) -> np.ndarray:
    """By site and haplotype, 1 where it has that site's allele."""
    carried = np.zeros((len(alleles), ts.num_samples), np.int8)
    variant = tskit.Variant(ts)
    for row, (site, allele) in zip(carried, alleles.items(), strict=True):
        variant.decode(site)
        if allele in variant.alleles:
            row[:] = variant.genotypes == variant.alleles.index(allele)
    return carried
