"""Blocks with all that their moves need, as columns, so that one compiled call serves them all."""

from typing import NamedTuple

import numpy as np

from arbores_ts._core.compiling.jit import allocating
from arbores_ts._core.contig import Contig
from arbores_ts._core.data.sites import Sites
from arbores_ts._core.genealogy.path import Path
from arbores_ts._core.genealogy.paths import Paths, path_at, some_paths
from arbores_ts._core.model import Errors, Model
from arbores_ts._core.prior.sizes import Prior


class Batch(NamedTuple):
    paths: Paths
    #: By block, as pairs: its contig's ends, and the range of its rows of `sites` and of `rates`.
    contigs: np.ndarray
    site_rows: np.ndarray
    rate_rows: np.ndarray
    sites: Sites
    rates: np.ndarray
    #: What all blocks share.
    prior: Prior
    errors: Errors


def make_batch(paths: Paths, sites: Sites, model: Model, ends: np.ndarray | None = None) -> Batch:
    """The model's rates may be those of several contigs. `ends` then has a row for each."""
    (left, right, rates), count = model.contig, len(paths.spans)
    contigs, rate_rows = np.empty((2, count, 2), np.int64)
    if ends is None or len(ends) == 1:
        contigs[:], rate_rows[:] = (left, right), (0, len(rates))
    else:
        contigs[:] = ends[ends[:, 1].searchsorted(paths.spans[:, 1])]
        rate_rows[:] = rates["position"].searchsorted(contigs) + (0, 1)
    rows = sites.table["position"].searchsorted(paths.spans)
    return Batch(paths, contigs, rows, rate_rows, sites, rates, model.prior, model.errors)


def some_blocks(batch: Batch, part: slice) -> Batch:
    """In the same memory."""
    contigs, site_rows, rate_rows = (
        batch.contigs[part],
        batch.site_rows[part],
        batch.rate_rows[part],
    )
    return Batch(some_paths(batch.paths, part), contigs, site_rows, rate_rows, *batch[4:])


def with_paths(batch: Batch, pieces: Paths, blocks: np.ndarray) -> Batch:
    """With pieces in place of the blocks. `blocks` says which one each lies in."""
    rows = batch.sites.table["position"].searchsorted(pieces.spans)
    return Batch(pieces, batch.contigs[blocks], rows, batch.rate_rows[blocks], *batch[4:])


@allocating
def block_at(batch: Batch, i: int) -> tuple[Path, Sites, Model]:
    """In the same memory."""
    (table, genotypes, orders, calls, likelihoods, haplotypes) = batch.sites
    own = slice(batch.site_rows[i, 0], batch.site_rows[i, 1])
    sites = Sites(table[own], genotypes[own], orders[own], calls[own], likelihoods[own], haplotypes)
    rates = batch.rates[batch.rate_rows[i, 0] : batch.rate_rows[i, 1]]
    contig = Contig(batch.contigs[i, 0], batch.contigs[i, 1], rates)
    return path_at(batch.paths, i), sites, Model(contig, batch.prior, batch.errors)
