"""Refuse, before any sampling, data that infinite sites plainly cannot explain."""

import numpy as np

from arbores_ts._core.data.sites import Sites
from arbores_ts._core.model import Model
from arbores_ts._errors import InputError

REMEDY = "use --mutation-model finite-sites, which lets a site mutate more than once"
#: Sites compared with each other at once. Farther conflicts show when the starting state is built.
_REACH = 2000


def check_infinite_sites(sites: Sites, model: Model) -> None:
    """Sites with no recombination between them must pass the four-gamete test."""
    rates, positions = model.contig.rates, sites.table["position"]
    free = np.concatenate(
        [[0], np.cumsum(np.diff(rates["position"]) * (rates["recombination"][:-1] > 0))]
    )
    gaps = np.interp(positions, rates["position"], free)
    _, starts, counts = np.unique(gaps, return_index=True, return_counts=True)
    for start, count in zip(starts[counts > 1], counts[counts > 1], strict=True):
        for first in range(start, start + count - 1, _REACH // 2):
            run = slice(first, min(first + _REACH, start + count))
            # A certain ancestral allele counts as one more haplotype.
            carriers = [
                np.column_stack(
                    [sites.genotypes[run] == allele, sites.table["prior"][run, 1 - allele] == 0]
                ).astype(np.float32)
                for allele in (0, 1)
            ]
            conflict = np.logical_and.reduce([a @ b.T > 0 for a in carriers for b in carriers])
            if conflict.any():
                a, b = positions[run][np.argwhere(conflict)[0]]
                raise InputError(
                    f"the sites at {a} and {b} fit no single tree, and the recombination rate "
                    f"between them is zero: raise that rate, or {REMEDY}"
                )
