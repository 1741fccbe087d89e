"""The header of a VCF, and its records in the region, checked for order.

Text is split here and not by htslib, which cannot say on which line a fault lies and stops at
faults that do not matter: a byte-order mark, a blank line, a bad value in a field that is unused.
"""

import contextlib
import copy
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from arbores_ts._errors import InputError
from arbores_ts._inputs.genome.contigs import contig_key
from arbores_ts._inputs.limits import MAX_POSITION
from arbores_ts._inputs.region import Region
from arbores_ts._inputs.source import Reading
from arbores_ts._inputs.tables import Row
from arbores_ts._inputs.text import checked_name, line_error, lines, shown
from arbores_ts._inputs.vcf import htslib, local_alleles
from arbores_ts._inputs.vcf.padding import LONG, Record, without_padding
from arbores_ts._inputs.vcf.reference_blocks import block_end

_LENGTH = re.compile(r"[<,]length=(\d{1,13})[,>]")
_COLUMNS = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]


class VcfInput(NamedTuple):
    """An input as lines of VCF, each with its number in the file, or 0."""

    path: Path
    format: str
    lines: Iterator[tuple[int, str]]
    #: The records around the region, where an index gives them.
    indexed: Iterable[tuple[int, str]] = ()
    #: The input's individuals, if the lines have only those that are kept.
    all_names: list[str] | None = None
    #: Its records, if they come as arrays and the lines are only a header.
    stored: Iterable[Record] | None = None


class RegionIsContig(InputError):
    """What was taken for a contig and a position is the name of a contig, as in HLA-A*01:01."""


def vcf_input(path: Path, region: Region, binary: bool) -> VcfInput:
    whole = htslib.bcf_lines(path) if binary else lines(path, empty_cells=True)
    return VcfInput(path, "BCF" if binary else "VCF", whole, htslib.indexed_lines(path, region))


def header_line(names: list[str]) -> str:
    return "\t".join(_COLUMNS + names)


def nothing_in_region(path: Path, region: Region, extents: dict[str, list[int]]) -> InputError:
    """`extents` has the first and last position of each contig."""
    if not extents:
        return InputError(f"{path} has no records; give a VCF with variants")
    if region.contig != region.text and contig_key(region.text) in map(contig_key, extents):
        return RegionIsContig(f"--region {region.text} is a contig; put its name in braces")
    key = contig_key(region.contig or "")
    names = [name for name in extents if contig_key(name) == key] or list(extents)
    places = ["{}:{}-{}".format(shown(name)[1:-1], *extents[name]) for name in names[:5]]
    places += [f"and {len(names) - 5:,} more contigs"] * (len(names) > 5)
    return InputError(
        f"--region {region.text} holds none of the records of {path}, which lie in "
        f"{', '.join(places)}; choose a region there"
    )


