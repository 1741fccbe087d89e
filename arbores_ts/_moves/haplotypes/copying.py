"""Li and Stephens' copying model for one diploid, which gives a chain its starting haplotypes.

Each haplotype is a mosaic of other individuals' haplotypes, the *templates*. A hidden Markov model
on pairs of templates draws both at once. Its states follow the order of the input's calls, so a
switch of phase transposes the matrix of weights. This is no MCMC move: the posterior is not its.
"""

import math
from typing import NamedTuple

import numpy as np

from arbores_ts._core.calls import draw_order, error_at, is_heterozygous, summed_weight
from arbores_ts._core.jit import entry, inline, kernel, vector
from arbores_ts._core.model import Model, age_of, genetic_at
from arbores_ts._core.rng import uniform
from arbores_ts._core.sites import FLIPPED, FOLLOWS, Sites
from arbores_ts._problem import CONTINUES, MISSING, STARTS, UNLINKED

MOST_TEMPLATES = 48


class Copying(NamedTuple):
    """For the sites of one window."""

    #: The haplotypes that are templates, and by site their alleles, with 1/2 for a missing one.
    templates: np.ndarray
    alleles: np.ndarray
    #: By site, the weight of the data for each pair of the individual's own alleles.
    data: np.ndarray
    #: By site, the chances that a haplotype has changed template, and that the phase has switched.
    chances: np.ndarray
    #: By site and pair of templates, the forward weights; and the sums of their rows and columns.
    weights: np.ndarray
    sums: np.ndarray
    #: By site, the pair that is drawn, and whether the phase has switched.
    drawn: np.ndarray


@entry
def new_copying(leaves: int, length: int) -> Copying:
    count = min(leaves - 2, MOST_TEMPLATES)
    return Copying(
        np.empty(count, np.int64),
        np.empty((length, count), np.float32),
        np.empty((length, 2, 2), np.float64),
        np.empty((length, 2), np.float64),
        np.empty((length, count, count), np.float32),
        np.empty((length, 2, count), np.float32),
        np.empty((length, 3), np.int64),
    )


@inline
def _miscopy(leaves: int) -> float:
    """The chance that an allele differs from its template's."""
    return 0.5 / (1 + leaves * math.log(leaves))


@kernel
def weigh_data(
    sites: Sites,
    model: Model,
    leaf: int,
    first: int,
    known: int,
    last: int,
    order: int,
    hmm: Copying,
) -> None:
    """For the sites from `first` up to `last`. Those before `known` keep their present alleles."""
    partner, leaves = sites.haplotypes[leaf].partner, len(sites.haplotypes)
    rate, reached = 2 * age_of(model.epochs, 1.0) / leaves, 0.0
    for i in range(last - first):
        site, link = first + i, sites.calls[first + i, leaf].link
        genetic = genetic_at(model.rates, sites.table[site].position)
        hmm.chances[i, 0], reached = max(-math.expm1(rate * (reached - genetic)), 1e-5), genetic
        switch = 0.5 if link == STARTS else model.switch_error if link == CONTINUES else 0.0
        hmm.chances[i, 1] = switch if site >= known else 0.0
        chance = 0.5 if link == UNLINKED else model.singleton_error if link == FOLLOWS else 0.0
        one, other = sites.genotypes[site, leaf], sites.genotypes[site, partner]
        for a in range(2):
            for b in range(2):
                weight = summed_weight(
                    sites, site, leaf, a, b, chance, error_at(sites, model, site)
                )
                if site < known and min(one, other) != MISSING:
                    weight = 1.0 if ((b, a) if order else (a, b)) == (one, other) else 0.0
                hmm.data[i, a, b] = weight
        for k in range(len(hmm.templates)):
            allele = sites.genotypes[site, hmm.templates[k]]
            hmm.alleles[i, k] = 0.5 if allele == MISSING else allele


@inline
def _joint(data: np.ndarray, a: int, b: int, x: float, y: float, miscopy: float) -> float:
    """The weight of own alleles a and b, and of the data, on templates with alleles x and y."""
    one, two = miscopy + x * (1 - 2 * miscopy), miscopy + y * (1 - 2 * miscopy)
    return data[a, b] * (one if a else 1 - one) * (two if b else 1 - two)


@inline
def _emission(data: np.ndarray, x: float, y: float, miscopy: float) -> float:
    same = _joint(data, 0, 0, x, y, miscopy) + _joint(data, 1, 1, x, y, miscopy)
    return same + _joint(data, 0, 1, x, y, miscopy) + _joint(data, 1, 0, x, y, miscopy)


@inline
def _moved(hmm: Copying, i: int, j: int, k: int) -> tuple[float, float, float, float]:
    """The weights of coming to the pair (j, k) at site i: as it is, by either change, by both."""
    count, change = len(hmm.templates), hmm.chances[i, 0]
    stay, leave = 1 - change, change / count
    first, second = stay * leave * hmm.sums[i - 1, 1, k], stay * leave * hmm.sums[i - 1, 0, j]
    return stay * stay * hmm.weights[i - 1, j, k], first, second, leave * leave


