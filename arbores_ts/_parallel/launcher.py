"""Finds out from the environment how this process was started, and joins the ranks of its job."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from arbores_ts._parallel.cores import usable_cores
from arbores_ts._parallel.team import Alone, Launch, World

#: The variables in which launchers give a process its rank and the job's size. Slurm comes last,
#: because an mpirun inside an allocation starts its own daemons with srun.
_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
#: Launchers that give a rank but no size.
_RANK_VARIABLES = ("PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE", "PMI_ID")
#: Set by Open MPI, by the Hydra of MPICH, Intel MPI and MVAPICH, and by other launchers.
_NEVER_FROM_SLURM = (
    *("OMPI_COMM_WORLD_RANK", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_RANK"),
    *("PALS_RANKID", "ALPS_APP_PE", "PMI_ID"),
)


def find_launch() -> Launch | None:
    """None for a process that no launcher started, or that was told to ignore it."""
    environment = os.environ
    if environment.get("ARBORES_TS_MPI") == "0" or _is_typed_into_slurm_shell():
        return None
    for rank, size in _VARIABLES:
        if environment.get(rank, "").isdigit() and environment.get(size, "").isdigit():
            return Launch(int(environment[rank]), int(environment[size]))
    for rank in _RANK_VARIABLES:
        if environment.get(rank, "").isdigit():
            return Launch(int(environment[rank]), None)
    return None


def _is_typed_into_slurm_shell() -> bool:
    """Whether the ranks in the environment are those of `srun --pty bash`, and not of this job.

    That shell is task 0 of a step, with the variables of Slurm's PMI plug-in. An mpirun or srun
    that is typed into it passes on SLURM_PTY_PORT too, so it must be known by other signs.
    """
    environment = os.environ
    return (
        "SLURM_PTY_PORT" in environment
        and not any(name in environment for name in _NEVER_FROM_SLURM)
        and environment.get("PMIX_NAMESPACE", "slurm").startswith("slurm")
        and environment.get("SLURM_PROCID", "0") == "0"
        and _may_be_shell(environment.get("SLURM_TASK_PID", ""))
    )


def _may_be_shell(task: str) -> bool:
    """False if the process that Slurm started is this one, or is known to have no terminal."""
    if not task.isdigit():
        return True
    if task == str(os.getpid()):
        return False
    try:
        # After the name come the state, the parent, the group, the session and the terminal.
        return Path("/proc", task, "stat").read_bytes().rpartition(b")")[2].split()[4] != b"0"
    except (OSError, IndexError):
        return True


def is_first_process() -> bool:
    """Whether this is the process that speaks for the job."""
    launch = find_launch()
    return launch is None or launch.rank == 0


def default_threads() -> int:
    """One under mpirun, and otherwise the cores that this process may use."""
    launch = find_launch()
    # Slurm runs plain programs under srun too, as one task with several cores.
    if launch is not None and (launch.size != 1 or "SLURM_STEP_NUM_TASKS" not in os.environ):
        return 1
    return usable_cores()


@contextmanager
def join_job() -> Iterator[World]:
    """The team of all ranks. An exception on any of them is raised on all, on leaving the block."""
    launch = find_launch()
    if launch is None or launch.size == 1:
        yield Alone()
        return
    from arbores_ts._parallel.mpi import connect

    with connect(launch) as team:
        yield team
