"""Find the gaps between heterozygotes at which the phase is in doubt. They are about one in fifty.

Under Li and Stephens' copying model, one pass each way gives an individual's odds of a switch at
every gap, and of a flip of every heterozygote alone. This only steers the pair moves' work.
"""

import math

import numpy as np

from arbores_ts._core.batch import Batch, block_at
from arbores_ts._core.compiling.jit import allocating, entry, inline, vector
from arbores_ts._core.contig import genetic_at
from arbores_ts._core.data.sites import MOST_DOUBT, SWITCHED, Sites
from arbores_ts._core.model import Model
from arbores_ts._core.prior.sizes import time_at
from arbores_ts._problem import CONTINUES

#: Changes of template on a lineage of one coalescent unit, for each recombination, times the
#: haplotypes. The copying model misses some doubts, so the work goes as this power of its odds,
#: less a floor that spares the many gaps which are all but certain.
_READINESS, _POWER, _FLOOR = 6.0, 0.5, 0.025
#: The factor on the doubts of phase that is not stated. They are many, so each gets less work.
_UNSTATED = 0.4


@vector
def _change_template(weights: np.ndarray, restart: np.ndarray, change: float) -> None:
    total = 0.0
    for weight in weights:
        total += weight
    for template in range(len(weights)):
        weights[template] = weights[template] * ((1 - change) / total) + change * restart[template]


@vector
def _observe(weights: np.ndarray, alleles: np.ndarray, allele: int, miscopy: float) -> None:
    for template in range(len(weights)):
        weights[template] *= miscopy if alleles[template] + allele == 1 else 1.0


@vector
def _total(
    before: np.ndarray, after: np.ndarray, alleles: np.ndarray, allele: int, miscopy: float
) -> float:
    """The weight of a haplotype with one past, one allele here, and one future."""
    total = 0.0
    for template in range(len(before)):
        factor = miscopy if alleles[template] + allele == 1 else 1.0
        total += before[template] * after[template] * factor
    return total


@inline
def _odds(
    before: np.ndarray, after: np.ndarray, alleles: np.ndarray, own: int, miscopy: float
) -> tuple[float, float]:
    """At a heterozygote whose first allele is `own`: of a switch just before it, and of a flip."""
    now = switch = flip = 1.0
    for side in range(2):
        allele = own ^ side
        now *= _total(before[side], after[side], alleles, allele, miscopy)
        switch *= _total(before[side], after[1 - side], alleles, 1 - allele, miscopy)
        flip *= _total(before[side], after[side], alleles, 1 - allele, miscopy)
    return switch / now, flip / now


@inline
def _stated_odds(sites: Sites, model: Model, site: int, leaf: int) -> float:
    """The factor by which the stated phase weighs a switch just before a heterozygote."""
    if sites.calls[site, leaf].link != CONTINUES:
        return 1.0
    odds = model.errors.switch_error / (1 - model.errors.switch_error)
    return 1 / odds if sites.orders[site, leaf] & SWITCHED else odds


@inline
def _is_shared(alleles: np.ndarray) -> bool:
    ones = zeros = 0
    for allele in alleles:
        ones, zeros = ones + (allele == 1), zeros + (allele == 0)
    return min(ones, zeros) > 1


@entry
def update_doubts(batch: Batch, weights: np.ndarray) -> None:
    """Move each individual's doubts this part of the way to those of the present haplotypes.

    `weights` is by first haplotype. A doubt is 0 only at a site that ends no gap.
    """
    for i in range(len(batch.contigs)):
        _, sites, model = block_at(batch, i)
        _update_block(sites, model, weights)


@allocating
def _update_block(sites: Sites, model: Model, weights: np.ndarray) -> None:
    leaves, shared, count = len(weights), np.empty(len(sites.table), np.int64), 0
    if leaves < 3:
        return
    for site in range(len(sites.table)):
        shared[count], count = site, count + _is_shared(sites.genotypes[site])
    changes, reached = np.ones(count + 1), 0.0
    rate, miscopy = (
        _READINESS * time_at(model.prior, 1.0) / leaves,
        0.15 / (leaves * math.log(leaves)),
    )
    for i in range(count):
        genetic = genetic_at(model.contig.rates, sites.table[shared[i]].position)
        changes[i], reached = max(-math.expm1(-rate * (genetic - reached)), 1e-6), genetic
    before, running = np.empty((count, 2, leaves)), np.empty((2, leaves))
    restart = np.empty(leaves)
    for leaf in range(leaves):
        partner = sites.haplotypes[leaf].partner
        if weights[leaf] == 0 or partner < leaf or not sites.haplotypes[leaf].unphased:
            continue
        for template in range(leaves):
            restart[template] = 0.0 if template in (leaf, partner) else 1 / (leaves - 2)
            running[0, template] = running[1, template] = restart[template]
        for i in range(count):
            alleles = sites.genotypes[shared[i]]
            for side in range(2):
                _change_template(running[side], restart, changes[i])
                for template in range(leaves):
                    before[i, side, template] = running[side, template]
                _observe(running[side], alleles, alleles[partner if side else leaf], miscopy)
        for template in range(leaves):
            running[0, template] = running[1, template] = restart[template]
        following = 1.0
        for i in range(count - 1, -1, -1):
            alleles, call, doubt = sites.genotypes[shared[i]], sites.calls[shared[i], leaf], 0.0
            if alleles[leaf] + alleles[partner] == 1:
                switch, flip = _odds(before[i], running, alleles, alleles[leaf], miscopy)
                stated = _stated_odds(sites, model, shared[i], leaf)
                odds, following = stated * max(switch, flip * following), stated
                doubt = max(min(odds, 1.0) ** _POWER - _FLOOR, 0.0)
                doubt = 1 + (MOST_DOUBT - 1) * doubt * (
                    1.0 if call.link == CONTINUES else _UNSTATED
                )
            mean = call.doubt + weights[leaf] * (doubt - call.doubt)
            call.doubt = max(round(mean), 1) if doubt else int(mean)
            for side in range(2):
                _observe(running[side], alleles, alleles[partner if side else leaf], miscopy)
                _change_template(running[side], restart, changes[i])
