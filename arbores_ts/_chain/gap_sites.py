"""The sites that one step sees, where some haplotypes have gaps."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from arbores_ts._chain.keys import derive_key
from arbores_ts._core.batch import Batch
from arbores_ts._core.data.gaps import draw_gap_sites, log_hidden
from arbores_ts._core.data.sites import (
    CALL,
    Sites,
    certain_sites,
    copy_state,
    put_state,
    view_sites,
)
from arbores_ts._core.density import batch_totals
from arbores_ts._core.model import Model
from arbores_ts._core.prior.sizes import typical_scale
from arbores_ts._genome import joined_gaps
from arbores_ts._problem import NO_LIKELIHOOD, Gaps, Problem


@dataclass(frozen=True)
class GapSites:
    gaps: Gaps
    #: In generations. Where all but a few haplotypes are lacking, as many bases are listed as there
    #: would be variants on a tree of this length.
    length: float

    @classmethod
    def of(cls, problem: Problem, model: Model) -> "GapSites":
        length = 2 * typical_scale(model.prior) * np.sum(1 / np.arange(1, problem.num_haplotypes))
        return cls(problem.gaps or _no_gaps(problem.num_haplotypes), float(length))

    def along(self, parts: Sequence["GapSites"]) -> "GapSites":
        gaps = joined_gaps([part.gaps for part in parts], [0] * len(parts))
        return GapSites(gaps or _no_gaps(len(self.gaps.firsts)), self.length)

    def log_weights(self, batch: Batch, width: int) -> np.ndarray:
        """What the gaps add to the log likelihood, by block and by its cells of a width."""
        return log_hidden(batch, self.gaps, width, most_cells(batch, width))

    def added(self, batch: Batch, own: Sites, key: int) -> tuple[Sites, np.ndarray]:
        """A copy of the blocks' sites with the listed bases, and their own rows among them."""
        table, genotypes = draw_gap_sites(batch, self.gaps, self.length, derive_key(key, "gaps"))
        positions, drawn = own.table["position"], table["position"]
        rows = np.arange(len(positions)) + drawn.searchsorted(positions)
        if not len(table):
            return own, rows
        before, extra = positions.searchsorted(drawn), certain_sites(table, genotypes)
        if len(own.haplotypes):
            calls = np.zeros(genotypes.shape, CALL)
            # Before a block's first site that is not known, and must be taken to hold.
            lefts = batch.paths.spans[:, 0]
            known = before > positions.searchsorted(lefts[lefts.searchsorted(drawn, "right") - 1])
            calls["allele"], calls["pending"] = genotypes, 1
            calls["pending"][known] = own.calls["pending"][before[known] - 1]
            shape = len(table), *own.likelihoods.shape[1:]
            likelihoods = np.full(shape, NO_LIKELIHOOD, np.float32)
            extra = extra._replace(
                orders=np.zeros_like(genotypes), calls=calls, likelihoods=likelihoods
            )
        pairs = zip(own[:-1], extra[:-1], strict=True)
        merged = [np.insert(old, before, new, axis=0) for old, new in pairs]
        return Sites._make([*merged, own.haplotypes]), rows


def _no_gaps(haplotypes: int) -> Gaps:
    return Gaps(np.empty(0, np.int64), *np.zeros((2, haplotypes), np.int64))


def most_cells(batch: Batch, width: int) -> int:
    """In any block, from that of its left end to that of its right."""
    return int(np.diff(batch.paths.spans // width).max(initial=0)) + 1


def totals_with_gaps(gap_sites: GapSites | None, batch: Batch) -> np.ndarray:
    """`batch_totals`, with the hidden mutations of any gaps summed out."""
    totals = batch_totals(batch)
    if gap_sites:
        totals[:, 1] += gap_sites.log_weights(batch, np.iinfo(np.int64).max)[:, 0]
    return totals


@contextlib.contextmanager
def gap_sites_in(gap_sites: GapSites | None, batch: Batch, key: int) -> Iterator[Batch]:
    """For the moves of one step. What they do to the haplotypes is then kept in the batch's."""
    spans = batch.paths.spans
    if gap_sites is None or not len(spans):
        yield batch
        return
    own = view_sites(batch.sites, spans[0, 0], spans[-1, 1])
    merged, rows = gap_sites.added(batch, own, key)
    yield batch._replace(sites=merged, site_rows=merged.table["position"].searchsorted(spans))
    if len(own.haplotypes) and merged is not own:
        put_state(own, copy_state(merged)[rows])
