"""The input of the C program Arbores: a line of positions, then a 0/1 row for each haplotype."""

import functools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs.individuals.samples import Selection
from arbores_ts._inputs.limits import check_size
from arbores_ts._inputs.region import Region
from arbores_ts._inputs.source import Batch, Layout, Rules, batch_rows, check_order
from arbores_ts._inputs.tables import Row, rows
from arbores_ts._inputs.text import shown
from arbores_ts._problem import MISSING

_UNCALLED = {".", "?", "N", "NA", "NAN"}


@functools.lru_cache(maxsize=64)
def _call(cell: str) -> int:
    """numpy.savetxt writes 1 as 1.000000000000000000e+00."""
    if cell.upper() in _UNCALLED:
        return MISSING
    if not re.fullmatch(r"[01]([.,]0*)?([eE][-+]?0+)?", cell):
        raise KeyError(cell)
    return int(cell[0])


def _haplotype(row: Row, sites: int) -> np.ndarray:
    cells = list(row.cells[0]) if len(row.cells) == 1 and sites > 1 else row.cells
    if len(cells) != sites:
        raise row.error(
            f"there are {len(cells)} alleles, but the first line has {sites} positions; "
            "give one allele for each, or copy the file again if it was cut short"
        )
    try:
        return np.array([_call(cell) for cell in cells], np.int8)
    except KeyError as unknown:
        message = f"{shown(unknown.args[0])} is not an allele; write 0, 1, or . where it is missing"
        raise row.error(message) from None


class Matrix:
    format = "Arbores matrix"
    rules = Rules(has_individuals=False)

    def __init__(self, path: Path, region: Region, selection: Selection) -> None:
        self.label = str(path)
        self.contig = region.contig
        table = rows(path)
        first = next(table)
        if first.cells[-3:-1] == ["-1", "-1"]:
            raise InputError(f"{path} is a chain of Arbores, not its input; see arbores-ts convert")
        positions = [first.position(i, "position") for i in range(len(first.cells))]
        for previous, position in zip([1, *positions], positions, strict=False):
            if position == 0:
                raise first.error("there is a position 0; begin with a line of 1-based positions")
            check_order(first, previous, position)
        self._positions = np.array(positions, np.int64)
        haplotypes = []
        for row in table:
            haplotypes.append(_haplotype(row, len(positions)))
            check_size(self.label, len(positions), len(haplotypes))
        self.all_names = [f"tsk_{i}" for i in range(len(haplotypes))]
        kept = selection.indexes(self.all_names, self.label)
        self.names = [self.all_names[i] for i in kept]
        self._calls = np.column_stack([haplotypes[i] for i in kept])
        self._left, self._right = region.clip(1, positions[-1] + 1, self.label)

    def batches(self) -> Iterator[Batch]:
        for part in batch_rows(self._positions, self._left, self._right, len(self.names)):
            count = part.stop - part.start
            yield Batch(self._positions[part], self._calls[part], [("0", "1")] * count, "0" * count)

    def layout(self) -> Layout:
        count = len(self.names)
        return Layout(
            self._left,
            self._right,
            float(self._positions[-1] + 1),
            np.arange(count),
            self.names,
            (),
            np.full(count, -1, np.int32),
        )
