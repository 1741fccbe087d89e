"""The one place where users' files are opened, decompressed and decoded."""

import codecs
import io
import itertools
import os
import unicodedata
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from xopen import xopen

from arbores_ts._errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
#: The empty block that ends every complete BGZF file (SAM specification, section 4.1.2).
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
#: The byte-order mark, which concatenation also leaves inside a file, and DOS's end-of-file mark.
_BOM, _DOS_END = "\ufeff", "\x1a"
_BLANK = " \t\r\n\x0b\x0c\xa0" + _BOM + _DOS_END


def local_file(value: object, option: str) -> Path:
    """The path of an existing, regular file that the user gave for `option`."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{option} must be the path of a file, not {type(value).__name__}")
    name = os.fsdecode(value)
    path = Path(os.path.expanduser(name))
    if os.path.isfile(path):
        return path
    if "://" in name:
        raise InputError(f"{option} {name!r} is a URL; download it and give the local path")
    if name and os.path.isdir(path):
        raise InputError(f"{option} {name!r} is a folder; give the path of a file")
    if name == "-" or (name and os.path.exists(path)):
        raise InputError(f"{option} {name!r} is a pipe or device; save it as a file first")
    raise InputError(f"{option} {name!r} does not exist; check the path")


def line_error(path: Path, line: int, message: str) -> InputError:
    return InputError(f"{path}, line {line}: {message}")


class Faults:
    """For a file that several contigs ask to read on: once that has failed, it fails for each. The
    first to ask may be one that is left out."""

    def __init__(self) -> None:
        self._message = ""

    @contextmanager
    def remembered(self) -> Iterator[None]:
        if self._message:
            raise InputError(self._message)
        try:
            yield
        except InputError as error:
            self._message = str(error)
            raise


def shown(text: str) -> str:
    """Text from a file, made safe and short enough for a one-line message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def some(names: Collection[str], most: int = 5) -> str:
    """The first few of these names, for a message."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(shown(name) for name in itertools.islice(names, most)) + more


def name_key(name: str) -> str:
    """For matching names: some systems write an accented letter as two characters."""
    return unicodedata.normalize("NFC", name)


def checked_name(name: str, path: Path, line: int) -> str:
    """A name that will be matched or written out, so that its encoding cannot be guessed at."""
    try:
        name.encode()
    except UnicodeEncodeError:
        raise line_error(
            path, line, f"the name {shown(name)} is not UTF-8; save the file as UTF-8"
        ) from None
    return name


def is_bgzf(path: Path) -> bool:
    with open(path, "rb") as file:
        start = file.read(14)
    return start[:4] == _BGZF_END[:4] and start[12:] == b"BC"


def _is_cut_bgzf(path: Path) -> bool:
    """Cut at the end of a block, such a file is still valid gzip."""
    with open(path, "rb") as file:
        file.seek(max(0, path.stat().st_size - len(_BGZF_END)))
        return is_bgzf(path) and file.read() != _BGZF_END


@contextmanager
def open_bytes(path: Path) -> Iterator[io.BufferedReader]:
    """The decompressed content. A failure to read it, at any point, is an InputError."""
    try:
        if _is_cut_bgzf(path):
            raise EOFError
        with ExitStack() as stack:
            # By its descriptor, as xopen would believe a name rather than the content.
            file: Any = stack.enter_context(open(os.open(path, os.O_RDONLY), "rb"))
            # Twice, for a compressed file that a download has compressed again.
            for _ in range(2):
                file = stack.enter_context(xopen(file, "rb", threads=0))
            yield io.BufferedReader(file, 1 << 16)
    except (InputError, MemoryError):
        raise
    except EOFError:
        raise InputError(f"{path} is truncated; copy or download it again") from None
    except Exception as error:  # Each of xopen's decompressors has its own.
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"{path} cannot be read ({error.strerror}); check the file") from None
        raise InputError(f"{path} is damaged ({error}); copy or download it again") from None


def _encoding(path: Path, start: bytes) -> str:
    """Only what the bytes show. A statistical guess, such as charset-normalizer's, respells the
    names in a short table, and in a UTF-8 file that has one stray byte in a comment."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a zip archive or a workbook; unpack it, or save it as text")
    if len(start) >= 4 and start[0] and start[2] and not (start[1] or start[3]):
        return "utf-16-le"
    if len(start) >= 4 and start[1] and start[3] and not (start[0] or start[2]):
        return "utf-16-be"
    if 0 in start:
        raise InputError(f"{path} is a binary file of an unknown kind; check the path")
    return "utf-8"


@contextmanager
def _open_text(path: Path) -> Iterator[io.TextIOWrapper]:
    """Bytes that are not UTF-8 do no harm in comments, so they pass; see `checked_name`."""
    with open_bytes(path) as file:
        encoding = _encoding(path, file.peek(256)[:256])
        with io.TextIOWrapper(file, encoding, errors="surrogateescape") as text:
            yield text


def pieces(path: Path, size: int) -> Iterator[str]:
    """The text in whole lines, about `size` characters at a time."""
    with _open_text(path) as text:
        while piece := text.read(size):
            yield (piece + text.readline()).replace(_BOM, "").replace(_DOS_END, "")


def lines(path: Path, *, empty_cells: bool = False) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, trimmed, with its number. With `empty_cells`, a whole line that
    is no comment keeps the tabs at its end."""
    with _open_text(path) as text:
        for number, whole in enumerate(text, 1):
            if line := whole.strip(_BLANK):
                if empty_cells and len(whole) > len(line) + 1 and whole[-1] == "\n":
                    tabs = whole.count("\t", len(whole.rstrip(_BLANK)))
                    line += "\t" * tabs * (line.lstrip('"')[:1] != "#")
                yield number, line
