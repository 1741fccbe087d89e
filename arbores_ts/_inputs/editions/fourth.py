"""Edition 4 makes a site of each base that only some individuals lack."""

import numpy as np

from arbores_ts._inputs import intervals
from arbores_ts._inputs.editions.current import Edition
from arbores_ts._inputs.genotypes.gaps import Gaps
from arbores_ts._inputs.genotypes.sites import UNSEEN, UNSEEN_TOO, Sites
from arbores_ts._inputs.limits import check_size
from arbores_ts._problem import MISSING, NO_LIKELIHOOD, UNKNOWN


def _with_gap_sites(
    sites: Sites, gaps: Gaps, owners: np.ndarray, observed: np.ndarray, label: str
) -> Sites:
    """Adds a site for each `observed` base that lies in a gap and has none."""
    rows = intervals.intersection(intervals.union(*gaps.values()), observed)
    if not len(rows):
        return sites
    weighed = sites.likelihoods is not None
    count = len(sites.positions) + intervals.length(rows)
    check_size(f"{label} with its gaps in single individuals", count, len(owners), 0, weighed)
    added = np.setdiff1d(intervals.positions(rows), sites.positions, assume_unique=True)
    genotypes = np.zeros((len(added), len(owners)), np.int8)
    for i, own in gaps.items():
        genotypes[np.ix_(intervals.contains(own, added), owners == i)] = MISSING
    before = sites.positions.searchsorted(added)

    def insert(values: np.ndarray, new: object) -> np.ndarray:
        return np.insert(values, before, np.asarray(new, values.dtype), axis=0)

    return Sites(
        insert(sites.positions, added),
        insert(sites.genotypes, genotypes),
        insert(sites.alleles, [UNSEEN, UNSEEN_TOO]),
        insert(sites.ancestral, UNKNOWN),
        None if sites.phase_sets is None else insert(sites.phase_sets, 0),
        None if sites.likelihoods is None else insert(sites.likelihoods, NO_LIKELIHOOD),
        None if sites.labels is None else insert(sites.labels, ""),
    )


class Fourth(Edition):
    def place_gaps(
        self,
        sites: Sites,
        own: Gaps,
        owners: np.ndarray,
        individual: np.ndarray,
        observed: np.ndarray,
        label: str,
    ) -> tuple[Sites, None, int]:
        filled = _with_gap_sites(sites, own, owners, observed, label) if own else sites
        return filled, None, len(sites.positions)
