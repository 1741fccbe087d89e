"""Where chains put their samples, traces and checkpoints: in a run folder, or in memory."""

import contextlib
import io
import os
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tskit

from arbores_ts._core.genealogy.paths import Paths
from arbores_ts._core.prior.sizes import Prior
from arbores_ts._errors import InputError, InputWarning
from arbores_ts._run import names, saved
from arbores_ts._run.atomic import dump_trees, saving, sync_names, write_text, write_whole
from arbores_ts._run.checkpoints.earlier import convert, is_earlier
from arbores_ts._run.checkpoints.shards import (
    Arrays,
    Checkpoint,
    Shard,
    UnusableCheckpoint,
    checkpoint_of,
    describe,
    read_head,
    write_head,
    write_shard,
)
from arbores_ts._run.marker import Marker
from arbores_ts._run.reading import read_arrays, read_sample
from arbores_ts._run.record import Rates
from arbores_ts._run.schedule import Schedule
from arbores_ts._run.trace import Trace

#: In bytes. tszip's own records take about this much, whatever the tables hold.
_SMALLEST_PACKED = 45_000
#: In entries of a column. It is tszip's default.
_LARGEST_CHUNK = 2**23


class MemoryStore:
    """What one rank has made of a run that has no folder."""

    def __init__(self) -> None:
        #: By chain, number and part.
        self.samples: dict[tuple[int, int, int], tskit.TreeSequence] = {}
        self.parameters: dict[tuple[int, int, int], dict[str, np.ndarray]] = {}
        self.traces: dict[int, dict[str, np.ndarray]] = {}
        self.rates: dict[int, Rates] = {}

    def renumber(self, carried: Mapping[int, int]) -> None:
        """Keep only these samples, which are given as `{new number: old number}`."""
        samples, parameters, self.samples, self.parameters = self.samples, self.parameters, {}, {}
        numbers = {old: new for new, old in carried.items()}
        for (chain, old, part), ts in samples.items():
            if old in numbers:
                self.save_sample(chain, numbers[old], _renumbered(ts, numbers[old]), part)
                if (chain, old, part) in parameters:
                    self.parameters[chain, numbers[old], part] = parameters[chain, old, part]

    def save_rates(self, part: int, rates: Rates) -> None:
        self.rates[part] = rates

    def save_sample(
        self, chain: int, number: int, tables: tskit.TableCollection, part: int
    ) -> None:
        self.samples[chain, number, part] = tables.tree_sequence()

    def save_parameters(
        self, chain: int, number: int, arrays: dict[str, Any], sweep: int, part: int
    ) -> None:
        self.parameters[chain, number, part] = arrays

    def save_trace(self, chain: int, trace: Trace) -> None:
        self.traces[chain] = trace.columns()


