"""What is said once about the loci as a whole: like warnings, and what was left out or absent."""

import functools
import re
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence

from arbores_ts._inputs.genome.contigs import contig_key
from arbores_ts._inputs.loci.drafting import Totals
from arbores_ts._inputs.loci.reading import Job, Report
from arbores_ts._inputs.loci.regions import natural
from arbores_ts._inputs.text import shown, some

#: Names in quotes, numbers and paths, and the lists of them.
_PARTICULARS = re.compile(r"(?<!\w)'[^']*'|\S*[\d/.]\S*|\(.*?\)|\b(and|more|ha(s|ve))\b|\W")
#: Spans that end at records bias the size by about the share of the records that are such ends.
_BIAS = 0.05
#: A contig without records is suspect if so many variants are expected on it.
_EXPECTED = 30
#: What a spreadsheet may have under its rows.
_NO_CONTIG = ("total", "sum")
_IN_REGIONS = "give all the sequenced loci, with or without variants, in --regions-file"


def gist(warning: str, label: str) -> str:
    """What like warnings have in common: the first letters of their wording."""
    return _PARTICULARS.sub("", warning.replace(label, ""))[:48]


def merge_warnings(warnings: Iterable[tuple[Totals, str]], loci: int, said: set[str]) -> list[str]:
    """One for each `gist` that is not `said` already, from the warnings of each locus in order."""
    groups: dict[str, dict[str, str]] = {}
    gist_of = functools.cache(gist)
    for totals, text in warnings:
        if (key := gist_of(text, totals.label)) not in said:
            groups.setdefault(key, {}).setdefault(totals.locus.name, text)
    merged = []
    for group in groups.values():
        (first, text), *others = group.items()
        like = f" (and likewise in {some([name for name, _ in others], 3)})" * bool(others)
        is_general = len(group) == loci and len(set(group.values())) == 1
        merged.append(text if is_general else f"in {shown(first)}{like}: {text}")
    return merged


def _by_reason(left_out: dict[str, str]) -> str:
    groups: dict[str, list[str]] = {}
    for name, reason in left_out.items():
        groups.setdefault(reason, []).append(name)
    return "; ".join(f"{some(names)} ({reason})" for reason, names in groups.items())


def left_out_warnings(apart: dict[str, str], lost: dict[str, str]) -> list[str]:
    """Both give the reason for each name."""
    warnings = []
    if apart:
        warnings.append(
            f"these contigs are left out, as their population size is not the autosomes': "
            f"{_by_reason(apart)}; run each alone with --region, or rename it if it is an autosome"
        )
    if lost:
        warnings.append(
            f"{len(lost):,} {'loci are' if len(lost) > 1 else 'locus is'} left out, with nothing "
            f"to analyse: {_by_reason(lost)}"
        )
    return warnings


def span_warnings(job: Job, report: Report, totals: Sequence[Totals]) -> list[str]:
    """Without a regions file, the sequence before the first record and after the last is lost."""
    if job.regions is not None:
        return []
    warnings = []
    if bare := sorted(each.label for each in job.surveys if not each.contigs):
        more = f", nor have {len(bare) - 1:,} more files" * (len(bare) > 1)
        warnings.append(
            f"{bare[0]} has no records{more}; if that is for want of variants, {_IN_REGIONS}"
        )
    labels = {each.label for each in job.surveys if each.is_like_vcf}
    counts = [each.counts["records"] for each in totals if each.label in labels]
    absent = [report.declared[key] for key in sorted(report.declared.keys() - report.contigs)]
    has_short = bool(counts) and statistics.median(counts) < 1 / _BIAS
    if len(counts) > _BIAS * sum(counts) or (absent and has_short):
        empty = f", and the header's {some(absent, 3)} have none" * bool(absent)
        median = round(statistics.median(counts))
        warnings.append(
            f"the {len(counts):,} contigs have a median of {median:,} record{'s' * (median != 1)}"
            f"{empty}; a contig is taken to span only its first record to its last, which leaves "
            f"out invariant sequence and makes the population size too large, so {_IN_REGIONS}"
        )
    return warnings


def absence_warnings(job: Job, report: Report, totals: Sequence[Totals]) -> list[str]:
    """Loci that lack records because their contig is named otherwise, or its file is not given."""
    if job.regions is None:
        return []
    empty = [each for each in totals if contig_key(str(each.locus.contig)) not in report.contigs]
    if not empty:
        return []
    bases: Counter[str] = Counter()
    for each in empty:
        bases[str(each.locus.contig)] += each.observed
    elsewhere = sum(each.observed for each in totals) - bases.total()
    density = sum(each.variants for each in totals) / max(elsewhere, 1)
    # A header that names a contig without records is taken to name all.
    is_whole = bool(report.declared.keys() - report.contigs)
    suspect = [
        name
        for name, count in bases.items()
        if count * density > _EXPECTED
        or (contig_key(name) not in report.declared and (is_whole or name.lower() in _NO_CONTIG))
    ]
    unlisted = sorted(
        (report.contigs[key] for key in report.contigs.keys() - job.regions), key=natural
    )
    if unlisted and 2 * len(empty) > len(totals):
        suspect = list(bases)
    if not suspect:
        return []
    others = f", though it has some on {some(unlisted, 3)}, which that lacks" * bool(unlisted)
    return [
        f"{job.people.label} has no record on the contigs {some(suspect)} of --regions-file"
        f"{others}; their loci count as invariant, which makes the population size too small if "
        "they were not called, so add their files, match the names, or remove those rows"
    ]


def mask_warnings(job: Job, totals: Sequence[Totals], long: Sequence[Totals]) -> list[str]:
    """A short locus may well have nothing to mask, but not a `long` one, nor all."""
    masks, used = job.options.masks, {i for each in totals for i in each.masks_used}
    if idle := [str(mask) for i, mask in enumerate(masks) if i not in used]:
        more = f" and {len(idle) - 1:,} more" * (len(idle) > 1)
        warnings = [f"--mask {idle[0]}{more} masks nothing on any contig that is analysed"]
    else:
        warnings = []
    if used and (bare := {str(each.locus.contig): 0 for each in long if not each.masks_used}):
        warnings.append(f"--mask masks nothing on the contigs {some(bare)}")
    return warnings
