"""Phase all individuals in one pass along the sites, under Li and Stephens' copying model.

Each haplotype is a mosaic of those of the other individuals, and its forward weights over them
predict its next allele. At a site the individuals are settled one at a time, the surest first. A
particle filter keeps several such histories. This is no MCMC move: it only finds a start.
"""

import math
from typing import NamedTuple

import numpy as np

from arbores_ts._core.compiling.jit import entry, inline, kernel, vector
from arbores_ts._core.contig import genetic_at
from arbores_ts._core.data.calls import (
    has_likelihoods,
    is_heterozygous,
    is_in_doubt,
    ordered_weight,
)
from arbores_ts._core.data.sites import Sites
from arbores_ts._core.model import Model
from arbores_ts._core.prior.sizes import time_at
from arbores_ts._core.rng import uniform
from arbores_ts._problem import CONTINUES, MISSING, STARTS


class Particle(NamedTuple):
    #: By template and haplotype, the forward weights.
    weights: np.ndarray
    #: By haplotype, whether its individual's last link was flipped.
    orders: np.ndarray


class Scratch(NamedTuple):
    """By haplotype, at one site."""

    #: The allele, or its mean while it is unsettled; the mean over its templates; a running sum.
    alleles: np.ndarray
    predicted: np.ndarray
    sums: np.ndarray
    #: The first haplotypes of the individuals that are unsettled.
    waiting: np.ndarray
    #: The chance of a switch between the individual's last link and this one.
    switches: np.ndarray
    #: By template and haplotype, the weights after a change of template.
    restart: np.ndarray


@vector
def _predict(weights: np.ndarray, scratch: Scratch, change: float) -> None:
    """Scale the weights, let each haplotype change its template, and predict its allele."""
    alleles, predicted, sums, _, _, restart = scratch
    for leaf in range(len(sums)):
        sums[leaf] = predicted[leaf] = 0
    for template in range(len(sums)):
        for leaf in range(len(sums)):
            sums[leaf] += weights[template, leaf]
    for leaf in range(len(sums)):
        sums[leaf] = (1 - change) / sums[leaf]
    for template in range(len(sums)):
        for leaf in range(len(sums)):
            weight = (
                sums[leaf] * weights[template, leaf] + np.float32(change) * restart[template, leaf]
            )
            weights[template, leaf] = weight
            predicted[leaf] += weight * alleles[template]


@vector
def _set_allele(weights: np.ndarray, scratch: Scratch, template: int, allele: int) -> None:
    step, scratch.alleles[template] = np.float32(allele - scratch.alleles[template]), allele
    for leaf in range(len(scratch.alleles)):
        scratch.predicted[leaf] += step * weights[template, leaf]


@vector
def _observe(weights: np.ndarray, alleles: np.ndarray, miscopy: float) -> None:
    for template in range(len(alleles)):
        one = np.float32(miscopy + (1 - 2 * miscopy) * alleles[template])
        zero = np.float32(1) - one
        for leaf in range(len(alleles)):
            weights[template, leaf] *= zero + (one - zero) * alleles[leaf]


@inline
def _chance(scratch: Scratch, leaf: int, allele: int, miscopy: float) -> float:
    one = miscopy + (1 - 2 * miscopy) * min(max(scratch.predicted[leaf], 0.0), 1.0)
    return one if allele else 1 - one


@inline
def _data_weight(
    sites: Sites, site: int, leaf: int, pair: int, particle: Particle, scratch: Scratch
) -> float:
    """`pair` has the alleles of the leaf and of its partner as its two bits."""
    if has_likelihoods(sites, site, leaf):
        return ordered_weight(sites, site, leaf, pair & 1, pair >> 1, 0, 0.0)
    if pair == 0 or pair == 3:
        return 0.0
    if not STARTS <= sites.calls[site, leaf].link <= CONTINUES:
        return 1.0
    switched = (pair & 1) ^ sites.calls[site, leaf].allele ^ particle.orders[leaf]
    return scratch.switches[leaf] if switched else 1 - scratch.switches[leaf]


