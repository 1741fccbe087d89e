"""Gives the loci one population size, checks them together, and makes the Genome."""

import dataclasses
import math
import statistics
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._genome import Genome
from arbores_ts._inputs import assemble
from arbores_ts._inputs.checks import plausibility
from arbores_ts._inputs.checks.ascertainment import ascertainment_warnings
from arbores_ts._inputs.checks.diversity import Variation
from arbores_ts._inputs.demography.divergence import Blocks, Sums
from arbores_ts._inputs.genotypes.screen import VERDICTS
from arbores_ts._inputs.individuals.pseudo_haploids import as_diploids, pseudo_haplotypes
from arbores_ts._inputs.intervals import NOTHING
from arbores_ts._inputs.limits import check_size
from arbores_ts._inputs.loci import notices, pool
from arbores_ts._inputs.loci.choosing import Haplotypes
from arbores_ts._inputs.loci.drafting import Totals
from arbores_ts._inputs.loci.reading import Job, Report
from arbores_ts._inputs.loci.short_loci import ShortLoci
from arbores_ts._inputs.loci.together import on_each, on_rank
from arbores_ts._inputs.locus import Draft
from arbores_ts._inputs.side_files import SideFiles, for_one_contig
from arbores_ts._inputs.source import Doubtful
from arbores_ts._inputs.vcf.surveys.call_checks import no_calls
from arbores_ts._parallel.team import Team
from arbores_ts._problem import Problem

#: A locus is judged alone if it has this many variants, or is expected to: among few loci, and
#: among more than `_FEW`, where chance has more tries.
_LONG, _LONG_AMONG_MANY, _FEW = 100, 1000, 50
#: With so many recombinations in a locus, chance seldom puts its count of variants this far off.
_RECOMBINATIONS, _FACTOR = 300, 5


class Settled(NamedTuple):
    """What holds for all loci."""

    shared: assemble.Shared
    learns_uncalled: bool
    #: The length of a tree: by the variants for each unit of mutation rate, and by the sizes.
    density: float
    tree_length: float
    #: The variants that make a locus long.
    long: int
    warnings: list[str]


class Findings(NamedTuple):
    """A rank's part of what rank 0 checks and merges."""

    #: By the index of the locus.
    warnings: dict[int, list[str]]
    pieces: dict[int, pool.Piece]
    short: ShortLoci


def check_agreement(job: Job, totals: Sequence[Totals]) -> None:
    """Refuses what only shows when the loci are put side by side."""
    first = totals[0]
    nameless = [label for each in totals for label in each.nameless]
    if nameless and any(each.locus.contig != first.locus.contig for each in totals):
        raise for_one_contig(nameless[0])
    for each in totals:
        if each.ages != first.ages:
            raise InputError(
                f"the individuals have other ages in {each.label} than in {first.label}; give "
                "their ages with --ages"
            )
    if job.options.reading.likelihoods:
        weighed = {each.label for each in totals if each.has_likelihoods}
        if bare := {each.label for each in totals if each.locus.num_sites} - weighed:
            raise assemble.no_likelihoods(min(bare))


def _divergence(
    team: Team,
    job: Job,
    people: Haplotypes,
    totals: Sequence[Totals],
    drafts: dict[str, tuple[Draft, np.ndarray | None]],
) -> Sums:
    """Collective. Rank 0 gets the sums of all loci."""
    mass = math.fsum(each.mass for each in totals)
    branch = math.fsum(each.differences for each in totals) / (mass or 1)
    blocks = Blocks.of([x.locus.num_sites for x in totals], [x.genetic for x in totals], branch)
    label = job.people.label
    sums = on_rank(team, 0, lambda: assemble.empty_sums(people.layout, blocks, label, job.options))
    for i, each in enumerate(totals):
        if each.rank == team.rank:
            sums.add(i, drafts[each.locus.name][0].sites.genotypes)
    for other in team.gather(sums)[1:]:
        sums.absorb(other)
    return sums


