"""The site move's matrix against the posterior, and the compiled move against that matrix."""

import collections
import functools
import math
import random

import numpy as np
import plain_site
import pytest
from flawed_problems import random_problem, random_state, sites_in_state
from invariance import LIMIT
from plain_calls import Observation
from plain_site import SiteMove, State
from simulation import Scenario, Tree, draw_path
from uncertain_simulation import Flaws

from arbores_ts._core.block import load_block
from arbores_ts._core.jit import entry
from arbores_ts._core.sites import FLIPPED, view_sites
from arbores_ts._moves.haplotypes.site import move_sites, new_branches
from arbores_ts._problem import MISSING

_SCENARIO = Scenario(
    length=6,
    infinite=False,
    recombination=((0, 0.0),),
    mutation=((0, 0.3),),
    epochs=((0.0, 0.6, 0.0), (0.3, 1.5, 0.0)),
    missing=0.1,
    ancestral_error=0.2,
)
_BASE = Flaws(_SCENARIO, singleton_error=0.25, false_sites=0.3)
FLAWS = {
    "phase sets": _BASE.but(unphased=0.6, new_set=0.3),
    "switches": _BASE.but(switch_error=0.15, unphased=0.1),
    "likelihoods": _BASE.but(reads=0.7, unphased=0.5),
    "everything": _BASE.but(
        reads=0.15, unphased=0.2, genotype_error=0.15, switch_error=0.15, recurrence=1.2
    ),
}
#: A late site has links before it. The last names one allele.
SITE = _SCENARIO.length - 2
CASES, STARTS, DRAWS, TOLERANCE = 6, 4, 4000, 1e-12


@functools.cache
def cases(name):
    """(SiteMove, Path, Sites), at a site that is in doubt."""
    rng, flaws, found = random.Random(name), FLAWS[name], []
    while len(found) < CASES:
        observation = Observation(random_problem(flaws, _SCENARIO.length, rng), flaws)
        (alleles, orders), path = random_state(observation, rng), draw_path(_SCENARIO, rng)
        if observation.is_soft(SITE) or any(SITE in each for each in orders.values()):
            tree, sites = (
                Tree(path.children, path.times),
                sites_in_state(observation, alleles, orders),
            )
            found.append((SiteMove(observation, SITE, tree, rng.randrange(2), orders), path, sites))
    return found


def invariance_error(move):
    after = collections.Counter()
    for mutated, states in move.weights.items():
        if weight := sum(states.values()):
            after.update({new: weight * chance for new, chance in move.row(mutated).items()})
    return max(abs(after[state] / weight - 1) for state, weight in move.posterior.items())


@entry
def _draw(block, sites, model, branches, start, alleles, orders, rng, results):
    """Each result has a bit for each mutated branch, for each allele 1 and for each order 1."""
    head, leaves = block.head[0], len(alleles)
    for i in range(len(results)):
        head.mutations = len(start)
        for j in range(len(start)):
            block.mutations[j].position, block.mutations[j].node = sites.table[0].position, start[j]
        for leaf in range(leaves):
            sites.genotypes[0, leaf], sites.orders[0, leaf] = alleles[leaf], orders[leaf]
        move_sites(block, sites, model, 1.0, branches, rng)
        for j in range(head.mutations):
            results[i] += 1 << (2 * leaves + block.mutations[j].node)
        for leaf in range(leaves):
            results[i] += int(sites.genotypes[0, leaf] == 1) << (leaves + leaf)
            results[i] += int(sites.orders[0, leaf] & FLIPPED) << leaf


def compiled_counts(case, state, model, rng):
    """{state: the draws that end there}. Their alleles must be those of their mutations."""
    move, path, sites = case
    leaves, site = move.tree.leaves, view_sites(sites, SITE, SITE + 1)
    known, block = site.genotypes[0] != MISSING, load_block(path, model, leaves, 1, 1)
    block.root_alleles[0], results = move.root, np.zeros(DRAWS, np.int64)
    alleles = np.where(known, move.alleles(state.mutated), MISSING)
    # To reverse an order that depends on another is also to make or undo a switch.
    anchors = [move.observation.anchors(i).get(SITE) for i in move.orders]
    orders = [
        order + 2 * (anchor is not None and order != move.orders[i][anchor])
        for i, (order, anchor) in enumerate(zip(state.orders, anchors, strict=True))
    ]
    start = np.array(sorted(state.mutated), np.int64), alleles, np.repeat(orders, 2)[:leaves]
    seed = np.array([rng.getrandbits(64)], np.uint64)
    _draw(block, site, model, new_branches(block), *start, seed, results)
    counts = collections.Counter()
    for result, count in collections.Counter(results.tolist()).items():
        bits = [result >> i & 1 for i in range(4 * leaves)]
        mutated = frozenset(u for u, bit in enumerate(bits[2 * leaves :]) if bit)
        assert bits[leaves : 2 * leaves] == (known * move.alleles(mutated)).tolist()
        counts[State(mutated, tuple(bits[:leaves:2]))] += count
    return counts


def misfit(name, model):
    """Pearson's statistic as a z-score, from likely states of each case and from others."""
    rng, statistic, freedom = random.Random(1), 0.0, 0
    for case in cases(name):
        move = case[0]
        states, weights = zip(*move.posterior.items(), strict=True)
        for state in rng.choices(states, weights, k=STARTS) + rng.choices(states, k=STARTS):
            row, counts = move.row(state.mutated), compiled_counts(case, state, model, rng)
            assert counts.keys() <= row.keys()
            cells = sorted((DRAWS * chance, counts[new]) for new, chance in row.items())
            while any(mean < 20 for mean, _ in cells[:2]):  # pool the rare states
                cells[:2] = [(cells[0][0] + cells[1][0], cells[0][1] + cells[1][1])]
            statistic += sum((seen - mean) ** 2 / mean for mean, seen in cells)
            freedom += len(cells) - 1
    assert freedom > 20
    variance = 2 / (9 * freedom)  # of the cube root, which is nearly normal
    return ((statistic / freedom) ** (1 / 3) - 1 + variance) / math.sqrt(variance)


@pytest.mark.parametrize("name", FLAWS)
def test_the_matrix_keeps_the_posterior(name):
    for move, _, _ in cases(name):
        assert invariance_error(move) < TOLERANCE


def test_a_draw_that_forgets_the_chance_of_keeping_does_not(monkeypatch):
    right = SiteMove.drawing
    monkeypatch.setattr(
        SiteMove, "drawing", lambda move, kept: {s: move.posterior[s] for s in right(move, kept)}
    )
    assert invariance_error(cases("everything")[0][0]) > 100 * TOLERANCE


@pytest.mark.parametrize("name", FLAWS)
def test_the_compiled_draws_follow_the_matrix(name):
    assert abs(misfit(name, FLAWS[name].model())) < LIMIT


@pytest.mark.parametrize(
    ("name", "rate"),
    [
        ("everything", "genotype_error"),
        ("everything", "recurrence"),
        ("likelihoods", "false_sites"),
        ("switches", "singleton_error"),
    ],
)
def test_an_error_in_the_compiled_codes_rates_is_caught(name, rate):
    wrong = FLAWS[name].but(**{rate: 1.5 * getattr(FLAWS[name], rate)})
    assert misfit(name, wrong.model()) > LIMIT


def test_another_exact_matrix_is_told_apart(monkeypatch):
    monkeypatch.setattr(plain_site, "KEEP_ALL", 0.25)
    assert misfit("everything", FLAWS["everything"].model()) > LIMIT
