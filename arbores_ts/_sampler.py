"""The public entry point. Its keywords are the fields of `Settings`."""

from __future__ import annotations

import functools
import inspect
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, ParamSpec

from arbores_ts._options import Option
from arbores_ts._settings import OPTIONS, Settings

if TYPE_CHECKING:
    from arbores_ts._analysis.posterior import Posterior

Arguments = ParamSpec("Arguments")


def _describe(name: str, option: Option) -> str:
    choices = f"One of {', '.join(map(repr, option.choices))}." if option.choices else ""
    default = option.otherwise and f"Default: {option.otherwise}."
    text = " ".join(filter(None, (f"{name}:", option.help, option.in_python, choices, default)))
    return textwrap.fill(text, 92, initial_indent=" " * 4, subsequent_indent=" " * 8)


def _taking_fields_of(
    settings: Callable[Arguments, Settings],
) -> Callable[[Callable[[Settings], Posterior]], Callable[Arguments, Posterior]]:
    """Gives a function of `Settings` their signature, for help() and for type checkers."""
    signature = inspect.signature(settings).replace(return_annotation="Posterior")

    def decorate(function: Callable[[Settings], Posterior]) -> Callable[Arguments, Posterior]:
        @functools.wraps(function)
        def call(*args: Arguments.args, **keywords: Arguments.kwargs) -> Posterior:
            try:
                given = settings(*args, **keywords)
            except TypeError as error:
                message = str(error).replace("Settings.__init__", function.__name__)
                raise TypeError(message) from None
            return function(given)

        listing = "\n".join(_describe(*item) for item in OPTIONS.items())
        call.__doc__ = (inspect.getdoc(function) or "").replace("Args:", f"Args:\n{listing}")
        call.__annotations__ = {}
        call.__signature__ = signature  # type: ignore[attr-defined]
        return call

    return decorate


@_taking_fields_of(Settings)
def sample(settings: Settings) -> Posterior:
    """Draw ancestral recombination graphs from their posterior, given genotypes or haplotypes.

    The keywords are the options of `arbores-ts sample`, with underscores. Under mpirun every rank
    must make the same call; the ranks share the work, and each gets the whole result.

    Args:

    Raises:
        InputError: An option or an input is wrong. Nothing was sampled.
        ArboresError: A file could not be written.
        KeyboardInterrupt: Ctrl-C. A run with `out` also raises it for SIGTERM and SIGUSR1, and can
            be resumed.
    """
    from arbores_ts._job.run import run

    return run(settings)
