"""Turns the signals with which a scheduler or a user ends a job into an orderly stop."""

import atexit
import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from arbores_ts._errors import ArboresError, Stopped
from arbores_ts._job.safe_points import when_safe

_FROM_SCHEDULERS = (signal.SIGTERM, signal.SIGUSR1)
_SIGNALS = (signal.SIGINT, *_FROM_SCHEDULERS)
#: Those that a program is likely to turn into an exception of its own.
_OTHERS = (signal.SIGALRM, signal.SIGHUP, signal.SIGUSR2)
#: Schedulers follow SIGTERM with SIGKILL: Slurm after 30 seconds, and PBS after 10.
_SECONDS_AFTER_TERM = 5.0


class _Ending:
    """What the command does between the end of its job and its exit, whose status is settled."""

    def __init__(self) -> None:
        self.is_protected, self._deadline = False, math.inf

    def protect(self) -> None:
        """Once a job has caught them, let no scheduler's signal kill this process."""
        self.is_protected = True
        atexit.register(self._ignore)  # Python drops its handlers before MPI has shut down

    def handle(self, number: int, frame: Any) -> None:
        if self.is_protected and number == signal.SIGTERM:
            self._deadline = min(self._deadline, time.monotonic() + _SECONDS_AFTER_TERM)

    def require_time(self) -> None:
        """For work that can be left undone, to call between its steps."""
        if time.monotonic() >= self._deadline:
            raise ArboresError("SIGTERM left no time for it")

    def _ignore(self) -> None:
        for number in _FROM_SCHEDULERS:
            signal.signal(number, signal.SIG_IGN)


ending = _Ending()


class Signals:
    """Raises `Stopped` at once, until there is work to lose and `defer` has been called."""

    def __init__(self) -> None:
        self.received = False
        self._alarm: Callable[[], None] | None = None
        self._first_time = 0.0

    def defer(self, alarm: Callable[[], None]) -> None:
        """From now on a signal only calls `alarm`, and the sweep in hand is finished."""
        self._alarm = alarm
        if self.received:  # the exception was swallowed, as happens inside a callback from C
            alarm()

    def handle(self, number: int, frame: Any) -> None:
        ending.handle(number, frame)
        if not self.received:
            self.received, self._first_time = True, time.monotonic()
            if self._alarm is None:
                _stop("stopped before the first sweep: continue with --resume", frame)
            else:
                self._alarm()
        # One signal can arrive twice, from the terminal or scheduler and again from mpirun.
        elif number == signal.SIGINT and time.monotonic() > self._first_time + 1:
            _stop("stopped at once: --resume continues from the last checkpoint", frame)


def _stop(message: str, frame: Any) -> None:
    def stop() -> None:
        raise Stopped(message)

    when_safe(stop, frame)


def _made_safe(handler: Callable[[int, Any], Any]) -> Callable[[int, Any], None]:
    return lambda number, frame: when_safe(lambda: handler(number, frame), frame)


@contextlib.contextmanager
def catch_signals(wanted: bool) -> Iterator[Signals]:
    """A signal that is not `wanted` keeps its handler, which may raise, as Python's does."""
    signals, previous = Signals(), {}
    if threading.current_thread() is threading.main_thread():
        for number in (*_SIGNALS, *_OTHERS):
            if wanted and number in _SIGNALS:
                previous[number] = signal.signal(number, signals.handle)
            elif callable(own := signal.getsignal(number)):
                previous[number] = signal.signal(number, _made_safe(own))
    try:
        yield signals
    finally:
        for number, handler in previous.items():
            if ending.is_protected and number in _FROM_SCHEDULERS:
                handler = ending.handle
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
