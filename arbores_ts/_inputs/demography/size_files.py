"""Files of population size through time: plain tables, and those of SMC++, MSMC2 and Relate."""

import itertools
import math
import re
from pathlib import Path
from typing import NamedTuple

from arbores_ts._errors import InputError
from arbores_ts._inputs.tables import (
    RESCALED,
    Row,
    Table,
    as_typed,
    check_points,
    parse_number,
    rows,
)
from arbores_ts._inputs.text import shown

#: The generation at which an epoch starts, its size then, and its growth rate.
Epoch = tuple[float, float, float]

_FORM = "give two columns: generations before the present, and the size from then back"
_YEARS = ".*(year|yr|ybp|[km]ya).*|(time|age|t)?(in)?[km][ay](ago|bp)?"
#: A generation time is the length of one generation.
_GENERATIONS = "(?!.*gen(eration)?(time|length)).*gen.*"
TIMES = (_GENERATIONS, _YEARS, "(start)?time.*|start|age|t|x")
_ENDS = "(end|stop|right).*|.*(end|stop|right)"
_SIZES = (
    "(?!sample|bin|step|window|census).*size.*|y"
    r"|(median|mean|est|lower|upper)?ne?(median|mean|est.*|hat|mle|low.*|up.*|hi.*|min|max|\d*)"
)
#: Multiples of a size, as in 4N generations, in a column's name and in a sentence.
_SCALED_TIME = r".*(coalescent|[24]x?n(e|0|ref|anc|gen|$)|unitsofn|(time|in)ne?0?gen|scaled).*"
_SCALED_SIZE = r".*([24]x?n(e|0|$)|relative|ratio$|nn(0|ref|anc)|unitsofn).*"
_SCALED_NOTE = re.compile(
    r"coalescent (time )?units|\b[24]\s*[*x]?\s*N_?(e|0|ref|anc)?\W*gen"
    r"|units of [24]?\W*N_?[e0]?\b",
    re.IGNORECASE,
)
#: A history that ends sooner than this, at fractional times, is probably not in generations.
_FEW_GENERATIONS = 50
_LABELS = "label|pop(ulation)?(id|name)?|deme|plotnum|rep(licate)?|boot(strap)?"


class Units(NamedTuple):
    """What turns a file's numbers into generations and sizes."""

    ploidy: int
    mutation_rate: float
    #: In years.
    generation_time: float | None


class SizeTable(Table):
    def time_unit(self, name: str, units: Units, warnings: list[str]) -> float:
        """The generations in one unit of the column that has this name."""
        if re.fullmatch(_GENERATIONS, name):
            return 1.0
        notes = self.notes.lower()
        years = re.fullmatch(_YEARS, name) or ("years" in notes and "generation" not in notes)
        if units.generation_time is None:
            if years:
                remedy = "give the years in a generation with --generation-time"
                raise InputError(f"{self.path} has its times in years; {remedy}")
            if name == "x":
                raise InputError(
                    f"{self.path} does not say whether its times are years or generations, as "
                    "SMC++ writes either; give --generation-time: the years in a generation, or 1 "
                    "if they are generations"
                )
            return 1.0
        if not years and name != "x":
            warnings.append(
                f"{self.path} names no unit of time, so with --generation-time its times are "
                "taken as years; if they are not, name the column generations"
            )
        multiple = re.search("([km])(y|a(ago|bp)?$)", name.removeprefix("time")) if years else None
        return ({"k": 1e3, "m": 1e6}[multiple[1]] if multiple else 1) / units.generation_time

    def by_meaning(self) -> tuple[int | None, int | None]:
        """An epoch's lower bound is its start, but a size's is no estimate."""
        times = next(filter(None, map(self.columns, TIMES)), [])
        ends = self.columns(f"{_ENDS}|.*(upper|max|to$).*")
        starts = [i for i in times if i not in ends] or times
        plain = [i for i in starts if i not in self.columns(_SCALED_TIME)] or starts
        sizes = [i for i in self.columns(_SIZES) if i not in times]
        sizes = [i for i in sizes if i not in self.columns(_SCALED_SIZE)] or sizes
        return next(iter(plain), None), self.estimate(sizes, "size")

    def check_scale(self, time: int, size: int) -> None:
        noted = bool(_SCALED_NOTE.search(self.notes))
        if time in self.columns(_SCALED_TIME) or noted:
            raise InputError(
                f"{self.path} has its times in coalescent units, such as 2N or 4N generations; "
                "multiply them by that number, and name the column generations"
                + ", and remove the title or comment that gives that unit"
                * noted
            )
        if size in self.columns(_SCALED_SIZE):
            raise InputError(
                f"{self.path} has its sizes as a multiple, such as 2Ne or N/N0 "
                f"({shown(self.header[size])}); give the number of individuals, and name it size"
            )

    def least_width(self, body: list[Row]) -> int:
        """The cells that a row must have, if it is to be clear which column each is in."""
        numbers = (i for row in body for i, cell in enumerate(row.cells) if parse_number(cell))
        return min(1 + max(numbers, default=0), len(self.header)) if len(self.header) > 2 else 0

    def lists_ends(self, first: Row) -> bool:
        """Whether its times are the ends of the epochs, as in SMC++'s `path`."""
        kind = self.column("plottype")
        return kind is not None and first.cells[kind : kind + 1] == ["path"]


def _columns(table: SizeTable, first: Row) -> tuple[int, int]:
    """Those of the time and of the size."""
    time, size = table.by_meaning()
    if time is None or size is None or time == size:
        if len(first.cells) != 2:
            raise first.error(f"the columns are not understood; {_FORM}")
        time, size = (1, 0) if size == 0 or time == 1 else (0, 1)
    table.check_scale(time, size)
    table.check_names([time], f"{RESCALED}|{_ENDS}", _FORM)
    table.check_names([size], f"{RESCALED}|.*(rate|lambda|theta).*", _FORM)
    return time, size


