"""A table of individuals and their ages, with the unit that it states for each."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from arbores_ts._errors import InputError
from arbores_ts._inputs.individuals.age_units import (
    GENERATIONS,
    TITLES,
    UNSTATED,
    Unit,
    unit_in,
    unit_of,
)
from arbores_ts._inputs.individuals.name_tables import INDIVIDUAL, NameRow, NameTable
from arbores_ts._inputs.tables import heading, parse_number
from arbores_ts._inputs.text import checked_name, line_error, lines, shown, some

_NAME_THEM = "name the columns in a header: sample, and generations or years (before the present)"
#: A number, and any words after it.
_AGE = re.compile(r"([-+\u2212]?[.,]?\d(?:[\d.,'\u2019_\s]|[eE][-+]?\d)*)(.*)")
_AMBIGUOUS = re.compile(r"\+?[1-9]\d{0,2}([.,])\d{3}")
#: A number whose last point or comma cannot stand between thousands.
_DECIMAL = re.compile(r".*([.,])(?:\d{1,2}|\d{4,})|(?:0|\d{4,})([.,])\d{3}")


class Age(NamedTuple):
    name: str
    value: float
    unit: Unit
    #: The unit stands in the column's name or beside the number, not just in a title or comment.
    certain: bool
    line: int


def _has_number(cell: str) -> bool:
    found = _AGE.fullmatch(cell)
    return found is not None and parse_number(found[1]) is not None


def _data_rows(table: NameTable, names: Collection[str]) -> list[NameRow]:
    """Those of unknown individuals too, but no titles, footnotes or repeats of the header."""
    widths = [len(row.cells) for row in table.rows[:1]]
    start = table.header_line or min((row.line for row in table.rows[:1]), default=0)
    header = [title for title in table.titles if title]

    def is_data(row: NameRow) -> bool:
        if any(cell in names for cell in row.cells):
            return True
        cells = [cell for cell in row.cells if cell]
        if cells == header or len(row.cells) < 2:
            return False
        alike = len(cells) in widths
        return any(map(_has_number, cells)) or (alike and row.line > start)

    return list(filter(is_data, table.above + table.rows))


class _AgeTable:
    """The rows of data, the names of their columns if there are any, and all other text."""

    def __init__(self, path: Path, names: Collection[str]) -> None:
        self.path, self.notes = path, list[str]()
        kept: list[tuple[int, str]] = []
        for number, line in lines(path):
            line, *comment = re.split(r"\s#\s", line, maxsplit=1)
            self.notes += comment
            # Only a comment above all else can be the header.
            if re.match(r"#(\s|$)", line) and kept and not kept[-1][1].startswith("#"):
                self.notes.append(line)
            else:
                kept.append((number, line))
        table = NameTable(kept, names, TITLES)
        self.name = table.column
        self.rows = _data_rows(table, names)
        self.titles = table.titles
        header = table.header_line
        if not self.titles and self.rows:
            # A header of unknown names is the line above the data, or pandas's `,0`.
            first = self.rows[0]
            above = [row for row in table.above if row.line < first.line]
            if not first.cells[0] and first.cells[1:] == ["0"]:
                del self.rows[0]
            elif above and len(above[-1].cells) == len(first.cells):
                self.titles, header = above[-1].cells, above[-1].line
        width = max((len(row.cells) for row in self.rows), default=0)
        if len(self.titles) > width and not re.search("[\t;,]", dict(kept)[header]):
            # Spaces part both the names and their words, or else this is a title.
            rest = " ".join(self.titles[1:])
            whole = width == 2 and self.name == 0 and unit_of(rest)
            self.titles, header = ([self.titles[0], rest], header) if whole else ([], 0)
        used = {header, *(row.line for row in self.rows)}
        self.notes += [line for number, line in kept if number not in used]

    def named_column(self) -> tuple[int, Unit]:
        others = {i: title for i, title in enumerate(self.titles) if i != self.name and title}
        units = {i: unit for i, title in others.items() if (unit := unit_of(title))}
        chosen = (
            [i for i in units if units[i] == GENERATIONS]
            or [i for i in units if units[i] != UNSTATED]
            or [i for i in units if re.fullmatch(TITLES, heading(others[i]))]
            # A column without a real name, before the individuals, numbers the rows.
            or [i for i in units if i > self.name and len(self.titles) == self.name + 2]
        )
        if len(chosen) > 1:
            titles = some([others[i] for i in chosen])
            raise InputError(f"{self.path} has several columns of ages ({titles}); keep one")
        if not chosen:
            titles = some([t for t in others.values() if not re.fullmatch(INDIVIDUAL, heading(t))])
            raise InputError(
                f"{self.path} has no column of ages in a clear unit"
                f"{f' (it has {titles})' if titles else ''}; {_NAME_THEM}"
            )
        return chosen[0], units[chosen[0]]

    def unnamed_column(self) -> int:
        """The only one with numbers, apart from the numbers of the rows."""
        found = {i for row in self.rows for i, cell in enumerate(row.cells) if _has_number(cell)}
        after = {i for i in found if i > self.name}
        if self.name == 1 and all(len(row.cells) == 2 for row in self.rows) and not after:
            return 0
        if len(after) > 1:
            raise InputError(f"{self.path} has several columns of numbers; {_NAME_THEM}")
        return min(after, default=self.name + 1)

    def own_unit(self, row: NameRow, column: int, words: str) -> Unit:
        """The one that stands after the row's number, or in a column of units."""
        if self.titles:
            named = [i for i, t in enumerate(self.titles) if re.search("units?$", heading(t))]
            surplus = row.cells[len(self.titles) :]
            if surplus and (
                column != len(self.titles) - 1 or unit_of(" ".join(surplus)) in (None, UNSTATED)
            ):
                message = (
                    f"the header has only {len(self.titles)} columns; put tabs between the "
                    "columns, and nothing between thousands"
                )
                raise line_error(self.path, row.line, message)
            words = " ".join(
                [words, *(row.cells[i] for i in named if i < len(row.cells)), *surplus]
            )
        elif column > self.name and unit_in(rest := " ".join(row.cells[column + 1 :])) != UNSTATED:
            words = f"{words} {rest}"
        unit = unit_of(words)
        if unit is None or (unit == UNSTATED and words.strip()):
            message = (
                f"the unit {shown(words.strip())} is not clear; give one number, and {_NAME_THEM}"
            )
            raise line_error(self.path, row.line, message)
        return unit


