"""The age of each site's derived allele."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import tskit

from arbores_ts._analysis import variants
from arbores_ts._errors import InputError, InputWarning

if TYPE_CHECKING:
    from arbores_ts._analysis.posterior import Posterior


class AlleleAges:
    """Two values for each site, one for each allele; a draw defines that of its derived allele.

    The derived allele is the one that the root lacks, and its age is that of the oldest
    mutation within the tree. Which allele it is can change from draw to draw, and a draw in
    which the site does not vary defines neither.
    """

    def __init__(
        self,
        posterior: Posterior,
        wanted: Any,
        region: tuple[int, int] | None = None,
        stride: int = 1,
    ) -> None:
        """`wanted` has IDs and positions, or is None for the sites of `region`, `stride` apart."""
        first, known = posterior[0], variants.variants(posterior)
        self._were_named = wanted is not None
        self._layout = posterior._run.layout if posterior._run.table else None
        self._positions = first.sites_position
        _check_sites(posterior[-1], self._positions)
        left, right = region or posterior.span
        sites = np.flatnonzero((left <= known.position) & (known.position < right))[::stride]
        if wanted is not None:
            inside = variants.Variants(*(column[sites] for column in known))
            sites = sites[variants.choose(inside, wanted, posterior._run.record.contig)]
        self._variants = variants.Variants(*(column[sites] for column in known))
        #: For each site of a draw, its place among the chosen ones, or -1.
        self._rows = np.full(first.num_sites, -1)
        self._rows[sites] = np.arange(len(sites))
        self._one = np.array(first.sites_ancestral_state[sites].tolist(), object)
        self._other = np.full(len(sites), "", object)

    def measure(self, ts: tskit.TreeSequence) -> dict[str, np.ndarray]:
        """The flat ages, and for `note` each site's `other` allele, if this draw dates it."""
        _check_sites(ts, self._positions)
        rows = self._rows[ts.mutations_site]
        within = np.flatnonzero((rows >= 0) & (ts.mutations_edge != tskit.NULL))
        rows, first = np.unique(rows[within], return_index=True)
        oldest = within[first]  # tskit keeps a site's mutations in order of time
        derived = ts.mutations_derived_state[oldest].astype(object)
        is_other = derived != self._one[rows]
        ages, other = np.full((len(self._one), 2), np.nan), np.full(len(self._one), "", object)
        ages[rows, is_other.astype(int)] = ts.mutations_time[oldest]
        other[rows[is_other]] = derived[is_other]
        return {"age": ages.ravel(), "other": other}

    def note(self, other: np.ndarray) -> None:
        self._other = np.where(other == "", self._other, other)

    def warn_of_undated(self, dated: np.ndarray) -> None:
        """`dated` says of each value whether some draw defines it."""
        fixed = self._variants.position[~dated.reshape(-1, 2).any(axis=1)]
        if self._were_named and len(fixed):
            first = self._layout.own(fixed[:1]) if self._layout else [fixed[:1]]
            place = ":".join(str(column[0]) for column in first)
            warnings.warn(
                f"{len(fixed):,} of the variants, the first at position {place}, vary in no "
                "draw, and so have no age: sample individuals who carry both alleles",
                InputWarning,
                stacklevel=2,
            )

    def labels(self) -> dict[str, np.ndarray]:
        """What each value is, once the draws have been noted."""
        labels = {key: np.repeat(column, 2) for key, column in self._variants._asdict().items()}
        return labels | {"allele": np.column_stack([self._one, self._other]).ravel()}


def _check_sites(ts: tskit.TreeSequence, positions: np.ndarray) -> None:
    if not np.array_equal(ts.sites_position, positions):
        raise InputError("the draws differ in their sites: keep each run in its own folder")
