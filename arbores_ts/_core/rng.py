"""A counter-based generator (SplitMix64), so that any piece of work can have its own stream.

A generator is an array of one uint64.
"""

import math

import numpy as np

from arbores_ts._core.compiling.jit import inline, kernel
from arbores_ts._core.compiling.simd import LANES, Vector, load
from arbores_ts._core.maths import vector_log

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)


@inline
def _mix(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return z ^ (z >> np.uint64(31))


@inline
def _unsigned(value: int | np.int64) -> np.uint64:
    return np.uint64(np.int64(value))  # a negative Python int would not wrap


@inline
def seed(rng: np.ndarray, key: int | np.int64, index: int) -> None:
    """Start stream `index` of a key."""
    rng[0] = _mix(_mix(_unsigned(key) + _GOLDEN) + _unsigned(index) * _GOLDEN)


@inline
def seed_from(rng: np.ndarray, source: np.ndarray) -> None:
    """Start a stream that a draw from another names."""
    source[0] += _GOLDEN
    rng[0] = _mix(_mix(source[0]))


@inline
def uniform(rng: np.ndarray) -> float:
    """A draw from (0, 1), never either end."""
    rng[0] += _GOLDEN
    return (np.int64(_mix(rng[0]) >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def exponential(rng: np.ndarray) -> float:
    return -math.log(uniform(rng))


@inline
def uniforms(rng: np.ndarray, scratch: np.ndarray) -> Vector:
    for i in range(LANES):
        scratch[i] = uniform(rng)
    return load(scratch, 0)


@inline
def exponentials(rng: np.ndarray, scratch: np.ndarray) -> Vector:
    return 0.0 - vector_log(uniforms(rng, scratch))


@inline
def normal(rng: np.ndarray) -> float:
    """A standard normal draw, by Box and Muller's method."""
    return math.sqrt(2 * exponential(rng)) * math.cos(2 * math.pi * uniform(rng))


@inline
def below(rng: np.ndarray, count: int) -> int:
    """A draw from 0 to count - 1."""
    return min(int(uniform(rng) * count), count - 1)


@kernel
def accept(rng: np.ndarray, log_ratio: float) -> bool:
    """The Metropolis-Hastings test. A ratio that is not a number fails it."""
    return log_ratio >= 0 or -exponential(rng) < log_ratio