class VcfRecords:
    _without_padding = staticmethod(without_padding)
    _block_end = staticmethod(block_end)

    def __init__(self, given: VcfInput, reading: Reading) -> None:
        self.path = given.path
        self._region = reading.region
        self._left, self._right = self._region.left or 0, self._region.right or MAX_POSITION + 1
        self._lines, self._indexed, self._stored = given.lines, given.indexed, given.stored
        self._tabs = True
        self._part: Iterator[Record] | None = None
        #: The lengths that the header states, by `contig_key`.
        self.lengths: dict[str, int] = {}
        #: The contigs that the header names, by the same keys.
        self.contigs: dict[str, str] = {}
        self.may_use_index = True
        #: The names on each PEDIGREE line, the descendant's first.
        self.families: list[list[str]] = []
        #: Its local alleles were chosen by `bcftools merge`.
        self.localised_by_bcftools = False
        self.names = self._read_header()
        #: The first and last position of each contig that has been passed.
        self._extents: dict[str, list[int]] = {}

    def error(self, record: Record, message: str) -> InputError:
        number, position, fields = record
        where = f"line {number}" if number else f"record {shown(fields[0])[1:-1]}:{position}"
        return InputError(f"{self.path}, {where}: {message}")

    def out_of_order(self, record: Record, previous: int) -> InputError:
        message = f"position {record[1]} follows {previous}; sort it with bcftools sort"
        return self.error(record, message)

    def _read_header(self) -> list[str]:
        for number, line in self._lines:
            line = line.lstrip('"')
            if line.upper().startswith("#CHROM"):
                self._tabs = "\t" in line
                self._header = [
                    cell.strip(' "') for cell in line.split("\t" if self._tabs else None)
                ]
                if [cell.upper() for cell in self._header[:8]] != _COLUMNS[:8]:
                    expected = " ".join(_COLUMNS)
                    message = f"the columns must begin {expected}, with tabs between; mend the line"
                    raise line_error(self.path, number, message)
                if len(self._header) <= len(_COLUMNS):
                    raise InputError(f"{self.path} has no samples; give a VCF with genotypes")
                return [checked_name(name, self.path, number) for name in self._header[9:]]
            if self._rules_out_index(line):
                self._indexed, self.may_use_index = (), False
            self.localised_by_bcftools |= local_alleles.is_from_bcftools(line)
            if line.upper().startswith("##PEDIGREE=<"):
                members = re.findall(r'[<,]\s*(\w+)="?([^,>"]+)', line)
                members.sort(key=lambda each: each[0].upper() not in ("ID", "CHILD", "DERIVED"))
                self.families.append([name.strip() for _, name in members])
            if line.startswith("##contig="):
                name, length = re.search(r"[<,]ID=([^,>]+)", line), _LENGTH.search(line)
                if name:
                    self.contigs[contig_key(name[1])] = name[1]
                if name and length:
                    self.lengths[contig_key(name[1])] = int(length[1])
            if not line.startswith("#") and re.match(r"\S+\t\d+\t", line):
                message = "a record comes before the #CHROM line; put the header back"
                raise line_error(self.path, number, message)
        raise InputError(
            f"{self.path} has no #CHROM line; put the header back, or copy the file again"
        )

    def _rules_out_index(self, header_line: str) -> bool:
        """An index may not know how far the blocks of LEN reach."""
        return header_line.startswith("##FORMAT=<ID=LEN,")

    def __iter__(self) -> Iterator[Record]:
        """At least one record, all of one contig."""
        return self._all_in_region() if self._part is None else self._part

    def everything(self) -> Iterable[Record]:
        """The records of all contigs, as they stand."""
        return self._stored or self.split(self._lines)

    def part(self, region: Region, records: Iterable[Record]) -> "VcfRecords | None":
        """The same header, with those of `records` that bear on the region; None if none does."""
        part = copy.copy(self)
        part._region, part._extents = region, {}
        part._left, part._right = region.left or 0, region.right or MAX_POSITION + 1
        inside = part._in_region(records)
        if (first := next(inside, None)) is None:
            return None
        part._part = itertools.chain([first], inside)
        return part

    def _all_in_region(self) -> Iterator[Record]:
        done = 0
        with contextlib.suppress(InputError):
            for record in self._in_region(self.split(self._indexed)):
                done += 1
                yield record
            if done:
                return
        # An index only saves time. Whatever went wrong with it, reading from the top either gets
        # past that or says on which line the fault lies.
        self._extents = {}
        records = self._in_region(self.everything())
        if (first := next(records, None)) is None and not done:
            raise nothing_in_region(self.path, self._region, self._extents)
        yield from itertools.islice(itertools.chain([first] if first else [], records), done, None)

    def _in_region(self, source: Iterable[Record]) -> Iterator[Record]:
        left, right = self._left, self._right
        for record in self._without_padding(self._near_region(source)):
            if left <= record[1] < right:
                yield record
            elif record[1] < left and self._reaches_region(record):
                yield record[0], left, record[2]

    def _reaches_region(self, record: Record) -> bool:
        """A long record that begins before the region may hide variants in it."""
        reach = len(record[2][3])
        return reach >= LONG and self._left < record[1] + reach

    def _near_region(self, source: Iterable[Record]) -> Iterator[Record]:
        # The whole file is read: stopping after the region would hide records out of order.
        region, left, right = self._region, self._left, self._right
        key = None if region.contig is None else contig_key(region.contig)
        contig, wanted, extent, previous = None, False, [0, 0], 0
        for record in source:
            number, position, fields = record
            if fields[0] != contig:
                contig = fields[0]
                name = contig.strip(' "')
                key = contig_key(name) if key is None else key
                wanted = contig_key(name) == key
                if not wanted and region.contig is None:
                    first = shown(next(iter(self._extents)))
                    message = f"contig {shown(name)} follows {first}; choose one with --region"
                    raise self.error(record, message)
                extent = self._extents.setdefault(name, [position, position])
            extent[1] = position
            if wanted:
                if position < previous:
                    raise self.out_of_order(record, previous)
                previous = position
                if left <= position < right:
                    yield record
                elif position < left < self._block_end(fields):
                    yield number, left, fields
                elif position < left < position + len(fields[3]):
                    yield record

    def split(self, numbered: Iterable[tuple[int, str]]) -> Iterator[Record]:
        for number, line in numbered:
            if line[0] == "#":
                self._check_comment(number, line)
                continue
            fields = (line if self._tabs else "\t".join(line.split())).split("\t", 9)
            try:
                position = int(fields[1])
            except (IndexError, ValueError):
                position = -1
            if len(fields) < 10 or not 0 <= position <= MAX_POSITION:
                yield self._mend(number, line)
            else:
                yield number, position, fields

    def _check_comment(self, number: int, line: str) -> None:
        """Files joined by cat repeat their header, and must agree on the samples' order."""
        if line.startswith("#CHROM") and line.split()[9:] != " ".join(self.names).split():
            message = "a second header names other samples; join the files with bcftools"
            raise line_error(self.path, number, message)

    def _mend(self, number: int, line: str) -> Record:
        """A record with quotes, spaces for tabs, or a position as R writes it (1e+05)."""
        cells = line.split("\t") if line.count("\t") >= 9 else line.split()
        if len(cells) < 10:
            raise line_error(
                self.path,
                number,
                f"there are {len(cells)} columns, but the header has {len(self._header)}; "
                "if the file was cut short, copy it again",
            )
        cells = [cell.strip(' "') for cell in cells]
        position = Row(self.path, number, cells).position(1, "position")
        return number, position, [cells[0], str(position), *cells[2:9], "\t".join(cells[9:])]