def _number(text: str, decimal_marks: set[str], unit: Unit) -> float | None:
    """`1,500` and `1.500` are read only where the rest of the column, or the unit, says how."""
    if not (found := _AMBIGUOUS.fullmatch(text)):
        return parse_number(text)
    mark = found[1]
    if decimal_marks == {mark}:
        return float(text.replace(",", "."))
    if mark not in decimal_marks and (decimal_marks or (mark == "," and unit.years == 1)):
        return float(text.replace(mark, ""))
    return None


def _keep_own_rows(
    table: _AgeTable, names: Collection[str], kept: Collection[str], warnings: list[str]
) -> None:
    """A catalogue of ancient samples has thousands of rows for others."""
    own = [row for row in table.rows if "".join(row.cells[table.name :][:1]) in names]
    if own and len(own) < len(table.rows):
        absent = sorted({*kept} - {row.cells[table.name] for row in own})
        warnings.append(
            f"--ages {table.path} has {len(table.rows) - len(own):,} rows for other individuals, "
            "which are not used"
            + f"; it has none for {some(absent)}, who count as from the present"
            * bool(absent)
        )
        table.rows = own


def read_age_table(
    path: Path, names: Collection[str], kept: Collection[str], warnings: list[str]
) -> list[Age]:
    """The rows for those who are `kept`. Every row must be for one of `names`, except in the
    annotation file of the Allen Ancient DNA Resource."""
    table = _AgeTable(path, names)
    if any("yearsbefore1950" in heading(title) for title in table.titles):
        _keep_own_rows(table, names, kept, warnings)
    listed = [(row, "".join(row.cells[table.name : table.name + 1])) for row in table.rows]
    if not listed:
        raise InputError(f"--ages {path} has no rows; give a sample's name and its age on each")
    if unknown := [(row, name) for row, name in listed if name not in names]:
        strangers = [checked_name(name, path, row.line) for row, name in unknown]
        raise InputError(
            f"--ages {path}, from line {unknown[0][0].line}, names {some(strangers)}, which the "
            f"input does not have; remove those rows, or use its names: {some(list(names))}"
        )
    column, stated = table.named_column() if table.titles else (table.unnamed_column(), UNSTATED)
    cells = ["".join(row.cells[column : column + 1]) for row in table.rows]
    parts = [_AGE.fullmatch(cell) for cell in cells]
    decimals = (_DECIMAL.fullmatch(part[1].strip()) for part in parts if part)
    marks = {found[1] or found[2] for found in decimals if found}
    noted = unit_in(" ".join(table.notes))
    ages = []
    for (row, name), cell, part in zip(listed, cells, parts, strict=True):
        if name not in kept:
            continue
        if part is None or parse_number(part[1]) is None:
            given = f"the age {shown(cell)}, which is not a number" if cell else "no age"
            message = f"{shown(name)} has {given}; give one, or 0 for the present"
            raise line_error(path, row.line, message)
        units = {stated, table.own_unit(row, column, part[2])} - {UNSTATED}
        if len(units) > 1:
            message = f"the unit of {shown(name)} is not that of the header; give all in one unit"
            raise line_error(path, row.line, message)
        if (unit := next(iter(units), noted)) is None:
            raise InputError(
                f"{path} has titles or comments that leave its unit unclear; {_NAME_THEM}"
            )
        if (value := _number(part[1].strip(), marks, unit)) is None:
            message = (
                f"the age {shown(cell)} of {shown(name)} can be read in two ways; write it with "
                "nothing between thousands, or with a decimal point and a fourth decimal"
            )
            raise line_error(path, row.line, message)
        ages.append(Age(name, value, unit, bool(units), row.line))
    if len({age.certain for age in ages if age.value}) > 1:
        bare = next(age for age in ages if age.value and not age.certain)
        message = f"{shown(bare.name)} has no unit, where others have one; {_NAME_THEM}"
        raise line_error(path, bare.line, message)
    return ages
