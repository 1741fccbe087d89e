"""How a process learns that it is one rank of a job."""

import os
import pty
import subprocess
import sys

import harness
import pytest

import arbores_ts
from arbores_ts._parallel import launcher
from arbores_ts._parallel.launcher import Launch, default_threads, find_launch

SHELL = "SLURM_PTY_PORT=1 SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=64"
PMI2, PMIX = "PMI_RANK=0 PMI_SIZE=64 PMI_FD=9", "PMIX_RANK=0 PMIX_NAMESPACE=slurm.pmix.7.0"


def environment(variables):
    return dict(pair.split("=") for pair in variables.split())


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ("", None),
        ("PMI_RANK=1 PMI_SIZE=4", Launch(1, 4)),
        ("PMI_RANK=1 PMI_SIZE=4 ARBORES_TS_MPI=0", None),
        ("PMIX_RANK=3", Launch(3, None)),
        ("SLURM_PROCID=0 SLURM_NTASKS=64", None),  # a batch script, outside srun
        ("SLURM_PROCID=5 SLURM_STEP_NUM_TASKS=64", Launch(5, 64)),
        (
            "SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=1 OMPI_COMM_WORLD_RANK=9 OMPI_COMM_WORLD_SIZE=32",
            Launch(9, 32),
        ),
        (SHELL, None),
        (f"{SHELL} {PMI2}", None),
        (f"{SHELL} {PMIX}", None),
        # Launchers that are typed into that shell.
        (f"{SHELL} {PMIX} OMPI_COMM_WORLD_RANK=0 OMPI_COMM_WORLD_SIZE=2", Launch(0, 2)),
        (f"{SHELL} PMI_RANK=0 PMI_SIZE=2 MPI_LOCALNRANKS=2", Launch(0, 2)),
        (f"{SHELL} {PMI2} SLURM_TASK_PID=self", Launch(0, 64)),
        (f"{SHELL} {PMIX} SLURM_PROCID=3", Launch(3, 64)),
    ],
)
def test_launchers_are_recognised(monkeypatch, variables, expected):
    monkeypatch.setattr("os.environ", environment(variables.replace("self", str(os.getpid()))))
    monkeypatch.setattr(launcher, "usable_cores", lambda: 3)
    assert find_launch() == expected
    assert default_threads() == (3 if expected is None else 1)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(("has_terminal", "expected"), [(True, None), (False, Launch(0, 64))])
def test_a_script_under_srun_is_told_from_the_shell_by_its_terminal(
    monkeypatch, has_terminal, expected
):
    ends = pty.openpty()
    program = f"import os; {has_terminal} and os.login_tty(0); os.write(1, b'.'); os.read(0, 1)"
    with subprocess.Popen(
        harness.python("-c", program),
        stdin=ends[1],
        stdout=ends[1],
        start_new_session=not has_terminal,
    ) as task:
        try:
            assert os.read(ends[0], 1) == b"."
            monkeypatch.setattr("os.environ", environment(f"{SHELL} SLURM_TASK_PID={task.pid}"))
            assert find_launch() == expected
        finally:
            task.kill()
            for end in ends:
                os.close(end)


def test_in_slurm_s_shell_a_plain_run_is_plain_and_mpirun_still_works(vcf, out, unbroken):
    shell = environment(f"{SHELL} PMI_RANK=0 PMI_SIZE=64")
    assert "on 1 rank" in harness.succeed(harness.command(vcf, out), **shell)
    harness.assert_same(arbores_ts.load(out), unbroken)
    assert "on 2 ranks" in harness.succeed(harness.command(vcf, out, 2, overwrite=True), **shell)
