"""Many paths on the same haplotypes, as columns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from arbores_ts._core.compiling.jit import allocating, entry
from arbores_ts._core.genealogy.path import EVENT, Path

_BYTES = np.dtype((np.void, EVENT.itemsize))


class Paths(NamedTuple):
    """Path i has row i of the first three, and the events from `offsets[i]` to `offsets[i + 1]`."""

    spans: np.ndarray
    children: np.ndarray
    times: np.ndarray
    events: np.ndarray
    offsets: np.ndarray


@allocating
def path_at(paths: Paths, i: int) -> Path:
    """In the same memory."""
    events = paths.events[paths.offsets[i] : paths.offsets[i + 1]]
    return Path(paths.spans[i, 0], paths.spans[i, 1], paths.children[i], paths.times[i], events)


@entry
def new_paths(count: int, inner: int, events: int) -> Paths:
    """For `put_path` to fill in order. Each tree has so many inner nodes."""
    offsets = np.empty(count + 1, np.int64)
    offsets[0] = 0
    return Paths(
        np.empty((count, 2), np.int64),
        np.empty((count, inner, 2), np.int32),
        np.empty((count, inner), np.float64),
        np.empty(events, EVENT),
        offsets,
    )


@allocating
def paths_like(paths: Paths) -> Paths:
    events = paths.offsets[len(paths.spans)] - paths.offsets[0]
    return new_paths(len(paths.spans), paths.times.shape[1], events + events // 8)


@entry
def put_path(paths: Paths, i: int, path: Path) -> Paths:
    """The result has more room for events, if that was needed."""
    start, events = paths.offsets[i], paths.events
    paths.offsets[i + 1] = start + len(path.events)
    if paths.offsets[i + 1] > len(events):
        events = np.empty(2 * paths.offsets[i + 1], EVENT)
        for j in range(start):
            events[j] = paths.events[j]
    for j in range(len(path.events)):
        events[start + j] = path.events[j]
    paths.spans[i, 0], paths.spans[i, 1] = path.left, path.right
    for j in range(len(path.times)):
        paths.children[i, j, 0], paths.children[i, j, 1] = path.children[j, 0], path.children[j, 1]
        paths.times[i, j] = path.times[j]
    return Paths(paths.spans, paths.children, paths.times, events, paths.offsets)


def as_paths(path: Path) -> Paths:
    spans, offsets = np.array([path[:2]], np.int64), np.array([0, len(path.events)])
    return Paths(spans, path.children[None], path.times[None], path.events, offsets)


def listed(paths: Paths) -> list[Path]:
    """In the same memory."""
    ends = paths.offsets.tolist()
    return [
        Path(left, right, paths.children[i], paths.times[i], paths.events[ends[i] : ends[i + 1]])
        for i, (left, right) in enumerate(paths.spans.tolist())
    ]


def some_paths(paths: Paths, part: slice) -> Paths:
    """In the same memory."""
    offsets = paths.offsets[part.start : part.stop + 1]
    return Paths(paths.spans[part], paths.children[part], paths.times[part], paths.events, offsets)


def joined_events(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Through bytes, as numpy is slow to join structured arrays."""
    return np.concatenate([part.view(_BYTES) for part in parts]).view(EVENT)


def copy_paths(paths: Paths) -> Paths:
    """With no more events than it uses."""
    events, offsets = paths.events[paths.offsets[0] : paths.offsets[-1]], paths.offsets
    spans, children, times = (column.copy() for column in paths[:3])
    return Paths(spans, children, times, joined_events([events]), offsets - offsets[0])


def concatenate(parts: Sequence[Paths]) -> Paths:
    if len(parts) == 1:
        return parts[0]
    spans, children, times = (np.concatenate([part[k] for part in parts]) for k in range(3))
    events = joined_events([part.events[part.offsets[0] : part.offsets[-1]] for part in parts])
    counts = np.concatenate([[0], *(np.diff(part.offsets) for part in parts)])
    return Paths(spans, children, times, events, counts.cumsum())
