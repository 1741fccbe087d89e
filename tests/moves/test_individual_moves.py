"""Errors by individual: the weights and the shared prior against plain twins, and invariance."""

import itertools

import numpy as np
import pytest
from individual_moves import (
    AT_RANDOM,
    CHANGES,
    FALSE_VARIANTS,
    INDIVIDUAL_MOVES,
    LENGTH,
    MISCALLS,
    OWNERS,
    draws,
    individual_shifts,
    make_chain,
)
from invariance import LIMIT, worst
from scipy import special, stats

from arbores_ts._core.compiling.jit import entry
from arbores_ts._core.data.calls import allele_weights
from arbores_ts._core.data.likelihood import unmutated_weight
from arbores_ts._core.data.sites import FLIPPED
from arbores_ts._moves.parameters.shared_rates import SharedPrior, draw_shared
from arbores_ts._problem import MISSING

REPLICATES = 1000


def kind_of(spelling, allele):
    change = spelling[allele] + spelling[1 - allele]
    return next((kind for kind in (0, 1) if change in CHANGES[kind]), 2)


def plain_calls(problem, rates, site, shown, orders):
    """The chance of a site's input, given the alleles that the haplotypes show."""
    total = 1.0
    for individual in range(3):
        leaves, chance = np.flatnonzero(individual == OWNERS), 0.0
        row, calls = problem.likelihoods[site, individual], problem.genotypes[site, leaves]
        for read in itertools.product((0, 1), repeat=len(leaves)):
            in_order = read[::-1] if orders[leaves[0]] & FLIPPED else read
            fits = MISSING in calls or tuple(calls) == in_order
            weight = float(row[sum(read)]) if row[0] >= 0 else float(fits)
            for allele, seen in zip(shown[leaves], read, strict=True):
                error = rates.error_chances[
                    individual, min(kind_of(problem.alleles[site], allele), 1)
                ]
                weight *= error if allele != seen else 1 - error
            chance += weight
        total *= chance
    return total


def plain_unmutated(flaws, rates, problem, site, root, orders):
    """The weight of the input with no mutation, over the share of its kind in random changes."""
    kind, same = kind_of(problem.alleles[site], root), np.full(len(OWNERS), root)
    stated = abs((root == problem.ancestral[site]) - problem.ancestral_error)
    total = flaws.false_sites / 2 * plain_calls(problem, rates, site, same, orders)
    for leaf, individual in enumerate(OWNERS):
        chance = rates.error_chances[individual, 2 + min(kind, 1)]
        share = AT_RANDOM[kind] / sum(AT_RANDOM[1:]) if kind else 1.0
        weight = (1 - flaws.false_sites) * chance / (1 - chance) / np.sum(individual == OWNERS)
        weight *= stated * share / (AT_RANDOM[kind] / sum(AT_RANDOM))
        shown = same ^ (np.arange(len(OWNERS)) == leaf)
        total += weight * plain_calls(problem, rates, site, shown, orders)
    return total


@entry
def _unmutated(sites, model, site, root):
    weight = unmutated_weight(sites.table[site], model, root)
    for leaf in range(len(sites.haplotypes)):
        sites.genotypes[site, leaf] = root
    for leaf in range(0, len(sites.haplotypes), 2):
        weight *= allele_weights(sites, model, site, leaf)[root]
    return weight


def test_a_sites_weights_are_the_twins():
    for draw in draws(REPLICATES, 1)[:30]:
        (flaws, rates, _, problem, _), chain = draw, make_chain("error rates", draw, 0)
        sites = chain.state.sites
        for site, root in np.ndindex(len(sites.table), 2):
            expected = plain_unmutated(flaws, rates, problem, site, root, sites.orders[site])
            assert _unmutated(sites, chain.state.model, site, root) == pytest.approx(
                expected, 1e-6, 0
            )
            kind = kind_of(problem.alleles[site], root)
            stated = abs((root == problem.ancestral[site]) - problem.ancestral_error)
            share = rates.mutation_spectrum[kind] * sum(AT_RANDOM) / AT_RANDOM[kind]
            assert sites.table["prior"][site, root] == pytest.approx(stated * share)


def plain_means(prior, errors, trials):
    """Of the logs of the shared mean and shape, on a grid."""
    bounds = np.log([[max(prior.least_mean, 1e-12), prior.most_mean], prior[4:]])
    logs = np.meshgrid(*(np.linspace(*pair, 601)[1::2] for pair in bounds))
    mean, shape = np.exp(logs)
    density = prior.first * logs[0] + (prior.second - 1) * np.log1p(-mean)
    other = shape * (1 - mean) / mean
    for count, total in zip(errors, trials, strict=True):
        density += special.betaln(shape + count, other + total - count) - special.betaln(
            shape, other
        )
    return [np.average(each, weights=special.softmax(density)) for each in logs]


@pytest.mark.parametrize(
    ("prior", "errors", "trials"),
    [
        (MISCALLS, [0, 3, 1], [20, 20, 10]),
        (SharedPrior(0.0, 1.0, 1e-9, 1e-2, 0.05, 25.0), [0, 0, 150, 1], [1e5, 1e5, 1e5, 3e4]),
    ],
)
def test_the_shared_prior_follows_the_twin(prior, errors, trials):
    state, seen = (1e-3, 1.0), []
    for key in range(10_000):
        state = draw_shared(prior, np.array(errors, float), np.array(trials, float), *state, key)
        seen.append(state)
    batches = np.log(seen).reshape(100, -1, 2).mean(axis=1)
    misses = batches.mean(axis=0) - plain_means(prior, errors, trials)
    assert np.all(abs(misses) < LIMIT * stats.sem(batches))


@pytest.mark.parametrize("move", INDIVIDUAL_MOVES)
def test_the_move_shifts_no_statistic(move):
    scores, moved = individual_shifts(move, REPLICATES)
    assert moved > 0.1 and worst(scores) < LIMIT, scores


def reordered(*columns):
    return lambda rates: rates._replace(error_chances=rates.error_chances[:, columns])


PLANTED = {
    "the bases": ("error rates", {"bases": 2 * LENGTH}),
    "the prior": (
        "error rates",
        {"shared": (MISCALLS._replace(second=20.0),) * 2 + (FALSE_VARIANTS,) * 2},
    ),
    "kinds of miscall": ("site alleles", {"wrong": reordered(1, 0, 2, 3)}),
    "kinds of false variant": ("site alleles", {"wrong": reordered(0, 1, 3, 2)}),
}


@pytest.mark.parametrize("name", PLANTED)
def test_a_planted_error_is_caught(name):
    move, planted = PLANTED[name]
    scores, _ = individual_shifts(move, REPLICATES, **planted)
    assert worst(scores) > LIMIT, scores
