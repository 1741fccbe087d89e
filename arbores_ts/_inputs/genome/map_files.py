"""Files of rates along the genome: HapMap and its kin, and intervals with a rate each."""

import io
import itertools
import re
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs.genome.contigs import CONTIG, END, START, LacksContig, RowsByContig, Wanted
from arbores_ts._inputs.tables import RESCALED, Row, Table, as_typed, parse_number
from arbores_ts._inputs.text import shown, some

if TYPE_CHECKING:
    import msprime

#: A mean rate per base above this is surely in other units, such as cM/Mb.
_PLAUSIBLE = 1e-3
_POSITION = f"{START}|(p|phys|physical)?(pos|position)(bp)?|bp"
GENETIC = "(genetic|gen|g)?(map|pos|position|dist|distance)?cm|(genetic)?map|gpos"
_MORGANS = "(genetic|gen|g)?((map|pos|position|dist|distance)(in)?(m|morgans?)|morgans?)"
#: A mean rate below this is under that of nearly any species, and is 5 cM/Mb if read in morgans.
_LOW = 5e-10
#: And this is above that of any.
_HIGH = 2e-5
_OTHER_RATES = f"{RESCALED}|.*(rho|4ne?r|theta|kb).*|(?!.*cm).*mbp?"
_FORMS = (
    "give HapMap columns (Chromosome, Position(bp), Rate(cM/Mb), Map(cM)), "
    "or start, end and rate per base, or name the columns in a header (such as pos chr cM)"
)


class Columns(NamedTuple):
    contig: int | None = None
    start: int | None = None
    end: int | None = None
    rate: int | None = None
    centimorgans: int | None = None
    #: The rates are in cM/Mb.
    per_megabase: bool = False
    #: The centimorgans in a unit of genetic position.
    scale: float = 1.0


class MapTable(Table):
    def genetic_column(self) -> tuple[int | None, float]:
        """That of genetic positions, and the centimorgans in its unit."""
        if not self.columns(GENETIC) and self.columns(_MORGANS):
            return self.column(_MORGANS), 100.0
        return self.column(GENETIC), 1.0

    def check_places(self, columns: Columns) -> None:
        """A column that is taken by its place must not be named for something else."""
        meanings = {CONTIG: columns.contig, _POSITION: columns.start, END: columns.end}
        for pattern, place in (meanings | {GENETIC: columns.centimorgans}).items():
            if (named := self.columns(pattern)) and place not in named:
                names = some(self.header)
                raise InputError(
                    f"{self.path} has columns that are not understood ({names}); {_FORMS}"
                )


def _rate_column(table: Table, kind: str) -> int | None:
    """Of several, the one that is named for this kind of rate, or else plainly."""
    rates = table.columns(".*rate.*|.*cm(per)?mb|r|mu|recomb.*|mut.*")
    plain = "(rate)?(cm(per)?mb)?"
    own = {"mutation": "mu|mut|mutation", "recombination": "r|rec|recomb|recombination"}[kind]
    for found in (rates, table.columns(f"({own}){plain}"), table.columns(f"(?=.){plain}")):
        if len(found) == 1:
            return found[0]
    if any(re.search("median|mean", table.header[i]) for i in rates):
        return table.estimate(rates, f"{kind}_rate")
    if rates:
        names = some([table.header[i] for i in rates])
        raise InputError(
            f"{table.path} has several columns of rates ({names}); "
            f"keep one, or name the one to use {kind}_rate"
        )
    return None


def _named_columns(table: MapTable, kind: str) -> Columns | None:
    start = table.column(_POSITION)
    rate = _rate_column(table, kind)
    centimorgans, scale = table.genetic_column()
    if start is None or (rate is None and centimorgans is None):
        return None
    end = table.column(END)
    per_megabase = rate is not None and (
        "cm" in table.header[rate] or (end is None and centimorgans is not None)
    )
    if end is not None and rate is None:
        return None
    return Columns(table.column(CONTIG), start, end, rate, centimorgans, per_megabase, scale)


def _ends_in_positions(sample: list[Row]) -> bool:
    """Whatever the markers are called, PLINK's last column is no rate and no genetic position:
    it is whole, and too large for either, or far larger than the column before it."""
    last = [(parse_number(row.cells[-1]), parse_number(row.cells[:3][-1])) for row in sample]
    pairs = [(bases, cm) for bases, cm in last if bases is not None and cm is not None]
    if not pairs or any(bases % 1 for bases, _ in pairs):
        return False
    bases, cm = max(pairs)
    return bases > 2000 or (bases > 100 and bases > 1000 * cm > 0)


