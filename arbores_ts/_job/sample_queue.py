"""Gets samples from the ranks that hold their pieces to a rank that writes them.

Neighbours wait for each other in every sweep, so a rank that stopped to write would hold up all
the rest. Instead the pieces wait until there is a sample for each rank, and all write at once.
A rank then holds about one whole sample's worth of pieces, and the pause is shared by the batch.
"""

import numpy as np

from arbores_ts._chain.chain import Chain
from arbores_ts._core.path import Path
from arbores_ts._core.splice import join_paths
from arbores_ts._parallel.team import Team
from arbores_ts._run.stores import FolderStore, MemoryStore
from arbores_ts._run.tables import Label, SampleBuilder


class SampleQueue:
    def __init__(self, team: Team, builder: SampleBuilder, store: FolderStore | MemoryStore):
        self._team, self._builder, self._store = team, builder, store
        self._labels: list[Label] = []
        self._pieces: list[tuple[Path, np.ndarray] | None] = []
        self._next_writer = 0

    @property
    def is_full(self) -> bool:
        return len(self._labels) >= self._team.size

    def add(self, chain: Chain, index: int, number: int) -> None:
        """Keep this rank's piece of the state of chain `index`, as its sample `number`."""
        self._labels.append(Label(index, number, chain.sweeps))
        path = chain.path
        self._pieces.append(None if path is None else (_copy(path), chain.mutations()))

    def flush(self) -> None:
        """Collective. When it returns, every sample added so far has been saved."""
        if not self._labels:
            return
        team = self._team
        writers = [(self._next_writer + i) % team.size for i in range(len(self._labels))]
        label = dict(zip(writers, self._labels, strict=True)).get(team.rank)
        sources = range(0 if label is None else team.size)
        received = team.exchange(dict(zip(writers, self._pieces, strict=True)), sources)
        self._labels, self._pieces, self._next_writer = [], [], writers[-1] + 1
        if label is not None:
            paths, records = zip(*filter(None, map(received.pop, sources)), strict=True)
            ts = self._builder.build(join_paths(list(paths)), np.concatenate(records), label)
            self._store.save_sample(label.chain, label.sample, ts)
        team.union(0)


def _copy(path: Path) -> Path:
    return path._replace(
        children=path.children.copy(), times=path.times.copy(), events=path.events.copy()
    )
