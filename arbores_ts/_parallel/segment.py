"""One rank's part of a chain, and how it changes hands and is worked on."""

import hashlib
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from arbores_ts._core.path import EVENT, Path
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


def _packed(path: Path) -> tuple[int, int, bytearray, bytearray, bytearray]:
    """Arrays are slow to pickle, and this is on the way from each phase to the next."""
    children, times, events = (bytearray(array.tobytes()) for array in path[2:])
    return path.left, path.right, children, times, events


def _unpacked(left: int, right: int, children: bytes, times: bytes, events: bytes) -> Path:
    pairs = np.frombuffer(children, np.int32).reshape(-1, 2)
    return Path(left, right, pairs, np.frombuffer(times), np.frombuffer(events, EVENT))


def redistribute(team: Team, path: Path | None, old: np.ndarray, new: np.ndarray) -> Path | None:
    """Move the bounds between ranks. What changes hands goes with its boundary tree."""
    if team.size == 1:
        return path
    outgoing = {}
    if path is not None:
        takers = _overlapping(new, path.left, path.right)
        cuts = [path.left, *new[takers[1:]], path.right]
        outgoing = dict(zip(takers, map(_packed, split_path(path, cuts)), strict=True))
    givers = _overlapping(old, new[team.rank], new[team.rank + 1])
    received = team.exchange(outgoing, givers)
    return join_paths([_unpacked(*received[giver]) for giver in givers]) if givers else None


class Workers:
    """Threads that run compiled code, which lets go of the interpreter lock. The caller is one."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._pool = ThreadPoolExecutor(threads - 1) if threads > 1 else None

    def map(self, work: Callable[[int], Result], items: Sequence[int]) -> list[Result]:
        if self._pool is None or len(items) < 2:
            return [work(item) for item in items]
        waiting, results = deque(items), {}

        def serve() -> None:
            try:
                while (item := _take(waiting)) is not None:
                    results[item] = work(item)
            finally:
                waiting.clear()  # after a failure, no thread starts on another item

        helpers = [self._pool.submit(serve) for _ in range(min(self._threads, len(items)) - 1)]
        serve()
        for helper in helpers:
            helper.result()
        return [results[item] for item in items]


def _take(waiting: deque[int]) -> int | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
