"""Mutations are drawn from their distribution given the trees and the calls."""

import itertools
import random
from collections import Counter

import numpy as np
import plain
import pytest
from api_runs import simulated
from plans import one_block
from scipy import stats
from simulation import Scenario, Tree, draw_path

import arbores_ts
from arbores_ts._core.compiling.jit import entry
from arbores_ts._core.data.encode import make_sites
from arbores_ts._core.data.mutations import _draw_any, _least_chance, _lone_mutation
from arbores_ts._core.genealogy.block import load_block
from arbores_ts._core.genealogy.export import draw_dated_mutations
from arbores_ts._core.genealogy.path import EVENT, NULL, Path
from arbores_ts._core.genealogy.tree import copy_tree, root_of
from arbores_ts._problem import MISSING, UNKNOWN

SITES = 4000
#: The chance that a right draw fails one comparison.
LEVEL = 1e-4
#: The tree (((0, 1), 2), (3, 4)).
PATH = Path(
    0,
    SITES,
    np.array([[0, 1], [3, 4], [2, 5], [6, 7]], np.int32),
    np.array([0.2, 0.5, 0.9, 1.6]),
    np.empty(0, EVENT),
)
TREE = Tree(PATH.children, PATH.times)
NAMED = {-1.0 - u if u < TREE.leaves else time: u for u, time in TREE.time.items()}


def draw(scenario, calls, stated):
    """The same site at every base: for each, the root allele and its (node, age, allele)s."""
    problem = scenario.problem(range(SITES), [calls] * SITES, [stated] * SITES)
    records = draw_dated_mutations(one_block(PATH, make_sites(problem), scenario.model()), 1)
    found = []
    for _, below, age, allele in records.tolist():
        if age == np.inf:
            found.append((allele, []))
        else:
            found[-1][1].append((NAMED[below], age, allele))
    assert len(found) == SITES
    return found


@pytest.mark.parametrize(
    "infinite, calls, stated, error",
    [
        (True, [1, MISSING, MISSING, 0, 0], 0, 0.0),
        (True, [1, 1, 1, 0, 0], UNKNOWN, 0.0),
        (True, [1, 1, 0, 0, 0], 1, 0.1),
        (True, [0, 0, MISSING, MISSING, MISSING], 0, 0.0),
        (False, [1, 0, 1, 0, 1], 0, 0.0),
        (False, [1, 1, 0, 0, 0], 1, 0.1),
        (False, [MISSING, 1, 0, 1, 0], UNKNOWN, 0.0),
        (False, [1, MISSING, 1, 1, MISSING], 0, 0.0),
    ],
)
def test_branches_and_root_alleles(infinite, calls, stated, error):
    rate = 0.8
    scenario = Scenario(
        length=SITES, infinite=infinite, mutation=((0, rate),), ancestral_error=error
    )
    ways = plain.histories(TREE, TREE.lengths(), calls, rate, infinite, stated, error)
    ways = {way: chance for way, chance in ways.items() if chance > 0}
    seen = Counter()
    for root, mutations in draw(scenario, calls, stated):
        seen[root, tuple(sorted(node for node, _, _ in mutations))] += 1
        mutated = {node for node, _, _ in mutations}
        for node, _, allele in mutations:
            assert allele == (root + len(mutated.intersection(TREE.ancestors(node)))) % 2
    assert seen.keys() <= ways.keys()
    total = sum(ways.values())
    for way, chance in ways.items():
        assert stats.binomtest(seen[way], SITES, chance / total).pvalue > LEVEL / len(ways), way


def test_ages_are_uniform_in_generations_when_the_size_changes():
    epochs = ((0.0, 0.2, 0.0), (0.02, 5.0, 1.0), (1.5, 0.5, 0.0))
    scenario = Scenario(length=SITES, infinite=False, mutation=((0, 0.5),), epochs=epochs)
    lengths, shares = TREE.lengths(), []
    for _, mutations in draw(scenario, [1, 0, 1, 0, 1], 0):
        ages = [age for _, age, _ in mutations]
        assert ages == sorted(ages, reverse=True)
        shares += [(age - TREE.time[u]) / lengths[u] for u, age, _ in mutations]
    assert 0 < min(shares) and max(shares) < 1
    assert stats.kstest(shares, "uniform").pvalue > LEVEL


def test_times_in_the_output_are_uniform_on_their_branches():
    rates = {"population_size": 1e4, "mutation_rate": 2e-8, "recombination_rate": 1e-8}
    data, shares = simulated(8, 50_000, **rates), []
    for ts in arbores_ts.sample(data, **rates, num_samples=20, burn_in=5, thin=1, seed=1):
        bottom = ts.nodes_time[ts.mutations_node]
        top = ts.nodes_time[ts.edges_parent[[mutation.edge for mutation in ts.mutations()]]]
        shares.extend((ts.mutations_time - bottom) / (top - bottom))
    assert len(shares) > 1000
    assert stats.kstest(shares, "uniform").pvalue > LEVEL


@entry
def shortcut_and_whole(path, sites, model, rng):
    """For each site: the floor on the lone mutation's chance, and if picks under it draw that."""
    block = load_block(path, model, len(path.times) + 1, len(sites.table), 8)
    tree, found = block.tree, np.zeros((len(sites.table), 2))
    length = copy_tree(block.first, tree, block.order) + tree[root_of(tree)].time
    for i, site in enumerate(sites.table):
        node, root = _lone_mutation(block, site, sites.genotypes[i], sites.genotypes[i].sum())
        floor = _least_chance(tree, site, model, node, root, length) if node != NULL else 0.0
        found[i, 0], found[i, 1] = floor, True
        for pick in (1e-9, 0.5 * floor, (1 - 1e-12) * floor):
            block.head[0].mutations = 0
            drawn = _draw_any(block, sites, model, i, length, pick, rng)
            is_same = block.head[0].mutations == 1 and block.mutations[0].node == node
            found[i, 1] *= floor == 0 or (is_same and drawn == root)
    return found


@pytest.mark.parametrize("error", [0.0, 0.2, None])
@pytest.mark.parametrize("rate", [1e-5, 0.01, 0.2])
def test_the_shortcut_only_takes_what_the_whole_draw_would(rate, error):
    patterns = list(itertools.product((0, 1), repeat=6))[1:-1]
    scenario = Scenario(
        haplotypes=6,
        length=len(patterns),
        infinite=False,
        recombination=((0, 0.0),),
        mutation=((0, rate),),
        ancestral_error=error,
    )
    stated = [UNKNOWN if error is None else 0] * len(patterns)
    sites, floors = make_sites(scenario.problem(range(len(patterns)), patterns, stated)), []
    for seed in range(100):
        path = draw_path(scenario, random.Random(seed))
        found = shortcut_and_whole(path, sites, scenario.model(), np.ones(1, np.uint64))
        assert found[:, 1].all()
        floors.extend(found[:, 0])
    assert np.count_nonzero(floors) > 200
