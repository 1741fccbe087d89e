"""Every use of a name that numba does not promise to keep.

Each only saves time, and each is given up if it fails: under a numba that has changed them the
program still runs, but compiles for longer, and at every start.
"""

import contextlib
import json
import pickle
from collections.abc import Callable, Iterator
from typing import Any

import numba

from arbores_ts._core.cache import entry_name, read_entry, write_entry

_PRIVATE_OPTIONS = ("_nrt", "no_cpython_wrapper", "no_cfunc_wrapper")


def make_dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """`numba.njit`, cached if the function is this package's."""
    options = {name: value for name, value in options.items() if _is_option(name)}
    dispatcher = numba.njit(**options)(function)
    with contextlib.suppress(AttributeError):
        if function.__module__.startswith("arbores_ts."):
            dispatcher._cache = _Cache(function, options, dispatcher._cache)
    with contextlib.suppress(AttributeError):
        dispatcher.get_call_template = _widening(dispatcher.get_call_template)
    return dispatcher


@contextlib.contextmanager
def watch_compiling(notify: Callable[[str], None]) -> Iterator[None]:
    """Calls `notify` with the module of each function that is not found in the cache."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(Exception):
            from numba.core import event

            class Listener(event.Listener):
                def on_start(self, compilation: Any) -> None:
                    with contextlib.suppress(AttributeError, LookupError, TypeError):
                        notify(compilation.data["dispatcher"].py_func.__module__ or "")

                def on_end(self, compilation: Any) -> None:
                    pass

            stack.enter_context(event.install_listener("numba:compile", Listener()))
        yield


def _is_option(name: str) -> bool:
    """An unknown option would fail only at the first call."""
    if name not in _PRIVATE_OPTIONS:
        return True
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return False
    return hasattr(CPUTargetOptions, name)


def _widening(get_call_template: Callable[..., Any]) -> Callable[..., Any]:
    """Otherwise each literal argument and each width of integer is compiled anew."""

    def widen(kind: Any) -> Any:
        kind = numba.types.unliteral(kind)
        return numba.int64 if isinstance(kind, numba.types.Integer) and kind.signed else kind

    def widened(*arguments: Any, **keywords: Any) -> Any:
        with contextlib.suppress(Exception):
            arguments = [widen(kind) for kind in arguments[0]], *arguments[1:]
        return get_call_template(*arguments, **keywords)

    return widened


class _Cache:
    """Stands in for a dispatcher's own cache, which is idle, and answers any other request."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any], idle: Any) -> None:
        self._function, self._idle = function, idle
        self._options = json.dumps(options, sort_keys=True, default=sorted)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._idle, name)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        with contextlib.suppress(Exception):
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            signature, context = arguments
            if (payload := read_entry(self._name(signature))) is not None:
                rtsys.initialize(context)  # far cheaper than the refresh that numba's cache makes
                return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        with contextlib.suppress(Exception):
            from numba.core.serialize import dumps

            signature, result = arguments
            write_entry(self._name(signature), dumps(result._reduce()))

    def _name(self, signature: Any) -> str:
        module = self._function.__module__.removeprefix("arbores_ts.")
        return entry_name(module, self._function.__name__, f"{signature} {self._options}")
