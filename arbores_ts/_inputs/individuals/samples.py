"""Which individuals to keep, by the rules of bcftools."""

import os
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from arbores_ts._errors import InputError
from arbores_ts._inputs.individuals.name_tables import NameTable
from arbores_ts._inputs.tables import split_names
from arbores_ts._inputs.text import checked_name, lines, local_file, name_key, some


class Selection(NamedTuple):
    """Names to keep, in this order, or to leave out. The default leaves out nobody."""

    option: str = ""
    names: Sequence[str] = ()
    exclude: bool = True
    #: For names from a file, the line of each.
    lines: Sequence[int] = ()

    def _listed(self, known: Collection[str]) -> list[tuple[int, str]]:
        """The names, each with its line. A file may be a table, or a single line of names."""
        if not self.lines:
            return [(0, name_key(name)) for name in self.names]
        numbered = list(zip(self.lines, map(name_key, self.names), strict=True))
        table = NameTable(numbered, known)
        rows = table.above + table.rows
        several = [row for row in rows if len({c for c in row.cells if c in known}) > 1]
        if several and not table.header:
            if len(rows) == 1:
                return [(rows[0].line, cell) for cell in rows[0].cells if cell]
            raise InputError(
                f"{self.option}, line {several[0].line}: there are several samples on the line; "
                "give one to a line, or name their column sample in a header"
            )
        return [(row.line, row.cells[: table.column + 1][-1]) for row in rows]

    def indexes(self, names: Sequence[str], label: str) -> list[int]:
        """Where the kept individuals stand among an input's names."""
        index = {name_key(name): i for i, name in enumerate(names)}
        if len(index) < len(names):
            repeated = [name for name, count in Counter(map(name_key, names)).items() if count > 1]
            raise InputError(f"{label} repeats the sample name {some(repeated)}; rename them")
        listed = self._listed(index)
        if unknown := [(line, name) for line, name in listed if name not in index]:
            where = f", from line {unknown[0][0]}," if self.lines else ""
            raise InputError(
                f"{self.option}{where} names {some([name for _, name in unknown])}, which "
                f"{label} does not have; choose among its samples: {some(list(names))}"
            )
        chosen = dict.fromkeys(index[name] for _, name in listed)
        kept = [i for i in range(len(names)) if i not in chosen] if self.exclude else list(chosen)
        if not kept:
            raise too_few(label, 0)
        return kept


def too_few(label: str, haplotypes: int) -> InputError:
    return InputError(
        f"a genealogy needs at least two haplotypes, and {label} gives {haplotypes}; "
        "include more samples"
    )


def _from_file(value: object, option: str) -> Selection:
    name = os.fspath(value) if isinstance(value, os.PathLike) else value
    exclude = isinstance(name, str) and name.startswith("^")
    path = local_file(str(name)[1:] if exclude else name, option)
    listed = {
        number: line if line.startswith("#") else checked_name(line, path, number)
        for number, line in lines(path)
        if split_names(line)
    }
    if all(line.startswith("#") for line in listed.values()):
        listed = {}
    return Selection(f"{option} {path}", [*listed.values()], exclude, [*listed])


def _from_list(value: object, option: str) -> Selection:
    if isinstance(value, str):
        names = [name.strip() for name in value.strip().removeprefix("^").split(",")]
        return Selection(option, [name for name in names if name], value.strip()[:1] == "^")
    if isinstance(value, Iterable):
        return Selection(option, [str(name) for name in value], False)
    raise InputError(f"{option} must be a list of names, not {type(value).__name__}")


def _of_somebody(selection: Selection) -> Selection:
    if not selection.names and not selection.exclude:
        raise InputError(f"{selection.option} names nobody; list the individuals")
    return selection


def parse_selection(samples: object, samples_file: object) -> Selection:
    if samples is not None and samples_file is not None:
        raise InputError("--samples and --samples-file were both given; give one of them")
    if samples_file is not None:
        return _of_somebody(_from_file(samples_file, "--samples-file"))
    return Selection() if samples is None else _of_somebody(_from_list(samples, "--samples"))


def parse_individuals(value: object, option: str) -> Selection | None:
    """Names as for --samples, `all`, or a file of names after an @."""
    if value is None:
        return None
    if isinstance(value, str) and value.strip() == "all":
        return Selection(option)
    if isinstance(value, os.PathLike) or (isinstance(value, str) and value.startswith("@")):
        path = value[1:] if isinstance(value, str) else value
        return _of_somebody(_from_file(path, option))
    return _of_somebody(_from_list(value, option))
