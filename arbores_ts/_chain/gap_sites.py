"""The sites that one step sees on one block, where some haplotypes have gaps."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from arbores_ts._chain.keys import derive_key
from arbores_ts._chain.layout import typical_scale
from arbores_ts._core.data.gaps import draw_gap_sites, log_hidden
from arbores_ts._core.data.sites import (
    CALL,
    Sites,
    certain_sites,
    copy_state,
    put_state,
    view_sites,
)
from arbores_ts._core.genealogy.path import Path
from arbores_ts._core.model import Model
from arbores_ts._problem import NO_LIKELIHOOD, Gaps, Problem


@dataclass(frozen=True)
class GapSites:
    gaps: Gaps
    #: In generations. Where all but a few haplotypes are lacking, as many bases are listed as there
    #: would be variants on a tree of this length.
    length: float

    @classmethod
    def of(cls, problem: Problem, model: Model) -> "GapSites | None":
        length = 2 * typical_scale(model) * np.sum(1 / np.arange(1, problem.num_haplotypes))
        return None if problem.gaps is None else cls(problem.gaps, float(length))

    def log_weights(self, path: Path, sites: Sites, model: Model, width: int = 0) -> np.ndarray:
        """What the gaps add to the log likelihood, in cells of a width or else as a whole."""
        own = view_sites(sites, path.left, path.right)
        return log_hidden(path, own, model, self.gaps, width or path.right + 1)

    def added(self, path: Path, own: Sites, model: Model, key: int) -> tuple[Sites, np.ndarray]:
        """A copy of a block's sites with the listed bases, and the rows of its own among them."""
        key = derive_key(key, "gaps")
        table, genotypes = draw_gap_sites(path, own, model, self.gaps, self.length, key)
        positions, drawn = own.table["position"], table["position"]
        rows = np.arange(len(positions)) + drawn.searchsorted(positions)
        if not len(table):
            return own, rows
        before, extra = positions.searchsorted(drawn), certain_sites(table, genotypes)
        if len(own.haplotypes):
            calls = np.zeros(genotypes.shape, CALL)
            # Before the block's first site that is not known, and must be taken to hold.
            calls["allele"], calls["pending"] = genotypes, 1
            calls["pending"][before > 0] = own.calls["pending"][before[before > 0] - 1]
            shape = len(table), *own.likelihoods.shape[1:]
            likelihoods = np.full(shape, NO_LIKELIHOOD, np.float32)
            extra = extra._replace(
                orders=np.zeros_like(genotypes), calls=calls, likelihoods=likelihoods
            )
        pairs = zip(own[:-1], extra[:-1], strict=True)
        merged = [np.insert(old, before, new, axis=0) for old, new in pairs]
        return Sites._make([*merged, own.haplotypes]), rows


@contextlib.contextmanager
def block_sites(
    gap_sites: GapSites | None, path: Path, sites: Sites, model: Model, key: int
) -> Iterator[Sites]:
    """For the moves of one step. What they do to the haplotypes is then kept in `sites`."""
    own = view_sites(sites, path.left, path.right)
    if gap_sites is None:
        yield own
        return
    merged, rows = gap_sites.added(path, own, model, key)
    yield merged
    if len(own.haplotypes) and merged is not own:
        put_state(own, copy_state(merged)[rows])
