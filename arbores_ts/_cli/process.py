"""The command as a process: its set-up, and failures turned into one line and a status."""

import errno
import gc
import os
import signal
import sys
import time
import traceback
from typing import Any

import click

from arbores_ts._cli.commands import command
from arbores_ts._cli.sample import Unfinished
from arbores_ts._errors import NO_ROOM, STOPPED, ArboresError, exit_status
from arbores_ts._job.signals import ending
from arbores_ts._parallel.launcher import is_first_process, join_job


def _run(arguments: list[str]) -> tuple[int, str]:
    """The exit status, and what is left to say."""
    try:
        status = command.main(arguments, prog_name="arbores-ts", standalone_mode=False)
        sys.stdout.flush()
        return status or 0, ""
    except click.exceptions.NoArgsIsHelpError as error:
        return error.exit_code, error.format_message()
    except click.ClickException as error:
        return error.exit_code, "error: " + " ".join(error.format_message().split())
    except Unfinished as error:
        return STOPPED, str(error)
    except ArboresError as error:
        return exit_status(error), f"error: {error}"
    except MemoryError:
        return 1, "error: out of memory: ask for more, or use more ranks or a shorter --region"
    except click.Abort:
        return 130, "interrupted"
    except Exception as error:
        if not isinstance(error, OSError) or error.errno not in (*NO_ROOM, errno.EPIPE):
            return 1, traceback.format_exc().rstrip()
        # Python would try again at its exit, and fail aloud.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno == errno.EPIPE:
            return 1, ""
        place = error.filename or "the output"
        return 1, f"error: cannot write {place} ({error.strerror}): make room, and try again"


def _exit_in_order(number: int, frame: Any) -> None:
    """So that a command which is told to end removes its drafts."""
    sys.exit(128 + number)


def _leave_together() -> None:
    """Wait for the first process to speak: a launcher kills all ranks when one exits in error."""
    try:
        with join_job():
            pass
    except ArboresError:
        time.sleep(0 if is_first_process() else 2)


def main() -> None:
    # No linear algebra is done, and a BLAS thread pool on every rank only slows the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing and compiling make many lasting objects, and sampling makes no cyclic garbage.
    gc.set_threshold(1_000_000)
    arguments = sys.argv[1:]
    is_job = arguments[:1] == ["sample"]
    if is_job:
        ending.protect()
    else:
        for number in (signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) == signal.SIG_DFL:  # nohup ignores one
                signal.signal(number, _exit_in_order)
    status, message = _run(arguments)
    if message and is_first_process():
        click.echo(message, err=True)
    if is_job:
        _leave_together()
    gc.freeze()  # or Python's last collections search all of numba's objects for garbage
    sys.exit(status)
