"""The files that a run read, known well enough that no command writes over one."""

import contextlib
import glob
import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from arbores_ts._settings import EACH_CONTIG, OPTIONS

#: A file is recognised by its size and by so many of its first bytes, wherever it has been moved.
_HEAD_BYTES = 2**16
_INDEXES = (".csi", ".tbi", ".fai", ".gzi")
_ZARR_SIGNS = (".zgroup", "zarr.json")
_COMPRESSION = ("", ".gz", ".bgz", ".bz2", ".xz")


class InputFile(NamedTuple):
    #: Absolute.
    path: str
    #: Empty for a folder, as a VCF Zarr is.
    digest: str

    def is_harmed_by(self, file: Path) -> bool:
        """Whether writing or deleting `file` would change this input, here or where it now is."""
        with contextlib.suppress(OSError):
            if Path(self.path) in file.resolve().parents:
                return os.path.isdir(self.path)
            if self.digest and self.digest == _digest(file):
                return True
            return file.samefile(self.path)
        return False


def describe(*paths: Path) -> list[InputFile]:
    """Those that exist, and the files that are read along with them. A pipe is none."""
    found = (file for path in paths for file in _with_companions(path))
    return [
        InputFile(os.path.realpath(file), _digest(file))
        for file in found
        if os.path.isfile(file) or any(os.path.isfile(file / sign) for sign in _ZARR_SIGNS)
    ]


def named_in(settings: Mapping[str, Any]) -> list[Path]:
    """The paths among a run's settings, as they were typed. Some may be words, such as `ref`."""
    paths: list[Path] = []
    for name, value in settings.items():
        if name not in OPTIONS or (marks := OPTIONS[name].file_marks) is None:
            continue
        value = list(value.values()) if isinstance(value, dict) else value
        for text in value if isinstance(value, list) else [value]:
            # What was a pipe then is another's pipe or terminal now.
            if isinstance(text, str) and not text.startswith(("/dev/std", "/dev/fd/", "/proc/")):
                parts = os.path.expanduser(text.lstrip(marks)).split(EACH_CONTIG)
                found = sorted(glob.glob("*".join(map(glob.escape, parts)))) if parts[1:] else parts
                paths += map(Path, found)
    return [path for path in paths if path.name]


def guess(settings: Mapping[str, Any], folder: Path, beside: Path) -> list[InputFile]:
    """For a run that recorded only what was typed, and not where.

    A relative path is tried from here, and from where the run's --out shows that it started. One
    that is in neither place may have been moved to the folder `beside`.
    """
    starts, out, parts = [Path()], Path(settings.get("out") or "").parts, folder.resolve().parts
    if out and parts[-len(out) :] == out:
        starts.append(Path(*parts[: -len(out)]))
    files = []
    for path in named_in(settings):
        files += describe(*(start / path for start in starts)) or describe(beside / path.name)
    return files


def _with_companions(path: Path) -> Iterator[Path]:
    yield path
    yield from (Path(f"{path}{end}") for end in _INDEXES)
    if haps := re.fullmatch(r"(.*)\.haps?(\.\w+)?", str(path), re.IGNORECASE):
        kinds = (".sample", ".samples")
        yield from (Path(haps[1] + kind + end) for kind in kinds for end in _COMPRESSION)


def _digest(file: Path) -> str:
    with contextlib.suppress(OSError):
        if file.is_file() and (size := file.stat().st_size):
            with file.open("rb") as stream:
                return f"{size}:{hashlib.sha256(stream.read(_HEAD_BYTES)).hexdigest()[:32]}"
    return ""
