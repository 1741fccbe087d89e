"""Under NUMBA_DISABLE_JIT=1, gives plain Python the arithmetic that compiled code has."""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

#: The math module raises where the C library gives an infinity or NaN.
_MATH = SimpleNamespace(
    **vars(math) | {name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "sqrt")}
)


def interpreted(function: Function, is_entry: bool) -> Function:
    if function.__globals__.get("math") is math:
        function.__globals__["math"] = _MATH
    # Infinities, and integers that wrap around, are meant.
    return np.errstate(all="ignore")(function) if is_entry else function
