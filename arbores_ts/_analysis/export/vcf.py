"""The consensus of the draws' haplotypes, as the text of a VCF."""

import functools
import math
from collections.abc import Iterator, Mapping
from typing import IO

import numpy as np

from arbores_ts import __version__
from arbores_ts._analysis.export.consensus import Calls, call, read_draws
from arbores_ts._analysis.export.names import checked, contig_name
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.samples import individuals
from arbores_ts._errors import InputError
from arbores_ts._problem import NO_ALLELE

#: The input's alleles at each position, with the reference allele first.
Records = Mapping[int, tuple[str, ...]]

_HEADER = """\
##fileformat=VCFv4.3
##source=arbores-ts {version}
##arbores-ts_draws={draws}
##arbores-ts_REF={reference}
##contig=<ID={contig}>
##FORMAT=<ID=GT,Number=1,Type=String,Description="Most probable genotype, phased">
##FORMAT=<ID=GP,Number=G,Type=Float,Description="Posterior probability of each genotype">
##FORMAT=<ID=PP,Number=1,Type=Float,Description="Posterior probability of this phase, relative \
to the individual's previous heterozygote">
#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t{names}
"""
#: Calls are turned into text this many at a time.
_CHUNK = 100_000


def _listed(position: int, drawn: list[str], records: Records | None) -> list[str]:
    """REF and ALT. Nothing for a base that is a site only because some of its calls are missing."""
    if any(allele in NO_ALLELE for allele in drawn):
        return []
    if records is None:
        return drawn
    record = records.get(position, ())
    if not {*drawn} <= {*record}:
        raise InputError(
            f"the input has no record with {' and '.join(drawn)} at position {position}, so it is "
            "not the one that was sampled: give that one with --input"
        )
    bases = [allele for allele in dict.fromkeys(record) if len(allele) == 1 and allele != record[0]]
    alternatives = [allele for allele in bases if allele in drawn] or bases[:1]
    return [record[0], *alternatives] if alternatives else []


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


def write_vcf(posterior: Posterior, records: Records | None, stream: IO[str]) -> None:
    """Without `records`, REF is the allele that most draws have as ancestral."""
    first, contig = posterior[0], contig_name(posterior)
    people = individuals(first)
    names = [checked(name, r"[\t\r\n\0]", "sample name") for _, name in people]
    drawn = read_draws(posterior)
    rows, fixed, codes = [], [], []
    for row, (x, pair) in enumerate(zip(first.sites_position, drawn.alleles.tolist(), strict=True)):
        seen = [allele for allele in pair if allele] or [""]
        if listed := _listed(int(x), seen, records):
            reference, *others = (checked(a, r"[\s,<>\[\]]|^\.$", "allele") for a in listed)
            rows.append(row)
            fixed.append(f"{contig}\t{x:.0f}\t.\t{reference}\t{','.join(others) or '.'}\t.\t.\t.")
            codes.append((listed.index(seen[0]), listed.index(seen[-1]), len(listed)))
    # Sites that are not written must take no part in the phase.
    calls = [call(drawn, nodes, np.array(rows, np.int64)) for nodes, _ in people]
    stream.write(
        _HEADER.format(
            version=__version__,
            draws=len(posterior),
            reference="ancestral" if records is None else "input",
            contig=contig,
            names="\t".join(names),
        )
    )
    size = max(_CHUNK // len(people), 1)
    for start in range(0, len(rows), size):
        part = slice(start, start + size)
        columns = [_cells(each, part, codes[part]) for each in calls]
        for record, *cells in zip(fixed[part], *columns, strict=True):
            stream.write("\t".join([record, "GT:GP:PP", *cells]) + "\n")
