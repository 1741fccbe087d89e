"""A cache of compiled code that many processes, checkouts and releases can share.

numba's own cache looks only at the file that defines a function, not at the files of those it
calls, and its index is not safe against several writers. Here each compiled function is one file,
named after the settings and all the source of the compiled layers, and put in place by a
rename.
"""

import contextlib
import functools
import hashlib
import os
import re
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import llvmlite.binding
import numba
import numpy as np

_PACKAGE = Path(__file__).parents[2]
#: The compiled layers, and those under them from which they may import.
_COMPILED = ("_core.", "_moves.")
_SOURCES = ("_core/**/*.py", "_moves/**/*.py", "_problem.py", "_errors.py")

#: What in numba's configuration bears on machine code, wherever it was set.
_CONFIGURATION = """OPT LOOP_VECTORIZE SLP_VECTORIZE CPU_NAME CPU_FEATURES ENABLE_AVX USING_SVML
    BOUNDSCHECK DEBUGINFO_DEFAULT DEBUG_JIT DEBUG_NRT EXTEND_VARIABLE_LIFETIMES LLVM_REFPRUNE_PASS
    LLVM_REFPRUNE_FLAGS""".split()
#: Every variable of numba's is taken to bear on it too, but for these.
_HARMLESS = re.compile(r"NUMBA_(CACHE_|NUM_THREADS|THREADING_LAYER|DISABLE_JIT|.*CUDA)")

#: An entry, or the draft of one. Nothing else is ever deleted.
_OURS = re.compile(r"[\w.]+-[0-9a-f]{16}-[0-9a-f]{16}|\.[0-9a-f]{16}")
_HOUR, _DAY = 3600, 86400
#: An entry goes when it is this long unused. While the cache is too large, the shorter time holds.
_LONG_UNUSED, _UNUSED = 60 * _DAY, 7 * _DAY
_MOST_BYTES = 500_000_000


def entry_name(module: str, function: str, signature: str) -> str:
    """`module` is the function's, within this package."""
    if not module.startswith(_COMPILED):
        raise ValueError(f"the cache cannot tell when {module} changes")
    version = _digest(_fingerprint() + _platform() + _numba_settings())
    return f"{module}.{function}-{version}-{_digest(signature)}"


def read_entry(name: str) -> bytes | None:
    """From the first folder that has it, whether or not this user can write there."""
    folders = (folder for folder in _candidates() if _is_trusted_folder(folder))
    return next(filter(None, (_read(folder / name) for folder in folders)), None)


def _read(file: Path) -> bytes | None:
    """None unless the entry is whole, and no stranger can have written it: loading runs code."""
    try:
        with open(os.open(file, os.O_RDONLY | os.O_NOFOLLOW), "rb") as stream:
            status = os.fstat(stream.fileno())
            if not _is_trusted(status):
                return None
            seal, payload = stream.read(32), stream.read()
    except OSError:
        return None
    if time.time() - status.st_mtime > _HOUR:  # many file systems keep no time of access
        with contextlib.suppress(OSError):
            os.utime(file)
    return payload if seal == _seal(file.name, payload) else None


def write_entry(name: str, payload: bytes) -> None:
    if (folder := find_folder()) is None:
        return
    _evict(folder)
    draft = folder / f".{os.urandom(8).hex()}"
    try:
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o644), "wb") as stream:
            stream.write(_seal(name, payload) + payload)
        draft.replace(folder / name)
    except OSError:  # a full disk costs a later compilation, not this run
        with contextlib.suppress(OSError):
            draft.unlink()


@functools.cache
def find_folder() -> Path | None:
    """The first folder that this user alone can write. It is never inside the installation."""
    for folder in _candidates():
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            is_own = folder.stat().st_uid == os.getuid()
            if is_own and _is_trusted_folder(folder) and os.access(folder, os.W_OK):
                return folder
    return None


def _candidates() -> Iterator[Path]:
    named = [os.environ.get(name) for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")]
    yield from (
        Path(home, "arbores-ts") for home in (*named, os.path.expanduser("~/.cache")) if home
    )
    try:
        temporary = tempfile.gettempdir()
    except OSError:  # nothing at all can be written
        return
    yield Path(temporary, f"arbores-ts-{os.getuid()}")


def _trusted_users() -> set[int]:
    """Those who could as well change the program itself."""
    return {os.getuid(), 0, _PACKAGE.stat().st_uid}


def _is_trusted(status: os.stat_result) -> bool:
    return status.st_uid in _trusted_users() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _is_trusted_folder(folder: Path) -> bool:
    """If it is a link, the link too."""
    try:
        return folder.lstat().st_uid in _trusted_users() and _is_trusted(folder.stat())
    except OSError:
        return False


@functools.cache
def _evict(folder: Path) -> None:
    """Once in a process. Only disuse counts: other source may be another checkout's."""
    entries = []
    for file in folder.glob("*"):
        if _OURS.fullmatch(file.name):
            with contextlib.suppress(OSError):
                status = file.lstat()
                entries.append((max(status.st_atime, status.st_mtime), status.st_size, file))
    total, now = sum(size for _, size, _ in entries), time.time()
    for used, size, file in sorted(entries):
        if now - used < (_UNUSED if total > _MOST_BYTES else _LONG_UNUSED):
            break
        total -= size
        with contextlib.suppress(OSError):
            file.unlink()


@functools.cache
def _fingerprint() -> str:
    """A digest of all the source that compiled code can read."""
    digest = hashlib.sha256()
    for file in sorted(file for pattern in _SOURCES for file in _PACKAGE.glob(pattern)):
        digest.update(f"{file.relative_to(_PACKAGE)}\0".encode() + file.read_bytes())
    return digest.hexdigest()


@functools.cache
def _platform() -> str:
    versions = sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__
    llvm = llvmlite.binding
    return repr((versions, llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()))


def _numba_settings() -> str:
    variables = [
        (name, value)
        for name, value in sorted(os.environ.items())
        if name.startswith("NUMBA_") and not _HARMLESS.match(name)
    ]
    return repr((variables, [getattr(numba.config, name, None) for name in _CONFIGURATION]))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _seal(name: str, payload: bytes) -> bytes:
    """Damaged machine code would crash the process, not raise an error."""
    return hashlib.sha256(name.encode() + payload).digest()
