"""The consensus of the draws' haplotypes, as the text of a VCF."""

import functools
import math
from collections.abc import Iterator
from typing import IO

import numpy as np

from arbores_ts import __version__
from arbores_ts._analysis.export.consensus import Calls, call, read_draws
from arbores_ts._analysis.export.names import checked, contig_name
from arbores_ts._analysis.export.records import INFO, Reference, list_rows
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.samples import individuals

#: VCFtools refuses later versions, and those reserve PP for the Phred-scaled GP. It also
#: takes a comma in a description for the end of it.
_HEADER = """\
##fileformat=VCFv4.2
##source=arbores-ts {version}
##arbores-ts_draws={draws}
##arbores-ts_REF={reference}
##contig=<ID={contig}>
{info}##FORMAT=<ID=GT,Number=1,Type=String,Description="Most probable phased genotype">
##FORMAT=<ID=GP,Number=G,Type=Float,Description="Posterior probability of each genotype \
(0 to 1)">
##FORMAT=<ID=PP,Number=1,Type=Float,Description="Posterior probability of this phase relative \
to the individual's previous heterozygote">
#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t{names}
"""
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
    posterior: Posterior, reference: Reference, region: tuple[int, int] | None, stream: IO[str]
) -> None:
    first, contig = posterior[0], contig_name(posterior)
    people = individuals(first)
    names = [checked(name, r"[\t\r\n\0]", "sample name") for _, name in people]
    sites = np.arange(*first.sites_position.searchsorted(region or posterior.span))
    drawn = read_draws(posterior, sites)
    rows = list_rows(posterior, sites, drawn.alleles, reference)
    # Sites that are not written must take no part in the phase.
    written = np.array([row.site for row in rows], np.int64)
    calls = [call(drawn, nodes, written) for nodes, _ in people]
    keys = {key for row in rows for key in row.info}
    stream.write(
        _HEADER.format(
            version=__version__,
            draws=len(posterior),
            reference=reference.kind,
            info="".join(f"##INFO=<ID={key},{INFO[key]}>\n" for key in sorted(keys)),
            contig=contig,
            names="\t".join(names),
        )
    )
    size = max(_CHUNK // len(people), 1)
    for start in range(0, len(rows), size):
        part = slice(start, start + size)
        codes = [row.codes for row in rows[part]]
        columns = [_cells(each, part, codes) for each in calls]
        for row, *cells in zip(rows[part], *columns, strict=True):
            stream.write("\t".join([contig, row.text(), "GT:GP:PP", *cells]) + "\n")
