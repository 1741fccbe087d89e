"""The run folder as a whole: claiming it, and the files that describe the run. Rank 0 only."""

import contextlib
import json
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from arbores_ts._errors import ArboresError, InputError
from arbores_ts._run import lock
from arbores_ts._run.atomic import DRAFTS, write_text, write_whole
from arbores_ts._run.reading import list_samples, read_settings

_OURS = re.compile(r"settings\.json|rates\.npz|job\.json|chain-\d+")


class RunFolder:
    """A folder whose lock this process holds. Files that are not a run's own are left alone."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.is_new_run = False

    def find_run(self, resume: bool, overwrite: bool) -> dict[str, Any] | None:
        """The contents of settings.json if there is a run to resume, else None."""
        entries = self._entries()
        if not entries or overwrite:
            return None
        if not (self.path / "settings.json").exists():
            raise InputError(
                f"{self.path} holds {entries[0].name} but no settings.json: restore that file, "
                "choose another --out, or delete what is left of the run with --overwrite"
            )
        if not resume:
            raise InputError(
                f"{self.path} already holds a run: continue it with --resume, "
                "delete it with --overwrite, or choose another --out"
            )
        return read_settings(self.path)

    def sample_numbers(self) -> list[int]:
        """The number of each sample file, of all chains."""
        return [number for chain in self.path.glob("chain-*") for number in list_samples(chain)]

    def begin(self, record: dict[str, Any], rates: dict[str, Any]) -> None:
        """Write or refresh what describes the run, and clear what a killed job left behind."""
        for pattern in (DRAFTS, f"chain-*/{DRAFTS}"):
            for draft in self.path.glob(pattern):
                draft.unlink(missing_ok=True)
        self.is_new_run = not self._entries()
        self.write_json("settings.json", record)
        with write_whole(self.path / "rates.npz") as stream:
            np.savez_compressed(stream, **rates)
        for chain in range(record["settings"]["chains"]):
            (self.path / f"chain-{chain}").mkdir(exist_ok=True)

    def write_json(self, name: str, content: dict[str, Any]) -> None:
        write_text(self.path / name, json.dumps(content, indent=1) + "\n")

    def delete_run(self) -> None:
        # settings.json goes last, so that a kill in between leaves something known to be a run.
        for entry in self._entries():
            if entry.is_dir() and not entry.is_symlink():
                shutil.rmtree(entry)
            else:
                entry.unlink()

    def _entries(self) -> list[Path]:
        return sorted(entry for entry in self.path.iterdir() if _OURS.fullmatch(entry.name))


@contextlib.contextmanager
def claim(path: Path) -> Iterator[RunFolder]:
    """Make and lock the folder. If no run comes to stand in it, it is left as it was found."""
    try:
        existed = path.exists()
    except OSError:
        existed = True  # the lock reports the cause
    folder = RunFolder(path)
    with lock.hold(path):
        try:
            yield folder
        except InputError:
            # Such as data that no genealogy fits. An empty run would block the corrected command.
            if folder.is_new_run:
                with contextlib.suppress(OSError):
                    folder.delete_run()
            raise
        finally:
            with contextlib.suppress(OSError):
                if not (path / "settings.json").exists():
                    (path / lock.LOCK).unlink()
                    if not existed:
                        path.rmdir()


@contextlib.contextmanager
def before_sampling(path: Path) -> Iterator[None]:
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
