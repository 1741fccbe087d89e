"""Cutting paths apart and joining them. A node is known across paths by its time."""

from collections.abc import Sequence

import numpy as np

from arbores_ts._core.compiling.jit import entry
from arbores_ts._core.genealogy.block import load_block, pack
from arbores_ts._core.genealogy.path import Path
from arbores_ts._core.genealogy.paths import (
    Paths,
    as_paths,
    joined_events,
    listed,
    new_paths,
    put_path,
)
from arbores_ts._core.genealogy.tree import apply, copy_tree
from arbores_ts._core.model import NO_MODEL, Model


@entry
def _split(path: Path, cuts: np.ndarray, model: Model) -> Paths:
    block = load_block(path, model, len(path.times) + 1, 0, 1)
    copy_tree(block.first, block.tree, block.order)
    first, count = 0, len(path.events)
    pieces = new_paths(len(cuts) - 1, len(path.times), count)
    for i in range(len(cuts) - 1):
        while first < count and block.events[first].position <= cuts[i]:
            apply(block.tree, block.events[first])
            first += 1
        last = first
        while last < count and block.events[last].position <= cuts[i + 1]:
            last += 1
        pieces = put_path(pieces, i, pack(block, block.tree, cuts[i], cuts[i + 1], first, last))
    return pieces


def split(path: Path, cuts: Sequence[int] | np.ndarray) -> Paths:
    """The pieces between neighbouring cuts, which ascend and lie within the path."""
    if len(cuts) == 2 and cuts[0] == path.left and cuts[1] == path.right:
        return as_paths(path)
    return _split(path, np.array(cuts, np.int64), NO_MODEL)


def split_path(path: Path, cuts: Sequence[int] | np.ndarray) -> list[Path]:
    return listed(split(path, cuts))


def slice_path(path: Path, left: int, right: int) -> Path:
    return split_path(path, [left, right])[0]


@entry
def _renumber(times: np.ndarray, events: np.ndarray, counts: np.ndarray) -> None:
    """Give the events of consecutive pieces the node numbers of the whole."""
    inner = len(times)
    fixed = 2 * inner + 1
    label = np.empty(fixed + len(events), np.int64)
    alive = np.empty(inner, np.int64)  # the nodes of the current tree, by rising time
    for node in range(fixed):
        label[node] = node
    for i in range(inner):
        alive[i] = inner + 1 + i
    done = 0
    for count in counts:
        for i in range(inner):
            label[inner + 1 + i] = alive[i]
        for i in range(count):
            event = events[done + i]
            label[fixed + i] = fixed + done + i
            event.node, event.dead = label[event.node], label[event.dead]
            event.sibling, event.target = label[event.sibling], label[event.target]
            event.born = label[event.born]
            if event.target != event.node:
                j = 0
                while alive[j] != event.dead:
                    j += 1
                while j + 1 < inner and times[j + 1] < event.time:
                    alive[j], times[j] = alive[j + 1], times[j + 1]
                    j += 1
                while j > 0 and times[j - 1] > event.time:
                    alive[j], times[j] = alive[j - 1], times[j - 1]
                    j -= 1
                alive[j], times[j] = event.born, event.time
        done += count


def join(paths: Paths) -> Path:
    """One path from pieces, each of which starts with the last tree of the one before."""
    events = paths.events[paths.offsets[0] : paths.offsets[-1]]
    if len(paths.spans) > 1:
        events = joined_events([events])
        _renumber(paths.times[0].copy(), events, np.diff(paths.offsets))
    left, right = int(paths.spans[0, 0]), int(paths.spans[-1, 1])
    return Path(left, right, paths.children[0], paths.times[0], events)


def join_paths(paths: Sequence[Path]) -> Path:
    first = paths[0]
    if len(paths) == 1:
        return first
    events = joined_events([path.events for path in paths])
    _renumber(first.times.copy(), events, np.array([len(path.events) for path in paths]))
    return Path(first.left, paths[-1].right, first.children, first.times, events)


@entry
def rename_leaves(path: Path, order: np.ndarray) -> None:
    """In place, leaf i becomes leaf `order[i]`."""

    def named(node: int) -> int:
        return order[node] if node < len(order) else node

    for event in path.events:
        event.node, event.sibling = named(event.node), named(event.sibling)
        event.target = named(event.target)
    for i in range(len(path.children)):
        one, other = named(path.children[i, 0]), named(path.children[i, 1])
        path.children[i, 0], path.children[i, 1] = min(one, other), max(one, other)
