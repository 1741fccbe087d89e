"""Lets a lone process share out calls among copies of itself, where threads would gain nothing.

tskit and imports hold the interpreter lock. A fork starts at once, with every module loaded.
joblib's workers import them anew: with two, a small run's verdict takes 6 s of CPU, and here 3.3 s.
A `ProcessPoolExecutor` can fork, but its workers live on if the job is killed.
"""

import contextlib
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from arbores_ts._parallel.spread import Share, Spread, Task, do_share, in_order

#: Each process holds the data of its task, so memory sets a limit that the cores do not.
_MOST_PROCESSES = 4


def over_forks(cores: int, check: Callable[[], None] = lambda: None) -> Spread:
    """For a command, whose process is its own to copy. It must not have loaded MPI.

    Each process calls `check` before each task, and what that raises comes out of the Spread.
    """
    # The system libraries of macOS do not survive a fork.
    most = min(cores, _MOST_PROCESSES) if sys.platform == "linux" else 1

    def spread(tasks: Sequence[Task]) -> list[Any]:
        size = min(most, len(tasks))

        def share(rank: int) -> Share:
            return do_share(tasks, rank, size, check)

        with contextlib.ExitStack() as stack:
            others = [stack.enter_context(_forked(share, rank)) for rank in range(1, size)]
            return in_order(wait() for wait in [lambda: share(0), *others])

    return spread


@contextlib.contextmanager
def _forked(share: Callable[[int], Share], rank: int) -> Iterator[Callable[[], Share]]:
    """Gives a call that waits for the share, and does it itself if the copy could not."""
    source, sink = os.pipe()
    with open(source, "rb") as answers:
        with open(sink, "wb") as answer:
            if (process := _fork()) == 0:
                try:
                    answers.close()  # or it would wait for ever to answer a parent that was killed
                    pickle.dump(share(rank), answer)
                    answer.flush()
                finally:
                    os._exit(0)

        def wait() -> Share:
            with contextlib.suppress(Exception):
                done: Share = pickle.load(answers)
                return done
            return share(rank)

        try:
            yield wait
        finally:
            if process:
                with contextlib.suppress(OSError):  # it is gone already, if SIGCHLD is ignored
                    if not os.waitpid(process, os.WNOHANG)[0]:
                        os.kill(process, signal.SIGKILL)
                        os.waitpid(process, 0)


def _fork() -> int | None:
    """None if the system refuses."""
    with contextlib.suppress(OSError), warnings.catch_warnings():
        # Python warns if there are other threads. The sampler's are idle, and hold no lock.
        warnings.simplefilter("ignore", DeprecationWarning)
        return os.fork()
    return None
