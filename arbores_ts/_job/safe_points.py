"""Holds back a signal's exception until it can be raised without crashing the process.

Python runs a handler at its next instruction. After a long compiled call, that is in the code that
numba calls to turn the result into objects, and numba does not survive an exception there.
"""

import sys
from collections.abc import Callable
from types import FrameType
from typing import Any

#: No compiled code is called from these, so the libraries that they call may be interrupted too.
_WITHOUT_NUMBA = ("arbores_ts._inputs.", "arbores_ts._analysis.")
_HANDLERS = (__name__, "arbores_ts._job.signals")


def when_safe(action: Callable[[], object], frame: FrameType | None) -> None:
    """For a handler, with its frame. Do `action` now, or as soon as this package's code goes on."""
    if _is_safe(frame):
        action()
        return
    profiler = sys.getprofile()

    def watch(frame: FrameType, event: str, argument: Any) -> None:
        if _is_safe(frame):
            # A profiler that is written in C cannot be put back from here.
            sys.setprofile(profiler if callable(profiler) else None)
            action()

    sys.setprofile(watch)


def _is_safe(top: FrameType | None) -> bool:
    frame = top
    while frame is not None:
        module = str(frame.f_globals.get("__name__"))
        if module.startswith("arbores_ts.") and module not in _HANDLERS:
            return frame is top or module.startswith(_WITHOUT_NUMBA)
        frame = frame.f_back
    return True
