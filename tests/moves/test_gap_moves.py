"""The bases in an individual's gaps against their plain twin, and the invariance of sweeps."""

import dataclasses
import math

import numpy as np
import plain
import pytest
from gap_moves import GAPPED, GAPS, draws, gap_shifts
from invariance import LIMIT, worst
from plans import one_block
from simulation import trees

from arbores_ts._chain.gap_sites import GapSites
from arbores_ts._core.genealogy.splice import slice_path
from arbores_ts._problem import MISSING

FLAWS = GAPPED["certain"]
SCENARIO = FLAWS.scenario.but(mutation=((0, 0.09), (6, 0.0), (8, 0.04)))


def plain_hidden(path, problem):
    """By base: the weight of its hidden mutations over that of none. NaN if it can have none."""
    found = np.full(path.right, np.nan)
    for left, right, tree in trees(path):
        for x in set(range(left, right)) - {*problem.positions.tolist()}:
            rate = plain.rate_at(SCENARIO.problem().mutation, x)
            if rate and any(FLAWS.lacks(x)):
                calls = [MISSING * lacks for lacks in FLAWS.lacks(x)]
                ways = plain.histories(tree, tree.lengths(), calls, rate, False)
                found[x] = sum(ways.values()) / ways[0, ()] - 1
    return found


@pytest.mark.parametrize("span", [(0, 24), (7, 21)])
def test_the_log_weights_are_the_twins(span):
    for _, path, problem, sites in draws("certain", 1000, 1)[:5]:
        logs = np.log1p(np.nan_to_num(plain_hidden(path, problem)))[slice(*span)]
        batch = one_block(slice_path(path, *span), sites, SCENARIO.model())
        cells = np.arange(*span) // 5 - span[0] // 5
        gap_sites = GapSites(problem.gaps, 1.0)
        np.testing.assert_allclose(gap_sites.log_weights(batch, 5)[0], np.bincount(cells, logs))
        np.testing.assert_allclose(gap_sites.log_weights(batch, 100)[0], [logs.sum()])


@pytest.mark.parametrize("length", [0.0, 3.0, 100.0])
def test_each_base_is_listed_with_the_twins_chance(length):
    (_, path, problem, sites), count = draws("certain", 1000, 1)[0], 4000
    hidden, seen, model = plain_hidden(path, problem), np.zeros(24), SCENARIO.model()
    rates = np.array([plain.rate_at(SCENARIO.problem().mutation, x) for x in range(24)])
    chances = np.minimum(rates * length * np.sqrt([np.mean(FLAWS.lacks(x)) for x in range(24)]), 1)
    for key in range(count):
        merged, rows = GapSites(problem.gaps, length).added(
            one_block(path, sites, model), sites, key
        )
        table, calls = np.delete(merged.table, rows), np.delete(merged.genotypes, rows, axis=0)
        seen[table["position"]] += 1
        assert (-calls).tolist() == [FLAWS.lacks(x) for x in table["position"]]
        assert np.allclose(1 - table["omitted"], chances[table["position"]])
    expected = np.nan_to_num((chances + hidden) / (1 + hidden))
    spread = np.sqrt(count * expected * (1 - expected).clip(0))
    assert (
        np.all(abs(seen - count * expected) <= LIMIT * spread + 1e-6)
        and math.prod(seen[:2] + 1) > 1
    )


@pytest.mark.parametrize("name", GAPPED)
def test_a_sweep_shifts_no_statistic(name):
    scores, moved = gap_shifts(name, 1000)
    assert moved > 0.9 and worst(scores) < LIMIT, scores


def test_a_gap_that_is_overlooked_is_caught():
    wrong = dataclasses.replace(FLAWS, gaps=((), (), GAPS[2])).listed_gaps()
    assert worst(gap_shifts("certain", 1000, gaps=wrong)[0]) > LIMIT