class FolderStore:
    """The chain folders of a run. Any rank may write to them while rank 0 holds the lock."""

    def __init__(
        self,
        folder: Path,
        identity: str,
        compress: bool,
        run_id: str = "",
        marker: Marker | None = None,
        parts: int = 0,
    ) -> None:
        self._folder, self._identity, self._compress = folder, identity, compress
        self._run_id, self._parts = run_id, parts
        self._folders: dict[int, list[Path]] = {}
        self._guarding = marker.guarding if marker else contextlib.nullcontext

    def save_rates(self, part: int, rates: Rates) -> None:
        """Those of a run of one contig are saved when it begins."""
        with self._guarding():
            if self._parts:
                write_rates(self._folder / names.PART.name(part), rates)

    def save_sample(
        self, chain: int, number: int, tables: tskit.TableCollection, part: int
    ) -> None:
        with self._guarding():
            _write_sample(self._draws(chain)[part], number, tables, self._compress)

    def save_parameters(
        self, chain: int, number: int, arrays: dict[str, Any], sweep: int, part: int
    ) -> None:
        """Before the sample, so that a sample that exists has them."""
        with self._guarding():
            self._write_parameters(self._draws(chain)[part], number, arrays | {saved.SWEEP: sweep})

    def stage(self, chain: int, old: int, new: int, part: int) -> None:
        """Put a copy of sample `old` on the stage, as sample `new`."""
        place = self._draws(chain)[part]
        stage, file = place / names.STAGE, place / names.SAMPLE.name(old)
        with self._guarding():
            with saving(stage):
                stage.mkdir(exist_ok=True)
            if (parameters := saved.parameters_of(file, old)).exists():
                self._write_parameters(stage, new, read_arrays(parameters))
            ts = read_sample(file if file.exists() else Path(f"{file}{names.COMPRESSED}"))
            _write_sample(stage, new, _renumbered(ts, new), self._compress)

    def save_trace(self, chain: int, trace: Trace) -> None:
        with self._guarding():
            write_text(self._place(chain) / names.TRACE, trace.as_text())

    def save_shard(self, chain: int, sweeps: int, paths: Paths, local: Arrays) -> Shard:
        with self._guarding():
            return write_shard(self._place(chain) / names.CHECKPOINT.name(sweeps), paths, local)

    def save_checkpoint(
        self,
        chain: int,
        sweeps: int,
        trace: Trace,
        shared: Arrays,
        first: tuple[Paths, Arrays],
        others: list[Shard],
    ) -> None:
        """Keeps the one before it too. The other shards and the samples so far must be saved."""
        place, shards = self._place(chain), [describe(*first), *others]
        checkpoint = Checkpoint(place / names.CHECKPOINT.name(sweeps), sweeps, shared, shards)
        for folder in {place, *self._draws(chain)}:
            sync_names(folder)
        with self._guarding():
            write_head(checkpoint, *first, trace, f"{self._identity}/{chain}")
        sync_names(place)
        heads, own = self._checkpoints(chain), set(map(checkpoint.file_of, range(len(shards))))
        before = max((earlier for earlier in heads if earlier < sweeps), default=None)
        with self._guarding(), saving(place):
            for other in heads.keys() - {sweeps, before}:
                heads[other].unlink(missing_ok=True)
            for file in place.iterdir():
                shard = names.SHARD.fullmatch(file.name)
                if shard and int(shard[1]) != before and file not in own:
                    file.unlink(missing_ok=True)

    def load_checkpoint(
        self, chain: int, prior: Prior, schedule: Schedule | None = None, can_repeat: bool = True
    ) -> tuple[Checkpoint, Trace] | None:
        """The newest that is sound and that no lost sample precedes, or None if there are none.

        Only if the chain `can_repeat` its draws does it go back for a lost one, as it would
        otherwise put different draws in the place of those that follow. `prior` is the plan's.
        """
        faults: list[str] = []
        files, gap = self._checkpoints(chain), None
        if schedule and files:
            reaches_start = can_repeat and min(files) < schedule.burn_in
            gaps = (saved.first_gap(place, schedule, reaches_start) for place in self._draws(chain))
            gap = min(filter(None, gaps), key=lambda gap: gap.sweep, default=None)
        for sweeps, file in files.items():
            if gap and sweeps >= gap.sweep:
                faults.append(f"{gap.file} is lost or damaged")
                if can_repeat:
                    continue
                break
            try:
                head, trace = read_head(file, f"{self._identity}/{chain}")
                checkpoint = (
                    convert(file, head, prior) if is_earlier(head) else checkpoint_of(file, head)
                )
            except UnusableCheckpoint as fault:
                faults.append(str(fault))
                continue
            if faults:
                message = f"{_listed(faults)}: going back to sweep {checkpoint.sweeps}"
                warnings.warn(message, InputWarning, stacklevel=1)
            return checkpoint, trace
        if faults:
            raise InputError(
                f"{_listed(faults)}: restore a copy, or delete the chain's checkpoints to repeat "
                "it from its start (each sample is kept until it is drawn again)"
            )
        return None

    def _write_parameters(self, place: Path, number: int, arrays: dict[str, Any]) -> None:
        with write_whole(place / names.PARAMETERS.name(number)) as stream:
            labelled: dict[str, Any] = arrays | {saved.RUN_ID: self._run_id}
            np.savez_compressed(stream, **labelled)

    def _place(self, chain: int) -> Path:
        return self._folder / names.CHAIN.name(chain)

    def _draws(self, chain: int) -> list[Path]:
        if chain not in self._folders:
            self._folders[chain] = names.draw_folders(self._folder, self._parts, chain)
        return self._folders[chain]

    def _checkpoints(self, chain: int) -> dict[int, Path]:
        """By sweep, newest first."""
        return dict(reversed(names.CHECKPOINT.find(self._place(chain)).items()))


def write_rates(folder: Path, rates: Rates) -> None:
    with write_whole(folder / names.RATES) as stream:
        np.savez_compressed(stream, **rates._asdict())


def _listed(faults: list[str]) -> str:
    return " and ".join(dict.fromkeys(faults))


def _renumbered(ts: tskit.TreeSequence, number: int) -> tskit.TableCollection:
    tables = ts.dump_tables()
    tables.metadata = ts.metadata | {"sample": number}
    return tables


def _write_sample(place: Path, number: int, tables: tskit.TableCollection, compress: bool) -> None:
    plain = place / names.SAMPLE.name(number)
    file, other = plain, Path(f"{plain}{names.COMPRESSED}")
    with saving(other):
        packed = _packed(tables, place) if compress else None
    if packed:
        file, other = other, file
    with write_whole(file) as stream:
        if packed:
            stream.write(packed)
        else:
            dump_trees(tables, stream)
    if compress:  # a sample that is drawn again may change its form
        with saving(other):
            other.unlink(missing_ok=True)


def _packed(tables: tskit.TableCollection, place: Path) -> bytes | None:
    """As tszip writes them, unless that is no smaller than tskit's own file."""
    with tempfile.TemporaryFile(dir=place) as plain:
        dump_trees(tables, plain)
        size = os.fstat(plain.fileno()).st_size
    if size < _SMALLEST_PACKED:
        return None
    import tszip

    # tszip pads each column to a whole chunk, which by default has millions of entries.
    chunk = min(4 * (tables.edges.num_rows + tables.mutations.num_rows), _LARGEST_CHUNK)
    tszip.compress(tables.tree_sequence(), stream := io.BytesIO(), chunk_size=chunk)
    return stream.getvalue() if stream.tell() < size else None
