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
from plans import log_calls
from simulation import Scenario, Tree, draw_path
from uncertain_simulation import Flaws

from arbores_ts._core.compiling.jit import entry
from arbores_ts._core.data.sites import FLIPPED, copy_state, own_state, put_state
from arbores_ts._core.genealogy.block import load_block
from arbores_ts._core.genealogy.tree import copy_tree
from arbores_ts._moves.haplotypes.site import _move_site, new_branches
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
#: It has links on both sides.
SITE = 3
CASES, STARTS, DRAWS, TOLERANCE = 10, 3, 4000, 1e-12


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
def _draw(block, sites, model, branches, start, rng, results):
    """Each result has a bit for each mutated branch, for each allele 1 and for each order 1."""
    leaves, state, old = block.head[0].leaves, copy_state(sites), block.mutations[: len(start)]
    length = copy_tree(block.first, block.tree, block.order) + block.tree[block.order[0]].time
    for j in range(len(start)):
        old[j].position, old[j].node = sites.table[SITE].position, start[j]
    for i in range(len(results)):
        put_state(sites, state)
        for j in range(_move_site(block, sites, model, SITE, old, 0, length, branches, rng)[0]):
            results[i] += 1 << (2 * leaves + block.spare_mutations[j].node)
        for leaf in range(leaves):
            results[i] += int(sites.genotypes[SITE, leaf] == 1) << (leaves + leaf)
            results[i] += int(sites.orders[SITE, leaf] & FLIPPED) << leaf


def compiled_counts(case, state, model, rng):
    """{state: the draws that end there}. Their alleles must be those of their mutations."""
    move, path, sites = case
    leaves, sites = move.tree.leaves, own_state(sites)
    known = sites.genotypes[SITE] != MISSING
    block = load_block(path, model, leaves, len(sites.table), 1)
    block.root_alleles[SITE], results = move.root, np.zeros(DRAWS, np.int64)
    sites.genotypes[SITE] = np.where(known, move.alleles(state.mutated), MISSING)
    sites.orders[SITE] = np.repeat(state.orders, 2)[:leaves]
    log_calls(sites, model)  # which marks the switches
    start, seed = np.array(sorted(state.mutated), np.int64), rng.getrandbits(64)
    _draw(block, sites, model, new_branches(block), start, np.array([seed], np.uint64), results)
    marked = sites.orders.copy()
    log_calls(sites, model)
    assert (sites.orders == marked).all()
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
        ("switches", "switch_error"),
    ],
)
def test_an_error_in_the_compiled_codes_rates_is_caught(name, rate):
    wrong = FLAWS[name].but(**{rate: 1.5 * getattr(FLAWS[name], rate)})
    assert misfit(name, wrong.model()) > LIMIT


def test_another_exact_matrix_is_told_apart(monkeypatch):
    monkeypatch.setattr(plain_site, "KEEP_ALL", 0.25)
    assert misfit("everything", FLAWS["everything"].model()) > LIMIT
