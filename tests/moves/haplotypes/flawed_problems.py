"""Random inputs with every kind of cell, and random states that the observation model allows."""

import dataclasses
import itertools

import numpy as np
from plans import log_calls

from arbores_ts._core.data.encode import make_sites
from arbores_ts._problem import CONTINUES, MISSING, NO_LIKELIHOOD, STARTS, UNKNOWN, UNLINKED


def make_problem(scenario, calls, links, likelihoods=None, ancestral=None):
    """Haplotypes 2i and 2i + 1 are a diploid, and an odd one out is a haploid."""
    ancestral = [UNKNOWN] * len(calls) if ancestral is None else ancestral
    return dataclasses.replace(
        scenario.problem(range(len(calls)), calls, ancestral),
        haplotype_individual=np.arange(scenario.haplotypes, dtype=np.int32) // 2,
        links=np.array(links, np.int8),
        likelihoods=None if likelihoods is None else np.array(likelihoods, np.float32),
    )


def random_problem(flaws, sites, rng):
    """Unlike a simulation, it also has half calls, and records that name one allele."""
    count, missing = flaws.scenario.haplotypes, flaws.scenario.missing
    calls = np.zeros((sites, count), np.int8)
    for row in calls:
        while not {0, 1} <= set(row):
            row[:] = rng.choices([0, 1, MISSING], [1 - missing, 1 - missing, 2 * missing], k=count)
    links = np.zeros((sites, (count + 1) // 2), np.int8)
    likelihoods = np.full((*links.shape, 3), NO_LIKELIHOOD)
    for site, individual in np.ndindex(links.shape):
        own = calls[site, 2 * individual : 2 * individual + 2]
        if MISSING not in own and rng.random() < flaws.reads:
            row = [rng.uniform(0.05, 0.9) * (copies <= len(own)) for copies in range(3)]
            likelihoods[site, individual], likelihoods[site, individual, own.sum()] = row, 1
        elif sorted(own) == [0, 1] and rng.random() >= flaws.unphased:
            starts = not links[:site, individual].any() or rng.random() < flaws.new_set
            links[site, individual] = STARTS if starts else CONTINUES
    ancestral = rng.choices([0, 1, UNKNOWN], k=sites)
    problem = make_problem(
        flaws.scenario, calls, links, likelihoods if flaws.reads else None, ancestral
    )
    if missing:
        problem.genotypes[-1], problem.alleles[-1, 1] = [MISSING] + [0] * (count - 1), "N"
        problem.links[-1] = UNLINKED
        if flaws.reads:
            problem.likelihoods[-1] = NO_LIKELIHOOD
    return problem


def random_state(observation, rng):
    """The alleles by site and haplotype, and each individual's orders. They have some weight."""
    alleles, orders = [[] for _ in observation.sites], {}
    for individual, leaves in observation.leaves.items():
        choices = observation.all_orders(individual)
        own = rng.choice([each for each in choices if observation.order_prior(individual, each)])
        for site, row in enumerate(alleles):
            choices, order = itertools.product((0, 1), repeat=len(leaves)), own.get(site, 0)
            row += rng.choice(
                [t for t in choices if observation.weight(site, individual, t, order)]
            )
        orders[individual] = own
    return alleles, orders


def sites_in_state(observation, alleles, orders):
    rates = observation.rates
    sites = make_sites(
        observation.problem, miscalls=rates.genotype_error > 0, switches=rates.switch_error > 0
    )
    sites.genotypes[:] = np.where(sites.genotypes == MISSING, MISSING, alleles)
    for individual, leaves in observation.leaves.items():
        for site, order in orders[individual].items():
            sites.orders[site, leaves] = order
    log_calls(sites, rates.model())  # which marks the switches
    return sites