@vector
def _advance(hmm: Copying, i: int, miscopy: float) -> None:
    """The forward weights at a site, before they are scaled."""
    count, new, alleles = len(hmm.templates), hmm.weights[i], hmm.alleles[i]
    stay, leave = (1 - hmm.chances[i, 0], hmm.chances[i, 0] / count) if i else (0.0, 1.0)
    old, sums, switch = hmm.weights[max(i - 1, 0)], hmm.sums[max(i - 1, 0)], hmm.chances[i, 1]
    kept, crossed = np.float32(stay * stay), np.float32(stay * leave)
    for j in range(count):
        base = np.float32(stay * leave * sums[0, j] + leave * leave)
        for k in range(count):
            new[j, k] = kept * old[j, k] + crossed * sums[1, k] + base
    for j in range(count if switch > 0 else 0):
        for k in range(j):
            passed = np.float32(switch) * (new[k, j] - new[j, k])
            new[j, k], new[k, j] = new[j, k] + passed, new[k, j] - passed
    for j in range(count):
        zero = np.float32(_emission(hmm.data[i], alleles[j], 0.0, miscopy))
        one = np.float32(_emission(hmm.data[i], alleles[j], 1.0, miscopy))
        for k in range(count):
            new[j, k] *= zero * (np.float32(1) - alleles[k]) + one * alleles[k]


@vector
def _scale(weights: np.ndarray, sums: np.ndarray) -> None:
    total = np.float32(0)
    for j in range(len(weights)):
        row = np.float32(0)
        for k in range(len(weights)):
            row += weights[j, k]
        sums[0, j], sums[1, j], total = row, 0, total + row
    factor = np.float32(1) / total
    for j in range(len(weights)):
        sums[0, j] *= factor
        for k in range(len(weights)):
            weights[j, k] *= factor
            sums[1, k] += weights[j, k]


@kernel
def _pick(weights: np.ndarray, total: float, rng: np.ndarray) -> int:
    pick, chosen = uniform(rng) * total, 0
    while chosen + 1 < len(weights) and pick >= weights[chosen]:
        pick, chosen = pick - weights[chosen], chosen + 1
    return chosen


@kernel
def draw_templates(hmm: Copying, length: int, leaves: int, rng: np.ndarray) -> None:
    for j in range(len(hmm.templates)):  # the first step reads these, with a factor of zero
        hmm.sums[0, 0, j] = hmm.sums[0, 1, j] = 0.0
        for k in range(len(hmm.templates)):
            hmm.weights[0, j, k] = 0.0
    for i in range(length):
        _advance(hmm, i, _miscopy(leaves))
        _scale(hmm.weights[i], hmm.sums[i])
    j = _pick(hmm.sums[length - 1, 0], 1.0, rng)
    k = _pick(hmm.weights[length - 1, j], hmm.sums[length - 1, 0, j], rng)
    for i in range(length - 1, 0, -1):
        ways, others, switch = _moved(hmm, i, j, k), _moved(hmm, i, k, j), hmm.chances[i, 1]
        straight, turned = (1 - switch) * sum(ways), switch * sum(others)
        switched = uniform(rng) * (straight + turned) < turned
        hmm.drawn[i, 0], hmm.drawn[i, 1], hmm.drawn[i, 2] = j, k, switched
        j, k, ways = (k, j, others) if switched else (j, k, ways)
        pick, weights, sums = uniform(rng) * sum(ways), hmm.weights[i - 1], hmm.sums[i - 1]
        if pick >= ways[0] + ways[1] + ways[2]:
            j = _pick(sums[0], 1.0, rng)
        if pick >= ways[0] + ways[1]:
            k = _pick(weights[j], sums[0, j], rng)
        elif pick >= ways[0]:
            j = _pick(weights[:, k], sums[1, k], rng)
    hmm.drawn[0, 0], hmm.drawn[0, 1], hmm.drawn[0, 2] = j, k, 0


@kernel
def write_alleles(
    sites: Sites,
    model: Model,
    leaf: int,
    first: int,
    known: int,
    last: int,
    order: int,
    hmm: Copying,
    rng: np.ndarray,
) -> int:
    """Draw the alleles from `known` up to `last`, given the templates. Returns the last order."""
    partner, miscopy = sites.haplotypes[leaf].partner, _miscopy(len(sites.haplotypes))
    for site in range(known, last):
        i, link = site - first, sites.calls[site, leaf].link
        x, y = hmm.alleles[i, hmm.drawn[i, 0]], hmm.alleles[i, hmm.drawn[i, 1]]
        order ^= hmm.drawn[i, 2]
        total, one, two = 0.0, 0, 0
        for a in range(2):
            for b in range(2):
                weight = _joint(hmm.data[i], a, b, x, y, miscopy)
                total += weight
                one, two = (a, b) if uniform(rng) * total < weight else (one, two)
        if sites.genotypes[site, leaf] != MISSING:
            sites.genotypes[site, leaf] = two if order else one
            sites.genotypes[site, partner] = one if order else two
        sites.orders[site, leaf] = sites.orders[site, partner] = FLIPPED * order
        if (link == UNLINKED or link == FOLLOWS) and is_heterozygous(sites, site, leaf):
            draw_order(sites, site, leaf, 0.5, error_at(sites, model, site), rng)
    return order
