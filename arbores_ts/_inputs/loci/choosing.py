"""Which of the loci that were read are analysed, and with which haplotypes."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs.genome.contigs import contig_key
from arbores_ts._inputs.loci.autosomes import not_autosomes
from arbores_ts._inputs.loci.people import called_ploidy, count_votes, ploidy_of, usual_ploidy
from arbores_ts._inputs.loci.reading import Entry, Job, Report, add_lengths, failure
from arbores_ts._inputs.loci.regions import natural
from arbores_ts._inputs.loci.together import together
from arbores_ts._inputs.locus import Screened
from arbores_ts._inputs.region import Region
from arbores_ts._inputs.source import Layout
from arbores_ts._inputs.text import shown, some
from arbores_ts._parallel.team import Team

OTHER_PLOIDY = "other ploidies than most of the genome"
_KINDS = {"mitochondrion": "an organelle", "plastid": "an organelle"}


class Haplotypes(NamedTuple):
    #: That of the first locus, with everyone's usual ploidy.
    layout: Layout
    #: The names of those who have no call anywhere.
    uncalled: list[str]
    #: The contigs that do not fit, by their keys.
    unfit: set[str]


def contig_names(job: Job, report: Report) -> dict[str, str]:
    """The contigs that are asked for, by their keys and as the input spells them."""
    if job.regions is None:
        return report.contigs
    spelt = report.declared | report.contigs
    return {key: spelt.get(key, str(own[0].contig)) for key, own in job.regions.items()}


def apart_by_name(job: Job, report: Report) -> dict[str, str]:
    """Why each sex chromosome and organelle is left out, by its key."""
    names, lengths = contig_names(job, report), dict(report.lengths)
    for entry in report.entries:
        add_lengths(lengths, {contig_key(entry.contig): entry.right})
    others = {*report.contigs, *report.declared}
    made_up = any(found.is_nameless for found in job.surveys)
    kinds = not_autosomes(names.values(), others, lengths, made_up)
    if len(kinds) < len(names):
        return {key: _KINDS.get(kind, "a sex chromosome") for key, kind in kinds.items()}
    if len(set(kinds.values())) > 1:
        raise InputError(
            f"the contigs {some(sorted(names.values(), key=natural))} are sex chromosomes or "
            "organelles, whose population sizes differ; run each alone with --region"
        )
    return {}


def _check_distinct(job: Job, entries: list[Entry]) -> None:
    for first, second in itertools.pairwise(entries):
        if first.place == second.place:
            labels = sorted(job.surveys[each.file].label for each in (first, second))
            what = "contig" if job.regions is None else "the locus"
            remedy = "join the files with bcftools concat, or give their loci in --regions-file"
            if job.surveys[first.file].is_nameless or job.surveys[second.file].is_nameless:
                remedy = "rename a file, as such a contig is named by its file"
            elif job.regions is not None:
                remedy = "join the files with bcftools concat, or part the locus"
            raise InputError(
                f"{what} {shown(min(first.name, second.name))} is in both {labels[0]} and "
                f"{labels[1]}; give each file once, and if they differ, {remedy}"
            )


def sound_entries(job: Job, report: Report) -> tuple[list[Entry], dict[str, str]]:
    """Those that are not set apart by name, and those reasons. Raises for the faults among them."""
    apart = apart_by_name(job, report)
    entries = [entry for entry in report.entries if contig_key(entry.contig) not in apart]
    _check_distinct(job, entries)
    if faults := report.faults + [each.fault for each in entries if each.fault and not each.reason]:
        contigs = {*report.contigs.values(), *(each.contig for each in report.entries + faults)}
        is_alone = len(job.inputs) == 1 and len(contigs - {""}) == 1 and not report.is_cut_short
        raise failure(faults, is_alone)
    return entries, apart


def agree_on_haplotypes(team: Team, job: Job, loci: dict[str, Screened], first: str) -> Haplotypes:
    """`loci` are this rank's, and `first` is the name of the first of all."""
    names = job.people.names
    layouts = [read.layout for read in loci.values()]
    ploidies = [called_ploidy(layout, len(names)) for layout in layouts]
    votes = count_votes(ploidies, [layout.right - layout.left for layout in layouts])
    told = team.allgather((votes, [loci[first].layout] if first in loci else []))
    usual = usual_ploidy((own for own, _ in told), len(names))
    (layout,) = (each for _, own in told for each in own)

    def unfit() -> Iterator[str]:
        for read, own in zip(loci.values(), ploidies, strict=True):
            if ((own != usual) & (own > 0)).any():
                yield contig_key(str(read.contig))

    ploidy = np.where(usual > 0, usual, guess := ploidy_of(layout, len(names)))
    return Haplotypes(
        layout if (ploidy == guess).all() else layout.of_ploidy(names, ploidy),
        [names[i] for i in np.flatnonzero(usual == 0)],
        set().union(*together(team, lambda: set(unfit()))),
    )


def without_entries(job: Job, report: Report, apart: dict[str, str]) -> list[Region]:
    """The rows of a regions file that have no record, each with its contig's usual spelling."""
    if job.regions is None:
        return []
    names, taken = contig_names(job, report), {entry.name for entry in report.entries}
    rows = [
        region._replace(contig=names[key])
        for key, own in job.regions.items()
        for region in own
        if key not in apart and region.text not in taken
    ]
    # The other formats state their span, so a row that they did not give lies outside it.
    bounded = {contig_key(c) for each in job.surveys if not each.is_like_vcf for c in each.contigs}
    has_vcf = any(found.is_like_vcf for found in job.surveys)
    outside = [
        region.text
        for region in rows
        if not has_vcf
        or (key := contig_key(str(region.contig))) in bounded
        or (region.left or 0) > report.lengths.get(key, np.inf)
    ]
    if outside:
        raise InputError(
            f"the loci {some(outside)} of --regions-file lie outside the sequence of "
            f"{job.people.label}, whose contigs are {some(sorted(report.contigs.values()))}; give "
            "the loci of the same assembly, under the same names"
        )
    return rows
