"""Keeps two jobs out of one folder.

The lock is the operating system's, not the file's existence, so it ends with the process.
"""

import contextlib
import errno
import fcntl
import os
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

from arbores_ts._errors import InputError, InputWarning
from arbores_ts._run.names import LOCK

#: A job that has just been killed may take a moment to let go.
_PATIENCE_SECONDS = 2.0


@contextlib.contextmanager
def hold(folder: Path) -> Iterator[None]:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        with _open(folder) as descriptor:
            if _acquire(folder, descriptor):
                yield
                return
        if time.monotonic() > deadline:
            raise InputError(
                f"another job is writing to {folder}: wait for it to end, or choose another --out"
            )
        time.sleep(0.1)


@contextlib.contextmanager
def _open(folder: Path) -> Iterator[int]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write to {folder} ({cause}): choose another --out") from error
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _acquire(folder: Path, descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # A job that fails before it has begun removes the file, lock and all.
        return os.path.samestat(os.fstat(descriptor), os.stat(folder / LOCK))
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES, errno.ENOENT):
            return False
        warnings.warn(
            f"the file system of {folder} has no locks ({error.strerror}): "
            "make sure that no other job writes there",
            InputWarning,
            stacklevel=1,
        )
        return True
