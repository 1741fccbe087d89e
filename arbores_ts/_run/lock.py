"""Keeps two jobs out of one folder.

The locks are the operating system's, not a file's existence, so they end with the process. There
are two: on GPFS only lockf holds across nodes, and the first release knows only flock. Each has its
own file, because NFS makes one kind out of the other, and a job would then shut itself out.
"""

import contextlib
import errno
import fcntl
import os
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

from arbores_ts._errors import InputError, InputWarning
from arbores_ts._run import names

#: A job that has just been killed may take a moment to let go.
_PATIENCE_SECONDS = 2.0


class _Taken(Exception):
    """Another job has the lock."""


@contextlib.contextmanager
def hold(folder: Path) -> Iterator[None]:
    """Makes the folder, if need be."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        with contextlib.ExitStack() as files:
            try:
                # flock comes first, as it also holds between threads. A process loses its lockf
                # when any of its threads closes that file.
                refusals = [
                    _acquire(files, folder / names.LOCK, fcntl.flock),
                    _acquire(files, folder / names.POSIX_LOCK, fcntl.lockf),
                ]
            except _Taken:
                pass
            else:
                with contextlib.suppress(OSError):
                    own = folder / names.POSIX_LOCK
                    files.callback(_remove, own, own.stat())
                if all(refusals):
                    _warn(folder, refusals[0])
                yield
                return
        if time.monotonic() > deadline:
            raise InputError(
                f"another job is writing to {folder}: wait for it to end, or choose another --out"
            )
        time.sleep(0.1)


def _acquire(files: contextlib.ExitStack, file: Path, lock: Callable[[int, int], object]) -> str:
    """Locks `file` until `files` closes. The result is empty, or says why there is no such lock."""
    folder = file.parent
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(file, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write to {folder} ({cause}): choose another --out") from error
    files.callback(os.close, descriptor)
    try:
        lock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The job before may have removed the file as it ended, lock and all.
        if not os.path.samestat(os.fstat(descriptor), os.stat(file)):
            raise _Taken
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES, errno.ENOENT):
            raise _Taken from None
        return error.strerror or str(error)
    return ""


def _remove(file: Path, locked: os.stat_result) -> None:
    """Unless the folder has been made anew, and this is another job's."""
    with contextlib.suppress(OSError):
        if os.path.samestat(file.stat(), locked):
            file.unlink()


def _warn(folder: Path, cause: str) -> None:
    warnings.warn(
        f"the file system of {folder} has no locks ({cause}): "
        "make sure that no other job writes there",
        InputWarning,
        stacklevel=1,
    )
