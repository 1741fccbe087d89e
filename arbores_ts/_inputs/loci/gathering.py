"""The steps by which a team reads many loci, in their order."""

import dataclasses
from collections.abc import Sequence

from arbores_ts._errors import InputError
from arbores_ts._genome import Genome
from arbores_ts._inputs import assemble
from arbores_ts._inputs.genome.contigs import contig_key
from arbores_ts._inputs.loci import choosing, notices
from arbores_ts._inputs.loci.autosomes import usual_kind
from arbores_ts._inputs.loci.drafting import Drafter, Lost, in_order
from arbores_ts._inputs.loci.finishing import check_agreement, make_genome
from arbores_ts._inputs.loci.inputs import Input, Survey
from arbores_ts._inputs.loci.people import choose_people, mismatch
from arbores_ts._inputs.loci.reading import Entry, Fault, Job, Report, ShareReader, failure, merged
from arbores_ts._inputs.loci.regions import Regions, natural
from arbores_ts._inputs.loci.shares import Task, share
from arbores_ts._inputs.loci.together import on_each, together
from arbores_ts._inputs.request import Options
from arbores_ts._inputs.side_files import SideFiles
from arbores_ts._inputs.text import some
from arbores_ts._parallel.team import Team
from arbores_ts._problem import Problem


def _side_files(job: Job, shares: list[list[Task]], rank: int) -> SideFiles:
    """They keep nothing for the contigs that are known to be read by others."""

    def keys(tasks: list[Task]) -> set[str]:
        named = ([t.contig] if t.contig else job.surveys[t.file].contigs for t in tasks)
        return {contig_key(name) for names in named for name in names}

    regions, foreign = job.regions, set().union(*map(keys, shares)) - keys(shares[rank])

    def is_own(key: str) -> bool:
        return key not in foreign and (regions is None or key in regions)

    # Any rank may get a row without records.
    return SideFiles(job.options, is_own if regions is None else regions.__contains__, is_own)


def _nothing_to_read(job: Job, report: Report) -> InputError:
    if job.regions is None or not report.contigs:
        return InputError(f"{job.people.label} has no records; give a VCF with variants")
    loci = some([own[0].text for own in job.regions.values()], 3)
    contigs = some(sorted(report.contigs.values(), key=natural))
    return InputError(
        f"none of the loci of --regions-file (such as {loci}) has a record in {job.people.label}, "
        f"whose contigs are {contigs}; give the loci of the same assembly, under the same names"
    )


def _unusable(lost: list[Lost]) -> InputError:
    error = failure([each.fault for each in lost], len(lost) == 1)
    return InputError(f"no locus can be analysed; {error}") if len(lost) > 1 else error


def _lost(entries: list[Entry]) -> list[Lost]:
    return [Lost(each.name, each.fault, each.reason) for each in entries if each.fault]


def read_loci(
    team: Team,
    inputs: Sequence[Input],
    surveys: Sequence[Survey],
    regions: Regions | None,
    options: Options,
    first: Survey | None = None,
) -> Problem | Genome | None:
    """As `read_input`. The individuals are in the order of the `first`, or of a guess at it."""
    # A sex chromosome's file may well have other individuals.
    usual = [each for each in surveys if not all(map(usual_kind, each.contigs))] or surveys
    guess = min(usual, key=lambda each: (min(map(natural, each.contigs or [""])), each.label))
    people = on_each(team, lambda: choose_people(first or guess, usual, options.reading))
    if faults := [Fault("", x.label, m) for x in usual if (m := mismatch(x, people))]:
        raise failure(faults)
    job, shares = Job(inputs, surveys, regions, people, options), share(surveys, regions, team.size)
    reader = ShareReader(job, sides := _side_files(job, shares, team.rank))
    report = merged(together(team, lambda: reader.read(shares[team.rank])), surveys)
    broken = {fault.label for fault in report.faults}
    plain = [each.without_index() if each.label in broken else each for each in surveys]
    if plain != list(surveys):
        # An index only saves time. One pass gets past the fault, or says on which line it lies.
        del reader, sides
        return read_loci(team, inputs, plain, regions, options, first)
    entries, apart = choosing.sound_entries(job, report)
    if not (sound := [entry for entry in entries if not entry.fault]):
        raise _unusable(_lost(entries)) if entries else _nothing_to_read(job, report)
    if first is None and (holder := surveys[sound[0].file]).names != guess.names:
        if choose_people(holder, usual, options.reading).names != people.names:
            del reader, sides
            return read_loci(team, inputs, surveys, regions, options, holder)
    return _from_records(team, job, sides, report, reader, entries, apart)


def _from_records(
    team: Team,
    job: Job,
    sides: SideFiles,
    report: Report,
    reader: ShareReader,
    entries: list[Entry],
    apart: dict[str, str],
) -> Problem | Genome | None:
    sound = [entry.name for entry in entries if not entry.fault]
    loci = {name: reader.loci.pop(name) for name in sound if name in reader.loci}
    reader.loci.clear()
    haplotypes = choosing.agree_on_haplotypes(team, job, loci, sound[0])
    apart = apart | dict.fromkeys(haplotypes.unfit, choosing.OTHER_PLOIDY)
    invariant = choosing.without_entries(job, report, apart)
    drafter = Drafter(job, sides, haplotypes.layout, team.rank, len(sound) + len(invariant) > 1)
    for name in list(loci):
        if contig_key(str((read := loci.pop(name)).contig)) not in apart:
            drafter.add(name, read)
    start, stop = (len(invariant) * k // team.size for k in (team.rank, team.rank + 1))
    for region in invariant[start:stop]:
        drafter.add_invariant(region, report)
    told = team.allgather((drafter.totals, drafter.lost))
    totals = in_order(each for own, _ in told for each in own)
    lost = _lost(entries) + [each for _, own in told for each in own]
    lost.sort(key=lambda each: (natural(each.fault.contig), natural(each.name)))
    if faults := [each.fault for each in lost if not each.reason]:
        raise failure(faults, len(lost) + len(totals) + len(apart) == 1)
    names = choosing.contig_names(job, report)
    apart = {names[key]: apart[key] for key in sorted(apart, key=natural)}
    if not totals:
        if not lost:
            raise InputError(
                f"the individuals' ploidies differ between the contigs {some(apart)}; run each "
                "alone with --region"
            )
        raise _unusable(lost)

    unusable = {each.name: each.reason for each in lost}
    warnings = notices.left_out_warnings(apart, unusable)
    more = {"left_out_contigs": apart | unusable}
    if len(totals) > 1:
        check_agreement(job, totals)
        genome = make_genome(team, job, sides, report, haplotypes, totals, drafter.drafts)
        summary = genome.summary | more
        return dataclasses.replace(genome, summary=summary, warnings=(*warnings, *genome.warnings))

    def complete() -> list[Problem]:
        return [
            assemble.complete(draft, job.options, sides) for draft, _ in drafter.drafts.values()
        ]

    found = [each for own in team.gather(on_each(team, complete)) for each in own]
    if not found or not warnings:
        return next(iter(found), None)
    summary = found[0].summary | more
    return dataclasses.replace(found[0], summary=summary, warnings=(*warnings, *found[0].warnings))
