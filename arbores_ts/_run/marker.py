"""How a job knows that the folder at its path is still the one that it claimed.

A lock cannot tell: it goes with a folder that is deleted, and another job can lock a new one.
"""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from arbores_ts._errors import ArboresError


class Marker(NamedTuple):
    """An empty file with a name that only one job has. Any rank can look for it."""

    file: Path

    @classmethod
    def new(cls, folder: Path) -> "Marker":
        return cls(folder / f".job-{os.urandom(8).hex()}")

    def remove_others(self) -> None:
        """Those of dead jobs. A live one, which a file system without locks let in, then stops."""
        for file in self.file.parent.glob(f".job-{'[0-9a-f]' * 16}"):
            if file != self.file:
                file.unlink(missing_ok=True)

    @property
    def is_there(self) -> bool:
        return os.path.exists(self.file)

    @contextlib.contextmanager
    def guarding(self) -> Iterator[None]:
        """Around each change to the folder. If that fails, the cause may be that it was lost."""
        self._require()
        try:
            yield
        except (OSError, ArboresError):
            self._require()
            raise

    def _require(self) -> None:
        if not self.is_there:
            raise ArboresError(
                f"{self.file.parent} was deleted, moved or taken by another job while this one "
                "ran, so this one stops and writes no more there: to go on, use --resume on the "
                "moved folder, or start again with another --out"
            )
