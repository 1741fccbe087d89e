"""Teams of ranks, and how a process learns that it is in one."""

import itertools
from pathlib import Path

import harness
import pytest

from arbores_ts._parallel.groups import form_groups
from arbores_ts._parallel.launcher import Launch, default_threads, find_launch


def test_collectives_work_and_no_failure_hangs():
    program = Path(__file__).with_name("team_program.py")
    status, output = harness.run(harness.python(program, ranks=5))
    assert "collectives passed" in output, output
    assert status != 0 and harness.errors(output) == ["error: nobody is listening"]


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ("", None),
        ("PMI_RANK=1 PMI_SIZE=4", Launch(1, 4)),
        ("PMI_RANK=1 PMI_SIZE=4 ARBORES_TS_MPI=0", None),
        ("PMIX_RANK=3", Launch(3, None)),
        ("SLURM_PROCID=0 SLURM_NTASKS=64", None),  # a batch script, outside srun
        ("SLURM_PROCID=5 SLURM_STEP_NUM_TASKS=64", Launch(5, 64)),
        ("SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=64 SLURM_PTY_PORT=1", None),
        (
            "SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=1 OMPI_COMM_WORLD_RANK=9 OMPI_COMM_WORLD_SIZE=32",
            Launch(9, 32),
        ),
    ],
)
def test_launchers_are_recognised(monkeypatch, variables, expected):
    monkeypatch.setattr("os.environ", dict(pair.split("=") for pair in variables.split()))
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: {0, 1, 2}, raising=False)
    assert find_launch() == expected
    assert default_threads() == (3 if expected is None else 1)


def test_every_rank_and_chain_is_in_one_crew():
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
def test_crews_leave_no_rank_idle_that_could_work(ranks, chains, blocks, shape):
    assert [(len(c.ranks), len(c.chains)) for c in form_groups(ranks, chains, blocks)] == shape
