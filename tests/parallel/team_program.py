"""Runs under mpirun, for test_team.py. Each stage is a job of its own."""

import functools
import pickle
import time

import numpy as np
import pytest

from arbores_ts import InputError
from arbores_ts._chain.steps.crossing import sums_of_others
from arbores_ts._moves.times.reduction import PARTIAL_SUM
from arbores_ts._parallel import mpi
from arbores_ts._parallel.launcher import find_launch, join_job
from arbores_ts._parallel.spread import lead

LARGE = 2_000_000  # too large for MPI to buffer, so a send needs its receive

with join_job() as team:
    rank, size = team.rank, team.size
    assert team.allgather(rank) == list(range(size))
    assert team.broadcast(rank + 7) == 7
    assert team.union(1 << rank) == 2**size - 1
    assert team.gather(-rank) == ([-r for r in range(size)] if rank == 0 else [])
    received = team.exchange({r: bytes([rank, r]) * LARGE for r in range(size)}, range(size))
    assert received == {r: bytes([r, rank]) * LARGE for r in range(size)}
    half = range(2) if rank < 2 else range(2, size)
    assert team.subteam(half).allgather(rank) == list(half)
    assert team.traffic.waited > 0 and team.traffic.bytes > 2 * LARGE

    assert not team.union(team.is_alarmed())
    if rank == size - 1:
        team.raise_alarm([0])
    while not team.union(team.is_alarmed()):
        time.sleep(0.001)
    assert team.is_alarmed() == (rank == 0)


# Data of any length pass through a library that refuses long messages.
class Limited:
    def __init__(self, comm):
        self.comm = comm

    def __getattr__(self, name):
        return getattr(self.comm, name)

    def Isend(self, data, *address):
        assert len(data) <= 1000
        return self.comm.Isend(data, *address)


with pytest.MonkeyPatch.context() as patch, join_job() as team:
    patch.setattr(mpi, "_PART_BYTES", 1000)
    team._wire.comm = Limited(team._wire.comm)
    overhead = len(pickle.dumps(bytes(500), pickle.HIGHEST_PROTOCOL)) - 500
    for length in (999, 1000, 1001, 3000, 20_500):
        items = [np.random.default_rng(r).bytes(length - overhead) for r in range(size)]
        assert team.exchange(dict.fromkeys(range(size), items[rank]), range(size)) == dict(
            enumerate(items)
        )

# A partial sum reaches every rank that holds its node, once, and no other rank.
with join_job() as team:
    holders = {1.0: range(size), 2.0: range(1, 4), 3.0: range(size - 2, size)}
    held = [node for node in holders if rank in holders[node]]
    own = np.zeros(len(held), PARTIAL_SUM)
    own["time"], own["ends"] = held, rank
    heard = sums_of_others(team, own, size)
    assert sorted(heard[["time", "ends"]].tolist()) == [
        (node, other) for node in own["time"] for other in holders[node] if other != rank
    ]


def whose(item):
    return 1 / item, find_launch().rank


def share_out(spread):
    ranks = [*range(size), *reversed(range(size))] * 4
    tasks = [functools.partial(whose, i) for i in range(8)]
    assert spread(tasks[1:]) == [(1 / (i + 1), ranks[i]) for i in range(7)]
    with pytest.raises(ZeroDivisionError):
        spread(tasks[2::-1])
    return spread([functools.partial(abs, -3)])


with join_job() as team:
    assert lead(team, share_out) == (None if rank else [3])

# The others are left with sends that nobody will receive, and receives that nobody will send.
with pytest.raises(InputError, match="^only here$"), join_job() as team:
    if rank == 1:
        raise InputError("only here")
    team.allgather(bytes(LARGE))

# The others have finished their work when one meets a bug.
expected = ZeroDivisionError if rank == 2 else RuntimeError
with pytest.raises(expected, match="division by zero"), join_job() as team:
    1 / (rank - 2)

with join_job() as team:
    assert team.allgather(rank) == list(range(size)), "a failed job left messages behind"
    if rank == 0:
        print("collectives passed", flush=True)

# The others never come back to MPI.
mpi._GRACE_SECONDS = 0.1
with join_job() as team:
    if rank == 0:
        raise InputError("nobody is listening")
    time.sleep(3600)
