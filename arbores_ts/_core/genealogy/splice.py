"""Cutting paths apart and joining them. A node is known across paths by its time."""

from collections.abc import Sequence

import numpy as np

from arbores_ts._core.compiling.jit import entry
from arbores_ts._core.genealogy.block import load_block, pack
from arbores_ts._core.genealogy.path import EVENT, Path
from arbores_ts._core.genealogy.tree import apply, copy_tree
from arbores_ts._core.model import ANCIENT, EPOCH, RATE, Model

#: For work on the shape of a path alone.
_NO_MODEL = Model(0, 0, False, 0.0, np.zeros(1, RATE), np.zeros(1, EPOCH), np.zeros(0, ANCIENT))
_BYTES = np.dtype((np.void, EVENT.itemsize))


@entry
def _split(path: Path, cuts: np.ndarray, model: Model) -> list[Path]:
    block = load_block(path, model, len(path.times) + 1, 0, 1)
    copy_tree(block.first, block.tree, block.order)
    pieces, first, count = [], 0, len(path.events)
    for i in range(len(cuts) - 1):
        while first < count and block.events[first].position <= cuts[i]:
            apply(block.tree, block.events[first])
            first += 1
        last = first
        while last < count and block.events[last].position <= cuts[i + 1]:
            last += 1
        pieces.append(pack(block, block.tree, cuts[i], cuts[i + 1], first, last))
    return pieces


def split_path(path: Path, cuts: Sequence[int] | np.ndarray) -> list[Path]:
    """The pieces between neighbouring cuts, which ascend and lie within the path."""
    if len(cuts) == 2 and cuts[0] == path.left and cuts[1] == path.right:
        return [path]
    return _split(path, np.array(cuts, np.int64), _NO_MODEL)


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


def join_paths(paths: Sequence[Path]) -> Path:
    """One path from pieces, each of which starts with the last tree of the one before."""
    first = paths[0]
    if len(paths) == 1:
        return first
    events = np.concatenate([path.events.view(_BYTES) for path in paths]).view(EVENT)
    _renumber(first.times.copy(), events, np.array([len(path.events) for path in paths]))
    return Path(first.left, paths[-1].right, first.children, first.times, events)


def rename_leaves(path: Path, order: np.ndarray) -> Path:
    """Leaf i becomes leaf `order[i]`. The events are changed in place."""
    label = np.arange(2 * len(order) - 1 + len(path.events), dtype=np.int32)
    label[: len(order)] = order
    for field in ("node", "sibling", "target"):
        path.events[field] = label[path.events[field]]
    return path._replace(children=np.sort(label[path.children], axis=1))
