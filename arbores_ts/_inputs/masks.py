"""BED files of sequence without data, and of sequence with data."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs import intervals
from arbores_ts._inputs.contigs import CONTIG, END, START, on_contig
from arbores_ts._inputs.tables import Row, Table
from arbores_ts._inputs.text import shown, some

#: Callers such as GATK and mosdepth list every stretch, with its state in the fourth column.
_CALLED = {"CALLABLE"}
_UNCALLED = {"NO_COVERAGE", "LOW_COVERAGE", "EXCESSIVE_COVERAGE", "POOR_MAPPING_QUALITY", "REF_N"}
_FROM_ONE = "but BED counts from 0; subtract 1 from each start"


def _read_bed(
    path: Path, contig: str | None, opposite: set[str], warnings: list[str]
) -> tuple[np.ndarray, list[str]]:
    """The positions that the file covers on the contig, and all of its contigs.

    A row with one of the `opposite` states means the reverse of what the file is given for.
    """
    table = Table(path)
    if table.first is None and table.has_text:
        raise InputError(f"{path} is not a BED file; give rows of contig, start and end")
    if "@SQ" in table.keywords:
        raise InputError(f"{path} is an interval list, which counts from 1, {_FROM_ONE}")
    width_column = table.column("width")
    named = [i for name in (CONTIG, START, END) if (i := table.column(name)) is not None]
    contig_column, start_column, end_column = named if len(named) == 3 else range(3)

    def complete() -> Iterator[Row]:
        # A row that is not understood must not pass for one of another contig.
        for row in table:
            row.position(end_column, "end")
            row.position(start_column, "start")
            yield row

    contigs: list[str] = []
    bounds, empty = [], []
    for row in on_contig(complete(), contig_column, contig, contigs):
        start, end = row.position(start_column, "start"), row.position(end_column, "end")
        if end < start:
            raise row.error(f"the interval ends at {end}, before its start at {start}; mend it")
        if state := opposite.intersection(row.cells[3:4]):
            raise row.error(f"the interval is marked {state.pop()}; remove the rows so marked")
        if width_column is not None and row.cells[width_column:][:1] == [str(end - start + 1)]:
            raise row.error(f"the width shows that the interval counts from 1, {_FROM_ONE}")
        if start == end:
            empty.append(row.line)
        # BED counts from 0 and positions from 1. Position 0, if any, goes with the first base.
        bounds += [start + 1 if start or not end else 0, end + 1]
    if empty:
        warnings.append(
            f"{path} has intervals that end where they start, and so cover nothing ({len(empty):,},"
            f" from line {empty[0]}); they may count from 1, {_FROM_ONE}"
        )
    return intervals.union(np.array(bounds, np.int64).reshape(-1, 2)), contigs


def read_masks(
    mask: Path | None, accessible: Path | None, contig: str | None, warnings: list[str]
) -> np.ndarray:
    """The positions that are in the mask, or not accessible."""
    parts = []
    whose = "" if contig is None else f" on contig {shown(contig)}"
    if mask is not None:
        covered, contigs = _read_bed(mask, contig, _CALLED, warnings)
        if not len(covered):
            others = f"; its contigs are {some(contigs)}" if contigs else ""
            warnings.append(f"--mask {mask} masks nothing{whose}{others}")
        parts.append(covered)
    if accessible is not None:
        covered, contigs = _read_bed(accessible, contig, _UNCALLED, warnings)
        if not len(covered):
            others = f" (its contigs are {some(contigs)})" if contigs else ""
            raise InputError(
                f"--accessible {accessible} has no interval{whose}{others}; "
                "give the file for this contig, or rename the contig in it"
            )
        parts.append(intervals.complement(covered))
    return intervals.union(*parts)
