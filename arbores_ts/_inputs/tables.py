"""Small tables of text, however a person, a script or a spreadsheet has written them."""

import csv
import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from arbores_ts._errors import InputError
from arbores_ts._inputs.limits import MAX_POSITION
from arbores_ts._inputs.text import line_error, lines, shown

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[1-9]\d{0,2}([,' _\xa0\u202f\u2019])\d{3}(\1\d{3})*(\.\d+)?", re.ASCII)
_DOTTED = re.compile(r"[1-9]\d{0,2}(\.\d{3})+(,\d+)?", re.ASCII)
#: A thousand and more in one country, and a little over one in another.
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_UNKNOWN = {"", ".", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
_BEFORE_DELIMITER = re.compile(r'("[^"]*"|[^\s"]*)\s*$')


def parse_number(text: str) -> float | None:
    """None unless the text is a number. `1,234` is over a thousand, and `1.234` is not."""
    text = text.strip().replace("\u2212", "-")
    if not _PLAIN.fullmatch(text):
        if grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        elif _DOTTED.fullmatch(text):
            text = text.replace(".", "")
        text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def _delimiter(line: str) -> str:
    """A tab, a semicolon, a comma, or else a space."""
    if "\t" in line:
        return "\t"
    for mark in ";,":
        if mark in line and _BEFORE_DELIMITER.match(line.partition(mark)[0]):
            only_in_numbers = mark == "," and not re.search(r"\D,|,\D", line)
            if not (only_in_numbers and " " in line):
                return mark
    return " "


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = line.split(delimiter)
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def split_names(line: str) -> list[str]:
    """Cells that may hold spaces, where the line has a better delimiter."""
    return _cells(line, next((mark for mark in "\t;," if mark in line), " "))


class Row(NamedTuple):
    path: Path
    line: int
    cells: list[str]
    #: Semicolons go with decimal commas, and so with points between thousands.
    semicolons: bool = False

    def error(self, message: str) -> InputError:
        return line_error(self.path, self.line, message)

    def cell(self, column: int, what: str) -> str:
        if column >= len(self.cells):
            raise self.error(f"the {what} is missing from column {column + 1}; complete the row")
        return self.cells[column]

    def is_unknown(self, column: int) -> bool:
        return column < len(self.cells) and self.cells[column].lower() in _UNKNOWN

    def number(self, column: int, what: str, *, large: bool = False, signed: bool = False) -> float:
        """A finite number. In a column of `large` numbers, a comma separates thousands."""
        text = self.cell(column, what)
        if _AMBIGUOUS.fullmatch(text) and (
            (self.semicolons or not large) if "," in text else (self.semicolons and large)
        ):
            raise self._ambiguous(text, what)
        value = parse_number(text)
        if value is None or not math.isfinite(value):
            raise self.error(f"the {what} {shown(text)} is not a number; mend the row")
        if value < 0 and not signed:
            raise self.error(f"the {what} {shown(text)} is negative; mend the row")
        return value + 0.0  # Not -0.0.

    def position(self, column: int, what: str, *, whole: bool = True) -> int:
        text = self.cell(column, what)
        if text.isascii() and text.isdigit() and len(text) < 13:
            return int(text)
        if _AMBIGUOUS.fullmatch(text) and "." in text:
            raise self._ambiguous(text, what)
        value = self._replace(semicolons=False).number(column, what, large=True)
        if value > MAX_POSITION or (whole and value % 1):
            raise self.error(
                f"the {what} {shown(text)} is not a whole number of bases up to "
                f"{MAX_POSITION:,}; mend the row"
            )
        return round(value)

    def _ambiguous(self, text: str, what: str) -> InputError:
        return self.error(
            f"the {what} {shown(text)} can be read in two ways; write numbers with a decimal "
            "point and nothing between thousands, and separate columns by tabs"
        )


def rows(path: Path, comments: bool = False) -> Iterator[Row]:
    """The rows of a table of numbers, in which a run of tabs and spaces is one delimiter."""
    for number, line in lines(path):
        if line[0] != "#" and "#" in line:
            line = re.split(r"\s#(?!N/A)", line)[0].strip()
        delimiter = _delimiter(line)
        if delimiter == "\t":
            line, delimiter = line.replace("\t", " "), " "
        cells = _cells(line, delimiter)
        if cells and (comments or not cells[0].startswith("#")):
            yield Row(path, number, cells, delimiter == ";")


def heading(cell: str) -> str:
    """A column's name in lower case, without punctuation."""
    return re.sub("[^a-z0-9]", "", cell.lower())


class Table:
    """A table of numbers under any titles, comments, UCSC track lines and header."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._rest = (r for r in rows(path, True) if r.cells[0].lower() not in ("track", "browser"))
        self._titles: list[list[str]] = []
        self._first: list[Row] = []
        for row in self._rest:
            if row.cells[0].startswith("#"):
                if not self._first:
                    self._titles.append(row.cells[row.cells[0] == "#" :])
            elif not self._first and all(parse_number(cell) is None for cell in row.cells):
                self._titles.append(row.cells)
            else:
                self._first.append(row)
                if len(self._first) == 3:
                    break
        #: The first row of data, if there is one.
        self.first = self._first[0] if self._first else None
        self.header = self._find_header()

    def _find_header(self) -> list[str]:
        if self.first is None:
            return []
        width = len(self.first.cells)
        labels = {row.cells[0] for row in self._first}
        numbered = len(labels) == len(self._first) and all(label.isdigit() for label in labels)
        for title in reversed(self._titles):
            # "Rate (cM/Mb)" is one name, even where spaces separate the columns.
            cells = re.sub(r"\t(?=[(\[])", "", "\t".join(title)).split("\t")
            if len(cells) == width:
                return [heading(cell) for cell in cells]
            if len(cells) == width - 1 and numbered and not title[0].startswith("#"):
                # R and pandas number the rows, in a column without a name.
                return ["", *map(heading, cells)]
        return []

    @property
    def has_text(self) -> bool:
        """There is more in the file than comments and one line that could be a header."""
        return sum(not title[0].startswith("#") for title in self._titles if title) > 1

    def column(self, pattern: str) -> int | None:
        """The first column whose name, as `heading` spells it, matches."""
        return next((i for i, name in enumerate(self.header) if re.fullmatch(pattern, name)), None)

    def __iter__(self) -> Iterator[Row]:
        """The rows of data, once. Files joined by cat may repeat their header."""
        for row in itertools.chain(self._first, self._rest):
            if not row.cells[0].startswith("#") and row.cells not in self._titles:
                yield row
