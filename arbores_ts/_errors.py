"""The errors and the warning that users are meant to see."""


class ArboresError(Exception):
    """A failure whose one-line message names the cause and the remedy."""


class InputError(ArboresError, ValueError):
    """A mistake in the options or the input. The command exits with status 2."""


class InputWarning(UserWarning):
    """The input is usable, but probably not what was meant."""