def _begins_with_contigs(sample: list[Row]) -> bool:
    """As in Minimac's maps. In SHAPEIT's and IMPUTE's, the second column is no end either."""
    pairs = [[parse_number(cell) for cell in row.cells[:2]] for row in sample if len(row.cells) > 1]
    starts, ends = {pair[0] for pair in pairs}, {pair[1] for pair in pairs}
    backwards = len(pairs) > 1 and all(a is not None and (b or 0) < a for a, b in pairs[1:])
    return starts == {None} or (len(starts) == 1 and len(ends) > 2) or backwards


def _unnamed_columns(first: Row, sample: list[Row], headed: bool) -> Columns:
    if len(first.cells) == 3:
        if not headed and _begins_with_contigs(sample):
            raise first.error(
                "the three columns are not start, end and rate; name them in a header, such as "
                "chr pos cM"
            )
        return Columns(start=0, end=1, rate=2)
    if len(first.cells) == 4:
        numbers = [[parse_number(cell) for cell in row.cells[1:3]] for row in sample]
        if all(pair and pair[0] is None for pair in numbers) or _ends_in_positions(sample):
            return Columns(contig=0, centimorgans=2, start=3)  # PLINK.
        # An end lies beyond its start, and a rate in cM/Mb hardly ever beyond its position.
        rising = [None not in pair and pair[:1] < pair[1:] for pair in numbers]
        if 2 * sum(rising) > len(rising):
            return Columns(contig=0, start=1, end=2, rate=3)
        return Columns(contig=0, start=1, rate=2, centimorgans=3, per_megabase=True)
    raise first.error(
        f"there are {len(first.cells)} columns, and no header with known names; {_FORMS}"
    )


def _rate(row: Row, column: int, per_megabase: bool) -> float:
    if row.is_unknown(column):
        return np.nan
    if column >= len(row.cells):
        raise row.error(f"the rate is missing from column {column + 1}; write NA if it is unknown")
    return row.number(column, "rate") * (1e-8 if per_megabase else 1)


def _same(a: float, b: float) -> bool:
    return a == b or (np.isnan(a) and np.isnan(b))


def _from_intervals(rows: list[Row], columns: Columns) -> "msprime.RateMap":
    import msprime

    assert columns.start is not None and columns.end is not None and columns.rate is not None
    found = []
    for row in rows:
        start = row.position(columns.start, "start", whole=False)
        end = row.position(columns.end, "end", whole=False)
        if end < start:
            raise row.error(f"the interval ends at {end}, before its start at {start}; {_FORMS}")
        found.append((start, end, _rate(row, columns.rate, columns.per_megabase), row))
    found.sort(key=lambda interval: interval[:2])
    # 1-1000, 1001-2000 and so on: the ends are inclusive, and nothing is left unknown.
    inclusive = {b[0] - a[1] for a, b in itertools.pairwise(found)} == {1}
    position = [0]
    rate: list[float] = []
    for start, end, value, row in found:
        end += inclusive
        if start == end or (position[-2:] == [start, end] and _same(value, rate[-1])):
            continue
        if start < position[-1]:
            raise row.error(f"the interval from {start} overlaps another; give one rate a position")
        if start > position[-1]:
            position.append(start)
            rate.append(np.nan)
        position.append(end)
        rate.append(value)
    if np.isnan(rate).all():
        raise InputError(f"{rows[0].path} gives no rate for any interval; {_FORMS}")
    return msprime.RateMap(position=position, rate=rate)


def _from_points(rows: list[Row], columns: Columns, warnings: list[str]) -> "msprime.RateMap":
    """Each row starts an interval. As in msprime, genetic positions prevail over rates."""
    import msprime

    assert columns.start is not None
    points: dict[int, tuple[float, float, Row]] = {}
    for row in rows:
        position = row.position(columns.start, "position", whole=False)
        rate = 0.0 if columns.rate is None else _rate(row, columns.rate, columns.per_megabase)
        value = rate
        if columns.centimorgans is not None:
            value = row.number(columns.centimorgans, "genetic position") * columns.scale
        if position in points and not _same(points[position][0], value):
            raise row.error(f"position {position} is given twice, differently; keep one row")
        points[position] = (value, rate, row)
    positions = sorted(points)
    values, rates, ordered = zip(*(points[position] for position in positions), strict=True)
    if len(positions) < 2 or np.isnan(rates[:-1]).all():
        raise InputError(f"{rows[0].path} gives no rate between two positions; {_FORMS}")
    if columns.centimorgans is None:
        before = positions[0] > 0
        return msprime.RateMap(
            position=[0] * before + positions, rate=[np.nan] * before + list(rates[:-1])
        )
    if columns.rate is None and len(set(values)) == 1:
        raise InputError(
            f"{rows[0].path} has the same genetic position on every row, as PLINK writes where it "
            "has no map; give a genetic map, or the rate as a number"
        )
    falls = np.flatnonzero(np.diff(values) < 0)
    if len(falls):
        raise ordered[falls[0] + 1].error(
            "the genetic position is below that of the position before; remove rows out of order"
        )
    implied, length = 100 * np.nansum(np.diff(positions) * rates[:-1]), values[-1] - values[0]
    if columns.rate is not None and not length / 3 <= implied <= 3 * length:
        warnings.append(
            f"{rows[0].path} spans {length:.3g} cM by its genetic positions, which are used, but "
            f"{implied:.3g} cM by its rates; check its columns and units"
        )
    origin = values[0] if positions[0] == 0 else 0.0
    text = "".join(f"{x} {cm - origin!r}\n" for x, cm in zip(positions, values, strict=True))
    read = msprime.RateMap.read_hapmap(
        io.StringIO(text), has_header=False, position_col=0, map_col=1
    )
    known = read.rate.copy()
    known[len(known) - len(rates) + 1 :][np.isnan(rates[:-1])] = np.nan
    return msprime.RateMap(position=read.position, rate=known)


