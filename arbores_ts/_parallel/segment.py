"""One rank's part of a chain, and how it changes hands and is worked on."""

import hashlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from arbores_ts._core.path import Path
from arbores_ts._core.splice import join_paths, split_path
from arbores_ts._parallel.team import Team

Result = TypeVar("Result")


def derive_key(*parts: int | str) -> int:
    """The key of a stream of random numbers, from what names the work."""
    digest = hashlib.blake2b(" ".join(map(str, parts)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


def _overlapping(bounds: np.ndarray, left: int, right: int) -> list[int]:
    """The ranks whose stretch, from `bounds[rank]` to `bounds[rank + 1]`, meets another."""
    if left == right:
        return []
    ranks = range(bounds.searchsorted(left, "right") - 1, bounds.searchsorted(right))
    return [rank for rank in ranks if bounds[rank] < bounds[rank + 1]]


def redistribute(team: Team, path: Path | None, old: np.ndarray, new: np.ndarray) -> Path | None:
    """Move the bounds between ranks. What changes hands goes with its boundary tree."""
    if team.size == 1:
        return path
    outgoing = {}
    if path is not None:
        takers = _overlapping(new, path.left, path.right)
        cuts = [path.left, *new[takers[1:]], path.right]
        outgoing = dict(zip(takers, split_path(path, cuts), strict=True))
    givers = _overlapping(old, new[team.rank], new[team.rank + 1])
    received = team.exchange(outgoing, givers)
    return join_paths([received[giver] for giver in givers]) if givers else None


class Workers:
    """Threads that run compiled code, which lets go of the interpreter lock."""

    def __init__(self, threads: int) -> None:
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None

    def map(self, work: Callable[[int], Result], items: Sequence[int]) -> list[Result]:
        if self._pool is None or len(items) < 2:
            return [work(item) for item in items]
        return list(self._pool.map(work, items))
