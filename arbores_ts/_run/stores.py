"""Where chains put their samples, traces and checkpoints: in a run folder, or in memory."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import tskit

from arbores_ts._errors import InputError, InputWarning
from arbores_ts._run import names
from arbores_ts._run.atomic import dump_trees, sync_names, write_text, write_whole
from arbores_ts._run.checkpoint import (
    Checkpoint,
    UnusableCheckpoint,
    read_checkpoint,
    write_checkpoint,
)
from arbores_ts._run.trace import Trace


class MemoryStore:
    """What one rank has made of a run that has no folder."""

    def __init__(self) -> None:
        self.samples: dict[tuple[int, int], tskit.TreeSequence] = {}
        self.parameters: dict[tuple[int, int], dict[str, np.ndarray]] = {}
        self.traces: dict[int, dict[str, np.ndarray]] = {}

    def clear(self) -> None:
        self.samples.clear()
        self.parameters.clear()

    def save_sample(self, chain: int, number: int, tables: tskit.TableCollection) -> None:
        self.samples[chain, number] = tables.tree_sequence()

    def save_parameters(self, chain: int, number: int, arrays: dict[str, np.ndarray]) -> None:
        self.parameters[chain, number] = arrays

    def save_trace(self, chain: int, trace: Trace) -> None:
        self.traces[chain] = trace.columns()


class FolderStore:
    """The chain folders of a run. Any rank may write to them while rank 0 holds the lock."""

    def __init__(self, folder: Path, identity: str, compress: bool) -> None:
        self._folder, self._identity, self._compress = folder, identity, compress

    def save_sample(self, chain: int, number: int, tables: tskit.TableCollection) -> None:
        name = names.SAMPLE.name(number) + names.COMPRESSED * self._compress
        with write_whole(self._place(chain) / name) as stream:
            if self._compress:
                import tszip

                tszip.compress(tables.tree_sequence(), stream)
            else:
                dump_trees(tables, stream)

    def save_parameters(self, chain: int, number: int, arrays: dict[str, Any]) -> None:
        """Before the sample, so that a sample that exists has them."""
        with write_whole(self._place(chain) / names.PARAMETERS.name(number)) as stream:
            np.savez_compressed(stream, **arrays)

    def save_trace(self, chain: int, trace: Trace) -> None:
        write_text(self._place(chain) / names.TRACE, trace.as_text())

    def save_checkpoint(self, chain: int, checkpoint: Checkpoint) -> None:
        """Keeps the one before it too. Every sample up to this sweep must have been saved."""
        place = self._place(chain)
        sync_names(place)
        file = place / names.CHECKPOINT.name(checkpoint.sweeps)
        write_checkpoint(file, checkpoint, f"{self._identity}/{chain}")
        sync_names(place)
        files = self._checkpoints(chain)
        kept = [sweeps for sweeps in files if sweeps <= checkpoint.sweeps][:2]
        for sweeps in files.keys() - kept:
            files[sweeps].unlink(missing_ok=True)

    def load_checkpoint(self, chain: int) -> Checkpoint | None:
        """The newest sound checkpoint, or None for a chain that has never saved one."""
        faults: list[str] = []
        for file in self._checkpoints(chain).values():
            try:
                checkpoint = read_checkpoint(file, f"{self._identity}/{chain}")
            except UnusableCheckpoint as fault:
                faults.append(str(fault))
                continue
            if faults:
                message = f"{' and '.join(faults)}: going back to sweep {checkpoint.sweeps}"
                warnings.warn(message, InputWarning, stacklevel=1)
            return checkpoint
        if faults:
            raise InputError(
                f"{' and '.join(faults)}: restore a copy, or delete the chain's checkpoints to "
                "repeat it from its start (its samples are kept)"
            )
        return None

    def _place(self, chain: int) -> Path:
        return self._folder / names.CHAIN.name(chain)

    def _checkpoints(self, chain: int) -> dict[int, Path]:
        """By sweep, newest first."""
        return dict(reversed(names.CHECKPOINT.find(self._place(chain)).items()))
