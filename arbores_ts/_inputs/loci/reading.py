"""A rank reads the records of its share, and notes what the others must know of them."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from arbores_ts._errors import InputError
from arbores_ts._inputs.genome.contigs import contig_key
from arbores_ts._inputs.loci.autosomes import usual_kind
from arbores_ts._inputs.loci.inputs import Input, Survey
from arbores_ts._inputs.loci.people import People, mismatch
from arbores_ts._inputs.loci.regions import Regions, natural, span_of
from arbores_ts._inputs.loci.shares import Task
from arbores_ts._inputs.loci.sources import parts_of_contig, without_records
from arbores_ts._inputs.loci.vcf_parts import BrokenFile, OutOfPatience, Part, Patience, VcfParts
from arbores_ts._inputs.locus import Screened, screen_records
from arbores_ts._inputs.region import Region
from arbores_ts._inputs.request import Options
from arbores_ts._inputs.side_files import SideFiles, for_one_contig
from arbores_ts._inputs.source import Unusable
from arbores_ts._inputs.text import shown, some

#: After an error, so many more records are read in search of others, or until so many are found.
_MORE_RECORDS, _MOST_FAULTS = 100_000, 5


class Job(NamedTuple):
    """What every rank knows before the records are read."""

    inputs: Sequence[Input]
    surveys: Sequence[Survey]
    regions: Regions | None
    people: People
    options: Options


class Fault(NamedTuple):
    #: Empty if it is the whole file's.
    contig: str
    label: str
    message: str


class Entry(NamedTuple):
    """A locus that has records."""

    name: str
    contig: str
    #: 0 unless it is a region.
    start: int
    file: int
    #: As far as its records reach.
    right: int = 0
    fault: Fault | None = None
    #: If it cannot be used: the reason, beside the fault.
    reason: str = ""

    @property
    def place(self) -> tuple[object, ...]:
        return natural(self.contig), self.start


@dataclass
class Report:
    entries: list[Entry] = field(default_factory=list)
    #: Those that stop a run even if their contigs are left out.
    faults: list[Fault] = field(default_factory=list)
    #: These are by `contig_key`: the contigs that have records, and what the headers say.
    contigs: dict[str, str] = field(default_factory=dict)
    declared: dict[str, str] = field(default_factory=dict)
    lengths: dict[str, int] = field(default_factory=dict)
    is_cut_short: bool = False


def failure(faults: Iterable[Fault], is_alone: bool = False) -> InputError:
    """The first fault in full, and the contigs of the others. One that `is_alone` needs no name."""
    first, *others = sorted(faults, key=lambda each: (natural(each.contig), each))
    where = f"contig {shown(first.contig)}" + f" of {first.label}" * (
        first.label not in first.message
    )
    message = first.message if is_alone or not first.contig else f"{where}: {first.message}"
    rest = dict.fromkeys(each.contig or each.label for each in others)
    rest.pop(first.contig or first.label, None)
    return InputError(message + f" (there are faults in {some(rest)} too)" * bool(rest))


class ShareReader:
    def __init__(self, job: Job, sides: SideFiles) -> None:
        self._job, self._sides, self._patience = job, sides, Patience()
        self._bad: set[str] = set()
        self._mapped: str | None = None
        self.report = Report()
        #: By name.
        self.loci: dict[str, Screened] = {}

    def _parts(self, file: int, tasks: list[Task], is_matched: bool) -> Iterator[Part]:
        job, report = self._job, self.report
        given, found, reading = job.inputs[file], job.surveys[file], job.people.reading
        if found.is_complete and not is_matched:
            for contig in dict.fromkeys(task.contig or next(iter(found.contigs)) for task in tasks):
                yield Part(Region(contig, contig), contig, lambda: None)
        elif not found.is_like_vcf:
            reading = job.options.reading if len(job.inputs) == 1 else reading
            yield from parts_of_contig(given, found, reading, job.regions)
        else:
            parts = VcfParts(given.data, reading, job.options.edition.vcf, self._patience)
            yield from (
                parts.by_index(tasks) if found.is_complete else parts.in_one_pass(job.regions)
            )
            add_names(report.contigs, parts.met)
            add_names(report.declared, parts.file.contigs)
            add_lengths(report.lengths, parts.file.lengths)

    def _read(self, part: Part, file: int, problem: str | None) -> None:
        job, region = self._job, part.region
        entry = Entry(region.text, part.contig, region.left or 0, file)
        try:
            if problem:
                raise InputError(problem)
            if (source := part.open()) is None:
                return
            people = without_records(job.people, part.contig)
            span = None if job.regions is None else span_of(region)
            options = job.options._replace(reading=job.people.reading)
            self.loci[entry.name] = read = screen_records(
                source, options, self._sides, people, span
            )
            entry = entry._replace(right=read.layout.right)
            self._check_maps(read)
        except BrokenFile:
            raise
        except InputError as error:
            reason = error.reason if isinstance(error, Unusable) else ""
            fault = Fault(part.contig, job.surveys[file].label, str(error))
            entry = entry._replace(fault=fault, reason=reason)
            if not reason and not usual_kind(part.contig):
                self._note_fault(part.contig)
        self.report.entries.append(entry)

    def _check_maps(self, read: Screened) -> None:
        """Not to read a whole genome first."""
        if read.rates.nameless and not usual_kind(str(read.contig)):
            self._mapped = self._mapped or read.contig
            if self._mapped != read.contig:
                raise BrokenFile(str(for_one_contig(read.rates.nameless[0])))

    def _note_fault(self, contig: str) -> None:
        self._bad.add(contig)
        if self._patience.records is None:
            self._patience.records = _MORE_RECORDS

    def _read_file(self, file: int, tasks: list[Task]) -> None:
        found = self._job.surveys[file]
        problem = mismatch(found, self._job.people)
        try:
            for part in self._parts(file, tasks, problem is None):
                if len(self._bad) >= _MOST_FAULTS:
                    raise OutOfPatience
                self._read(part, file, problem)
        except InputError as error:
            contig = error.contig if isinstance(error, BrokenFile) else ""
            self.report.faults.append(Fault(contig, found.label, str(error)))
            self._note_fault(found.label)

    def read(self, tasks: Sequence[Task]) -> Report:
        try:
            for file, own in itertools.groupby(tasks, lambda task: task.file):
                self._read_file(file, list(own))
        except OutOfPatience:
            self.report.is_cut_short = True
        return self.report


def add_names(names: dict[str, str], more: dict[str, str]) -> None:
    """Of two spellings, the same one is kept in whichever order they come."""
    names.update({key: max(name, names.get(key, name)) for key, name in more.items()})


def add_lengths(lengths: dict[str, int], more: dict[str, int]) -> None:
    lengths.update({key: max(length, lengths.get(key, 0)) for key, length in more.items()})


def merged(reports: Iterable[Report], surveys: Iterable[Survey]) -> Report:
    """Those of all ranks, with the entries in order."""
    whole = Report()
    for report in reports:
        whole.entries += report.entries
        whole.faults += report.faults
        add_names(whole.contigs, report.contigs)
        add_names(whole.declared, report.declared)
        add_lengths(whole.lengths, report.lengths)
        whole.is_cut_short |= report.is_cut_short
    for found in surveys:
        add_names(whole.contigs, {contig_key(name): name for name in found.contigs})
    whole.entries.sort(key=lambda entry: entry.place)
    return whole
