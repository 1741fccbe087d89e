"""Ranks that take turns on one core, so that each one's CPU time can be measured."""

import pickle
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from arbores_ts._parallel.team import Team, Traffic


class Spent(NamedTuple):
    """By rank."""

    seconds: np.ndarray
    #: The part of them that went into blocks.
    work: np.ndarray
    bytes_sent: np.ndarray


class VirtualRank(Team):
    threads = 1

    def __init__(self, rank: int, size: int, cluster: "Cluster") -> None:
        self.rank, self.size, self.traffic, self._cluster = rank, size, Traffic(), cluster
        self._work = self._waiting = 0.0

    def run(self, step: Callable[[Team], Any]) -> tuple[float, float, int]:
        with self._cluster.core:
            self._work, self._waiting, self.traffic = 0.0, 0.0, Traffic()
            try:
                seconds = timed(lambda: step(self))[0]
            except Exception as error:  # the others must not wait for ever
                for other in range(self.size):
                    self._cluster.queues[self.rank, other].put(error)
                raise
        return seconds - self._waiting, self._work, self.traffic.bytes

    def map(self, work: Callable[[int], Any], items: Sequence[int]) -> list[Any]:
        """Stands in for a chain's `Workers`."""
        seconds, results = timed(lambda: [*map(work, items)])
        self._work += seconds
        return results

    def exchange(self, outgoing: Mapping[int, Any], sources: Iterable[int]) -> dict[int, Any]:
        for destination, item in outgoing.items():
            if destination != self.rank:
                self._cluster.queues[self.rank, destination].put(data := packed(item))
                self.traffic.bytes += len(data)
        return {k: outgoing[k] if k == self.rank else self._receive(k) for k in sources}

    def _receive(self, source: int) -> Any:
        start, queue = time.thread_time(), self._cluster.queues[source, self.rank]
        self._cluster.core.release()
        data = queue.get()
        self._cluster.core.acquire()
        self._waiting += time.thread_time() - start
        if isinstance(data, Exception):
            raise data
        return pickle.loads(data)


class Cluster:
    def __init__(self, size: int) -> None:
        self.core = threading.Lock()
        self.queues: dict[tuple[int, int], SimpleQueue[Any]] = defaultdict(SimpleQueue)
        self.ranks = [VirtualRank(rank, size, self) for rank in range(size)]

    def time(self, step: Callable[[Team], Any]) -> Spent:
        with ThreadPoolExecutor(len(self.ranks)) as pool:
            return Spent(*np.transpose([*pool.map(lambda team: team.run(step), self.ranks)]))


class Echo(Team):
    """One rank of many in an `allgather`, to which the others send what it sends."""

    def __init__(self, size: int) -> None:
        self.rank, self.size, self.traffic = 0, size, Traffic()

    def exchange(self, outgoing: Mapping[int, Any], sources: Iterable[int]) -> dict[int, Any]:
        (item,) = outgoing.values()
        return {source: pickle.loads(packed(item)) for source in sources}


def packed(item: Any) -> bytes:
    return pickle.dumps(item, pickle.HIGHEST_PROTOCOL)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.thread_time()
    result = work()
    return time.thread_time() - start, result
