"""How stretches of a chain change hands between ranks."""

from typing import Any

import numpy as np

from arbores_ts._core.data.sites import STATE, Sites, copy_state, put_state, view_sites
from arbores_ts._core.genealogy.path import EVENT, Path
from arbores_ts._core.genealogy.splice import join_paths, split_path
from arbores_ts._parallel.team import Team


def _overlapping(bounds: np.ndarray, left: int, right: int) -> list[int]:
    """The ranks whose stretch, from `bounds[rank]` to `bounds[rank + 1]`, meets another."""
    if left == right:
        return []
    ranks = range(bounds.searchsorted(left, "right") - 1, bounds.searchsorted(right))
    return [rank for rank in ranks if bounds[rank] < bounds[rank + 1]]


def _packed(path: Path, sites: Sites | None) -> tuple[Any, ...]:
    """Arrays are slow to pickle, and this is on the way from each phase to the next."""
    arrays = [*path[2:], *([copy_state(view_sites(sites, *path[:2]))] if sites else [])]
    return path.left, path.right, *(bytearray(array.tobytes()) for array in arrays)


def _unpacked(message: tuple[Any, ...], sites: Sites) -> Path:
    left, right, children, times, events, *states = message
    for state in states:
        alleles = np.frombuffer(state, np.int8).reshape(-1, len(STATE), len(sites.haplotypes))
        put_state(view_sites(sites, left, right), alleles)
    pairs = np.frombuffer(children, np.int32).reshape(-1, 2)
    return Path(left, right, pairs, np.frombuffer(times), np.frombuffer(events, EVENT))


def redistribute(
    team: Team, path: Path | None, old: np.ndarray, new: np.ndarray, sites: Sites
) -> Path | None:
    """Move the bounds between ranks.

    What changes hands goes with its boundary tree, and with its haplotypes if those are sampled.
    """
    if team.size == 1:
        return path
    outgoing = {}
    if path is not None:
        takers = _overlapping(new, path.left, path.right)
        pieces = split_path(path, [path.left, *new[takers[1:]], path.right])
        for taker, piece in zip(takers, pieces, strict=True):
            has_state = len(sites.haplotypes) > 0 and taker != team.rank
            outgoing[taker] = _packed(piece, sites if has_state else None)
    givers = _overlapping(old, new[team.rank], new[team.rank + 1])
    received = team.exchange(outgoing, givers)
    return join_paths([_unpacked(received[giver], sites) for giver in givers]) if givers else None
