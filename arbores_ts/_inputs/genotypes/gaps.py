"""Sequence that is unobserved in some individuals only.

Gaps are given as intervals for each individual, by its index among the kept names.
"""

import numpy as np

from arbores_ts._inputs import intervals
from arbores_ts._inputs.genotypes.sites import UNSEEN, UNSEEN_TOO, Sites
from arbores_ts._inputs.source import Batch
from arbores_ts._problem import MISSING
from arbores_ts._problem import Gaps as HaplotypeGaps

Gaps = dict[int, np.ndarray]


def joined(first: Gaps, second: Gaps) -> Gaps:
    return first | {i: intervals.union(first.get(i, rows), rows) for i, rows in second.items()}


def hide(batch: Batch, gaps: Gaps, individuals: int) -> None:
    """Makes missing the batch's calls that lie in a gap."""
    if not gaps:
        return
    called = batch.calls.max(axis=1) >= 0
    for i, rows in gaps.items():
        calls = batch.calls[:, i::individuals]
        calls[intervals.contains(rows, batch.positions)[:, None] & (calls >= 0)] = MISSING
    if batch.ends is not None:
        # A block of reference sequence is not lost with the calls at its first base.
        emptied = called & (batch.calls.max(axis=1) < 0)
        batch.ends[emptied] = batch.positions[emptied] + 1


def without_a_pair(gaps: Gaps, owners: np.ndarray) -> np.ndarray:
    """Where under two haplotypes are left, which show nothing. `owners` has their individuals."""
    if not gaps:
        return intervals.NOTHING
    copies = np.bincount(owners)
    ends = np.concatenate([rows.ravel() for rows in gaps.values()])
    steps = np.concatenate([np.tile([-copies[i], copies[i]], len(r)) for i, r in gaps.items()])
    order = np.argsort(ends)
    left = len(owners) + np.cumsum(steps[order])[:-1]
    return intervals.union(np.column_stack([ends[order][:-1], ends[order][1:]])[left < 2])


def by_haplotype(
    sites: Sites, gaps: Gaps, owners: np.ndarray, individual: np.ndarray, observed: np.ndarray
) -> tuple[Sites, HaplotypeGaps | None]:
    """The gaps within the `observed` bases, and the sites that are then left.

    An invariant record at which whole individuals are missing says no more than a gap of theirs.
    """
    keys = np.where(individual < 0, -1 - np.arange(len(individual)), individual)
    _, leaders, groups = np.unique(keys, return_index=True, return_inverse=True)
    rows = np.flatnonzero(np.isin(sites.alleles, (UNSEEN, UNSEEN_TOO)).any(axis=1))
    missing = sites.genotypes[rows] == MISSING
    is_gap = missing.any(axis=1) & (missing == missing[:, leaders[groups]]).all(axis=1)
    rows, missing = rows[is_gap], missing[is_gap]
    parts = []
    for leader in leaders.tolist():
        listed = sites.positions[rows[missing[:, leader]], None] + [0, 1]
        own = intervals.union(gaps.get(owners[leader], intervals.NOTHING), listed)
        if len(own):  # with its other missing calls, so that a mask and a file of all sites agree
            own = intervals.union(
                own, sites.positions[sites.genotypes[:, leader] < 0, None] + [0, 1]
            )
            own = intervals.intersection(own, observed)
        parts.append(own.ravel())
    bounds = np.cumsum([0, *map(len, parts)])
    if not bounds[-1]:
        return sites, None
    kept = Sites._make(None if each is None else np.delete(each, rows, axis=0) for each in sites)
    return kept, HaplotypeGaps(np.concatenate(parts), bounds[groups], bounds[groups + 1])
