"""Summaries of draws whose samples are not all from the present."""

import itertools

import msprime
import numpy as np
import pytest
from fake_runs import LEFT, RIGHT, draws, write_run

from arbores_ts import load, summarise
from arbores_ts._analysis.paper.summaries import minimum_tmrca, most_probable_structure
from arbores_ts._analysis.statistics.coalescence import pair_rates
from arbores_ts._analysis.summary.table import rows

AGES = (0, 700.1, 1500.3)
PAIRS = list(itertools.combinations(range(6), 2))


@pytest.fixture(scope="module")
def posterior(tmp_path_factory):
    return load(write_run(tmp_path_factory.mktemp("run"), [draws(1, ages=AGES) * 3]))


@pytest.fixture(scope="module")
def tmrcas(posterior):
    """By base and pair."""
    trees = [tree.copy() for tree in posterior[0].trees() if tree.num_edges]
    times = [[tree.tmrca(*pair) for pair in PAIRS] for tree in trees]
    return np.repeat(times, [int(tree.span) for tree in trees], axis=0)


def test_a_pairs_tmrca_counts_from_the_present(posterior, tmrcas):
    def means(pairs):
        return summarise(posterior, "pair_tmrca", window_size=RIGHT, pairs=pairs)["mean"]

    expected = dict(zip(PAIRS, tmrcas.mean(axis=0), strict=True))
    assert len(tmrcas) == RIGHT - LEFT
    assert means("all") == pytest.approx(list(expected.values()))
    assert means("individuals") == pytest.approx([expected[k, k + 1] for k in (0, 2, 4)])
    between = np.mean([expected[pair] for pair in itertools.product((0, 1), (4, 5))])
    assert means("ann:cat") == pytest.approx([between])


def test_the_papers_summaries_keep_the_ages(posterior, tmrcas):
    assert minimum_tmrca(posterior[0]) == pytest.approx(tmrcas.min(axis=0))
    times = most_probable_structure(posterior).trees.nodes_time
    assert times[:6].tolist() == np.repeat(AGES, 2).tolist()


def test_no_coalescence_rate_before_a_pair_exists(posterior):
    table = summarise(posterior, "coalescence_rate", time_windows=[1500])
    south = rows(table, (table["group_1"] == "south") | (table["group_2"] == "south"))
    assert south["probability"].tolist() == [0, 1, 0, 1]


def test_coalescence_rates_are_those_of_the_population():
    samples = [msprime.SampleSet(6, time=age) for age in (0, 700, 1500)]
    ts = msprime.sim_ancestry(
        samples, population_size=1000, sequence_length=5e7, recombination_rate=1e-8, random_seed=1
    )
    sets = [ts.samples()[:12], ts.samples()[12:]]
    rates = pair_rates(ts, np.array([0, 1000, 2000, np.inf]), sets, [(0, 0), (0, 1), (1, 1)])
    # About 2,000 units of recombination give each rate a standard error of 3% to 5%.
    assert rates == pytest.approx(np.full((3, 3), 1 / 2000), rel=0.15)
