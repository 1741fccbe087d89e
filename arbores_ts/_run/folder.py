"""The run folder as a whole: claiming it, and the files that describe the run. Rank 0 only."""

import contextlib
import itertools
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from arbores_ts._errors import ArboresError, InputError
from arbores_ts._run import lock, names
from arbores_ts._run.atomic import write_text, write_whole
from arbores_ts._run.reading import list_samples, read_record
from arbores_ts._run.record import Rates, Record

_DESCRIPTION = (names.JOB, names.RATES, names.SETTINGS)


class RunFolder:
    """A folder whose lock this process holds. Files that are not a run's own are left alone."""

    def __init__(self, path: Path) -> None:
        self.path = path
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

    def sample_numbers(self, first: int = 0) -> list[int]:
        """The number of each sample file from a first one on, of all chains."""
        return [k for chain in self._chains() for k in list_samples(chain) if k >= first]

    def save_record(self, record: Record) -> None:
        self._write_json(names.SETTINGS, record.as_json())

    def delete_samples(self, first: int) -> None:
        """Those from this number on, each before the parameters that go with it."""
        for chain, kind in itertools.product(self._chains(), (names.SAMPLE, names.PARAMETERS)):
            for number, file in kind.find(chain).items():
                if number >= first:
                    file.unlink(missing_ok=True)

    def begin(self, record: Record, rates: Rates, overwrite: bool) -> None:
        """Write or refresh what describes the run, and clear what a killed job left behind."""
        with _before_sampling(self.path):
            self._require_no_input(record, self._files() if overwrite else [])
            if overwrite:
                self.delete_run()
            for place in (self.path, *self._chains()):
                for draft in place.glob(names.DRAFTS):
                    draft.unlink(missing_ok=True)
            self._describe(record, rates)

    def _describe(self, record: Record, rates: Rates) -> None:
        self.is_new_run = not self._files()
        self.save_record(record)
        with write_whole(self.path / names.RATES) as stream:
            np.savez_compressed(stream, **rates._asdict())
        for chain in range(record.num_chains):
            (self.path / names.CHAIN.name(chain)).mkdir(exist_ok=True)

    def save_job(self, blocks: int, readings: list[dict[str, Any]]) -> None:
        """`readings` are the measurements of ranks 0, 1, and so on."""
        self._write_json(names.JOB, {"blocks": blocks, "ranks": readings})

    def delete_run(self) -> None:
        # settings.json goes last, so that a kill in between leaves something known to be a run.
        for entry in self._files():
            entry.unlink()
        for chain in self._chains():
            with contextlib.suppress(OSError):  # it holds files of the user's
                chain.rmdir()

    def _require_no_input(self, record: Record, doomed: list[Path]) -> None:
        read = {os.path.realpath(file.path) for file in record.files}
        for file in (*doomed, *(self.path / name for name in _DESCRIPTION)):
            if os.path.realpath(file) in read:
                raise InputError(
                    f"{file} is an input, and a run in {self.path} would replace it: "
                    "use a copy from outside that folder, or choose another --out"
                )

    def _write_json(self, name: str, content: dict[str, Any]) -> None:
        write_text(self.path / name, json.dumps(content, indent=1) + "\n")

    def _chains(self) -> list[Path]:
        return list(names.CHAIN.find(self.path).values())

    def _files(self) -> list[Path]:
        """All that is the run's own, but for its locks. A chain that is a link is one file."""
        files = []
        for chain in self._chains():
            if chain.is_symlink() or not chain.is_dir():
                files.append(chain)
            else:
                files += (file for file in chain.iterdir() if names.is_of_chain(file.name))
                files += chain.glob(names.DRAFTS)
        return [*files, *filter(os.path.lexists, (self.path / name for name in _DESCRIPTION))]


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
                yield folder
            except InputError:
                # Such as data that no genealogy fits. An empty run would block the mended command.
                if folder.is_new_run:
                    with contextlib.suppress(OSError):
                        folder.delete_run()
                raise
            finally:
                with contextlib.suppress(OSError):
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