def _from_table(table: SizeTable, first: Row, units: Units, warnings: list[str]) -> list[Epoch]:
    time, size = _columns(table, first)
    growth, labels = table.column("growth.*"), {*table.columns(_LABELS)} - {time, size}
    body = list(table)
    check_points(body, [time, size])
    width = table.least_width(body)
    found: dict[float, Epoch] = {}
    for row in body:
        if any(row.cells[i : i + 1] != body[0].cells[i : i + 1] for i in labels):
            raise row.error("a second population or replicate begins; keep the rows of one")
        if len(row.cells) < width:
            raise row.error("a cell is empty, and which one is not clear; complete the row")
        epoch = (
            row.number(time, "time", large=True),
            row.number(size, "size", large=True),
            0.0 if growth is None else row.number(growth, "growth rate", signed=True),
        )
        if len(row.cells) > max(len(table.header), 2):
            raise row.error(f"there are {len(row.cells)} columns; {_FORM}")
        if epoch[1] == 0:
            raise row.error(f"the size is 0; {_FORM}")
        if found.setdefault(epoch[0], epoch) != epoch:
            raise row.error(f"time {epoch[0]:g} is given twice, differently; keep one row")
    unit = table.time_unit("".join(table.header[time : time + 1]), units, warnings)
    if unit != 1 and any(epoch[2] for epoch in found.values()):
        raise InputError(
            f"{table.path} has times in years, so its growth rates could be per year or per "
            "generation; give both in generations, or a demes file"
        )
    epochs = [(as_typed(t * unit) if unit != 1 else t, n, rate) for t, n, rate in found.values()]
    oldest = max(found)
    if oldest < _FEW_GENERATIONS and any(t % 1 for t in found) and unit == 1:
        warnings.append(
            f"the times of {table.path} are fractions up to {oldest:g}, and are taken as "
            "generations; if they are in coalescent units, multiply them by 2N or 4N"
        )
    return _from_ends(sorted(epochs)) if table.lists_ends(body[0]) else epochs


def _from_ends(ends: list[Epoch]) -> list[Epoch]:
    """A row of SMC++'s `path` has the size that holds up to its time, from that of the last row.
    So a row at time 0 only repeats the first size."""
    if len(ends) > 1 and ends[0][0] == 0 and ends[0][1] != ends[1][1]:
        return ends
    starts = [0.0, *(end for end, _, _ in ends)]
    return list({t: (t, size, 0.0) for t, (_, size, _) in zip(starts, ends, strict=False)}.values())


def _from_msmc(table: Table, time: int, units: Units) -> list[Epoch]:
    """Its times are generations times the mutation rate, and its rates are divided by that."""
    rates, mu = table.columns(r"lambda\d*"), units.mutation_rate
    if len(rates) != 1:
        raise InputError(
            f"{table.path} has {len(rates)} columns of coalescence rates (lambda); "
            "give MSMC2's result for a single population"
        )
    if mu == 0:
        raise InputError(f"{table.path} is scaled by --mutation-rate; give a rate above 0")
    epochs: list[Epoch] = []
    for row in table:
        if len(row.cells) != len(table.header):
            raise row.error(f"the header has {len(table.header)} columns; mend the row")
        start, rate = as_typed(row.number(time, "time") / mu), row.number(rates[0], "rate")
        if rate == 0:
            raise row.error("the coalescence rate is 0, which is an infinite size; remove the row")
        if any(start == epoch[0] for epoch in epochs):
            raise row.error("the time is given twice; keep the rows of one result")
        epochs.append((start, as_typed(1 / (rate * mu * units.ploidy)), 0.0))
    return epochs


def _is_relate(top: list[Row]) -> bool:
    """Populations, then epochs, then two indexes of populations and a rate for each epoch."""
    if len(top) < 3 or top[2].cells[:2] != ["0", "0"] or len(top[2].cells) < 4:
        return False
    times = top[1].cells
    return len(top[2].cells) != len(times) and None not in map(parse_number, times)


def _from_relate(top: list[Row], units: Units) -> list[Epoch]:
    """As in Relate, an epoch whose rate is 0 or unknown takes that of the epoch before."""
    times, rates = top[1:3]
    if len(top) > 3:
        raise top[3].error("a second pair of populations begins; give the .coal file of one")
    if len(rates.cells) - 2 not in (len(times.cells), len(times.cells) - 1):
        raise rates.error(
            f"there are {len(rates.cells) - 2} rates for {len(times.cells)} epochs; "
            "if the file was cut short, copy it again"
        )
    epochs = []
    for i, cell in enumerate(rates.cells[2:]):
        unknown = cell.lower().lstrip("-") in ("nan", "na", "inf")
        rate = 0.0 if unknown else rates.number(i + 2, "coalescence rate")
        if rate > 0 and math.isfinite(size := 1 / (rate * units.ploidy)):
            epochs.append((times.number(i, "time"), as_typed(size), 0.0))
    if not epochs:
        raise rates.error("no coalescence rate is above 0; give a .coal file with estimates")
    return epochs


def read_size_file(
    path: Path, units: Units, kind: type[SizeTable], warnings: list[str]
) -> list[Epoch]:
    if _is_relate(top := list(itertools.islice(rows(path), 4))):
        return _from_relate(top, units)
    table = kind(path)
    if table.first is None:
        raise InputError(f"{path} has no rows of numbers; {_FORM}")
    if (time := table.column("lefttimeboundary")) is not None:
        return _from_msmc(table, time, units)
    return _from_table(table, table.first, units, warnings)
