"""An option that is given twice, of which click would keep the last without a word."""

from collections import Counter
from collections.abc import Sequence

import click

from arbores_ts._parallel.launcher import is_first_process

#: Whoever gives one of these twice means both. So it is with any LIST, FILE or BED.
_LISTS = ("region", "pairs", "time_windows")
_LIST_METAVARS = ("LIST", "FILE", "BED")
#: These take a file for each contig, or else one value for all.
_FILES_OR_VALUE = ("mutation_rate", "recombination_rate", "ancestral")


def _is_value(given: object) -> bool:
    try:
        float(str(given))
    except ValueError:
        return str(given).strip().lower() in ("auto", "ref", "unknown")
    return True


def last_overrides(name: str | None, values: Sequence[object]) -> bool:
    """Of an option that may be repeated: whether these values cannot add up."""
    return name in _FILES_OR_VALUE and any(map(_is_value, values))


def check_repeats(command: click.Command, parent: click.Context, words: list[str]) -> None:
    """A second list is refused. A second value overrides the first, as scripts expect, aloud."""
    context = click.Context(command, parent, resilient_parsing=True)
    values, _, given = command.make_parser(context).parse_args(list(words))
    for option, count in Counter(given).items():
        if count == 1 or not isinstance(option, click.Option) or option.is_flag:
            continue
        last = values[str(option.name)]
        if option.multiple:
            if not last_overrides(option.name, last):
                continue
            last = last[-1]
        repeated = f"{option.opts[0]} is given {count} times"
        if option.name in _LISTS or option.metavar in _LIST_METAVARS:
            has_file = option.name == "region" and command.name == "sample"
            other = ", or list the regions in --regions-file" * has_file
            raise click.UsageError(f"{repeated}, and they do not add up; give it once{other}")
        if is_first_process():
            click.echo(f"warning: {repeated}; only the last, {last!r}, is used", err=True)


class Commands(click.Group):
    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, words = super().resolve_command(ctx, args)
        if command is not None and not ctx.resilient_parsing:
            check_repeats(command, ctx, words)
        return name, command, words
