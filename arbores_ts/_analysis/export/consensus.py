"""One set of haplotypes from all the draws, with the doubt about each genotype and phase."""

from typing import NamedTuple

import numpy as np

from arbores_ts._analysis.posterior import Posterior
from arbores_ts._run.draws.genotypes import is_derived


class Drawn(NamedTuple):
    #: Sites by 2, of str: the one that is more often ancestral, then the other, or None if no
    #: draw has another.
    alleles: np.ndarray
    #: Haplotypes by draws by sites, packed into bits: 1 for the second allele.
    bits: np.ndarray


class Calls(NamedTuple):
    """Of one individual. Each has a row for each site."""

    haplotypes: np.ndarray
    #: The share of the draws with 0, 1, ... copies of the second allele.
    probabilities: np.ndarray
    #: The support for a heterozygote's phase relative to the one before; NaN elsewhere.
    phase: np.ndarray


def read_draws(posterior: Posterior, sites: np.ndarray) -> Drawn:
    first = posterior[0]
    alleles = np.full((len(sites), 2), None, object)
    alleles[:, 0] = first.sites_ancestral_state[sites].tolist()
    bits = np.empty((first.num_samples, len(posterior), (len(sites) + 7) // 8), np.uint8)
    turns = np.zeros(len(sites), np.int64)
    for k, ts in enumerate(posterior):
        own = np.isin(ts.mutations_site, sites)
        rows = sites.searchsorted(ts.mutations_site[own])
        ancestral = np.array(ts.sites_ancestral_state[sites].tolist(), object)
        derived = np.array(ts.mutations_derived_state[own].tolist(), object)
        turned, other = ancestral != alleles[:, 0], derived != alleles[rows, 0]
        alleles[turned, 1] = ancestral[turned]
        alleles[rows[other], 1] = derived[other]
        bits[:, k] = np.packbits(is_derived(ts, sites).T ^ turned, axis=1)
        turns += turned
    turned = 2 * turns > len(posterior)
    alleles[turned] = alleles[turned, ::-1]
    bits ^= np.packbits(turned)
    return Drawn(alleles, bits)


def _phase(signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order of each heterozygote as 1 or -1, and its support.

    `signs` has the orders by heterozygote and draw, with 0 where a draw has a homozygote. Which
    haplotype is the first can differ between draws, so they vote on each two neighbours: that
    gives the fewest switch errors. But two heterozygotes on whose relation all draws agree, as
    they do on phase that was given, keep it however the votes between them go.
    """
    products = signs[1:] * signs[:-1]
    votes = products.sum(axis=1)
    steps = [1, *np.where(votes < 0, -1, 1).tolist()]
    order, last = np.empty(len(signs), np.int8), 1
    settled: dict[bytes, int] = {}
    for i, row in enumerate(signs):
        last *= steps[i]
        if row.all():
            lead = int(row[0])
            last = lead * settled.setdefault((row * row[0]).tobytes(), lead * last)
        order[i] = last
    # Where the draws agree on which haplotype is the first, so does the result.
    totals = signs.sum(axis=1)
    sure = np.abs(totals) == signs.shape[1]
    if (order * totals)[sure if sure.any() else slice(None)].sum() < 0:
        order = -order
    voters = np.maximum(np.count_nonzero(products, axis=1), 1)
    return order, np.append(np.nan, (1 + votes * order[1:] * order[:-1] / voters) / 2)


def call(drawn: Drawn, nodes: tuple[int, ...], sites: np.ndarray, loci: np.ndarray) -> Calls:
    """The commonest genotype at each of `sites`, on the haplotypes that most draws give it to.

    `loci` has that of each site. Each is phased by itself.
    """
    carried = np.unpackbits(drawn.bits[list(nodes)], axis=2)[:, :, sites].view(np.int8)
    copies = carried.sum(axis=0, dtype=np.int16)
    shares = np.column_stack([(copies == k).mean(axis=0) for k in range(len(nodes) + 1)])
    usual = shares.argmax(axis=1)
    ranks = np.argsort(np.argsort(-carried.sum(axis=1).T, axis=1, kind="stable"), axis=1)
    haplotypes = (ranks < usual[:, None]).astype(np.int8)
    support = np.full(len(usual), np.nan, np.float32)
    if len(nodes) == 2 and len(mixed := np.flatnonzero(usual == 1)):
        signs = (carried[1] - carried[0]).T
        for own in np.split(mixed, np.flatnonzero(np.diff(loci[mixed])) + 1):
            order, support[own] = _phase(signs[own])
            haplotypes[own] = np.column_stack([order < 0, order > 0])
    return Calls(haplotypes, shares.astype(np.float32), support)
