"""Cuts the records of a VCF, or of a format like it, into loci as they go by."""

import collections
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from arbores_ts._errors import InputError
from arbores_ts._inputs.genome.contigs import contig_key
from arbores_ts._inputs.genotypes.formats import as_vcf, recognise
from arbores_ts._inputs.loci.inputs import alike, contig_of
from arbores_ts._inputs.loci.regions import Regions, span_of
from arbores_ts._inputs.loci.shares import Task
from arbores_ts._inputs.region import Region
from arbores_ts._inputs.source import Reading, Source
from arbores_ts._inputs.text import shown
from arbores_ts._inputs.vcf import htslib
from arbores_ts._inputs.vcf.padding import Record
from arbores_ts._inputs.vcf.reader import Vcf
from arbores_ts._inputs.vcf.records import VcfRecords
from arbores_ts._inputs.vcf.reference_blocks import block_end
from arbores_ts._inputs.vcf.vcf_zarr import whole_store

#: An index is asked again for a locus that lies this many bases after the last.
_JUMP = 50_000


class Part(NamedTuple):
    """A locus, which must be read before the next is asked for."""

    #: Its text is the locus's name.
    region: Region
    #: As the input spells it.
    contig: str
    #: Gives None if no record bears on the locus.
    open: Callable[[], Source | None]


class BrokenFile(InputError):
    """A fault past which a file cannot be read, so that it is no fault of one locus alone."""

    def __init__(self, message: str, contig: str = "") -> None:
        super().__init__(message)
        #: Where it lies, if the message does not say.
        self.contig = contig


class OutOfPatience(Exception):
    """Enough has been read, after an error, in search of others."""


class Patience:
    """How many more records may be read. There is no limit until an error is found."""

    def __init__(self) -> None:
        self.records: int | None = None

    def counted(self, records: Iterable[Record]) -> Iterable[Record]:
        return records if self.records is None else self._counted(records)

    def _counted(self, records: Iterable[Record]) -> Iterator[Record]:
        for record in records:
            if not self.records:
                raise OutOfPatience
            self.records -= 1
            yield record


def _by_contig(records: Iterable[Record]) -> Iterator[tuple[Record, Iterator[Record]]]:
    """The first record of each contig, and all of them, which must be read before the next.
    `itertools.groupby` would add a tenth to the time that a file takes."""
    rest, firsts = iter(records), list[Record]()

    def following(first: Record) -> Iterator[Record]:
        yield first
        spelt, contig = first[2][0], contig_of(first)
        try:
            for record in rest:
                if record[2][0] != spelt and contig_of(record) != contig:
                    firsts.append(record)
                    return
                yield record
        except InputError as error:
            raise BrokenFile(str(error), contig) from None

    firsts += itertools.islice(rest, 1)
    while firsts:
        yield (first := firsts.pop()), following(first)


def _reach(record: Record) -> int:
    """One past the last base that a record may speak of."""
    _, position, fields = record
    end = position + max(len(fields[3]), 1)
    return max(end, block_end(fields)) if "END=" in fields[7] or "LEN" in fields[8] else end


class _Cursor:
    """Over the records of one contig, for regions that follow each other."""

    def __init__(self, file: VcfRecords, records: Iterable[Record]) -> None:
        self._file, self._records = file, iter(records)
        self._ahead = next(self._records, None)
        #: Those that reach beyond the last region, with their reach.
        self._long: list[tuple[int, Record]] = []

    def bearing_on(self, left: int, right: int) -> Iterator[Record]:
        earlier, self._long = self._long, [each for each in self._long if each[0] > right]
        yield from (record for reach, record in earlier if reach > left)
        while (record := self._ahead) is not None and record[1] < right:
            self._ahead = ahead = next(self._records, None)
            if ahead is not None and ahead[1] < record[1]:
                raise BrokenFile(str(self._file.out_of_order(ahead, record[1])), contig_of(ahead))
            if (reach := _reach(record)) > right:
                self._long.append((reach, record))
            if reach > left:
                yield record


def _runs(regions: Iterable[Region]) -> Iterator[list[Region]]:
    """Those that lie so close that it is quicker to read what is between them."""
    run: list[Region] = []
    for region in regions:
        if run and span_of(region)[0] - span_of(run[-1])[1] > _JUMP:
            yield run
            run = []
        run.append(region)
    yield run


class VcfParts:
    def __init__(self, data: object, reading: Reading, vcf: type[Vcf], patience: Patience) -> None:
        kind, self._path = recognise(data)
        self._reading, self._vcf, self._patience, self._store = reading, vcf, patience, None
        if kind == "Zarr":
            self._given, self._store = whole_store(self._path, reading)
        else:
            self._given = as_vcf(kind, self._path, reading)
        self.file = VcfRecords(self._given, reading)
        #: The contigs that have been met, by their keys.
        self.met: dict[str, str] = {}

    def _part(self, region: Region, contig: str, records: Iterable[Record]) -> Part:
        def open_part() -> Source | None:
            file = self.file.part(region, self._patience.counted(records))
            reading = self._reading._replace(region=region)
            return None if file is None else self._vcf(self._given, reading, file)

        return Part(region, contig, open_part)

    def _pass_over(self, records: Iterable[Record]) -> None:
        collections.deque(self._patience.counted(records), 0)

    def _of_contig(
        self, contig: str, records: Iterable[Record], regions: Sequence[Region] | None
    ) -> Iterator[Part]:
        if regions is None:
            yield self._part(Region(contig, contig), contig, records)
            return
        cursor = _Cursor(self.file, records)
        for region in regions:
            own = cursor.bearing_on(*span_of(region))
            yield self._part(region, contig, own)
            self._pass_over(own)
        # A record that is out of order may belong to a locus.
        self._pass_over(cursor.bearing_on(*span_of(Region())))

    def in_one_pass(self, regions: Regions | None) -> Iterator[Part]:
        for first, records in _by_contig(self.file.everything()):
            key = contig_key(contig := contig_of(first))
            if self.met.get(key, contig) != contig:
                raise BrokenFile(alike(str(self._path), self.met[key], contig))
            if key in self.met:
                message = f"contig {shown(contig)} comes again; sort the file with bcftools sort"
                raise BrokenFile(str(self.file.error(first, message)))
            self.met[key] = contig
            if regions is None or key in regions:
                yield from self._of_contig(contig, records, regions[key] if regions else None)
            self._pass_over(records)

    def _querying(self) -> Callable[[str, Region], Iterable[Record]]:
        if store := self._store:
            numbers = {name: i for i, name in enumerate(store.contigs)}
            return lambda contig, region: store.near(numbers[contig], region)
        queries = htslib.Queries(self._path, htslib.trusted_index(self._path) or self._path)
        return lambda contig, region: self.file.split(queries.lines(contig, region))

    def by_index(self, tasks: Sequence[Task]) -> Iterator[Part]:
        query = self._querying()
        for name, own in itertools.groupby(tasks, lambda task: task.contig):
            contig, regions = str(name), [task.region for task in own if task.region]
            self.met[contig_key(contig)] = contig
            for run in _runs(regions):
                hull = Region("", contig, run[0].left, run[-1].right) if run else Region()
                first, records = next(_by_contig(query(contig, hull)), (None, iter(())))
                if not (contig_of(first) == contig if first else run):
                    raise BrokenFile(f"{self._path} does not match its index; make that anew")
                yield from self._of_contig(contig, records, run or None)
