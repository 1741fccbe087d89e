"""The MPI transport: the only module that uses mpi4py.

No call blocks inside MPI while a peer may be busy. Waiting is a polling loop, which lets a rank
sleep, run its signal handlers and notice that another rank has failed.
"""

import os
import pickle
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from arbores_ts._errors import ArboresError, InputError, exit_status
from arbores_ts._parallel.team import Launch, Team, Traffic, World

_DATA, _FAILURE, _ALARM = range(3)
#: A wait polls for this long. It then sleeps for a share of the time already waited, so that
#: sleeping adds at most that share to the wait, and a long wait costs almost no CPU.
_SPIN_SECONDS, _SLEEP_SHARE, _LONGEST_SLEEP = 2e-2, 1 / 32, 5e-3
#: How long a failed rank waits for the others to stop before it aborts the job.
_GRACE_SECONDS = 30.0
#: Open MPI counts a message's bytes in an int, so longer data travel in parts of this size.
_PART_BYTES = 2**30
_WITHOUT_MPI = "If this is meant to be a plain run, set ARBORES_TS_MPI=0"


class _PeerFailed(BaseException):
    """Unwinds a healthy rank. `connect` replaces it with the failed rank's exception."""


class _Wire:
    """Pickled messages between the processes of the job, on a communicator of their own."""

    def __init__(self, mpi: Any) -> None:
        self.mpi = mpi
        self.comm, ready = mpi.COMM_WORLD.Idup()
        self.traffic = Traffic()
        #: Unfinished requests, each with the buffer that must outlive it.
        self.pending: list[tuple[Any, memoryview | bytearray]] = []
        self.wait(ready.Test)

    def wait(self, done: Callable[[], bool]) -> None:
        start = time.perf_counter()
        while not done():
            waited = time.perf_counter() - start
            if waited < _SPIN_SECONDS:
                os.sched_yield()
            else:
                time.sleep(min(waited * _SLEEP_SHARE, _LONGEST_SLEEP))
        self.traffic.waited += time.perf_counter() - start

    def send(self, data: bytes, destination: int, tag: int) -> None:
        """The first part that is not full is the last. MPI keeps them in order."""
        for start in range(0, len(data) + 1, _PART_BYTES):
            part = memoryview(data)[start : start + _PART_BYTES]
            self.pending.append((self.comm.Isend(part, destination, tag), part))
            self.traffic.messages += 1
        self.traffic.bytes += len(data)

    def start_receiving(self, source: int, tag: int) -> bytearray | None:
        """The buffer that the next such message will fill, or None if none has been sent yet."""
        status = self.mpi.Status()
        message = self.comm.Improbe(source, tag, status)
        if message is None:
            return None
        buffer = bytearray(status.Get_count(self.mpi.BYTE))
        self.pending.append((message.Irecv(buffer), buffer))
        return buffer

    def is_idle(self) -> bool:
        self.pending = [entry for entry in self.pending if not entry[0].Test()]
        return not self.pending

    def exchange(self, outgoing: Mapping[int, Any], sources: Iterable[int]) -> dict[int, Any]:
        for destination, item in outgoing.items():
            self.send(pickle.dumps(item, pickle.HIGHEST_PROTOCOL), destination, _DATA)
        parts: dict[int, list[bytearray]] = {source: [] for source in sources}
        awaited = set(parts)

        def done() -> bool:
            for source in tuple(awaited):
                if (buffer := self.start_receiving(source, _DATA)) is not None:
                    parts[source].append(buffer)
                    if len(buffer) < _PART_BYTES:
                        awaited.remove(source)
            if self.is_idle() and not awaited:
                return True
            if self.comm.Iprobe(self.mpi.ANY_SOURCE, _FAILURE):
                raise _PeerFailed
            return False

        self.wait(done)
        return {source: pickle.loads(_joined(own)) for source, own in parts.items()}

    def close(self, error: BaseException | None) -> BaseException | None:
        """Meet every other rank, and agree on the exception (the lowest rank's), if any."""
        rank, size = self.comm.Get_rank(), self.comm.Get_size()
        deadline = float("inf")
        if error is not None and not self.comm.Iprobe(self.mpi.ANY_SOURCE, _FAILURE):
            # Staggered, so that if several ranks fail at once only one of them speaks.
            deadline = time.monotonic() + _GRACE_SECONDS + min(rank, 30)
            for other in range(size):
                self.send(b"", other, _FAILURE)

        def drained() -> bool:
            while self.start_receiving(self.mpi.ANY_SOURCE, self.mpi.ANY_TAG) is not None:
                pass
            if error is not None and time.monotonic() > deadline:
                print(f"error: {_portable(error, rank)}", file=sys.stderr, flush=True)
                self.comm.Abort(exit_status(error))
            return self.is_idle()

        self.wait(drained)
        barrier = self.comm.Ibarrier()
        self.wait(lambda: drained() and barrier.Test())
        first = self.comm.allreduce(size if error is None else rank, self.mpi.MIN)
        if first == size:
            # After a failure it is kept: a stray message must not reach a later communicator.
            self.comm.Free()
            return None
        own = _portable(error, rank) if error is not None and rank == first else None
        shared = self.comm.bcast(own, first)
        return error if rank == first else shared


