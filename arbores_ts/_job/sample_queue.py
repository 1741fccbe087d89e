"""Gets samples from the ranks that hold their pieces to a rank that writes them.

Neighbours wait for each other in every sweep, so a rank that stopped to write would hold up all
the rest. Instead the pieces wait until there is a sample for each rank, and all write at once.
A rank then holds about one whole sample's worth of pieces, and the pause is shared by the batch.
"""

from typing import Any

import numpy as np

from arbores_ts._chain.chain import Chain
from arbores_ts._chain.plan import Plan
from arbores_ts._core.genealogy.path import Path
from arbores_ts._core.genealogy.splice import join_paths
from arbores_ts._core.model import Model
from arbores_ts._parallel.team import Team
from arbores_ts._run.draws.tables import Label, SampleBuilder
from arbores_ts._run.stores import FolderStore, MemoryStore


class SampleQueue:
    def __init__(self, team: Team, builder: SampleBuilder, store: FolderStore | MemoryStore):
        self._team, self._builder, self._store = team, builder, store
        self._samples: list[tuple[Label, Plan, Model]] = []
        #: A path with its mutations, and this rank's parts of what is learned.
        self._pieces: list[tuple[Path, np.ndarray, list[Any]] | None] = []
        self._next_writer = 0

    @property
    def is_full(self) -> bool:
        return len(self._samples) >= self._team.size

    def add(self, chain: Chain, index: int, number: int) -> None:
        """Keep this rank's piece of the state of chain `index`, as its sample `number`."""
        self._samples.append((Label(index, number, chain.sweeps), chain.plan, chain.state.model))
        path, parts = chain.path, chain.parts()
        self._pieces.append(None if path is None else (_copy(path), chain.mutations(), parts))

    def flush(self) -> None:
        """Collective. When it returns, every sample added so far has been saved."""
        if not self._samples:
            return
        team = self._team
        writers = [(self._next_writer + i) % team.size for i in range(len(self._samples))]
        sample = dict(zip(writers, self._samples, strict=True)).get(team.rank)
        sources = range(0 if sample is None else team.size)
        received = team.exchange(dict(zip(writers, self._pieces, strict=True)), sources)
        self._samples, self._pieces, self._next_writer = [], [], writers[-1] + 1
        if sample is not None:
            label, plan, model = sample
            paths, records, parts = zip(*filter(None, map(received.pop, sources)), strict=True)
            if arrays := plan.saved(parts):
                self._store.save_parameters(label.chain, label.sample, arrays, label.sweep)
            path = join_paths(list(paths))
            tables = self._builder.build(path, np.concatenate(records), model, label)
            self._store.save_sample(label.chain, label.sample, tables)
        team.union(0)


def _copy(path: Path) -> Path:
    return path._replace(
        children=path.children.copy(), times=path.times.copy(), events=path.events.copy()
    )
