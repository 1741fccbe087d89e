"""Options that are numbers, or either a number or a file."""

import math
import numbers
import os
from collections.abc import Callable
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


#: For each plain number that `Settings` does not check: the test of its value, and what to give.
_RANGES: dict[str, tuple[Callable[[float], bool], str]] = {
    "ploidy": (lambda x: 1 <= x <= 1000 and not x % 1, "a whole number from 1"),
    "ancestral-error": (lambda x: 0 <= x <= 0.5, "a probability up to 0.5"),
    "generation-time": (lambda x: 1e-6 <= x <= 1e4, "the years in a generation, up to 10,000"),
}


def checked_number(option: str, value: object) -> float:
    number, (is_valid, wanted) = as_number(value), _RANGES[option]
    if number is None or not is_valid(number):
        raise InputError(f"--{option} is {value!r}; give {wanted}")
    return number


def as_file(value: object, option: str) -> Path | None:
    """The file, if the value of an option that may also be a number is text or a path."""
    if isinstance(value, str) and "://" not in value:
        if not os.path.exists(os.path.expanduser(value)):
            raise InputError(f"{option} {value!r} is neither a number nor a file; check it")
    return local_file(value, option) if isinstance(value, str | os.PathLike) else None
