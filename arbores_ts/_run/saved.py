"""Which files are a run's draws at this moment, and that each is the draw it is taken for."""

import contextlib
import json
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tskit

from arbores_ts._errors import InputError, InputWarning
from arbores_ts._run import names, reading
from arbores_ts._run.atomic import is_whole_trees
from arbores_ts._run.record import Record
from arbores_ts._run.schedule import Schedule
from arbores_ts._run.trace import BASIC_COLUMNS, SAMPLE, Trace
from arbores_ts._settings import fixed_options

#: The entries of a file of parameters that say which draw it goes with.
RUN_ID, SWEEP = "run_id", "sweep"


class Origin(NamedTuple):
    """What a reader knew of a run when it was opened. It is small, as it goes with each draw."""

    directory: Path
    run_id: str
    #: The settings that no job of the run can change, which tell apart runs that have no id.
    fixed: Mapping[str, Any]
    #: The `burn_in`, `thin` and `first_sample`, if they are known.
    spacing: tuple[int, int, int] | None

    @classmethod
    def of(cls, directory: Path, record: Record) -> "Origin":
        fixed = {name: record.settings[name] for name in record.settings.keys() & fixed_options()}
        return cls(directory, record.run_id, fixed, record.spacing)

    def read_sample(self, file: Path, number: int) -> tskit.TreeSequence:
        with self._explaining():
            ts = reading.read_sample(file)
        made_by = _made_by(ts)
        is_ours = made_by.get(RUN_ID, "") == self.run_id
        is_ours &= all(made_by.get(name, value) == value for name, value in self.fixed.items())
        self._require(file, is_ours, number, _sweep_of(ts))
        return ts

    def read_parameters(self, sample: Path, number: int) -> dict[str, np.ndarray]:
        """The learned size history and map, by the names of `Posterior.parameters`."""
        file = parameters_of(sample, number)
        with self._explaining():
            arrays = reading.read_arrays(file)
        is_ours = str(arrays.pop(RUN_ID, "")) == self.run_id
        self._require(file, is_ours, number, arrays.pop(SWEEP, None))
        return arrays

    def is_on_schedule(self, number: int, sweep: Any) -> bool:
        if self.spacing is None or sweep is None:
            return True
        burn_in, thin, first = self.spacing
        return bool(sweep == burn_in + (number - first) * thin)

    def _require(self, file: Path, is_ours: bool, number: int, sweep: Any) -> None:
        if not (is_ours and self.is_on_schedule(number, sweep)):
            self._require_unchanged()
            whose = f"the state after sweep {sweep}, not sample {number}"
            raise InputError(
                f"{file} is {whose if is_ours else 'a draw of another run'}: move it out of "
                f"{self.directory}, and restore this run's own from a copy if there is one"
            )

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            self._require_unchanged()
            raise

    def _require_unchanged(self) -> None:
        if not (self.directory / names.SETTINGS).exists():
            raise InputError(
                f"the run in {self.directory} has been moved or deleted: load it again"
            )
        now = Origin.of(self.directory, reading.read_record(self.directory))
        if now != self:
            how = "thinned by --until-mixed" if now[:3] == self[:3] else "overwritten by another"
            raise InputError(
                f"the run in {self.directory} has been {how} since it was opened: load it again"
            )


class SavedChain(NamedTuple):
    #: By number, a draw's file in each part.
    files: dict[int, list[Path]]
    trace: dict[str, np.ndarray]


def open_run(directory: Path) -> tuple[Record, list[SavedChain]]:
    """As it stood at one moment, though a job may be at work on it."""
    while True:
        record, chains = reading.read_record(directory), []
        for k, place in enumerate(reading.chain_folders(directory.absolute(), record.num_chains)):
            files = whole_draws(directory.absolute(), record, k)
            chains.append(SavedChain(files, _trace(place, record, files)))
        if reading.read_record(directory).as_json() == record.as_json():
            return record, chains


def whole_draws(directory: Path, record: Record, chain: int) -> dict[int, list[Path]]:
    """By number, the files of those that every part has."""
    places = names.draw_folders(directory, record.num_parts, chain)
    found = [sample_files(place, record) for place in places]
    return {k: [some[k] for some in found] for k in found[0] if all(k in some for some in found)}


