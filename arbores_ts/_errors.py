"""The errors and the warning that users are meant to see."""

import errno

#: The codes of a write that fails for a full disk, a quota or a limit on a file's size.
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
#: EX_TEMPFAIL of sysexits.h: the run is sound but unfinished, and worth submitting again.
STOPPED = 75


class ArboresError(Exception):
    """A failure whose one-line message names the cause and the remedy."""


class InputError(ArboresError, ValueError):
    """A mistake in the options or the input. The command exits with status 2."""


class InputWarning(UserWarning):
    """The input is usable, but probably not what was meant."""


class Stopped(KeyboardInterrupt):
    """The run was stopped by a signal, and can be resumed."""


def exit_status(error: BaseException) -> int:
    if isinstance(error, Stopped):
        return STOPPED
    return 2 if isinstance(error, InputError) else 1
