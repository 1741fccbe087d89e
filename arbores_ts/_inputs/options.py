"""Options that are numbers, or either a number or a file."""

import math
import numbers
import os
from pathlib import Path

from arbores_ts._errors import InputError
from arbores_ts._inputs.tables import parse_number
from arbores_ts._inputs.text import local_file


def as_number(value: object) -> float | None:
    """The value if it is a number, or text that spells one; NaN and infinity are numbers here."""
    if isinstance(value, str):
        if value.strip().lower().lstrip("+-") in ("nan", "inf", "infinity"):
            return float(value)
        return parse_number(value)
    if getattr(value, "shape", None) == ():
        value = value.item()  # type: ignore[attr-defined]
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            return float(value)
        except OverflowError:
            return math.inf
    return None


def as_file(value: object, option: str) -> Path | None:
    """The file, if the value of an option that may also be a number is text or a path."""
    if isinstance(value, str) and "://" not in value:
        if not os.path.exists(os.path.expanduser(value)):
            raise InputError(f"{option} {value!r} is neither a number nor a file; check it")
    return local_file(value, option) if isinstance(value, str | os.PathLike) else None
