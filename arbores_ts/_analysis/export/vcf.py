"""The consensus of the draws' haplotypes, as the text of a VCF."""

import functools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import IO

import numpy as np

from arbores_ts import __version__
from arbores_ts._analysis.export.consensus import Calls, call, read_draws
from arbores_ts._analysis.export.dates import DATE_INFO, add_dates
from arbores_ts._analysis.export.names import checked, contig_name
from arbores_ts._analysis.export.records import INFO, Reference, list_rows, warn_of_changes
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.samples import individuals

#: VCFtools refuses later versions, and those reserve PP for the Phred-scaled GP. It also
#: takes a comma in a description for the end of it.
_HEADER = """\
##fileformat=VCFv4.2
##source=arbores-ts {version}
##arbores-ts_draws={draws}
##arbores-ts_REF={reference}
{contigs}{info}##FORMAT=<ID=GT,Number=1,Type=String,Description="Most probable phased genotype">
##FORMAT=<ID=GP,Number=G,Type=Float,Description="Posterior probability of each genotype \
(0 to 1)">
##FORMAT=<ID=PP,Number=1,Type=Float,Description="Posterior probability of this phase relative \
to the individual's previous heterozygote">
{phase_set}#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t{names}
"""
_PHASE_SET = '##FORMAT=<ID=PS,Number=1,Type=Integer,Description="Phase set: one for each locus">\n'
#: Calls are turned into text this many at a time.
_CHUNK = 100_000


def _place(genotype: list[int]) -> int:
    """Of a genotype among the values of GP, by the specification's ordering."""
    return sum(math.comb(allele + k, k + 1) for k, allele in enumerate(sorted(genotype)))


@functools.lru_cache(1 << 16)
def _cell(
    codes: tuple[int, int, int], haplotypes: tuple[int, ...], shares: tuple[float, ...]
) -> str:
    """GT and GP. `codes` are the numbers of the two alleles in the record, and how many it has."""
    ploidy = len(haplotypes)
    values = [0.0] * math.comb(codes[2] + ploidy - 1, ploidy)
    for copies, share in enumerate(shares):
        values[_place([codes[0]] * (ploidy - copies) + [codes[1]] * copies)] += share
    genotype = "|".join(str(codes[allele]) for allele in haplotypes)
    return f"{genotype}:{','.join(f'{value:.4g}' for value in values)}"


def _cells(calls: Calls, rows: slice, codes: list[tuple[int, int, int]]) -> Iterator[str]:
    columns = (column[rows].tolist() for column in calls)
    for code, haplotypes, shares, phase in zip(codes, *columns, strict=True):
        support = "." if math.isnan(phase) else f"{phase:.4g}"
        yield f"{_cell(code, tuple(haplotypes), tuple(shares))}:{support}"


def write_vcf(
    posterior: Posterior,
    reference_of: Callable[[Posterior], Reference],
    region: tuple[int, int] | None,
    stream: IO[str],
    with_dates: bool = False,
) -> None:
    """`reference_of` is asked for each part. A genome's records have a phase set."""
    keys, is_genome = Counter[str](), posterior._is_genome
    for k, part in enumerate(posterior._parts()):
        first, reference = part[0], reference_of(part)
        sites = np.arange(*first.sites_position.searchsorted(region or part.span))
        drawn = read_draws(part, sites)
        rows = list(list_rows(part, sites, drawn.alleles, reference))
        keys.update(key for row in rows for key in row.info)
        if with_dates:
            add_dates(part, rows, first.sites_position[sites], drawn.alleles)
        people = individuals(first)
        if k == 0:  # what the later parts will need is not yet known
            names = [name for _, name in people]
            info = {key: INFO[key] for key in sorted(INFO if is_genome else keys)}
            stream.write(
                _header(posterior, names, reference, info | (DATE_INFO if with_dates else {}))
            )
        # Sites that are not written must take no part in the phase.
        written, loci = np.array([(row.site, row.locus) for row in rows], np.int64).reshape(-1, 2).T
        calls = [call(drawn, nodes, written, loci) for nodes, _ in people]
        contigs = [contig_name(place) for place in part._run.layout.table]
        sets = {row.locus: f":{row.position}" * is_genome for row in reversed(rows)}
        size, fields = max(_CHUNK // len(people), 1), "GT:GP:PP" + ":PS" * is_genome
        for start in range(0, len(rows), size):
            some = slice(start, start + size)
            codes = [row.codes for row in rows[some]]
            columns = [_cells(each, some, codes) for each in calls]
            for row, *cells in zip(rows[some], *columns, strict=True):
                text = f"{sets[row.locus]}\t".join(cells) + sets[row.locus]
                stream.write(f"{contigs[row.locus]}\t{row.text()}\t{fields}\t{text}\n")
    warn_of_changes(reference, keys)


def _header(
    posterior: Posterior, names: list[str], reference: Reference, info: Mapping[str, str]
) -> str:
    contigs = dict.fromkeys(map(contig_name, posterior._run.layout.table))
    return _HEADER.format(
        version=__version__,
        draws=len(posterior),
        reference=reference.kind,
        contigs="".join(f"##contig=<ID={name}>\n" for name in contigs),
        info="".join(f"##INFO=<ID={key},{line}>\n" for key, line in info.items()),
        phase_set=_PHASE_SET * posterior._is_genome,
        names="\t".join(checked(name, r"[\t\r\n\0]", "sample name") for name in names),
    )