@kernel
def _weigh_pairs(
    sites: Sites, site: int, leaf: int, particle: Particle, scratch: Scratch, miscopy: float
) -> tuple[float, float, float, float]:
    """The chances of the four pairs of alleles, cubed so as to favour the best, and normalised."""
    one = _chance(scratch, leaf, 1, miscopy)
    two = _chance(scratch, sites.haplotypes[leaf].partner, 1, miscopy)
    a = (_data_weight(sites, site, leaf, 0, particle, scratch) * (1 - one) * (1 - two)) ** 3
    b = (_data_weight(sites, site, leaf, 1, particle, scratch) * one * (1 - two)) ** 3
    c = (_data_weight(sites, site, leaf, 2, particle, scratch) * (1 - one) * two) ** 3
    d = (_data_weight(sites, site, leaf, 3, particle, scratch) * one * two) ** 3
    scale = 1 / (a + b + c + d)
    return a * scale, b * scale, c * scale, d * scale


@kernel
def _list_unsettled(sites: Sites, site: int, scratch: Scratch) -> int:
    count, calls = 0, sites.calls[site]
    for leaf in range(len(calls)):
        scratch.alleles[leaf] = 0.5 if calls[leaf].allele == MISSING else calls[leaf].allele
    for leaf in range(len(calls)):
        partner = sites.haplotypes[leaf].partner
        if leaf < partner and sites.haplotypes[leaf].unphased:
            if has_likelihoods(sites, site, leaf) or is_heterozygous(sites, site, leaf):
                mean = (scratch.alleles[leaf] + scratch.alleles[partner]) / 2
                scratch.alleles[leaf] = scratch.alleles[partner] = mean
                scratch.waiting[count], count = leaf, count + 1
    return count


@kernel
def _settle_site(
    sites: Sites,
    site: int,
    particle: Particle,
    scratch: Scratch,
    change: float,
    miscopy: float,
    rng: np.ndarray,
) -> float:
    """Draw the site's alleles into the scratch space, and return the particle's log weight."""
    count, waiting, total = _list_unsettled(sites, site, scratch), scratch.waiting, 0.0
    _predict(particle.weights, scratch, change)
    while count > 0:
        best, chances = 0, (0.0, 0.0, 0.0, 0.0)
        for i in range(count):
            own = _weigh_pairs(sites, site, waiting[i], particle, scratch, miscopy)
            best, chances = (i, own) if max(own) > max(chances) else (best, chances)
            if max(chances) > 0.999:
                break
        leaf, waiting[best], count = waiting[best], waiting[count - 1], count - 1
        pick, pair = uniform(rng), 0
        for option in range(4):
            pair, pick = (
                option if pick > 0 and chances[option] > 0 else pair,
                pick - chances[option],
            )
        total += math.log(
            _data_weight(sites, site, leaf, pair, particle, scratch) ** 2 / chances[pair]
        )
        _set_allele(particle.weights, scratch, leaf, pair & 1)
        _set_allele(particle.weights, scratch, sites.haplotypes[leaf].partner, pair >> 1)
        if STARTS <= sites.calls[site, leaf].link <= CONTINUES:
            particle.orders[leaf] = (pair & 1) ^ sites.calls[site, leaf].allele
    product = 1.0
    for leaf in range(len(scratch.alleles)):
        if scratch.alleles[leaf] != 0.5:
            product *= _chance(scratch, leaf, int(scratch.alleles[leaf]), miscopy)
        if product < 1e-200:
            total, product = total + 2 * math.log(product), 1.0
    _observe(particle.weights, scratch.alleles, miscopy)
    return total + 2 * math.log(product)


@kernel
def _pass_links(sites: Sites, model: Model, site: int, switches: np.ndarray) -> None:
    """A link holds the chance of a switch on its left."""
    for leaf in range(len(switches)):
        if STARTS <= sites.calls[site, leaf].link <= CONTINUES:
            switches[leaf] = (
                0.5 if sites.calls[site, leaf].link == STARTS else model.errors.switch_error
            )