def _settle(
    job: Job,
    sides: SideFiles,
    totals: Sequence[Totals],
    people: Haplotypes,
    ages: np.ndarray | None,
    sums: Sums | None,
) -> Settled:
    options, warnings = job.options, list[str]()
    bases = sum(each.bases for each in totals)
    rates = {each.mean_rate for each in totals}
    mean = math.fsum(each.mean_rate * each.bases for each in totals) / bases
    sizes = sides.sizes(mean if len(rates) > 1 else rates.pop(), warnings)
    if sizes is None and options.model is None and bases == len(totals):
        raise InputError(
            f"each contig of {job.people.label} spans one base, which says nothing of the "
            "population size; give the loci that were sequenced in --regions-file"
        )
    # A short locus has too few records to show that its file lists invariant sequence.
    has_invariant = 2 * sum(each.bases for each in totals if each.has_invariant) > bases
    row = None if job.regions is None else statistics.median(each.bases for each in totals)
    is_stated = assemble.says_called(options, has_invariant, row)
    sites = np.flatnonzero([each.locus.num_sites for each in totals])
    learns = options.edition.learns_uncalled(options.settings.learn, is_stated, sites, warnings)
    masses = [each.called_mass if learns else each.mass for each in totals]
    mass, differences = math.fsum(masses), math.fsum(each.differences for each in totals)
    from_ages = math.fsum(each.age_gap * own for each, own in zip(totals, masses, strict=True))
    variation = Variation(sites, differences, from_ages / (mass or 1))
    if sums is not None:
        label = job.people.label
        shared = assemble.shared_on_tree(people.layout, ages, sums, mass, label, options, warnings)
    elif options.model is None:
        sizes = sizes or (assemble.size_from(variation, mass, options.ploidy), "diversity")
        shared = assemble.shared_by(people.layout, *sizes, options, warnings)
    else:
        shared = assemble.shared_in_demes(people.layout, ages, job.people.label, options, warnings)

    expected_time = 2 * shared.pair_time + variation.age_gap
    counts = sum(each.variants for each in totals), sum(each.observed for each in totals)
    warnings += plausibility.size_warnings(
        differences, expected_time * mass, *counts, from_ages > 0, shared.summary.get("demography")
    )
    length = plausibility.expected_tree_length(shared.pair_time, len(people.layout.columns))
    recombinations = length * math.fsum(each.genetic for each in totals)
    warnings += plausibility.crowding_warnings(recombinations, bases)
    long = _LONG if len(totals) <= _FEW else _LONG_AMONG_MANY
    return Settled(shared, learns, counts[0] / (mass or 1), length, long, warnings)


def _is_long(totals: Totals, settled: Settled) -> bool:
    return max(totals.variants, settled.density * totals.mass) >= settled.long


def _own_warnings(draft: Draft, problem: Problem, totals: Totals, settled: Settled) -> list[str]:
    read, variation, is_long = draft.read, draft.variation, _is_long(totals, settled)
    warnings = [
        text
        for text in read.rates.warnings + read.warnings
        if (is_long or not isinstance(text, Doubtful)) and text not in read.masks.unused
    ]
    warnings += plausibility.gap_warnings(problem, variation, settled.tree_length)
    if is_long:
        warnings += ascertainment_warnings(problem, variation, read.layout, draft.pseudo, False)
        mass = totals.called_mass if settled.learns_uncalled else totals.mass
        ratio = totals.variants / (mass * settled.density or 1)
        is_telling = mass and settled.density * totals.genetic >= _RECOMBINATIONS
        if is_telling and not 1 / _FACTOR < ratio < _FACTOR:
            warnings.append(
                f"the density of variants is {ratio:.2g} times that of all the loci, which "
                "share one population size, so check its calls and masks, or leave it out"
            )
    return [*map(str, warnings)]


