"""Tells the user about the pause in which the sampler is compiled."""

import contextlib
from collections.abc import Iterator

from numba.core import event

from arbores_ts._job.log import Log


class _Announcer(event.Listener):
    def __init__(self, log: Log) -> None:
        self._log, self._has_spoken = log, False

    def on_start(self, compilation: event.Event) -> None:
        # Other threads of the user's program may compile functions of their own.
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("arbores_ts.") and not self._has_spoken:
            self._has_spoken = True
            self._log.say(
                "Compiling for this machine. That takes about a minute, and is done once."
            )

    def on_end(self, compilation: event.Event) -> None:
        pass


@contextlib.contextmanager
def announce_compiling(log: Log) -> Iterator[None]:
    """Say so, once, if code turns out not to be in the cache."""
    with event.install_listener("numba:compile", _Announcer(log)):
        yield
