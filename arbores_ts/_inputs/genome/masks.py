"""BED files of sequence without data, and of sequence with data, for everyone or for some."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs import intervals
from arbores_ts._inputs.genome.contigs import CONTIG, END, START, LacksContig, RowsByContig, Wanted
from arbores_ts._inputs.genotypes.gaps import Gaps, joined
from arbores_ts._inputs.individuals.name_tables import INDIVIDUAL
from arbores_ts._inputs.source import Doubtful, Source
from arbores_ts._inputs.tables import Row, Table
from arbores_ts._inputs.text import name_key, shown, some

#: Callers such as GATK and mosdepth list every stretch, with its state in the fourth column.
CALLED = {"CALLABLE"}
UNCALLED = {"NO_COVERAGE", "LOW_COVERAGE", "EXCESSIVE_COVERAGE", "POOR_MAPPING_QUALITY", "REF_N"}
_FROM_ONE = "but BED counts from 0; subtract 1 from each start"
#: In a column of individuals, these stand for everyone.
_EVERYONE = {"", ".", "*", "all", "ALL"}


class Coverage(NamedTuple):
    """The positions that a file lists for everyone, and those that it lists for some."""

    everyone: np.ndarray
    own: Gaps

    def __bool__(self) -> bool:
        return bool(len(self.everyone) or self.own)

    def near(self, left: int, right: int) -> "Coverage":
        own = {i: intervals.near(rows, left, right) for i, rows in self.own.items()}
        own = {i: rows for i, rows in own.items() if len(rows)}
        return Coverage(intervals.near(self.everyone, left, right), own)


class Bed:
    """A row with one of the `opposite` states means the reverse of what the file is given for."""

    def __init__(self, path: Path, opposite: set[str], wanted: Wanted = None) -> None:
        self.path, self._opposite = path, opposite
        other = "--accessible" if opposite is CALLED else "--mask"
        self._remedy = f"remove the rows so marked or, if all are, give the file as {other}"
        self._table = table = Table(path)
        if table.first is None and table.has_text:
            raise InputError(f"{path} is not a BED file; give rows of contig, start and end")
        if "@SQ" in table.keywords:
            raise InputError(f"{path} is an interval list, which counts from 1, {_FROM_ONE}")
        named = [i for name in (CONTIG, START, END) if (i := table.column(name)) is not None]
        self._contig, self._start, self._end = named if len(named) == 3 else range(3)
        self._width = table.column("width")
        # BED's own `name` column holds anything, so only its cells can tell.
        stated = table.column(f"(?!name$|id$)({INDIVIDUAL})")
        self._names_individuals = stated is not None
        self._label = stated if stated is not None else table.column("name|id")
        if self._label is None:
            self._label = max(self._contig, self._start, self._end) + 1
        self._labels: set[str] = set()
        self._named: dict[str, list[str]] | None = None
        self._rows = RowsByContig(path, self._complete_rows(), self._contig, wanted)
        self.contigs = self._rows.names.values()

    def _label_of(self, row: Row) -> str:
        cells = row.slots if len(row.slots) > 3 and all(row.slots) else row.cells
        return "".join(cells[self._label :][:1])

    def _complete_rows(self) -> Iterator[Row]:
        # A row that is not understood must not pass for one of another contig.
        for row in self._table:
            row.position(self._end, "end")
            row.position(self._start, "start")
            self._labels.add(self._label_of(row))
            yield row

    def _rows_on(self, contig: str | None, warnings: list[str]) -> Iterator[Row]:
        return self._rows.on(contig, warnings)

    def _bounds(self, row: Row) -> tuple[int, int]:
        start, end = row.position(self._start, "start"), row.position(self._end, "end")
        if end < start:
            raise row.error(f"the interval ends at {end}, before its start at {start}; mend it")
        if state := self._opposite.intersection(row.cells[3:4]):
            raise row.error(f"the interval is marked {state.pop()}; {self._remedy}")
        if self._width is not None and row.cells[self._width :][:1] == [str(end - start + 1)]:
            raise row.error(f"the width shows that the interval counts from 1, {_FROM_ONE}")
        return start, end

    def intervals(self) -> Iterator[tuple[Row, str, int, int]]:
        """Every row, with its contig, start and end as they are written. In place of `read`."""
        for row in self._complete_rows():
            yield row, row.cell(self._contig, "contig"), *self._bounds(row)

    def read(self, source: Source, warnings: list[str]) -> Coverage:
        by_label: dict[str, list[int]] = defaultdict(list)
        empty = []
        for row in self._rows_on(source.contig, warnings):
            start, end = self._bounds(row)
            if start == end:
                empty.append(row.line)
            # BED counts from 0 and positions from 1. Position 0, if any, goes with the first base.
            by_label[self._label_of(row)] += [start + 1 if start or not end else 0, end + 1]
        if empty:
            warnings.append(
                f"{self.path} has intervals that end where they start, and so cover nothing "
                f"({len(empty):,}, from line {empty[0]}); they may count from 1, {_FROM_ONE}"
            )
        if self._named is None:
            self._named = self._individuals(source)
        if not by_label:
            return Coverage(intervals.NOTHING, {})
        named = self._named
        kept = {name_key(name): i for i, name in enumerate(source.names)}
        known = set(map(name_key, source.all_names))
        if strangers := {name for label in by_label for name in named.get(label, ())} - known:
            warnings.append(
                f"{self.path} has rows for {some(sorted(strangers))}, which {source.label} does "
                f"not have, so they are not used; if that is a slip, its names are "
                f"{some(source.all_names)}"
            )
        everyone: list[int] = []
        own: dict[int, list[int]] = defaultdict(list)
        for label, bounds in by_label.items():
            if label not in named:
                everyone += bounds
            for name in kept.keys() & named.get(label, ()):
                own[kept[name]] += bounds
        return Coverage(_as_set(everyone), {i: _as_set(bounds) for i, bounds in own.items()})

    def lists(self, name: str) -> bool:
        """Whether any row that has been read is for this individual."""
        return any(name_key(name) in names for names in (self._named or {}).values())

    def _individuals(self, source: Source) -> dict[str, list[str]]:
        """The names in each label; nothing if the labels are not of individuals."""
        known = set(map(name_key, source.all_names))
        named = {
            label: [key] if key in known else [name.strip() for name in key.split(",")]
            for label in self._labels
            if (key := name_key(label)) in known or label not in _EVERYONE
        }
        names = {name for listed in named.values() for name in listed}
        if self._names_individuals:
            if names and not names & known:
                raise InputError(
                    f"{self.path} is for the individuals {some(sorted(names))}, but "
                    f"{source.label} has {some(source.all_names)}; use the same names in both"
                )
            return named
        numbers = all(name.isdigit() for name in names & known)
        if not names & known or (numbers and (names - known or self._table.header)):
            return {}
        if numbers or names - known:
            raise InputError(
                f"{self.path}: column {(self._label or 0) + 1} may or may not be of individuals "
                f"({some(sorted(names - known or names))}); if it is, name it sample in a header, "
                "and otherwise remove it"
            )
        return named


def _as_set(bounds: list[int]) -> np.ndarray:
    return intervals.union(np.array(bounds, np.int64).reshape(-1, 2))


def _where(source: Source) -> str:
    return "" if source.contig is None else f" on contig {shown(source.contig)}"


def masks_nothing(bed: Bed, source: Source) -> str:
    others = f"; its contigs are {some(bed.contigs)}" if bed.contigs else ""
    return f"--mask {bed.path} masks nothing{_where(source)}{others}"


def inaccessible(bed: Bed, source: Source, warnings: list[str], needs_all: bool) -> Coverage:
    """Unless it `needs_all` the individuals, a contig may be wholly uncalled in some."""
    everyone, own = bed.read(source, warnings)
    lacking = [name for i, name in enumerate(source.names) if i not in own]
    if not len(everyone) and lacking:
        start = f"--accessible {bed.path} has no interval{_where(source)}"
        if not own:
            others = f" (its contigs are {some(bed.contigs)})" if bed.contigs else ""
            raise LacksContig(
                f"{start}{others}; give the file for this contig, or rename the contig in it"
            )
        message = f"{start} for {some(lacking)}; add theirs, or leave them out with --samples"
        if needs_all or not all(map(bed.lists, lacking)):
            raise InputError(message)
        warnings.append(Doubtful(message))
    individuals = range(len(source.names) if own else 0)
    gaps = {
        i: intervals.complement(intervals.union(everyone, own.get(i, everyone)))
        for i in individuals
    }
    return Coverage(intervals.complement(intervals.union(everyone, *own.values())), gaps)


def combined(parts: list[Coverage]) -> Coverage:
    gaps: Gaps = {}
    for part in parts:
        gaps = joined(gaps, part.own)
    return Coverage(intervals.union(*(part.everyone for part in parts)), gaps)
