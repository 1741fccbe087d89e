"""The projection for many ranks: its arithmetic, and that it runs on the job's own code."""

import importlib
import re

import harness
import numpy as np
import pytest


@pytest.fixture
def arithmetic(project_root, monkeypatch):
    monkeypatch.syspath_prepend(project_root / "mpi")
    return importlib.import_module("arithmetic")


@pytest.mark.parametrize("short, line", [(4.0, (2, 2)), (11.0, (10, 0)), (1.0, (0, 2.5))])
def test_a_line_has_no_negative_term(arithmetic, short, line):
    found = arithmetic.Line.through((1, short), (4, 10.0))
    assert found == line and found(4) == 10


def test_rounds(arithmetic):
    assert [*map(arithmetic.rounds, (1, 2, 3, 4, 5, 1024))] == [0, 1, 2, 2, 3, 10]


def test_work_goes_to_the_ranks_that_have_it(arithmetic):
    blocks = np.array([[1, 2, 3, 4], [10, 20, 30, 40]])
    assert arithmetic.by_rank(blocks, np.array([0, 1, 4, 4])).tolist() == [[1, 9, 0], [10, 90, 0]]
    assert arithmetic.busiest([3, 2, 2], [0, 5, 5]) == 4
    assert arithmetic.efficiency(120, 40, 4) == 0.75


def test_a_delay_spreads_only_as_far_as_ranks_wait(arithmetic):
    clocks = np.array([5, 0, 0, 0, 0, 1])
    assert arithmetic.with_neighbours(clocks, 0).tolist() == clocks.tolist()
    assert arithmetic.with_neighbours(clocks, 2).tolist() == [5, 5, 5, 1, 1, 1]


def test_parts_that_share_a_rank(arithmetic):
    holders = [range(0, 3), range(2, 4), range(4, 5)]
    assert arithmetic.in_a_row([3, 2, 4], holders) == 5
    assert arithmetic.in_a_row([3, 2, 6], holders) == 6
    assert arithmetic.in_turns([100, 10, 1], holders, range(1, 5)).tolist() == [
        100,
        200,
        120,
        20,
        4,
    ]


def test_more_blocks_have_the_mean_and_the_spread_of_a_few(arithmetic):
    planned, rng = np.array([1.0, 1.0, 2.0, 2.0]), np.random.default_rng(1)
    seconds = np.outer([1, 3], planned * np.exp([-0.1, 0.1, -0.1, 0.1]))
    plans, drawn = arithmetic.more_blocks(planned, seconds, 10_000, rng)
    assert drawn.mean() == pytest.approx(seconds.mean())
    assert drawn[1] == pytest.approx(3 * drawn[0])
    assert np.log(drawn[0] / plans).std() == pytest.approx(0.1, rel=0.05)


def test_the_projection_runs(project_root, unbroken):
    words = "--contigs 90,60,40,30,20 --ranks 3,2000 --sample 1.2 --haplotypes 8".split()
    output = harness.succeed(harness.python(project_root / "mpi/projection.py", *words))
    rows = re.findall(r"^(\D+?)(?: +[\d.,]+%?){3}$", output, re.MULTILINE)
    assert len(rows) == 14 and rows[-1] == "efficiency of the run", output
