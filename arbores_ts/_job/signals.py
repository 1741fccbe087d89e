"""Turns the signals with which a scheduler or a user ends a job into an orderly stop."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from arbores_ts._errors import Stopped

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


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
        if not self.received:
            self.received, self._first_time = True, time.monotonic()
            if self._alarm is None:
                raise Stopped("stopped before the first sweep: continue with --resume")
            self._alarm()
        # One signal can arrive twice, from the terminal or scheduler and again from mpirun.
        elif number == signal.SIGINT and time.monotonic() > self._first_time + 1:
            raise Stopped("stopped at once: --resume continues from the last checkpoint")


@contextlib.contextmanager
def catch_signals(wanted: bool) -> Iterator[Signals]:
    signals, previous = Signals(), {}
    if wanted and threading.current_thread() is threading.main_thread():
        previous = {number: signal.signal(number, signals.handle) for number in _SIGNALS}
    try:
        yield signals
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
