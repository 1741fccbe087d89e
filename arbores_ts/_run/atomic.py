"""Files that appear whole or not at all. A run's files and a command's all end in `deliver`."""

import contextlib
import errno
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from arbores_ts._errors import ArboresError
from arbores_ts._run.names import draft_name

if TYPE_CHECKING:
    import tskit


def deliver(draft: Path, file: Path) -> None:
    """Gives a closed draft the name `file`, once it is safely on the disk.

    Some file systems report a full disk only when asked to finish writing.
    """
    _sync(draft, os.O_RDWR)
    draft.replace(file)


@contextlib.contextmanager
def write_whole(file: Path) -> Iterator[BinaryIO]:
    """A stream for a run's `file`. The next job removes a draft that a kill leaves."""
    draft = file.with_name(draft_name())
    try:
        with saving(file):
            with open(draft, "w+b") as stream:
                yield stream
            deliver(draft, file)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def saving(file: Path) -> Iterator[None]:
    """Turns a failure to change a run's file into an error that says what to do."""
    try:
        yield
    except OSError as error:
        raise ArboresError(
            f"cannot write {file} ({error.strerror or error}): what was saved before is intact, "
            "so make room or mend the folder, and continue with --resume"
        ) from error


def write_text(file: Path, text: str) -> None:
    with write_whole(file) as stream:
        stream.write(text.encode())


def sync_names(folder: Path) -> None:
    """Make earlier renames in `folder` outlast a power cut, where the file system allows it."""
    with contextlib.suppress(OSError):
        _sync(folder, os.O_RDONLY)


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def dump_trees(tables: "tskit.TableCollection | tskit.TreeSequence", stream: BinaryIO) -> None:
    """tskit does not report a failure to write its last buffer, so the length is checked here.

    The stream must be open for reading too.
    """
    tables.dump(stream)
    if not is_whole_trees(stream):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def is_whole_trees(stream: BinaryIO) -> bool:
    header = os.pread(stream.fileno(), 24, 0)
    # Bytes 16 to 23 of a kastore file hold its length.
    length = int.from_bytes(header[16:], "little")
    return len(header) == 24 and length == os.fstat(stream.fileno()).st_size
