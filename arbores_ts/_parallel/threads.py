"""The threads of one process."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")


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
