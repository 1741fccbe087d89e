"""Teams of ranks."""

import itertools
from pathlib import Path

import harness
import pytest

from arbores_ts._parallel.groups import form_groups


def test_collectives_work_and_no_failure_hangs():
    program = Path(__file__).with_name("team_program.py")
    status, output = harness.run(harness.python(program, ranks=5))
    assert "collectives passed" in output, output
    assert status != 0 and harness.errors(output) == ["error: nobody is listening"]


def test_every_rank_and_chain_is_in_one_group():
    for ranks, chains, blocks in itertools.product(range(1, 10), range(1, 10), (1, 3, 100)):
        groups = form_groups(ranks, chains, blocks)
        assert [rank for group in groups for rank in group.ranks] == list(range(ranks))
        assert [chain for group in groups for chain in group.chains] == list(range(chains))
        assert all(group.ranks and group.chains for group in groups)


@pytest.mark.parametrize(
    ("ranks", "chains", "blocks", "shape"),
    [
        (64, 4, 1000, [(16, 1)] * 4),
        (2, 4, 1000, [(1, 2)] * 2),
        (2, 3, 1000, [(2, 3)]),
        (2, 3, 1, [(1, 2), (1, 1)]),
    ],
)
def test_groups_leave_no_rank_idle_that_could_work(ranks, chains, blocks, shape):
    assert [(len(c.ranks), len(c.chains)) for c in form_groups(ranks, chains, blocks)] == shape