def sample_files(chain: Path, record: Record) -> dict[int, Path]:
    """A chain's draws by number, in order, without those that --until-mixed has given up."""
    files = {k: file for k, file in names.SAMPLE.find(chain).items() if k >= record.first_sample}
    if record.carried is not None:
        files |= names.SAMPLE.find(chain / names.STAGE)
        return {k: files[k] for k in sorted(files) if k < record.first_sample + record.carried}
    if record.first_format < 3 and record.provisional and record.schedule:
        # Format 2 deleted a round's draws only after it had recorded the next round.
        origin = Origin.of(chain.parent, record)
        sweeps = {k: _sweep_of(reading.read_sample(file)) for k, file in files.items()}
        return {k: files[k] for k, sweep in sweeps.items() if origin.is_on_schedule(k, sweep)}
    return files


def parameters_of(sample: Path, number: int) -> Path:
    """They leave the stage before their sample does."""
    file = sample.with_name(names.PARAMETERS.name(number))
    has_left = sample.parent.name == names.STAGE and not file.exists()
    return sample.parent.with_name(file.name) if has_left else file


class Gap(NamedTuple):
    file: Path
    sweep: int


def first_gap(chain: Path, schedule: Schedule, from_start: bool) -> Gap | None:
    """The first sample that is absent or cut short, or whose parameters are.

    It may be the next to be drawn. Unless `from_start`, the absent ones before the first file are
    passed over, as those are moved away to make room.
    """
    files = {k: file for k, file in names.SAMPLE.find(chain).items() if k >= schedule.first_sample}
    if not (files or from_start):
        return None
    has_parameters = bool(names.PARAMETERS.find(chain))
    number = schedule.first_sample if from_start else min(files)
    while True:
        sample = files.get(number, chain / names.SAMPLE.name(number))
        for file in [sample, *[parameters_of(sample, number)] * has_parameters]:
            if not _is_whole(file):
                return Gap(file, schedule.sweep_of(number))
        number += 1


def _is_whole(file: Path) -> bool:
    with contextlib.suppress(OSError), open(file, "rb") as stream:
        return is_whole_trees(stream) if file.suffix == ".trees" else zipfile.is_zipfile(stream)
    return False


def _made_by(ts: tskit.TreeSequence) -> dict[str, Any]:
    """The settings in a draw's provenance."""
    with contextlib.suppress(IndexError, ValueError, KeyError, TypeError):
        provenance = json.loads(ts.provenance(0).record)
        if provenance["software"]["name"] == "arbores-ts":
            return dict(provenance["parameters"])
    return {}


def _sweep_of(ts: tskit.TreeSequence) -> int | None:
    metadata = ts.metadata
    return metadata.get(SWEEP) if isinstance(metadata, dict) else None


def _trace(chain: Path, record: Record, files: Mapping[int, Any]) -> dict[str, np.ndarray]:
    """From trace.tsv, or from a checkpoint if that has the rows of more of the draws."""

    def columns(trace: Trace | None) -> dict[str, np.ndarray]:
        if trace and record.schedule:
            trace.renumber(**record.schedule)
        return trace.columns() if trace else {}

    def lacking(trace: dict[str, np.ndarray]) -> int:
        return len(files.keys() - set(np.ravel(trace.get(SAMPLE, ())).tolist()))

    trace = columns(reading.read_trace(chain))
    if not lacking(trace):
        return trace
    if copy := columns(_checkpointed_trace(chain)):
        return min(trace, copy, key=lacking)
    warnings.warn(
        f"{chain / names.TRACE} lacks the rows of {lacking(trace)} of {len(files)} draws, whose "
        "traces and learned rates are therefore NaN: restore it from a copy of the run",
        InputWarning,
        stacklevel=4,
    )
    return trace


def _checkpointed_trace(chain: Path) -> Trace | None:
    for file in reversed(names.CHECKPOINT.find(chain).values()):
        with contextlib.suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            with open(file, "rb") as stream, np.load(stream, allow_pickle=False) as arrays:
                columns = list(map(str, arrays.get("trace_columns", BASIC_COLUMNS)))
                return Trace(columns, arrays["trace"])
    return None
