"""A cache of compiled code that many processes can fill at once.

numba's own cache looks only at the file that defines a function, not at the files of those it
calls, and its index is not safe against several writers. Here each compiled function is one file,
named after all the source it depends on and put in place by a rename.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from arbores_ts\.([\w.]+) import", re.MULTILINE)


@functools.cache
def _folder() -> Path | None:
    """The first folder that can be written. It is never inside the installation."""
    named = [os.environ.get(name) for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")]
    homes = [Path(home) for home in (*named, os.path.expanduser("~/.cache")) if home]
    temporary = Path(tempfile.gettempdir(), f"arbores-ts-{os.getuid()}")
    for folder in [*(home / "arbores-ts" for home in homes), temporary]:
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Loading runs code, so a folder that someone else planted must not be used.
            trusted = folder is not temporary or folder.lstat().st_uid == os.getuid()
            if trusted and os.access(folder, os.W_OK):
                return folder
    return None


@functools.cache
def _fingerprint(module: str) -> str:
    """A digest of a module of this package, and of every one that it imports."""
    file = _PACKAGE.joinpath(*module.split("."))
    source = (file / "__init__.py" if file.is_dir() else file.with_suffix(".py")).read_text("utf-8")
    parts = [source, *map(_fingerprint, _IMPORT.findall(source))]
    return hashlib.sha256("".join(parts).encode()).hexdigest()


@functools.cache
def _platform() -> str:
    processor = llvmlite.binding.get_host_cpu_features().flatten()
    forced = numba.config.CPU_NAME, numba.config.CPU_FEATURES, numba.config.BOUNDSCHECK
    return repr((sys.version_info[:2], numba.__version__, np.__version__, processor, forced))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


class Cache(NullCache):
    """The compiled versions of one function."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module = function.__module__.removeprefix("arbores_ts.")
        self._name = function.__name__

    def _prefix(self) -> str:
        return f"{self._module}.{self._name}-{_digest(_fingerprint(self._module) + _platform())}"

    def _file(self, signature: Any) -> Path | None:
        folder = _folder()
        return folder and folder / f"{self._prefix()}-{_digest(str(signature))}"

    def is_filled(self) -> bool:
        folder = _folder()
        return folder is not None and any(folder.glob(f"{self._prefix()}-*"))

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        file = self._file(signature)
        if file is None:
            return None
        try:
            payload = pickle.loads(file.read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        rtsys.initialize(target_context)  # far cheaper than the refresh that numba's cache makes
        return CompileResult._rebuild(target_context, *payload)

    def save_overload(self, signature: Any, result: Any) -> None:
        file = self._file(signature)
        if file is None:
            return
        draft = file.with_name(f".{os.urandom(8).hex()}")
        try:
            draft.write_bytes(dumps(result._reduce()))
            draft.replace(file)
        except OSError:  # a full disk costs a later compilation, not this run
            draft.unlink(missing_ok=True)
