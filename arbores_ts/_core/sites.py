"""The data, as the likelihood needs them."""

from typing import NamedTuple

import numpy as np

from arbores_ts._core.records import record_type
from arbores_ts._problem import MISSING, UNKNOWN, Problem

#: `rate` is the mutation rate, and `prior` the weight of each allele at the root.
SITE = record_type([("position", "i8"), ("rate", "f8"), ("prior", "f8", (2,))])


class Sites(NamedTuple):
    table: np.ndarray
    #: int8, sites by haplotypes: 0, 1 or MISSING.
    genotypes: np.ndarray


def make_sites(problem: Problem) -> Sites:
    """Every site but those that are called in full and fixed, which are invariant bases."""
    lowest, highest = problem.genotypes.min(axis=1), problem.genotypes.max(axis=1)
    kept = (lowest != highest) | (lowest == MISSING)
    genotypes = np.ascontiguousarray(problem.genotypes[kept], dtype=np.int8)
    table = np.zeros(len(genotypes), SITE)
    table["position"] = problem.positions[kept]
    rows = np.searchsorted(problem.mutation.position, table["position"], "right") - 1
    table["rate"] = problem.mutation.rate[rows]

    stated, error = problem.ancestral[kept, None], problem.ancestral_error
    table["prior"] = np.where(stated == UNKNOWN, 0.5, np.where(stated == [0, 1], 1 - error, error))
    # Where the calls agree, the evidence is only that no mutation parts the called haplotypes.
    carried = [(genotypes == allele).any(axis=1) for allele in (0, 1)]
    table["prior"][carried[0] != carried[1]] = 1.0
    return Sites(table, genotypes)


def view_sites(sites: Sites, left: int, right: int) -> Sites:
    """The sites in `[left, right)`, in the same memory."""
    first, last = sites.table["position"].searchsorted((left, right))
    return Sites(sites.table[first:last], sites.genotypes[first:last])


def slice_sites(sites: Sites, left: int, right: int) -> Sites:
    """A copy of the sites in `[left, right)`."""
    table, genotypes = view_sites(sites, left, right)
    return Sites(table.copy(), genotypes.copy())
