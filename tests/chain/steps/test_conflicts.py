"""Stretches of conflicting sites are found, get more work, and keep the posterior."""

import dataclasses

import harness
import numpy as np
import pytest
import tskit
from invariance import LIMIT, shifts, worst
from plans import make_plan, only, planned
from simulation import Scenario
from single_moves import sweeps

from arbores_ts._chain.steps import conflicts

#: A cut is 1,000 bases.
LONG = Scenario(
    haplotypes=4, length=400_000, recombination=((0, 1e-3),), mutation=((0, 1e-4),), infinite=False
)
ONE, OTHER, SINGLETON = [0, 0, 1, 1], [0, 1, 0, 1], [0, 0, 0, 1]


def stretches(sites, scenario=LONG, unphased=()):
    genotypes = np.array(list(sites.values()), np.int8).reshape(-1, 4)
    pairs = np.array(unphased, int).reshape(-1, 2)
    found = conflicts.find_conflicts(scenario.model(), np.array(list(sites)), genotypes, pairs)
    return found.ends.reshape(-1, 2) if found else np.empty((0, 2))


@pytest.mark.parametrize("cells", [8, 1000])
def test_a_stretch_reaches_half_a_cut_past_its_conflicts(cells, monkeypatch):
    monkeypatch.setattr(conflicts, "_CELLS_AT_ONCE", cells)
    sites = {100: ONE, 110: OTHER, 5000: ONE, 5030: SINGLETON, 5050: OTHER, 5100: ONE, 9000: OTHER}
    np.testing.assert_allclose(stretches(sites), [[0, 610], [4500, 5600]], atol=1)


@pytest.mark.parametrize(
    "sites",
    [{}, {5000: ONE, 5005: ONE}, {5000: ONE, 5100: OTHER}, {5000: ONE, 5005: [0, 1, 0, -1]}],
    ids=["no sites", "no conflict", "likely enough", "a gamete is missing"],
)
def test_other_sites_make_no_stretch(sites):
    assert not len(stretches(sites))


def test_an_individual_with_no_phase_shows_gametes_unless_both_sites_are_heterozygous():
    sites = {5000: ONE, 5005: OTHER}
    assert len(stretches(sites, unphased=[[0, 1], [2, 3]])) == 1
    assert len(stretches(sites, unphased=[[0, 3]])) == 0


def test_uncertain_haplotypes_get_the_work_too():
    problem = LONG.problem([5000, 5005], [ONE, OTHER], [0, 0])
    problem = dataclasses.replace(problem, haplotype_individual=np.arange(4, dtype=np.int32) // 2)
    assert len(planned(make_plan(problem, learn="all"), conflicts.Conflicts).ends) == 2


def test_a_long_region_may_have_a_mild_stretch_by_chance():
    mild, severe = {5000: ONE, 5005: OTHER}, {9000 + 5 * i: (OTHER, ONE)[i % 2] for i in range(5)}
    assert len(stretches(mild | severe)) == 2
    found = stretches(mild | severe, LONG.but(length=4_000_000))
    np.testing.assert_allclose(found, [[8500, 9520]], atol=1)


def test_the_extra_work_is_bounded():
    sites = {
        x + d: calls for x in range(2000, 399_000, 1500) for d, calls in ((0, ONE), (5, OTHER))
    }
    assert 10 < len(stretches(sites)) < len(sites) / 2 / 2


def test_the_samples_do_not_depend_on_the_threads_and_give_the_calls_back():
    tables = tskit.Tree.generate_star(4, span=50_000).tree_sequence.dump_tables()
    for position in range(24_900, 25_100, 20):
        site = tables.sites.add_row(position, "A")
        for node in (0, 1 + position // 20 % 3):
            tables.mutations.add_row(site, node, "T")
    ts = tables.tree_sequence()
    options = {"block_size": 25_000, "mutation_rate": 1e-8, "recombination_rate": 1e-7}
    draws = harness.sample(ts, **options)
    harness.assert_same(harness.sample(ts, threads=2, **options), draws)
    np.testing.assert_array_equal(draws[-1].genotype_matrix(), ts.genotype_matrix())


@pytest.mark.parametrize(("told", "is_right"), [(0.06, True), (0.08, False)])
def test_the_extra_passes_keep_the_posterior(told, is_right):
    """One stretch starts the region, and the cuts between blocks fall within the others."""
    scenario = Scenario()
    plan = make_plan(scenario.but(recombination=((0, told),)).problem(), block_size=8)
    step = conflicts.Conflicts(np.array([0, 5, 5, 13, 15, 22]), np.ones(3, int), 5)
    plan = only(plan, step, model=scenario.but(recombination=((0, told),)).model())
    scores, moved = shifts(scenario, sweeps(plan, 1), 1500)
    assert moved > 0.9 and (worst(scores) < LIMIT) == is_right, scores
