"""Tables with a row for each individual, as people, R, pandas and spreadsheets write them."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from typing import NamedTuple

from arbores_ts._inputs.tables import heading, split_cells, split_names
from arbores_ts._inputs.text import name_key

#: The names, as `heading` spells them, of a column of individuals.
INDIVIDUAL = "(sample|individual|indiv|ind|accession|specimen|isolate|strain)s?(id|name)?|i?id|name"


class NameRow(NamedTuple):
    line: int
    cells: list[str]
    #: Only spaces part the cells, so a cell with a space in it has come apart.
    spaced: bool


def _split(number: int, line: str, names: Collection[str], usual: str) -> NameRow:
    """At the delimiter that sets a known name apart, since the others may be part of a cell."""
    line = name_key(line)
    if line in names:
        return NameRow(number, [line], False)
    for mark in dict.fromkeys(usual + "\t;, "):
        cells = split_cells(line, mark)
        if any(cell in names for cell in cells):
            return NameRow(number, cells, mark == " " and '"' not in line)
    return NameRow(number, split_names(line.lstrip("# ")), False)


class NameTable:
    """`rows` are those from the first that names an individual, and `column` holds the names."""

    def __init__(
        self, lines: Iterable[tuple[int, str]], names: Collection[str], *others: str
    ) -> None:
        """`others` are the patterns of other columns' names by which the header is known."""
        self.rows: list[NameRow] = []
        #: The rows before those, except for the header and comments.
        self.above: list[NameRow] = []
        self.header: list[str] = []
        #: The header as it is written, and its line.
        self.titles: list[str] = []
        self.header_line = 0
        usual = ""
        for number, line in lines:
            row = _split(number, line, names, usual)
            known = any(cell in names for cell in row.cells)
            comment = line.startswith("#") and "".join(row.cells[:1]) not in names
            titles = [heading(cell) for cell in row.cells]
            named = any(re.fullmatch("|".join([INDIVIDUAL, *others]), title) for title in titles)
            if not self.rows and named and not known:
                self.header, self.above = titles, []
                self.titles, self.header_line = list(row.cells), number
                usual = next((mark for mark in "\t;," if mark in line), "")
            elif row.cells and not comment:
                (self.rows if self.rows or known else self.above).append(row)
        found = {
            (i, cell) for row in self.rows for i, cell in enumerate(row.cells) if cell in names
        }
        self._counts = Counter(i for i, _ in found)
        if self._has_row_names():
            self.header.insert(0, "")
            self.titles.insert(0, "")
        named_columns = [i for i in self.columns(INDIVIDUAL) if self._counts[i]]
        self.column = max(
            named_columns or sorted(self._counts) or [0], key=self._counts.__getitem__
        )

    def columns(self, pattern: str) -> list[int]:
        return [i for i, name in enumerate(self.header) if re.fullmatch(pattern, name)]

    def _has_row_names(self) -> bool:
        """R and pandas put them first, in a column that the header leaves out."""
        if not self.header or not self.header[0] or not self.rows:
            return False
        wider = [len(row.cells) == len(self.header) + 1 for row in self.rows]
        if not (all(wider) if any(row.spaced for row in self.rows) else any(wider)):
            return False
        if named := self.columns(INDIVIDUAL):
            return self._counts[named[0] + 1] >= max(self._counts[named[0]], 1)
        return True
