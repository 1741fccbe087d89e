"""Small tables of text, however a person, a script or a spreadsheet has written them."""

import csv
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from arbores_ts._errors import InputError
from arbores_ts._inputs.limits import MAX_POSITION
from arbores_ts._inputs.text import line_error, lines, shown, some

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(
    r"[1-9]\d{0,2}([,' _\xa0\u202f\u2019])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", re.ASCII
)
_DOTTED = re.compile(r"[1-9]\d{0,2}(\.\d{3})+(,\d+)?", re.ASCII)
#: A thousand and more in one country, and a little over one in another.
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_UNKNOWN = {"", ".", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
#: Not the errors that a spreadsheet leaves in its cells.
_COMMENT = re.compile(r"(^|\s)#(?!N/A|[A-Z/0]+[!?])")
_TIDY = re.compile(r"[!#-~]+(?:\t[!#-~]+)+")
_MOST_TITLES = 1000
#: The names, as `heading` spells them, of columns that hold logarithms or multiples.
RESCALED = r"log.*|.*log(10)?|.*((?<!un)scaled|thousand|million).*|.*(x10|x1e|1000)\d*"
#: Those of columns that hold a bound or a spread, and those that hold the estimate itself.
_BOUND = (
    ".*(lower|upper|lwr|upr|quantile|percentile|hpd|hdi|stdev|stderr|variance).*"
    "|(low?|hi(gh)?|min|max|[lu][bc]|[lu]?ci|s[de]|std|q[0-9]+)(ci)?(pop|size|ne?|rate|rec|mut).*"
    r"|.*(low?|hi(gh)?|min|max|[lu][bc][il]?|ci[lu]?|s[de]|std)\d*|.*\D(0?25|975|0?5|95)(pct|th)?"
)
_CENTRES = (r".*median.*|.*\D0?50(pct|th)?", ".*(mean|average|est|mle|point|best).*")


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


def as_typed(value: float, digits: int = 12) -> float:
    """Drops the noise of a conversion, so that the result is the one that a person would type."""
    return float(f"{value:.{digits}g}")


def _without_quotes(line: str) -> str:
    return re.sub('"[^"]*"', "x", line) if '"' in line else line


def _has_commas_before_a_note(line: str) -> bool:
    """As in `chr1,5,9,gap; uncalled`, where the semicolon or a tab parts no columns."""
    first = re.split("[\t;]", line, maxsplit=1)[0]
    cells = [cell.strip() for cell in first.split(",")]
    if first == line or len(cells) < 3 or any(" " in cell for cell in cells[:-1]):
        return False
    return parse_number(first) is None and sum(bool(_PLAIN.fullmatch(c)) for c in cells) > 1


def _delimiter(line: str) -> str:
    """A tab, a semicolon, a comma, or else a space. `csv.Sniffer` would split at decimal commas,
    and finds nothing where a file has a title or mixes tabs with spaces."""
    line = _without_quotes(line)
    if _has_commas_before_a_note(line):
        return ","
    if "\t" in line:
        return "\t"
    for mark in ";,":
        before, found, _ = line.partition(mark)
        if found and (len(before.split()) < 2 or (mark == ";" and parse_number(before))):
            only_in_numbers = mark == "," and not re.search(r"\D,|,\D", line)
            if not (only_in_numbers and " " in line):
                return mark
    return " "


def split_cells(line: str, delimiter: str) -> list[str]:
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
    bare = _without_quotes(line)
    return split_cells(line, next((mark for mark in "\t;," if mark in bare), " "))


class Row(NamedTuple):
    path: Path
    line: int
    cells: list[str]
    #: Semicolons go with decimal commas, and so with points between thousands.
    semicolons: bool = False
    #: What lies between the tabs, which is what the cells are if a header has as many names.
    slots: Sequence[str] = ()

    def error(self, message: str) -> InputError:
        return line_error(self.path, self.line, message)

    def cell(self, column: int, what: str) -> str:
        if column >= len(self.cells):
            raise self.error(f"the {what} is missing from column {column + 1}; complete the row")
        return self.cells[column]

    def is_unknown(self, column: int) -> bool:
        return column < len(self.cells) and self.cells[column].lower() in _UNKNOWN

    def is_data(self) -> bool:
        """Neither a title nor a header: it has a number, or says that its numbers are unknown."""
        unknown = len(self.cells) > 2 and all(map(self.is_unknown, range(1, len(self.cells))))
        return unknown or any(parse_number(cell) is not None for cell in self.cells)

    def number(self, column: int, what: str, *, large: bool = False, signed: bool = False) -> float:
        """A finite number. `1,234` is over a thousand only in a column of `large` numbers."""
        text = self.cell(column, what)
        if _AMBIGUOUS.fullmatch(text):
            if large and self.semicolons:
                raise self.ambiguous(text, what)
            text = text if large else text.replace(",", ".")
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
            raise self.ambiguous(text, what)
        value = self._replace(semicolons=False).number(column, what, large=True)
        if value > MAX_POSITION or (whole and value % 1):
            raise self.error(
                f"the {what} {shown(text)} is not a whole number of bases up to "
                f"{MAX_POSITION:,}; mend the row"
            )
        return round(value)

    def ambiguous(self, text: str, what: str) -> InputError:
        return self.error(
            f"the {what} {shown(text)} can be read in two ways; write numbers with a decimal "
            "point and nothing between thousands, and separate columns by tabs"
        )


def _split_numbers(path: Path, number: int, line: str) -> Row:
    if _TIDY.fullmatch(line) and "," not in line:
        return Row(path, number, line.split("\t"))
    delimiter = _delimiter(line)
    cells = split_cells(line, delimiter)
    if delimiter == "\t" and (" " in line or "" in cells):
        # People align columns with more tabs, and mix them with spaces.
        spread = []
        for cell in cells:
            words = cell.split()
            numbers = any(parse_number(word) is not None for word in words)
            spread += words if not cell or (numbers and parse_number(cell) is None) else [cell]
        return Row(path, number, spread, slots=cells)
    return Row(path, number, cells, delimiter == ";")


def rows(path: Path, comments: list[list[str]] | None = None) -> Iterator[Row]:
    """The rows of a table of numbers. The cells of each comment line are added to `comments`."""
    for number, line in lines(path):
        if "#" in line and (mark := _COMMENT.search(line)):
            if mark.start() == 0 and comments is not None:
                comments.append(_split_numbers(path, number, line.lstrip("# \t")).cells)
            line = line[: mark.start()].strip()
        if (row := _split_numbers(path, number, line)).cells:
            yield row


def check_points(found: Sequence[Row], columns: Sequence[int]) -> None:
    """In columns of large numbers, `12.500` is a decimal only beside one that must be."""
    dotted = [(row, cell) for row in found for i in columns for cell in row.cells[i : i + 1]]
    dotted = [(row, cell) for row, cell in dotted if "." in cell]
    if dotted and all(_DOTTED.fullmatch(cell) for _, cell in dotted):
        for row, cell in dotted:
            if _AMBIGUOUS.fullmatch(cell):
                raise row.ambiguous(cell, "number")


def heading(cell: str) -> str:
    """A column's name in lower case, without punctuation."""
    return re.sub("[^a-z0-9]", "", cell.lower())


def _is_track_line(row: Row) -> bool:
    return row.cells[0].partition(" ")[0] in ("track", "browser")


class Table:
    """A table of numbers under any titles, comments, UCSC track lines and header."""

    def __init__(self, path: Path) -> None:
        self.path = path
        comments: list[list[str]] = []
        self._rest = (row for row in rows(path, comments) if not _is_track_line(row))
        self._titles: list[list[str]] = []
        #: The first row of data, if there is one.
        self.first: Row | None = None
        for row in itertools.islice(self._rest, _MOST_TITLES):
            if row.is_data():
                self.first = row
                break
            self._titles.append(row.cells)
        candidates = self._titles[::-1] + comments[::-1]
        #: All the text above the data.
        self.notes = " ".join(cell for cells in candidates for cell in cells)
        self._first = [self.first, *itertools.islice(self._rest, 2)] if self.first else []
        # Empty cells can make any one row narrower than the header.
        widths = [len(cells) for row in self._first for cells in (row.cells, row.slots) if cells]
        headers = (self._find_header(candidates, width) for width in widths)
        self.header = next(filter(None, headers), [])

    def _find_header(self, candidates: list[list[str]], width: int) -> list[str]:
        labels = {row.cells[0] for row in self._first}
        numbered = len(labels) == len(self._first) and all(label.isdigit() for label in labels)
        for title in candidates:
            # "Rate (cM/Mb)" is one name, even where spaces separate the columns.
            words = re.sub(r" (?=[(\[])", "", " ".join(title)).split()
            for cells in (title, words):
                if len(cells) == width:
                    return [heading(cell) for cell in cells]
            if len(title) == width - 1 and numbered and title in self._titles:
                # R and pandas number the rows, in a column without a name.
                return ["", *map(heading, title)]
        return []

    @property
    def keywords(self) -> list[str]:
        """The first cell of each line above the data that is not a comment."""
        return [title[0] for title in self._titles]

    @property
    def has_text(self) -> bool:
        """There is more above the data than comments and one line that could be a header."""
        return len(self._titles) > 1 or any(re.search(r"\d", word) for word in self.keywords)

    def columns(self, pattern: str) -> list[int]:
        """The columns whose names, as `heading` spells them, match."""
        return [i for i, name in enumerate(self.header) if re.fullmatch(pattern, name)]

    def column(self, pattern: str) -> int | None:
        return next(iter(self.columns(pattern)), None)

    def estimate(self, columns: Sequence[int], what: str) -> int | None:
        """Of columns of one quantity, that of its estimate, and not of a bound."""
        names = some([self.header[i] for i in columns])
        median, mean = ([i for i in columns if i in self.columns(each)] for each in _CENTRES)
        plain = [i for i in columns if i in median or i not in self.columns(_BOUND)]
        for found in (plain, median, [i for i in mean if i in plain]):
            if len(found) == 1:
                return found[0]
        if columns:
            raise InputError(
                f"{self.path} has no one column that is clearly the {what} (it has {names}); keep "
                f"one, and name it {what}"
            )
        return None

    def check_names(self, columns: Sequence[int | None], foreign: str, remedy: str) -> None:
        """Refuses a column in use whose name says that it has another quantity, or other units."""
        for column in self.columns(foreign):
            if column in columns:
                raise InputError(
                    f"{self.path}: by its name, column {column + 1} "
                    f"({shown(self.header[column])}) has another quantity or unit; {remedy}"
                )

    def __iter__(self) -> Iterator[Row]:
        """The rows of data, once. Files joined by cat may repeat their header."""
        for row in itertools.chain(self._first, self._rest):
            if row.cells in self._titles:
                continue
            if row.slots and len(row.slots) == len(self.header) != len(row.cells):
                row = row._replace(cells=list(row.slots))
            yield row
