"""Brings the partial sums for each crossing node to the ranks that hold it."""

from collections.abc import Iterable

import numpy as np

from arbores_ts._moves.times.reduction import PARTIAL_SUM, on_same_nodes
from arbores_ts._parallel.team import Team


def pooled(sums: Iterable[np.ndarray | bytes]) -> np.ndarray:
    """Through bytes, as numpy is slow to join and to pickle structured arrays."""
    parts = (part if isinstance(part, bytes) else part.tobytes() for part in sums)
    return np.frombuffer(bytearray().join(parts), PARTIAL_SUM)


def sums_of_others(team: Team, own: np.ndarray) -> np.ndarray:
    """Collective. Given the sums that are open at this rank's ends, the other ranks' on them.

    Each round doubles how far a sum has travelled. It goes no further than its node does, so the
    messages do not grow with the team.
    """
    mine, heard, step = own.tobytes(), {-1: b"", 1: b""}, 1
    while step < team.size:
        peers = {side: team.rank + side * step for side in heard}
        peers = {side: peer for side, peer in peers.items() if 0 <= peer < team.size}
        outgoing = {peer: mine + heard[-side] for side, peer in peers.items()}
        received = team.exchange(outgoing, peers.values())
        for side, peer in peers.items():
            heard[side] += on_same_nodes(pooled([received[peer]]), own).tobytes()
        step *= 2
    return pooled(heard.values())
