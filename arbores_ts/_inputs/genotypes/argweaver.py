"""ARGweaver's .sites format: NAMES, REGION, then a position and a column of bases on each line."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs.genome.contigs import contig_key
from arbores_ts._inputs.genotypes.bases import ALLELES, CODES, base_batch
from arbores_ts._inputs.individuals.samples import Selection
from arbores_ts._inputs.limits import check_size
from arbores_ts._inputs.region import Region
from arbores_ts._inputs.source import Batch, Layout, Rules, batch_rows, check_order
from arbores_ts._inputs.tables import Row
from arbores_ts._inputs.text import checked_name, lines, shown

_OTHER = re.compile(f"[^{ALLELES}N?.-]")


class ArgweaverSites:
    format = "ARGweaver sites"
    rules = Rules(has_reference=False, has_individuals=False)

    def __init__(self, path: Path, region: Region, selection: Selection) -> None:
        self.label = str(path)
        self.contig = region.contig
        self.all_names: list[str] = []
        self._span: tuple[int, int] | None = None
        positions: list[int] = []
        self._columns: list[str] = []
        for number, line in lines(path):
            row = Row(path, number, [cell.strip('"') for cell in line.split()])
            keyword = row.cells[0].lstrip("#").upper()
            if row.cells[0] in ("#NAMES", "#REGION") or keyword == row.cells[0].upper():
                if keyword == "NAMES":
                    self._read_names(row, line)
                elif keyword == "REGION":
                    self._read_region(row, region)
                else:
                    positions.append(self._read_site(row, positions[-1] if positions else 0))
        if self._span is None:
            raise InputError(f"{path} has no REGION line; add one: REGION, contig, start and end")
        self._positions: np.ndarray = np.array(positions, np.int64)
        self._kept: list[int] = selection.indexes(self.all_names, self.label)
        self.names: list[str] = [self.all_names[i] for i in self._kept]
        self._chosen: tuple[int, int] = region.clip(*self._span, self.label)
        self._length: float = float(self._span[1])

    def _read_names(self, row: Row, line: str) -> None:
        if self.all_names:
            raise row.error("there is a second NAMES line; give one region to a file")
        names = (
            [name.strip(' "') for name in line.split("\t")[1:]] if "\t" in line else row.cells[1:]
        )
        self.all_names = [checked_name(name, row.path, row.line) for name in names if name]

    def _read_region(self, row: Row, region: Region) -> None:
        if self._span is not None:
            raise row.error("there is a second REGION line; give one region to a file")
        if match := re.fullmatch(r"(.+):([\d,]+)-([\d,]+)", " ".join(row.cells[1:])):
            row = row._replace(cells=["REGION", *match.groups()])
        contig = checked_name(row.cell(1, "contig"), row.path, row.line)
        start, end = row.position(2, "start"), row.position(3, "end")
        if end < start:
            raise row.error("the region ends before it starts; mend the line")
        if region.contig is not None and contig_key(region.contig) != contig_key(contig):
            raise InputError(
                f"--region {region.text} misses {self.label}, which covers "
                f"{shown(contig)[1:-1]}:{start}-{end}; choose a region there"
            )
        self.contig, self._span = contig, (start, end + 1)

    def _read_site(self, row: Row, previous: int) -> int:
        if not self.all_names or self._span is None:
            raise row.error("the NAMES and REGION lines must come before any site; add them")
        position = row.position(0, "position")
        check_order(row, previous, position)
        if not self._span[0] <= position < self._span[1]:
            raise row.error(f"position {position} is outside the REGION line's span; widen that")
        column = "".join(row.cells[1:]).upper()
        if other := _OTHER.search(column):
            raise row.error(f"{shown(other[0])} is not a base; write A, C, G, T, or N for missing")
        if len(column) != len(self.all_names):
            raise row.error(
                f"there are {len(column)} bases, but {len(self.all_names)} names; "
                "give one base for each, or copy the file again if it was cut short"
            )
        self._columns.append(column)
        check_size(self.label, len(self._columns), len(column))
        return position

    def batches(self) -> Iterator[Batch]:
        for part in batch_rows(self._positions, *self._chosen, len(self.all_names)):
            columns = self._columns[part]
            codes = CODES[np.frombuffer("".join(columns).encode(), np.uint8)]
            yield base_batch(self._positions[part], codes.reshape(len(columns), -1), self._kept)

    def layout(self) -> Layout:
        order = np.arange(len(self.names), dtype=np.int32)
        return Layout(*self._chosen, self._length, order, self.names, tuple(self.names), order)
