"""The arithmetic of the projection. Nothing here measures, or knows the sampler."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np


class Line(NamedTuple):
    """Seconds, as they grow with a length."""

    fixed: float
    each: float

    @classmethod
    def through(cls, short: tuple[float, float], long: tuple[float, float]) -> "Line":
        """From two lengths with their seconds. Noise must not make either term negative."""
        each = min(max((long[1] - short[1]) / (long[0] - short[0]), 0), long[1] / long[0])
        return cls(long[1] - each * long[0], each)

    def __call__(self, length: Any) -> Any:
        return self.fixed + self.each * length


def rounds(ranks: int) -> int:
    """The messages in a row that reach so many ranks from one."""
    return (ranks - 1).bit_length()


def by_rank(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The sums along the last axis, for ranks that hold from `shares[r]` up to `shares[r + 1]`."""
    return np.diff(np.insert(values.cumsum(-1), 0, 0, -1)[..., shares])


def busiest(seconds: Sequence[float], owners: Sequence[int]) -> float:
    """When the last rank has done its tasks."""
    return float(np.bincount(owners, seconds).max())


def with_neighbours(clocks: np.ndarray, reach: int) -> np.ndarray:
    """After each rank has waited for those up to `reach` away."""
    padded = np.pad(clocks, reach, "edge")
    return np.max([padded[k : k + len(clocks)] for k in range(2 * reach + 1)], axis=0)


def in_a_row(seconds: Sequence[float], holders: Sequence[range]) -> float:
    """When the last part is done, if each must wait for the one before when they share a rank."""
    ends = [seconds[0]]
    for own, (before, ranks) in zip(seconds[1:], itertools.pairwise(holders), strict=True):
        ends.append(own + ends[-1] * (ranks.start < before.stop))
    return max(ends)


def in_turns(seconds: Sequence[float], holders: Sequence[range], draws: range) -> np.ndarray:
    """By rank, if the holders of each part take turns at its draws, which take those seconds."""
    spent = np.zeros(holders[-1].stop)
    for own, ranks in zip(seconds, holders, strict=True):
        np.add.at(spent, [ranks[draw % len(ranks)] for draw in draws], own)
    return spent


def more_blocks(
    planned: np.ndarray, seconds: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """So many blocks like those measured, which are the columns, and with the same mean seconds.

    Each has the planned cost and the changes between rows of a measured block. How far the plan is
    off is lognormal, as the worst of many blocks is worse than that of a few.
    """
    means, like = seconds.mean(0), rng.integers(len(planned), size=count)
    errors = rng.lognormal(0, np.log(means / planned).std(), count)
    drawn = (seconds / means * planned)[:, like] * errors
    return planned[like], drawn * (seconds.mean() / drawn.mean())


def efficiency(alone: float, together: float, ranks: int) -> float:
    return alone / (together * ranks)
