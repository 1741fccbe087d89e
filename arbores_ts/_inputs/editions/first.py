"""Edition 1, that of release 0.1.0, knows no padding, LEN, ages or masks for some individuals."""

import dataclasses
import re
import unicodedata
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from arbores_ts._inputs.demography.size_files import Units
from arbores_ts._inputs.editions.second import (
    Second,
    SecondBlocks,
    SecondRecords,
    SecondSizeTable,
    SecondVcf,
)
from arbores_ts._inputs.genome import masks
from arbores_ts._inputs.genome.contigs import contig_key
from arbores_ts._inputs.individuals.samples import Selection
from arbores_ts._inputs.source import Layout, Reading, Source
from arbores_ts._inputs.tables import Row, heading, split_names
from arbores_ts._inputs.text import lines, name_key
from arbores_ts._inputs.vcf.calls import Calls
from arbores_ts._inputs.vcf.padding import Record
from arbores_ts._inputs.vcf.reference_blocks import record_end
from arbores_ts._inputs.vcf.sample_fields import SampleFields

_NAMES = (
    "(sample|individual|indiv|ind)s?(id|name)?|i?id|name",
    "(population|pop|group)s?(id|name|code)?",
)


def _read_populations(path: Path, wanted: set[str], warnings: list[str]) -> dict[str, str]:
    """The first two columns, unless a header names both that of individuals and of populations."""
    found: dict[str, str] = {}
    spellings: dict[str, str] = {}
    individual, population = 0, 1
    for _, line in lines(path):
        cells = split_names(line := name_key(line))
        name = "".join(cells[individual : individual + 1])
        if name not in wanted and " " in name and line.split()[0] in wanted:
            cells = line.split()
            name = "".join(cells[individual : individual + 1])
        if name in wanted:
            if cells[:2] == [name, name] and len(cells) > 2 and population == 1:
                del cells[0]
            if label := " ".join("".join(cells[population : population + 1]).split()):
                found[name] = spellings.setdefault(unicodedata.normalize("NFKC", label), label)
        elif not found:
            titles = [heading(cell) for cell in split_names(line.lstrip("# "))]
            named = [[i for i, t in enumerate(titles) if re.fullmatch(p, t)] for p in _NAMES]
            if all(named):
                individual, population = named[0][0], named[1][0]
    return found


class _Selection(Selection):
    def _listed(self, known: Collection[str]) -> list[tuple[int, str]]:
        """A file has a name at the start of each line."""
        if not self.lines:
            return super()._listed(known)
        numbered = zip(self.lines, map(name_key, self.names), strict=True)
        plain = [(n, line) for n, line in numbered if not line.startswith("#")]
        return [(n, line if line in known else split_names(line)[0]) for n, line in plain]


class _Records(SecondRecords):
    _block_end = staticmethod(record_end)

    @staticmethod
    def _without_padding(records: Iterator[Record]) -> Iterator[Record]:
        return records

    def _rules_out_index(self, header_line: str) -> bool:
        return False


class _Blocks(SecondBlocks):
    _PARTIAL = "invariant in all"

    def _rows_with_lengths(self, fields: SampleFields) -> set[int]:
        return set()

    def gaps(self) -> dict[int, np.ndarray]:
        return {}


class _Vcf(SecondVcf):
    _Records = _Records
    _Blocks = _Blocks

    @staticmethod
    def _merge_twins(calls: Calls, alleles: list[tuple[str, ...]]) -> None:
        pass


class _Bed(masks.Bed):
    def _rows_on(self, contig: str | None, warnings: list[str]) -> Iterator[Row]:
        """No other contig stands in, or is warned of."""
        for row in super()._rows_on(contig, []):
            if contig is None or contig_key(row.cells[self._contig]) == contig_key(contig):
                yield row

    def _individuals(self, source: Source) -> dict[str, list[str]]:
        return {}


class _SizeTable(SecondSizeTable):
    def time_unit(self, name: str, units: Units, warnings: list[str]) -> float:
        """All times are generations."""
        return 1.0


class First(Second):
    vcf = _Vcf
    bed = _Bed
    size_table = _SizeTable
    read_populations = staticmethod(_read_populations)

    def reading(self, given: Reading) -> Reading:
        return given._replace(
            selection=_Selection(*given.selection),
            haploid=given.haploid and _Selection(*given.haploid),
            pseudo_haploid=given.pseudo_haploid and _Selection(*given.pseudo_haploid),
        )

    def masks_in_use(self, paths: list[Any], warnings: list[str]) -> list[Any]:
        if len(paths) > 1:
            warnings.append(
                f"the run was begun with the last --mask alone, {paths[-1]}, and keeps that"
            )
        return paths[-1:]

    @staticmethod
    def haplotype_ages(
        listed: dict[str, float] | None,
        layout: Layout,
        label: str,
        generation_time: float | None,
        warnings: list[str],
    ) -> np.ndarray | None:
        """A tree sequence's samples are at time 0."""
        timeless = dataclasses.replace(layout, times=None)
        return Second.haplotype_ages(listed, timeless, label, generation_time, warnings)
