"""The threads of one process.

`ThreadPoolExecutor` raises if the system refuses a thread, where these do the work with fewer. Its
`map` also costs about 12 µs of CPU for each item, and this one about 30 µs for 64 items.
"""

import contextlib
import functools
import os
import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from queue import SimpleQueue
from typing import TypeVar

Result = TypeVar("Result")
Task = Callable[[], None]


class _Pool:
    """Threads that start when first needed, and end when the pool is dropped."""

    def __init__(self, most: int) -> None:
        self._most, self._started, self._starting = most, 0, threading.Lock()
        self._tasks: SimpleQueue[Task | None] = SimpleQueue()
        self.is_refused = False
        weakref.finalize(self, self._tasks.put, None)

    def grow(self, wanted: int) -> int:
        """As many threads as are wanted, or as the system will start."""
        with self._starting:
            while not self.is_refused and self._started < min(wanted, self._most):
                try:
                    threading.Thread(target=_serve, args=[self._tasks], daemon=True).start()
                    self._started += 1
                except (RuntimeError, MemoryError):
                    self.is_refused = True
            return min(wanted, self._started)

    def submit(self, task: Task) -> None:
        self._tasks.put(task)


def _serve(tasks: SimpleQueue[Task | None]) -> None:
    while (task := tasks.get()) is not None:
        task()
        del task  # it may hold the pool's last owner
    tasks.put(None)


#: By size. The chains of a process share one, or each would start threads of its own.
_pools: weakref.WeakValueDictionary[int, _Pool] = weakref.WeakValueDictionary()
os.register_at_fork(after_in_child=_pools.clear)


class Workers:
    """Threads that run compiled code, which lets go of the interpreter lock. The caller is one."""

    def __init__(self, threads: int) -> None:
        #: As asked for, with the caller. The system may start fewer.
        self.threads = threads
        self._pool = _pools.setdefault(threads, _Pool(threads - 1)) if threads > 1 else None
        self._spare = _Pool(1)

    def map(self, work: Callable[[int], Result], items: Sequence[int]) -> list[Result]:
        if self._pool is None or len(items) < 2:
            return [work(item) for item in items]
        waiting, results, failures = deque(items), {}, []

        def take_items(busy: threading.Lock) -> None:
            with busy:
                try:
                    while (item := _take(waiting)) is not None:
                        results[item] = work(item)
                except BaseException as error:
                    waiting.clear()  # no thread starts on another item
                    failures.append(error)

        others = [threading.Lock() for _ in range(self._pool.grow(len(items) - 1))]
        for busy in others:
            self._pool.submit(functools.partial(take_items, busy))
        take_items(threading.Lock())
        for busy in others:
            with busy:  # a thread that has yet to begin will find nothing left
                pass
        if failures:
            raise failures[0]
        return [results[item] for item in items]

    @contextlib.contextmanager
    def meanwhile(self, task: Task) -> Iterator[None]:
        """Do a task on one more thread, or first if there is none. The block's end waits for it."""
        if self._pool is None or self._pool.is_refused or not self._spare.grow(1):
            task()
            yield
            return
        outcome: SimpleQueue[BaseException | None] = SimpleQueue()

        def attempt() -> None:
            try:
                task()
                outcome.put(None)
            except BaseException as error:
                outcome.put(error)

        self._spare.submit(attempt)
        try:
            yield
        finally:
            failure = outcome.get()
        if failure:
            raise failure


def _take(waiting: deque[int]) -> int | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
