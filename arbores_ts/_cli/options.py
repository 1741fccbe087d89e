"""Turns the declared options into click's."""

import contextlib
from collections.abc import Callable
from typing import Any

import click

from arbores_ts._cli.repeats import last_overrides
from arbores_ts._options import REQUIRED, Option, flag


class NumberOrFile(click.ParamType):
    name = "number|file"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        try:
            return float(value)
        except ValueError:
            return value


class WholeNumber(click.ParamType):
    """An integer, which may be written as 1e5."""

    name = "integer"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        with contextlib.suppress(ValueError):
            return int(value)
        with contextlib.suppress(ValueError):
            if float(value).is_integer():
                return int(float(value))
        self.fail(f"{value!r} is not a whole number", param, ctx)


_TYPES = {"whole": WholeNumber(), "number": click.FLOAT, "number or file": NumberOrFile()}


def click_option(name: str, option: Option) -> Callable[[Any], Any]:
    """The decorator that adds an option to a command."""
    details: dict[str, Any] = {"type": _type(option), "metavar": option.metavar}
    if option.default is REQUIRED:
        details["required"] = True
    elif option.default is False:
        details["is_flag"] = True
    elif option.default is not None:
        default = [option.default] if option.repeatable else option.default
        details |= {"default": default, "show_default": True}
    if option.repeatable:
        details |= {"multiple": True, "callback": _one_or_list}
    text = option.help + " May be repeated." * option.repeatable
    if option.otherwise:
        text += f"  [default: {option.otherwise}]"
    return click.option(flag(name), help=text, **details)


def _type(option: Option) -> click.ParamType | None:
    """None leaves it to click, which goes by the default and otherwise takes text."""
    if option.choices:
        return click.Choice(option.choices)
    if option.least is not None:
        return _TYPES["whole"]
    return _TYPES[option.parse] if option.parse else None


def _one_or_list(context: click.Context, parameter: click.Parameter, values: Any) -> Any:
    values = values[-1:] if last_overrides(parameter.name, values) else values
    return list(values) if len(values) > 1 else next(iter(values), None)
