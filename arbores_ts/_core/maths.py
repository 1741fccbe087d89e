"""Numerical pieces that several moves share."""

import math

import numpy as np

from arbores_ts._core.jit import inline, kernel, vector

_LOG2 = math.log(2.0)
_SHIFT = 1.5 * 2.0**52


@inline
def float_bits(value: float) -> int:
    """The int64 with the bits of a float64."""
    return np.float64(value).view(np.int64)  # type: ignore[return-value]


@inline
def _bits_float(bits: int) -> float:
    return np.int64(bits).view(np.float64)


@inline
def least(a: float, b: float) -> float:
    """min() as one instruction; the built-in one pays for its care of NaN."""
    return a if a < b else b


@inline
def most(a: float, b: float) -> float:
    return a if a > b else b


@inline
def vector_exp(x: float) -> float:
    """exp(x) to a relative 1e-13. It is 0 under x = -400, and stops growing at x = 400.

    The C library's exp stops a loop from being vectorised. Here x = k log 2 + r with |r| < 0.35,
    exp(r) is a Taylor series, and 2^k is written straight into the exponent's bits.
    """
    held = least(x, 400.0)
    shifted = held * (1 / _LOG2) + _SHIFT
    r = held - (shifted - _SHIFT) * _LOG2
    s = r * r
    low = (1 + r) + s * ((1 / 2 + r * (1 / 6)) + s * (1 / 24 + r * (1 / 120)))
    high = (1 / 720 + r * (1 / 5040)) + s * (
        (1 / 40320 + r * (1 / 362880)) + s * (1 / 3628800 + r * (1 / 39916800))
    )
    value = (low + high * (s * s * s)) * _bits_float((float_bits(shifted) + 1023) << 52)
    return value if x > -400.0 else 0.0


@inline
def log_excess(y: float) -> float:
    """log((e^y - 1) / y).

    A base with y expected events has one with probability 1 - e^-y. This is the log of the ratio
    of that to the Poisson probability y e^-y, which is the form that the moves work with.
    """
    if y < 0.03:
        return y * (1 / 2 + y * (1 / 24 - y * y * (1 / 2880)))
    return y + math.log(-math.expm1(-y) / y)


@vector
def clamped_sum(times: np.ndarray, count: int, low: float, high: float) -> float:
    """The integral from low to high of one more than the number of these times that lie above."""
    total = high - low
    for i in range(count):
        total += least(most(times[i], low), high) - low
    return total


@kernel
def replace_value(values: np.ndarray, old: float, new: float) -> None:
    i = 0
    while values[i] != old:
        i += 1
    values[i] = new


@kernel
def first_at_or_after(records: np.ndarray, count: int, position: int) -> int:
    """Binary search on the `position` field."""
    low, high = 0, count
    while low < high:
        middle = (low + high) >> 1
        if records[middle].position < position:
            low = middle + 1
        else:
            high = middle
    return low
