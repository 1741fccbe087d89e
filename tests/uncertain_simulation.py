"""Flawed data from the model run forwards, with the true haplotypes and orders behind them.

As in simulation.py, each draw is an exact one from the posterior given its own data.
"""

import dataclasses
import math
import random
from dataclasses import dataclass

import numpy as np
from simulation import Scenario, draw_path, trees

from arbores_ts._core.data.encode import make_sites
from arbores_ts._core.model import with_errors
from arbores_ts._problem import CONTINUES, MISSING, NO_LIKELIHOOD, STARTS, UNLINKED, Gaps


@dataclass(frozen=True)
class Flaws:
    """Haplotypes 2i and 2i + 1 are a diploid, and an odd one out is a haploid."""

    scenario: Scenario = Scenario(haplotypes=6, length=24, infinite=False, mutation=((0, 0.09),))
    #: The chances that a heterozygote is unphased, and that a phased one starts a new set.
    unphased: float = 0.0
    new_set: float = 0.0
    #: The share of genotypes that are given as likelihoods, from two reads.
    reads: float = 0.0
    genotype_error: float = 0.0
    switch_error: float = 0.0
    singleton_error: float = 0.5
    false_sites: float = 0.1
    recurrence: float = 1 / 3
    #: The bases that are never listed, though the problem does not say so.
    uncalled: frozenset = frozenset()
    #: For each individual, the ends of its gaps. Only for calls that are not soft.
    gaps: tuple = ()

    def but(self, **changes):
        return dataclasses.replace(self, **changes)

    @property
    def is_soft(self):
        return self.genotype_error > 0 or self.reads > 0

    def lacks(self, x):
        """By haplotype."""
        gaps = self.gaps or [()] * self.scenario.haplotypes
        return [sum(end <= x for end in gaps[u // 2]) % 2 for u in range(self.scenario.haplotypes)]

    def listed_gaps(self):
        bounds = np.cumsum([0, *map(len, self.gaps)])
        owners = np.arange(self.scenario.haplotypes) // 2
        return Gaps(np.array(sum(self.gaps, ()), np.int64), bounds[owners], bounds[owners + 1])

    def model(self):
        rates = "genotype_error switch_error singleton_error false_sites recurrence".split()
        return with_errors(
            self.scenario.model(), **{name: float(getattr(self, name)) for name in rates}
        )


def mutated_branches(means, flaws, rng):
    """A set with the weight that the docs give it, or None for the mass that they leave out."""
    total, c = sum(means.values()), flaws.recurrence
    none = math.exp(-total)
    some = (math.prod(1 + c * mean for mean in means.values()) - 1) / c
    some *= none * math.exp(-(c - 1 / 3) * total / 2)
    assert none + some <= 1
    pick, chosen = rng.random(), set()
    while none <= pick < none + some and not chosen:
        chosen = {u for u, mean in means.items() if rng.random() < c * mean / (1 + c * mean)}
    return chosen if pick < none + some else None


def _true_sites(path, flaws, rng):
    """The position, the stated ancestral allele and the alleles of each listed site, or None."""
    scenario, found = flaws.scenario, []
    ((_, rate),) = scenario.mutation
    for left, right, tree in trees(path, scenario.ages):
        means = {u: rate * length for u, length in tree.lengths().items()}
        for x in sorted(set(range(left, right)) - flaws.uncalled):
            if (mutated := mutated_branches(means, flaws, rng)) is None:
                return None
            if mutated or (flaws.is_soft and rng.random() < flaws.false_sites):
                root = rng.randrange(2)
                above = (mutated.intersection(tree.ancestors(u)) for u in range(tree.leaves))
                alleles = [(root + len(branches)) % 2 for branches in above]
                alleles = [
                    MISSING if gap else a for a, gap in zip(alleles, flaws.lacks(x), strict=True)
                ]
                if MISSING in alleles and len(set(alleles)) == 2:
                    continue
                if len(set(alleles)) == 1 and not flaws.is_soft:
                    return None
                wrong = rng.random() < (scenario.ancestral_error if mutated else 0.5)
                found.append((x, root ^ wrong, alleles))
    return found


def _read(calls, flaws, rng):
    """Replace some calls by likelihoods and some by nothing, in place. Returns the likelihoods."""
    likelihoods = np.full((len(calls), (calls.shape[1] + 1) // 2, 3), NO_LIKELIHOOD, np.float32)
    for site, individual in np.ndindex(likelihoods.shape[:2]):
        own = calls[site, 2 * individual : 2 * individual + 2]
        if flaws.is_soft and rng.random() < flaws.scenario.missing:
            own[:] = MISSING
        elif rng.random() < flaws.reads:
            chances = np.array([0.1, 0.5, 0.9] if len(own) == 2 else [0.1, 0.9, np.nan])
            alts = sum(rng.random() < chances[own.sum()] for _ in range(2))
            row = np.nan_to_num(chances**alts * (1 - chances) ** (2 - alts))
            likelihoods[site, individual] = row / row.max()
            own[:] = [0] * (len(own) - row.argmax()) + [1] * row.argmax()
    return likelihoods


def _phase(calls, likelihoods, flaws, rng):
    """Put the calls in the order that a phaser reports, in place. Returns the links and orders."""
    links, orders = np.zeros(likelihoods.shape[:2], np.int8), np.zeros(calls.shape, np.int8)
    singletons = [min((row == 0).sum(), (row == 1).sum()) == 1 for row in calls]
    for individual in range(calls.shape[1] // 2):
        pair, last, is_first = [2 * individual, 2 * individual + 1], None, True
        for site in range(len(calls)):
            if calls[site, pair].sum() != 1 or likelihoods[site, individual, 0] >= 0:
                continue
            link = UNLINKED
            if rng.random() >= flaws.unphased:
                link = STARTS if is_first or rng.random() < flaws.new_set else CONTINUES
                is_first, last = False, None if link == STARTS else last
            is_loose = singletons[site] and flaws.switch_error > 0
            flipped, switched = rng.randrange(2), False
            if link != UNLINKED and last is not None:
                switched = rng.random() < (
                    flaws.singleton_error if is_loose else flaws.switch_error
                )
                flipped = last ^ switched
            last = flipped if link != UNLINKED and not is_loose else last
            links[site, individual], orders[site, pair] = link, flipped + 2 * switched
            calls[site, pair] = calls[site, pair[::-1] if flipped else pair]
    return links, orders


def attempt(flaws, rng, wanted=bool):
    """A (Path, Problem, Sites), or None. No move may change whether a first tree is `wanted`."""
    path = draw_path(flaws.scenario, rng, wanted)
    if not (found := _true_sites(path, flaws, rng)):
        return None
    positions, ancestral, alleles = zip(*found, strict=True)
    truth = np.array(alleles, np.int8)
    calls = truth ^ np.array([[rng.random() < flaws.genotype_error for _ in row] for row in truth])
    return path, *report(flaws, positions, ancestral, truth, calls, rng)


def report(flaws, positions, ancestral, truth, calls, rng, **fields):
    """The Problem, with these further fields, and the Sites in their true state."""
    scenario, likelihoods = flaws.scenario, _read(calls, flaws, rng)
    links, orders = _phase(calls, likelihoods, flaws, rng)
    problem = dataclasses.replace(
        scenario.problem(positions, calls, ancestral),
        haplotype_individual=np.arange(scenario.haplotypes, dtype=np.int32) // 2,
        links=links,
        likelihoods=likelihoods if flaws.reads else None,
        gaps=flaws.listed_gaps() if flaws.gaps else None,
        **fields,
    )
    sites = make_sites(problem, miscalls=flaws.genotype_error > 0, switches=flaws.switch_error > 0)
    sites.genotypes[:], sites.orders[:] = np.where(calls == MISSING, MISSING, truth), orders
    return problem, sites


def simulate_flaws(draw_flaws, replicates, seed=1, wanted=bool):
    """A list of (Flaws, Path, Problem, Sites). `draw_flaws(rng)` gives the rates of each."""
    rng, results = random.Random(seed), []
    while len(results) < replicates:
        flaws = draw_flaws(rng)
        if result := attempt(flaws, rng, wanted):
            results.append((flaws, *result))
    return results
