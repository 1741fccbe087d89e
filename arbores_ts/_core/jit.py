"""The compile options, in one place.

`entry` functions are called from Python, and may allocate. The others are called from compiled
code only. They cannot allocate, which frees them from reference counting, and they have no Python
wrapper, which halves the time they take to compile.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numba
from numba.core import types

from arbores_ts._core.cache import Cache

Function = TypeVar("Function", bound=Callable[..., Any])
#: An element of a structured array, which compiled code handles by reference.
Record: TypeAlias = Any

_INNER = {"_nrt": False, "no_cpython_wrapper": True}
_caches: dict[str, Cache] = {}


def _widen(kind: types.Type) -> types.Type:
    kind = types.unliteral(kind)
    return types.int64 if isinstance(kind, types.Integer) and kind.signed else kind


def _compile(function: Function, **options: Any) -> Function:
    options = {"error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": False} | options
    dispatcher = numba.njit(**options)(function)
    if function.__module__.startswith("arbores_ts."):
        dispatcher._cache = _caches[function.__name__] = Cache(function)
    # Otherwise each literal argument and each width of integer is compiled anew.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: template([_widen(a) for a in args], kws)
    return dispatcher


def entry(function: Function) -> Function:
    return _compile(function, nogil=True, _nrt=True, forceinline=False)


def kernel(function: Function) -> Function:
    return _compile(function, forceinline=False, **_INNER)


def inline(function: Function) -> Function:
    """A small kernel that is always merged into its callers."""
    return _compile(function, forceinline=True, fastmath={"contract"}, **_INNER)


def vector(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that its loops run on vector registers."""
    return _compile(function, forceinline=False, fastmath={"reassoc", "contract", "nsz"}, **_INNER)


def is_compiled() -> bool:
    """Whether the sweep's machine code is in the cache. Import the sweep first."""
    cache = _caches.get("update_block")
    return cache is not None and cache.is_filled()
