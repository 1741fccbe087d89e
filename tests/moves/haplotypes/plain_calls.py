"""The observation model as docs/methods/model.md states it, with every sum written out.

An individual's true alleles are *read*, perhaps wrongly, and what was read is then *reported*.
Alleles are tuples, with an item for each haplotype. An order is 1 if the report has them reversed.
"""

import itertools
import math

from arbores_ts._problem import CONTINUES, MISSING, NO_ALLELE, NO_LIKELIHOOD, STARTS, UNLINKED


def trial(chance, happens):
    return chance if happens else 1 - chance


class Observation:
    """`rates` is a Flaws. Orders are {site: order} for an individual's called heterozygotes."""

    def __init__(self, problem, rates):
        self.problem, self.rates, self.sites = problem, rates, range(len(problem.positions))
        self.genotypes, self.leaves = problem.genotypes.tolist(), {}
        for leaf, individual in enumerate(problem.haplotype_individual.tolist()):
            self.leaves.setdefault(individual, []).append(leaf)
        self.links = {individual: self._links(individual) for individual in self.leaves}

    def own(self, individual, alleles):
        return tuple(alleles[leaf] for leaf in self.leaves[individual])

    def likelihoods(self, site, individual):
        rows = self.problem.likelihoods
        if rows is None or rows[site, individual, 0] == NO_LIKELIHOOD:
            return None
        return rows[site, individual].tolist()

    def _links(self, individual):
        """{site: how its order is stated}, for the calls that have one."""
        return {
            site: int(self.problem.links[site, individual])
            for site in self.sites
            if sorted(self.own(individual, self.genotypes[site])) == [0, 1]
            and not self.likelihoods(site, individual)
        }

    def is_soft(self, site):
        has_both = not set(self.problem.alleles[site]) & set(NO_ALLELE)
        return has_both and (self.rates.genotype_error > 0 or self.problem.likelihoods is not None)

    def phase_is_sampled(self, individual):
        return len(self.leaves[individual]) == 2 and (
            self.rates.switch_error > 0
            or any(self.likelihoods(site, individual) for site in self.sites)
            or any(link != CONTINUES for link in list(self.links[individual].values())[1:])
        )

    def call(self, site, individual):
        call = self.own(individual, self.genotypes[site])
        return (MISSING, MISSING) if MISSING in call and self.phase_is_sampled(individual) else call

    # One individual at one site.

    def reading(self, site, true, read):
        error = self.rates.genotype_error if self.is_soft(site) else 0.0
        return math.prod(trial(error, a != b) for a, b in zip(true, read, strict=True))

    def reporting(self, site, individual, read, order):
        if row := self.likelihoods(site, individual):
            return row[sum(read)]
        pairs = zip(self.call(site, individual), read[::-1] if order else read, strict=True)
        return float(all(called in (MISSING, allele) for called, allele in pairs))

    def weight(self, site, individual, true, order):
        return sum(
            self.reading(site, true, read) * self.reporting(site, individual, read, order)
            for read in itertools.product((0, 1), repeat=len(true))
        )

    def summed(self, site, individual, true, chance=0.5):
        """Over an order that is 1 with this chance, if the call has one."""
        if site not in self.links[individual]:
            return self.weight(site, individual, true, 0)
        return sum(trial(chance, o) * self.weight(site, individual, true, o) for o in (0, 1))

    # The orders of one individual.

    def is_singleton(self, site):
        """Only where the stated phase may be wrong are singletons told apart."""
        calls = self.genotypes[site]
        return self.rates.switch_error > 0 and min(calls.count(0), calls.count(1)) == 1

    def is_chained(self, site, individual):
        return self.links[individual][site] != UNLINKED and not self.is_singleton(site)

    def anchors(self, individual):
        """{site: the earlier one that its order depends on, or None}."""
        anchors, last = {}, None
        for site, link in self.links[individual].items():
            last = None if link == STARTS else last
            anchors[site] = None if link == UNLINKED else last
            last = site if self.is_chained(site, individual) else last
        return anchors

    def chance_of_change(self, site):
        return self.rates.singleton_error if self.is_singleton(site) else self.rates.switch_error

    def order_prior(self, individual, orders):
        return math.prod(
            0.5
            if anchor is None
            else trial(self.chance_of_change(site), orders[site] != orders[anchor])
            for site, anchor in self.anchors(individual).items()
        )

    def all_orders(self, individual):
        sites = self.links[individual]
        for orders in itertools.product((0, 1), repeat=len(sites)):
            yield dict(zip(sites, orders, strict=True))

    def chance(self, individual, alleles, orders):
        """Of an individual's input and its orders, given all true alleles by site."""
        return self.order_prior(individual, orders) * math.prod(
            self.weight(site, individual, self.own(individual, alleles[site]), orders.get(site, 0))
            for site in self.sites
        )
