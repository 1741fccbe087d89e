"""How stretches of a chain change hands between ranks."""

import numpy as np

from arbores_ts._core.path import EVENT, Path
from arbores_ts._core.splice import join_paths, split_path
from arbores_ts._parallel.team import Team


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