@kernel
def _resample(logs: np.ndarray, parents: np.ndarray, rng: np.ndarray) -> bool:
    """Systematically, if under half the particles count. False if each is its own parent."""
    highest, total, squares = -np.inf, 0.0, 0.0
    for i in range(len(logs)):
        parents[i], highest = i, max(highest, logs[i])
    for log in logs:
        total, squares = total + math.exp(log - highest), squares + math.exp(2 * (log - highest))
    if 2 * total**2 >= len(logs) * squares:
        return False
    reached, child = -uniform(rng), 0
    for i in range(len(logs)):
        reached, logs[i] = reached + math.exp(logs[i] - highest) * len(logs) / total, 0.0
        while child < min(reached, len(logs)):
            parents[child], child = i, child + 1
    return True


@entry
def _new_scratch(sites: Sites) -> Scratch:
    leaves = len(sites.haplotypes)
    restart = np.empty((leaves, leaves), np.float32)
    for template in range(leaves):
        for leaf in range(leaves):
            is_own = template == leaf or template == sites.haplotypes[leaf].partner
            restart[template, leaf] = 0.0 if is_own else 1 / (leaves - 2)
    rows, switches = np.empty((3, leaves), np.float32), np.full(leaves, 0.5)
    return Scratch(rows[0], rows[1], rows[2], np.empty(leaves, np.int64), switches, restart)


@kernel
def _copy_particle(source: Particle, target: Particle) -> None:
    for template in range(len(source.orders)):
        target.orders[template] = source.orders[template]
        for leaf in range(len(source.orders)):
            target.weights[template, leaf] = source.weights[template, leaf]


@entry
def filter_haplotypes(
    sites: Sites, model: Model, particles: int, index: int, result: np.ndarray, rng: np.ndarray
) -> None:
    """Write the best particle's alleles by site and haplotype, at the sites that are in doubt.

    The passes differ by their index in direction, and in how readily they change template.
    """
    step, readiness = 1 - index % 2 * 2, 4 << index // 2 % 4
    (count, leaves), scratch = result.shape, _new_scratch(sites)
    rate, miscopy = (
        readiness * time_at(model.prior, 1.0) / leaves,
        0.15 / (leaves * math.log(leaves)),
    )
    weights = np.empty((2, particles, leaves, leaves), np.float32)
    orders, logs = np.zeros((2, particles, leaves), np.int8), np.zeros(particles)
    drawn, parents = (
        np.zeros((count, particles, leaves), np.int8),
        np.empty((count, particles), np.int64),
    )
    for i in range(particles):
        _copy_particle(
            Particle(scratch.restart, orders[0, i]), Particle(weights[0, i], orders[0, i])
        )
    first, side, reached = 0 if step > 0 else count - 1, 0, 0.0
    for site in range(first, first + step * count, step):
        if _resample(logs, parents[site], rng):
            for i, parent in enumerate(parents[site]):
                old = Particle(weights[side, parent], orders[side, parent])
                _copy_particle(old, Particle(weights[1 - side, i], orders[1 - side, i]))
            side = 1 - side
        if not is_in_doubt(sites, site):
            continue
        genetic = genetic_at(model.contig.rates, sites.table[site].position)
        change, reached = max(-math.expm1(-rate * abs(genetic - reached)), 1e-6), genetic
        if step > 0:
            _pass_links(sites, model, site, scratch.switches)
        for i in range(particles):
            particle = Particle(weights[side, i], orders[side, i])
            logs[i] += _settle_site(sites, site, particle, scratch, change, miscopy, rng)
            for leaf in range(leaves):
                drawn[site, i, leaf] = scratch.alleles[leaf]
        _pass_links(sites, model, site, scratch.switches)
    best = np.argmax(logs)
    for site in range(count - 1 - first, first - step, -step):
        for leaf in range(leaves):
            result[site, leaf] = drawn[site, best, leaf]
        best = parents[site, best]