def _joined(parts: list[bytearray]) -> bytearray:
    """Empties the list as it goes, so that the data are not held twice."""
    if len(parts) == 1:
        return parts.pop()
    whole = bytearray()
    while parts:
        whole += parts.pop(0)
    return whole


def _portable(error: BaseException, rank: int) -> BaseException:
    """The exception in a form that is sure to survive pickling."""
    if isinstance(error, ArboresError | KeyboardInterrupt):
        return error
    if isinstance(error, MemoryError):
        return MemoryError(str(error))
    return RuntimeError(f"rank {rank} failed:\n{''.join(traceback.format_exception(error))}")


class _MpiTeam(World):
    def __init__(self, wire: _Wire, members: Sequence[int]) -> None:
        self._wire, self._members = wire, members
        self.rank, self.size = members.index(wire.comm.Get_rank()), len(members)
        self.traffic = wire.traffic

    def exchange(self, outgoing: Mapping[int, Any], sources: Iterable[int]) -> dict[int, Any]:
        members, sources = self._members, list(sources)
        received = self._wire.exchange(
            {members[rank]: item for rank, item in outgoing.items() if rank != self.rank},
            [members[rank] for rank in sources if rank != self.rank],
        )
        return {
            rank: outgoing[rank] if rank == self.rank else received[members[rank]]
            for rank in sources
        }

    def subteam(self, ranks: range) -> Team:
        return _MpiTeam(self._wire, [self._members[rank] for rank in ranks])

    def raise_alarm(self, ranks: Iterable[int]) -> None:
        for rank in ranks:
            self._wire.send(b"", self._members[rank], _ALARM)

    def is_alarmed(self) -> bool:
        return bool(self._wire.comm.Iprobe(self._wire.mpi.ANY_SOURCE, _ALARM))


def _load_library(launch: Launch) -> Any:
    """mpi4py's MPI module, initialised, if it sees the job that the launcher started."""
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            "started by an MPI launcher, but no MPI library could be loaded: load your site's MPI "
            f"module, or install arbores-ts[mpich]. {_WITHOUT_MPI}"
        ) from error
    vendor = MPI.get_vendor()[0]
    mismatch = InputError(
        f"the launcher does not match the MPI library ({vendor}), so each process would run "
        "alone: use that library's own mpirun, or name the launcher's library in MPI4PY_LIBMPI. "
        + _WITHOUT_MPI
    )
    if not MPI.Is_initialized():
        # Under Open MPI's launcher other libraries abort as they start, with no hint of why.
        if "OMPI_COMM_WORLD_SIZE" in os.environ and vendor != "Open MPI":
            raise mismatch
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI execution environment")
            MPI.Init_thread()
    size = MPI.COMM_WORLD.Get_size()
    if size <= launch.rank or launch.size not in (None, size):
        raise mismatch
    return MPI


@contextmanager
def connect(launch: Launch) -> Iterator[World]:
    """The team of all ranks. An exception on any of them is raised on all, on leaving the block."""
    wire = _Wire(_load_library(launch))
    error: BaseException | None = None
    try:
        yield _MpiTeam(wire, range(wire.comm.Get_size()))
    except _PeerFailed:
        pass
    except BaseException as raised:
        error = raised
    if (error := wire.close(error)) is not None:
        raise error
