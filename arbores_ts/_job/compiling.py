"""Tells the user about the pause in which the sampler is compiled."""

from contextlib import AbstractContextManager

from arbores_ts._core.compiling.cache import find_folder
from arbores_ts._core.compiling.numba_internals import watch_compiling
from arbores_ts._job.log import Log


def announce_compiling(log: Log) -> AbstractContextManager[None]:
    """Say so, once, if code turns out not to be in the cache."""
    has_spoken = False

    def announce(module: str) -> None:
        nonlocal has_spoken
        # Other threads of the user's program may compile functions of their own.
        if module.startswith("arbores_ts.") and not has_spoken:
            has_spoken = True
            how_often = "once"
            if find_folder() is None:
                how_often = "at every start: set NUMBA_CACHE_DIR to a folder only you can write"
            log.say(
                f"Compiling for this machine. That takes a minute or two, and is done {how_often}."
            )

    return watch_compiling(announce)
