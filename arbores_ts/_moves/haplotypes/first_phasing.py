"""Phase a block for a starting state, by drawing each individual in turn as a mosaic of the rest.

Trees that are built on a random phase fit it too closely for any move to undo it.
"""

import numpy as np

from arbores_ts._core.calls import entering_order, relink, swap_alleles
from arbores_ts._core.jit import entry, inline, kernel
from arbores_ts._core.model import Model
from arbores_ts._core.rng import below, seed, uniform
from arbores_ts._core.sites import Sites, copy_state
from arbores_ts._moves.haplotypes.copying import (
    Copying,
    draw_templates,
    new_copying,
    weigh_data,
    write_alleles,
)
from arbores_ts._problem import STARTS, UNLINKED

#: The sites that are drawn at once, and those on either side that are only looked at.
_WINDOW, _MARGIN = 400, 60
#: The heterozygotes at a block's end that say which haplotype goes on as which.
_WITNESSES = 5


@kernel
def _choose_templates(
    sites: Sites,
    leaf: int,
    first: int,
    last: int,
    hmm: Copying,
    misses: np.ndarray,
    rng: np.ndarray,
) -> None:
    """The haplotypes that least often lack the allele for which the individual is homozygous."""
    partner, genotypes = sites.haplotypes[leaf].partner, sites.genotypes
    for other in range(len(misses)):
        misses[other] = np.inf if other in (leaf, partner) else uniform(rng)
    for site in range(first, last if len(hmm.templates) < len(misses) - 2 else first):
        if genotypes[site, leaf] == genotypes[site, partner] >= 0:
            for other in range(len(misses)):
                misses[other] += genotypes[site, other] == 1 - genotypes[site, leaf]
    for k in range(len(hmm.templates)):
        best = 0
        for other in range(len(misses)):
            best = other if misses[other] < misses[best] else best
        hmm.templates[k], misses[best] = best, np.inf


@kernel
def _redraw(
    sites: Sites, model: Model, leaf: int, hmm: Copying, misses: np.ndarray, rng: np.ndarray
) -> None:
    order = entering = entering_order(sites, leaf)
    count, known, end = len(sites.table), 0, 1 + below(rng, _WINDOW)
    while known < count:
        first, last = max(known - _MARGIN, 0), min(end + _MARGIN, count)
        end = count if last == count else end
        _choose_templates(sites, leaf, first, last, hmm, misses, rng)
        weigh_data(sites, model, leaf, first, known, last, order, hmm)
        draw_templates(hmm, last - first, len(misses), rng)
        order = write_alleles(sites, model, leaf, first, known, end, order, hmm, rng)
        known, end = end, end + _WINDOW
    relink(sites, model, leaf, entering)


@kernel
def _has_turned(sites: Sites, before: np.ndarray, leaf: int, start: int, step: int) -> bool:
    """Whether most of the first heterozygotes that are met from a site have changed their order."""
    partner, site, seen, turned = sites.haplotypes[leaf].partner, start, 0, 0
    while 0 <= site < len(sites.table) and seen < _WITNESSES:
        now = sites.genotypes[site, leaf] - sites.genotypes[site, partner]
        product = now * (before[site, 0, leaf] - before[site, 0, partner])
        seen, turned, site = seen + (product != 0), turned + (product < 0), site + step
    return 2 * turned > seen


@inline
def _is_tied_to_the_left(sites: Sites, leaf: int) -> bool:
    link = sites.calls[0, leaf].link
    return link != STARTS and (link != UNLINKED or sites.calls[0, leaf].pending != 0)


@entry
def phase_block(sites: Sites, model: Model, rounds: int, key: int) -> np.ndarray:
    """Redraw the haplotypes in place. Returns which are swapped at the block's right end."""
    leaves, rng = len(sites.haplotypes), np.empty(1, np.uint64)
    swapped, before = np.zeros(leaves, np.bool_), copy_state(sites)
    if len(sites.table) == 0 or leaves < 3:
        return swapped
    hmm, misses = new_copying(leaves, _WINDOW + 2 * _MARGIN), np.empty(leaves, np.float64)
    firsts = [
        u for u in range(leaves) if sites.haplotypes[u].unphased and u < sites.haplotypes[u].partner
    ]
    leaving = [relink(sites, model, leaf, entering_order(sites, leaf))[1] for leaf in firsts]
    seed(rng, key, sites.table[0].position)
    for _ in range(rounds):
        for leaf in firsts:
            _redraw(sites, model, leaf, hmm, misses, rng)
    for i, leaf in enumerate(firsts):
        if not _is_tied_to_the_left(sites, leaf) and _has_turned(sites, before, leaf, 0, 1):
            swap_alleles(sites, leaf, 0)
        turned = _has_turned(sites, before, leaf, len(sites.table) - 1, -1)
        if sites.calls[-1, leaf].pending:
            turned = relink(sites, model, leaf, entering_order(sites, leaf))[1] != leaving[i]
        swapped[leaf] = swapped[sites.haplotypes[leaf].partner] = turned
    return swapped
