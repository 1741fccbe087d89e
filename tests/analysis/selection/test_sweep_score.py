"""The sweep score of a tree, against closed forms and msprime's coalescent."""

import math

import msprime
import numpy as np
import pytest
from fake_runs import LEFT, RIGHT, SIZE, draws, write_run
from true_runs import trials

from arbores_ts import InputError, load, summarise
from arbores_ts._analysis.selection import neutral, scores

REPLICATES = 3000


@pytest.mark.parametrize("hazard", [1e-5, 3e-3, 0.11, 1.7])
def test_small_samples_have_their_closed_forms(hazard):
    def chance(n, copies):
        return 10 ** -neutral.surprise(n, np.array([copies]), np.array([hazard]))[0]

    assert chance(2, 2) == pytest.approx(-math.expm1(-hazard), rel=2e-3)
    assert chance(3, 2) == pytest.approx(-math.expm1(-3 * hazard), rel=2e-3)
    both = -1.5 * math.expm1(-hazard) + 0.5 * math.expm1(-3 * hazard)
    assert chance(3, 3) == pytest.approx(both, rel=2e-3)


def test_a_tiny_chance_keeps_its_digits():
    """So soon, each of the n - 1 waits has a flat density."""
    n, hazard = 40, 2.0**-16
    rates = sum(math.log10(math.comb(j, 2)) for j in range(2, n + 1))
    expected = math.log10(math.factorial(n - 1)) - rates - (n - 1) * math.log10(hazard)
    assert expected > 100
    found = neutral.surprise(n, np.array([n]), np.array([hazard]))
    assert found == pytest.approx(expected, abs=0.01)


def test_the_hazard_is_that_of_msprime():
    times = np.array([0, 100, 848, 3000, 8800, 20_000])
    debugger = trials.history(trials.BOTTLENECK).debug()
    _, apart = debugger.coalescence_rate_trajectory(np.arange(20_001, step=4), {0: 2})
    found = neutral.hazards(np.array(trials.BOTTLENECK, float), 2, times)
    np.testing.assert_allclose(found, -np.log(apart[times // 4]), rtol=0.01)


def clades_by(ages, time, copies):
    """The share of neutral trees with such a clade by that time, and the score that it gets."""
    options = {"demography": trials.history(trials.BOTTLENECK), "random_seed": 1}
    sets = [msprime.SampleSet(1, time=age, ploidy=1) for age in ages]
    seen = 0
    for ts in msprime.sim_ancestry(sets, num_replicates=REPLICATES, **options):
        tree = ts.first()
        seen += any(tree.num_samples(u) >= copies for u in np.flatnonzero(ts.nodes_time <= time))
    flat = msprime.RateMap.uniform(1, 1e-8)
    scorer = scores.Scorer(trials.as_run(ts, flat, flat, trials.BOTTLENECK), ts)
    epochs = np.array(trials.BOTTLENECK, float)
    return seen / REPLICATES, 10 ** -scorer._score(epochs, np.array([time]), np.array([copies]))[0]


@pytest.mark.parametrize("ages", [[0] * 12, [900] * 12, [0] * 12 + [3000] * 6])
def test_the_chance_of_a_large_clade_is_exact_among_haplotypes_of_one_age(ages):
    seen, stated = clades_by(ages, ages[0] + 1500, 8)
    assert 0.02 < stated < 0.5
    assert abs(seen - stated) < 4 * math.sqrt(stated * (1 - stated) / REPLICATES)


def test_the_chance_is_a_bound_among_haplotypes_of_many_ages():
    seen, stated = clades_by(range(0, 1200, 100), 2000, 8)
    assert 0 < seen < stated < 0.5


def by_hand(ts, position, size):
    tree = ts.at(position)
    inner = [u for u in tree.nodes() if tree.is_internal(u)]
    copies, hazard = np.array([*map(tree.num_samples, inner)]), ts.nodes_time[inner] / (2 * size)
    return neutral.surprise(ts.num_samples, copies, hazard).max()


def test_each_draw_is_scored_under_its_own_sizes(tmp_path):
    chain, sizes = draws(3), np.array([500.0, 4000, 30_000])
    arrays = {"size_times": np.array([0.0]), "size": sizes[None, :, None]}
    run = load(write_run(tmp_path, [chain], arrays=arrays, epochs=[(0, SIZE, 0)]))
    found = run.statistic("sweep_score", windows=[1000, 1001])
    expected = [by_hand(ts, 1000, size) for ts, size in zip(chain, sizes, strict=True)]
    np.testing.assert_allclose(found[0, :, 0], expected)


def test_a_window_has_the_highest_of_its_observed_trees(tmp_path):
    run = load(write_run(tmp_path, [draws(4)], [(950, 1510)], epochs=[(0, 20 * SIZE, 0)]))
    middles = scores.cells(run, run[0]).middle
    assert len(middles) > 3 and not np.any((950 <= middles) & (middles < 1510))
    highest = [max(by_hand(ts, x, 20 * SIZE) for x in middles) for ts in run]
    np.testing.assert_allclose(run.statistic("sweep_score")[0], highest)
    values, table = (
        run.statistic("sweep_score", windows=100),
        summarise(run, "sweep_score", window_size=100),
    )
    assert (table["left"][0], table["right"][-1]) == (LEFT, RIGHT)
    np.testing.assert_array_equal(np.isnan(table["mean"]), table["observed_bases"] == 0)
    for key in ("mean", "lower", "upper"):
        np.testing.assert_allclose(getattr(run.summary(values), key), table[key])
    with pytest.raises(InputError, match="does not take sample_sets"):
        run.statistic("sweep_score", sample_sets="populations")


def test_a_large_sample_is_scored_by_a_subtree(tmp_path, monkeypatch):
    monkeypatch.setattr(scores, "_MOST_HAPLOTYPES", 4)
    run = load(write_run(tmp_path, [draws(3)], epochs=[(0, 20 * SIZE, 0)]))
    expected = [by_hand(ts.simplify([0, 2, 3, 5]), 700, 20 * SIZE) for ts in run]
    np.testing.assert_allclose(run.statistic("sweep_score", windows=[700, 701])[0, :, 0], expected)