def _summary(job: Job, totals: Sequence[Totals], settled: Settled) -> dict[str, Any]:
    """With the keys of a Problem's, but for the ages."""
    labels = sorted(each.label for each in job.surveys)
    left_out: Counter[str] = Counter()
    for each in totals:
        left_out.update(each.counts["left_out"])
    observed = sum(each.observed for each in totals)
    return {
        "input": labels[0] + f" and {len(labels) - 1:,} more" * (len(labels) > 1),
        "format": ", ".join(sorted({each.format for each in totals} - {""})),
        "edition": job.options.edition.number,
        "records": sum(each.counts["records"] for each in totals),
        "left_out": {reason: left_out[reason] for reason in VERDICTS if reason in left_out},
        "invariant_records": sum(each.counts["invariant_records"] for each in totals),
        "variable_sites": sum(each.variants for each in totals),
        "sites_with_ancestral_allele": sum(each.with_ancestral for each in totals),
        **settled.shared.summary,
        "diversity": math.fsum(each.differences for each in totals) / observed,
        "observed_bases": observed,
    }


def make_genome(
    team: Team,
    job: Job,
    sides: SideFiles,
    report: Report,
    people: Haplotypes,
    totals: Sequence[Totals],
    drafts: dict[str, tuple[Draft, np.ndarray | None]],
) -> Genome:
    """`totals` has all the loci in order, and `drafts` this rank's, which are used up."""
    ages = on_rank(team, totals[0].rank, lambda: drafts[totals[0].locus.name][0].ages)
    sums = _divergence(team, job, people, totals, drafts) if job.options.makes_model else None
    settled = on_rank(team, 0, lambda: _settle(job, sides, totals, people, ages, sums))
    pooled, most_sites = pool.choose_pool(totals, len(people.layout.columns))
    problems: dict[int, Problem] = {}
    chosen = job.people.reading.pseudo_haploid
    pseudo = pseudo_haplotypes([*chosen.names] if chosen else [], people.layout, job.people.label)

    def build() -> Findings:
        findings = Findings({}, {}, ShortLoci(len(job.people.names)))
        own = {i: each for i, each in enumerate(totals) if each.rank == team.rank}
        recombinations = sum(min(settled.tree_length * x.genetic, x.bases) for x in own.values())
        sites = sum(each.locus.num_sites for each in own.values())
        check_size(job.people.label, sites, len(pseudo), recombinations)
        for i, each in own.items():
            draft, guess = drafts.pop(each.locus.name)
            guess = None if not settled.learns_uncalled else NOTHING if guess is None else guess
            problem = assemble.as_problem(draft, settled.shared, guess, job.options)
            warnings = _own_warnings(draft, problem, each, settled)
            if not _is_long(each, settled):
                findings.short.add(draft)
            if each.locus.name in pooled:
                findings.pieces[i] = pool.head(problem, draft.variation, most_sites)
            problem = as_diploids(problem, pseudo, each.label)
            if warnings := [*warnings, *problem.warnings]:
                findings.warnings[i] = warnings
                problem = dataclasses.replace(problem, warnings=())
            problems[i] = problem
        return findings

    told: list[Findings] = team.gather(on_each(team, build))
    first = on_rank(team, totals[0].rank, lambda: problems[0].summary)
    summary = _summary(job, totals, settled) | {
        key: first[key] for key in ("ancient_haplotypes", "oldest_age")
    }

    def review() -> list[str]:
        pieces = {i: piece for each in told for i, piece in each.pieces.items()}
        in_order = [pieces[i] for i in sorted(pieces)]
        overall = pool.pooled_warnings(in_order, summary, people.layout, pseudo)
        overall += [no_calls(job.people.label, people.uncalled)] * bool(people.uncalled)
        short = told[0].short
        for each in told[1:]:
            short.absorb(each.short)
        said = {notices.gist(text, job.people.label) for text in overall}
        found = {i: texts for each in told for i, texts in each.warnings.items()}
        named = ((totals[i], text) for i in sorted(found) for text in found[i])
        long = [each for each in totals if _is_long(each, settled)]
        return [
            *notices.span_warnings(job, report, totals),
            *notices.absence_warnings(job, report, totals),
            *notices.mask_warnings(job, totals, long),
            *notices.merge_warnings(named, len(totals), said),
            *(("in the short loci together: " * bool(long)) + text for text in short.warnings(job)),
            *settled.warnings,
            *overall,
        ]

    loci = tuple(each.locus for each in totals)
    return Genome(loci, problems, summary, tuple(on_rank(team, 0, review)))
