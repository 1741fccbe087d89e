"""Structured arrays whose fields read as attributes in plain Python, as they do in numba."""

from typing import Any

import numpy as np


def record_type(fields: list[Any], align: bool = False) -> np.dtype:
    dtype = np.dtype((np.record, np.dtype(fields, align=align)))
    if hidden := [name for name in dtype.names or () if hasattr(np.record, name)]:
        raise TypeError(f"numpy's own attributes would hide the fields {hidden}")
    return dtype
