"""For the Snakefile: which of its contigs share one chain, and how that run is told of them."""

import itertools
import re
from pathlib import Path
from typing import NamedTuple

from arbores_ts._inputs.genome.contigs import contig_key
from arbores_ts._inputs.genotypes.formats import as_vcf, recognise
from arbores_ts._inputs.loci.autosomes import not_autosomes
from arbores_ts._inputs.loci.inputs import EVERYTHING, Survey, as_inputs, survey
from arbores_ts._inputs.loci.regions import span_of
from arbores_ts._inputs.region import parse_region
from arbores_ts._inputs.vcf.records import VcfRecords
from arbores_ts._inputs.vcf.reference_blocks import block_end
from arbores_ts._settings import EACH_CONTIG

#: The folder of the run that they share. Any other is named after its entry of `contigs`.
JOINT = "joint"
#: In these, `sample` itself fills in each contig's name.
_BY_CONTIG = ("--mutation-rate", "--recombination-rate", "--ancestral", "--mask", "--accessible")
_FOR_ONE_CONTIG = ("--init", "--moves=scan", "--mutation-model=infinite-sites")


class Runs(NamedTuple):
    #: By folder, its entries of `contigs`.
    entries: dict[str, list[str]]
    #: The joint run's files hold more than its entries.
    needs_regions: bool = False
    #: Why no contigs share a chain.
    obstacle: str = ""


def contig_of(entry: str) -> str:
    """An entry may be a region, whose files are those of its contig."""
    return re.sub(r":[\d,]*-[\d,]*$", "", entry)


def for_entry(text: str, entry: str) -> str:
    return text.replace(EACH_CONTIG, contig_of(entry))


def _in_options(words: list[str]) -> str:
    for before, word in itertools.pairwise(["", *words]):
        given = word if word.startswith("--") else f"{before}={word}"
        option = given.partition("=")[0]
        if {given, option} & {*_FOR_ONE_CONTIG}:
            return f"{given} is for one contig"
        if EACH_CONTIG in word and option not in _BY_CONTIG:
            return f"{option} differs between them"
    return ""


def _in_entries(entries: list[str]) -> str:
    if odd := [x for x in entries if x == JOINT or parse_region(x).contig != contig_of(x)]:
        return f"the name {odd[0]} has another meaning among many"
    spans = sorted((contig_key(contig_of(x)), *span_of(parse_region(x)), x) for x in entries)
    for (contig, _, right, first), (other, left, _, second) in itertools.pairwise(spans):
        if contig == other and left < right:
            return f"{first} overlaps {second}"
    return ""


def _in_file(found: Survey, entry: str, needs_spelling: bool, needs_regions: bool) -> str:
    name, spelt = contig_of(entry), {contig_key(contig): contig for contig in found.contigs}
    own = spelt.get(contig_key(name), None if found.is_complete else name)
    if own is None or (needs_spelling and own != name):
        return f"{found.label} has no contig that is spelt {name}"
    return f"{found.label} is not a VCF" if needs_regions and not found.is_like_vcf else ""


def choose_runs(data: str, entries: list[str], words: list[str], out: Path) -> Runs:
    """All that can share a chain, unless `out` has a run of one of them alone."""
    apart = Runs({entry: [entry] for entry in entries})
    others = not_autosomes([*map(contig_of, entries)], (), {}, False)
    shared = [entry for entry in entries if contig_key(contig_of(entry)) not in others]
    if len(shared) < 2:
        return apart
    begun = [name for name in (JOINT, *shared) if (out / name / "settings.json").exists()]
    if begun and begun[0] != JOINT:
        return apart._replace(obstacle=f"{out / begun[0]} was begun as one")
    if obstacle := _in_options(words) or _in_entries(shared):
        return apart._replace(obstacle=obstacle)

    files = {entry: for_entry(data, entry) for entry in shared}
    surveys = {x.data: survey(x, False) for x in as_inputs([*dict.fromkeys(files.values())])}
    held = [contig_key(contig) for found in surveys.values() for contig in found.contigs]
    needs_regions = sorted(held) != sorted(map(contig_key, shared))
    needs_spelling = any(EACH_CONTIG in word for word in words)
    for entry, file in files.items():
        if obstacle := _in_file(surveys[file], entry, needs_spelling, needs_regions):
            return apart._replace(obstacle=obstacle)
    return Runs({JOINT: shared} | {x: [x] for x in entries if x not in shared}, needs_regions)


def bed_row(data: str, entry: str) -> str:
    """The span that --region would give: an end that is left open is that of the records."""
    reading = EVERYTHING._replace(region=(region := parse_region(entry)))
    records = iter(VcfRecords(as_vcf(*recognise(for_entry(data, entry)), reading), reading))
    first = next(records)
    ends = (max(at + 1, block_end(fields)) for _, at, fields in itertools.chain([first], records))
    left = first[1] if region.left is None else region.left
    return f"{region.contig}\t{max(left - 1, 0)}\t{(region.right or max(ends)) - 1}\n"
