"""How a command writes its results: whole or not at all, and never over an input or a run."""

import contextlib
import fcntl
import hashlib
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from arbores_ts._errors import NO_ROOM, ArboresError, InputError
from arbores_ts._run import input_files, names
from arbores_ts._run.atomic import deliver

Inputs = Iterable[str | os.PathLike[str] | None]


def require_harmless(out: Path, *runs: Path, inputs: Inputs) -> None:
    """Refuse a file of any run, an input of these runs, and the command's own `inputs`."""
    from arbores_ts._run.reading import read_record  # slow for --help, which loads this module

    if run := names.run_of(out):
        raise InputError(f"{out} may be part of the run in {run}: give --out another name")
    files = input_files.describe(*(Path(os.path.expanduser(name)) for name in inputs if name))
    for run in runs:
        record = read_record(run)
        files += record.files or input_files.guess(record.settings, run, out.parent)
    for file in files:
        if file.is_harmed_by(out):
            raise InputError(
                f"writing {out} would replace the run's input, {file.path}, or a copy or a part "
                "of it: give --out another name"
            )


@contextlib.contextmanager
def writing(out: Path, *runs: Path, inputs: Inputs = ()) -> Iterator[IO[str]]:
    """Open `out` before the work starts, and replace an older file only once it is done.

    `-` is standard output. The other arguments are those of `require_harmless`.
    """
    if str(out) == "-":
        yield sys.stdout
        return
    require_harmless(out, *runs, inputs=inputs)
    with contextlib.ExitStack() as stack:
        with _failing_as(InputError, out):
            # Devices and pipes are written through, as is a file that the shell has opened.
            is_direct = str(out).startswith(("/dev/std", "/dev/fd/", "/proc/"))
            is_direct |= out.exists() and not out.is_file()
            target = Path(os.path.realpath(out))
            draft = out if is_direct else stack.enter_context(_drafts(target)) / target.name
            stream = draft.open("w", encoding="utf-8", errors="replace", newline="")
        with _failing_as(ArboresError, out):
            with stream:
                yield stream
            if not is_direct:
                deliver(draft, target)


@contextlib.contextmanager
def filling(out: Path, *runs: Path, inputs: Inputs = ()) -> Iterator[Path]:
    """A folder for drafts, which move to the folder `out` only when all of them are written."""
    inputs = list(inputs)
    require_harmless(out, *runs, inputs=inputs)
    with contextlib.ExitStack() as stack:
        with _failing_as(InputError, out):
            if not out.exists():
                out.mkdir(parents=True)
                stack.callback(_remove_if_empty, out)
            drafts = stack.enter_context(_drafts(out / "folder"))
        with _failing_as(ArboresError, out):
            yield drafts
            files = sorted(drafts.iterdir())
            for file in files:
                if os.path.lexists(out / file.name) or names.run_of(out / file.name):
                    require_harmless(out / file.name, *runs, inputs=inputs)
            for file in files:
                deliver(file, out / file.name)


@contextlib.contextmanager
def _drafts(target: Path) -> Iterator[Path]:
    """A hidden folder beside `target`. Those that killed writers of `target` left are removed.

    A writer holds a lock on its own, so one that can be locked has been abandoned.
    """
    prefix = f".{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:8]}-"
    for old in target.parent.glob(f"{prefix}*.partial"):
        with _locked(old) as is_abandoned:
            if is_abandoned:
                shutil.rmtree(old, ignore_errors=True)
    folder = target.with_name(f"{prefix}{os.urandom(4).hex()}.partial")
    try:
        folder.mkdir()
        with _locked(folder):
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[bool]:
    with contextlib.ExitStack() as stack:
        try:
            stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_locked = True
        except OSError:
            is_locked = False
        yield is_locked


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


@contextlib.contextmanager
def _failing_as(kind: type[ArboresError], out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "make room, or give" if error.errno in NO_ROOM else "give"
        raise kind(
            f"cannot write {out} ({error.strerror or error}): {remedy} another --out"
        ) from error
