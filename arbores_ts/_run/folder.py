"""The run folder as a whole: claiming it, and the files that describe the run. Rank 0 only."""

import contextlib
import json
import os
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from arbores_ts._errors import ArboresError, InputError
from arbores_ts._run import lock, names, saved
from arbores_ts._run.atomic import saving, sync_names, write_text
from arbores_ts._run.marker import Marker
from arbores_ts._run.parts import Placed, as_text
from arbores_ts._run.reading import chain_folders, read_record
from arbores_ts._run.record import Rates, Record
from arbores_ts._run.stores import write_rates

_DESCRIPTION = (names.JOB, names.RATES, names.PARTS, names.SETTINGS)


class RunFolder:
    """A folder whose lock this process holds. Files that are not a run's own are left alone."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.marker = Marker.new(path)
        self.is_new_run = False

    def find_run(self, resume: bool, overwrite: bool) -> Record | None:
        """The record of the run to resume, if there is one."""
        entries = self._files()
        if not entries or overwrite:
            return None
        if not (self.path / names.SETTINGS).exists():
            held = entries[0].relative_to(self.path)
            raise InputError(
                f"{self.path} holds {held} but no {names.SETTINGS}: restore that file, "
                "choose another --out, or delete what is left of the run with --overwrite"
            )
        if not resume:
            raise InputError(
                f"{self.path} already holds a run: continue it with --resume, "
                "delete it with --overwrite, or choose another --out"
            )
        return read_record(self.path)

    def sample_numbers(self, record: Record) -> list[list[int]]:
        """For each chain, those of the draws that the folder holds."""
        chains = range(len(chain_folders(self.path, record.num_chains)))
        return [list(saved.whole_draws(self.path, record, chain)) for chain in chains]

    def save_record(self, record: Record) -> None:
        self._write_json(names.SETTINGS, record.as_json())

    def change_round(self, record: Record, carried: int) -> None:
        """Make the draws on the stage the run's only ones. Writing the record is what does it."""
        for chain in self._chains():
            sync_names(chain / names.STAGE)
            sync_names(chain)
        self.save_record(replace(record, carried=carried))
        sync_names(self.path)
        self._settle(replace(record, carried=carried))
        self.save_record(record)
        sync_names(self.path)

    def begin(
        self, record: Record, given: Rates | list[Placed], stored: Record | None, overwrite: bool
    ) -> None:
        """Write or refresh what describes the run, and clear what a killed job left behind.

        It is `given` the rates of its one contig, or else the table of its parts.
        """
        with self.marker.guarding(), _before_sampling(self.path):
            self._require_no_input(record, self._files() if overwrite else [])
            self.marker.remove_others()
            if overwrite:
                self.delete_run()
            if stored:
                self._settle(stored)
            for place in (self.path, *self._parts(), *self._chains()):
                for draft in place.glob(names.DRAFTS):
                    draft.unlink(missing_ok=True)
            self._describe(record, given)

    def _settle(self, record: Record) -> None:
        """Leave in each chain's folder the draws that a reader takes, and clear the stage.

        A reader takes the same ones after each step, so a kill does no harm.
        """
        for chain in self._chains():
            with self.marker.guarding(), saving(chain):
                files = saved.sample_files(chain, record)
                for number, file in names.SAMPLE.find(chain).items():
                    if number >= record.first_sample and files.get(number) != file:
                        file.unlink()
                for number, file in files.items():
                    if file.parent != chain:
                        for part in filter(Path.exists, (saved.parameters_of(file, number), file)):
                            part.replace(chain / part.name)
                for number, file in names.PARAMETERS.find(chain).items():
                    if record.carried and number >= record.first_sample + record.carried:
                        file.unlink()
                shutil.rmtree(chain / names.STAGE, ignore_errors=True)
                sync_names(chain)

    def _describe(self, record: Record, given: Rates | list[Placed]) -> None:
        self.is_new_run = not self._files()
        self.save_record(record)
        if isinstance(given, Rates):
            write_rates(self.path, given)
        else:
            write_text(self.path / names.PARTS, as_text(given))
        for chain in range(record.num_chains):
            (self.path / names.CHAIN.name(chain)).mkdir(exist_ok=True)
            for place in names.draw_folders(self.path, record.num_parts, chain):
                place.mkdir(parents=True, exist_ok=True)

    def save_job(self, blocks: int, readings: list[dict[str, Any]]) -> None:
        """`readings` are the measurements of ranks 0, 1, and so on."""
        self._write_json(names.JOB, {"blocks": blocks, "ranks": readings})

    def delete_run(self) -> None:
        # settings.json goes last, so that a kill in between leaves something known to be a run.
        for entry in self._files():
            entry.unlink()
        for place in (*self._chains(), *self._parts()):
            shutil.rmtree(place / names.STAGE, ignore_errors=True)
            with contextlib.suppress(OSError):  # it holds files of the user's
                place.rmdir()

    def _require_no_input(self, record: Record, doomed: list[Path]) -> None:
        read = {os.path.realpath(file.path) for file in record.files}
        for file in (*doomed, *(self.path / name for name in _DESCRIPTION)):
            if os.path.realpath(file) in read:
                raise InputError(
                    f"{file} is an input, and a run in {self.path} would replace it: "
                    "use a copy from outside that folder, or choose another --out"
                )

    def _write_json(self, name: str, content: dict[str, Any]) -> None:
        with self.marker.guarding():
            write_text(self.path / name, json.dumps(content, indent=1) + "\n")

    def _chains(self) -> list[Path]:
        """Those of the parts too."""
        return [
            x for place in (self.path, *self._parts()) for x in names.CHAIN.find(place).values()
        ]

    def _parts(self) -> list[Path]:
        return list(names.PART.find(self.path).values())

    def _files(self) -> list[Path]:
        """All that is the run's own, but for its locks. A chain that is a link is one file."""
        files = []
        for chain in self._chains():
            if chain.is_symlink() or not chain.is_dir():
                files.append(chain)
            else:
                files += (file for file in chain.iterdir() if names.is_of_chain(file.name))
                files += chain.glob(names.DRAFTS)
        others = [part / names.RATES for part in self._parts()]
        others += (self.path / name for name in _DESCRIPTION)
        return [*files, *filter(os.path.lexists, others)]


@contextlib.contextmanager
def claim(path: Path) -> Iterator[RunFolder]:
    """Make and lock the folder. If no run comes to stand in it, it is left as it was found."""
    try:
        existed = path.exists()
    except OSError:
        existed = True  # the lock reports the cause
    folder = RunFolder(path)
    try:
        with lock.hold(path):
            try:
                with _before_sampling(path):
                    folder.marker.file.touch()
                yield folder
            except InputError:
                # Such as data that no genealogy fits. An empty run would block the mended command.
                if folder.is_new_run and folder.marker.is_there:
                    with contextlib.suppress(OSError):
                        folder.delete_run()
                raise
            finally:
                with contextlib.suppress(OSError):
                    folder.marker.file.unlink()  # fails if the folder is now another job's
                    if not (path / names.SETTINGS).exists():
                        (path / names.LOCK).unlink()
    finally:
        if not existed:
            with contextlib.suppress(OSError):
                path.rmdir()  # fails unless it is empty


@contextlib.contextmanager
def _before_sampling(path: Path) -> Iterator[None]:
    """A folder that cannot be written at the outset is a mistake in the options."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ArboresError) as error:
        cause = getattr(error.__cause__ or error, "strerror", None) or error
        raise InputError(
            f"cannot write to {path} ({cause}): make room, or choose another --out"
        ) from error
