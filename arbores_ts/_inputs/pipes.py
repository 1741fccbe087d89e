"""Standard input and pipes, which are copied to a temporary file so that they can be recognised."""

import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from arbores_ts._errors import InputError


def _pipe_name(data: object) -> str | None:
    """What messages call the input, if it can be read only once."""
    if isinstance(data, str | os.PathLike):
        name = os.fsdecode(data)
        if data == "-":
            return "standard input"
        with suppress(OSError, ValueError):
            if stat.S_ISFIFO(os.stat(name).st_mode):
                return name
    return None


def is_pipe(data: object) -> bool:
    return _pipe_name(data) is not None


class Rereadable:
    """`data` stands for the input, and `reworded` puts the user's name for it into a message."""

    def __init__(self, data: object, name: str | None = None) -> None:
        self.data = data
        self._name = name

    def reworded(self, text: str) -> str:
        return text if self._name is None else text.replace(str(self.data), self._name)


def _copy(data: object, name: str, stack: ExitStack) -> Path:
    if data == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise InputError("the input is -, but nothing is piped in; pipe a VCF, or give its path")
    try:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="arbores-ts-")), "input")
        pipe = sys.stdin.buffer if data == "-" else stack.enter_context(open(name, "rb"))
        with open(path, "wb") as file:
            shutil.copyfileobj(pipe, file)
    except OSError as error:
        raise InputError(
            f"{name} cannot be copied to a temporary file ({error.strerror or error}); "
            "set TMPDIR to a folder with room, or give the input as a file"
        ) from None
    return path


@contextmanager
def rereadable(data: object) -> Iterator[Rereadable]:
    if (name := _pipe_name(data)) is None:
        yield Rereadable(data)
        return
    with ExitStack() as stack:
        copy = Rereadable(_copy(data, name, stack), name)
        try:
            yield copy
        except InputError as error:
            raise InputError(copy.reworded(str(error))) from None