def _check_widths(rows: list[Row], table: Table) -> None:
    """A cell too many or too few would put another number in the place of the rate."""
    width = len(table.header or rows[0].cells)
    for row in rows:
        if len(row.cells) > width or (len(row.cells) < width and not table.header):
            other = "the header" if table.header else f"line {rows[0].line}"
            raise row.error(f"{other} has {width} columns, and this row {len(row.cells)}; mend it")


def _scale_warnings(path: Path, mean: float, genetic: bool) -> list[str]:
    start = f"{path} has a mean rate of {mean:.3g} per base, or {mean * 1e8:.3g} cM/Mb, which is"
    if genetic and 0 < mean < _LOW:
        return [
            f"{start} very low; if the map is in morgans and not centimorgans, multiply it by 100, "
            "or name the column of genetic positions morgans"
        ]
    if mean > _HIGH:
        return [f"{start} very high; if it is scaled by 4Ne, as rho and theta are, divide by that"]
    return []


class MapFile:
    """`kind` is "mutation" or "recombination"."""

    def __init__(self, table: MapTable, kind: str, wanted: Wanted) -> None:
        if table.first is None:
            raise InputError(f"{table.path} has no rows of numbers; {_FORMS}")
        remaining = iter(table)
        sample = list(itertools.islice(remaining, 20))
        if (columns := _named_columns(table, kind)) is None:
            columns = _unnamed_columns(table.first, sample, bool(table.header))
        table.check_names([columns.start, columns.end], f"{RESCALED}|.*[km]bp?", "give bases")
        if columns.end is not None or columns.centimorgans is None:
            table.check_names([columns.rate], _OTHER_RATES, "give cM/Mb, or a rate per base")
        table.check_places(columns)
        self.path, self._table, self._columns = table.path, table, columns
        rows = itertools.chain(sample, remaining)
        self._rows = (
            list(rows)
            if columns.contig is None
            else RowsByContig(self.path, rows, columns.contig, wanted)
        )

    @property
    def contigs(self) -> Collection[str] | None:
        """Those met so far; None if the file names none."""
        return None if isinstance(self._rows, list) else self._rows.names.values()

    def read(self, contig: str | None, warnings: list[str]) -> "msprime.RateMap":
        if isinstance(self._rows, list):
            rows = self._rows
        elif not (rows := list(self._rows.on(contig, warnings))):
            raise LacksContig(
                f"{self.path} has no rates for contig {shown(contig or '')}, only for "
                f"{some(self._rows.names.values())}; give the map of this contig, or rename the "
                "contig in it"
            )
        return _rate_map(rows, self._table, self._columns, warnings)


def _rate_map(
    rows: list[Row], table: MapTable, columns: Columns, warnings: list[str]
) -> "msprime.RateMap":
    import msprime

    path = table.path
    _check_widths(rows, table)
    if columns.end is None:
        rate_map = _from_points(rows, columns, warnings)
    else:
        rate_map = _from_intervals(rows, columns)
    if rate_map.mean_rate > _PLAUSIBLE:
        raise InputError(
            f"{path} has a mean rate of {rate_map.mean_rate:.3g} per base, which is not credible; "
            "name its columns in a header, with Rate(cM/Mb) for rates in those units, or if it is "
            "scaled by 4Ne, as rho and theta are, divide by that"
        )
    genetic = columns.per_megabase or (columns.end is None and columns.centimorgans is not None)
    warnings += _scale_warnings(path, rate_map.mean_rate, genetic)
    if genetic:
        # Drop the noise of the conversion, so that 1 cM/Mb is 1e-8 on every row.
        rounded = [as_typed(rate, 9) for rate in rate_map.rate]
        return msprime.RateMap(position=rate_map.position, rate=rounded)
    return rate_map
