"""What the declaration of an option can say. The options themselves are in `_settings.py`."""

import dataclasses
import enum
import numbers
from collections.abc import Callable
from typing import Any, Literal

from arbores_ts._errors import InputError

#: The default of an option that has none.
REQUIRED = dataclasses.MISSING
_LARGEST = 2**63 - 1


class Layer(enum.Flag):
    """Who is handed an option, as a keyword of the same name. Several can be joined with |."""

    #: None but the job, which reads it from `Settings`.
    JOB = 0
    #: `read_input`
    INPUTS = enum.auto()
    #: `make_plan`
    PLAN = enum.auto()
    #: `Chain`
    CHAIN = enum.auto()
    #: `Schedule`
    SCHEDULE = enum.auto()
    #: `SampleBuilder`
    TABLES = enum.auto()


@dataclasses.dataclass(frozen=True)
class Option:
    """One keyword of `sample`, which is also an option of the command."""

    default: Any
    help: str
    #: What the docstring of `sample` adds to the help.
    in_python: str = ""
    #: What a default of None comes to.
    otherwise: str = ""
    to: Layer = Layer.JOB

    #: The values allowed, if they are few.
    choices: tuple[str, ...] = ()
    #: The least value of a whole number.
    least: int | None = None
    #: Its greatest, where more is surely a mistake.
    most: int | None = None
    #: Takes the flag and a value, and returns the value to use or raises InputError.
    check: Callable[[str, Any], Any] | None = None

    #: How the command reads it, where `choices`, `least` or the default's type does not say.
    parse: Literal["whole", "number", "number or file"] | None = None
    metavar: str | None = None
    #: The command takes it any number of times. Two or more arrive as a list.
    repeatable: bool = False

    #: A resumed job may change it ("free"), must repeat it, or may also leave it out ("inherit").
    #: With "default", the run's value is the default, and only the fingerprints judge another.
    #: "compare" is "repeat" for an option that earlier releases let change, so that it cannot be
    #: part of a run's identity.
    on_resume: Literal["free", "default", "repeat", "inherit", "compare"] = "free"
    #: The fingerprints of the input that it bears on. It is named when one of them changes.
    affects: tuple[str, ...] = ()
    #: If its text can name an input file: the signs that may stand before the name, often none.
    file_marks: str | None = None
    #: The ranks of a job may differ in it.
    per_rank: bool = False
    #: It goes into the run's settings and each draw's provenance.
    recorded: bool = True

    def checked(self, name: str, value: Any) -> Any:
        """The value to use. What is declared with no check is checked by the layer that gets it."""
        if value is None and self.default is None:
            return None
        if self.repeatable and isinstance(value, list | tuple):
            return [self._checked_one(flag(name), item) for item in value]
        return self._checked_one(flag(name), value)

    def _checked_one(self, label: str, value: Any) -> Any:
        if self.choices and not (isinstance(value, str) and value in self.choices):
            raise InputError(f"{label} must be {' or '.join(self.choices)}, not {value!r}")
        if self.least is not None:
            value = _whole_number(label, value, self.least)
        if self.most is not None and value > self.most:
            raise InputError(f"{label} must be at most {self.most:,}, not {value:,}")
        return self.check(label, value) if self.check else value


def option(default: Any, help: str, **details: Any) -> Any:
    """The field of a dataclass for an `Option`."""
    metadata = {"option": Option(default, help, **details)}
    return dataclasses.field(default=default, metadata=metadata)


def flag(name: str) -> str:
    """The command's spelling of a keyword."""
    return "INPUT" if name == "data" else "--" + name.replace("_", "-")


def _whole_number(label: str, value: Any, least: int) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not least <= value or value % 1 != 0:
        raise InputError(f"{label} must be a whole number, {least} or more, not {value!r}")
    if value > _LARGEST:
        raise InputError(f"{label} must be less than 2^63, not {value!r}")
    return int(value)
