"""The .haps and .sample files of SHAPEIT and Relate, spelt as lines of VCF."""

import re
from collections.abc import Iterator
from pathlib import Path

from arbores_ts._errors import InputError
from arbores_ts._inputs.tables import Row, heading, split_names
from arbores_ts._inputs.text import checked_name, line_error, lines, shown
from arbores_ts._inputs.vcf.records import VcfInput, header_line

#: `?` is missing, `-` is the second haplotype that a haploid lacks, and `*` marks a lack of phase.
_ALLELE = re.compile(r"[01]\*?|[?.-]|NA")
#: bcftools writes this in place of the contig.
_VARIANT = re.compile(r"(.+):\d+_[^_]+_.+")
#: From QUAL to FORMAT.
_UNSAID = ".\t.\t.\tGT"
_COMPRESSED = ("", ".gz", ".bz2", ".xz", ".zst")


def is_haps(line: str) -> bool:
    """Contig, name, position and two alleles, and then the haplotypes."""
    cells = line.replace('"', "").split(None, 50)[:50]
    calls = len(cells) > 6 and all(map(_ALLELE.fullmatch, cells[5:]))
    return calls and cells[2][0].isdigit() and not all(map(_ALLELE.fullmatch, cells))


def _sample_file(path: Path) -> Path:
    stem = re.sub(r"(\.haps?)?(\.(b?gz|bz2|xz|zst))?$", "", path.name, count=1, flags=re.IGNORECASE)
    for name in (
        f"{start}.{kind}{end}"
        for start in (stem, path.stem)
        for kind in ("sample", "samples")
        for end in _COMPRESSED
    ):
        if path.with_name(name).is_file():
            return path.with_name(name)
    raise InputError(
        f"{path} is a .haps file, and needs the names of its individuals; put their .sample file "
        "beside it, with the same name before the dot"
    )


def _identifiers(path: Path) -> list[tuple[str, str]]:
    """Each individual's two. The header and the row of column types are passed over."""
    rows = [(n, split_names(line)) for n, line in lines(path) if not line.startswith("#")]
    rows = [(number, cells) for number, cells in rows if cells]
    if not rows or heading(rows[0][1][0]) not in ("id1", "id"):
        raise InputError(f"{path} does not begin with ID_1 ID_2 missing; give a .sample file")
    second = int("id2" in map(heading, rows[0][1][1:2]))
    found = []
    for number, cells in rows[1:]:
        if len(cells) <= second:
            raise line_error(path, number, "ID_2 is missing; complete the row")
        if number != rows[1][0] or {cells[0], cells[second]} != {"0"}:
            first, other = (checked_name(cells[i], path, number) for i in (0, second))
            found.append((first, other))
    return found


def _individuals(path: Path, haplotypes: int) -> tuple[list[str], list[int]]:
    """Their names and ploidies. Identifiers that differ are a family and its member to SHAPEIT,
    and mark a haploid to Relate. The count of haplotypes shows which is meant."""
    file = _sample_file(path)
    pairs = _identifiers(file)
    if haplotypes == 2 * len(pairs):
        for names in ([b for _, b in pairs], [a for a, _ in pairs], [*map("_".join, pairs)]):
            if len(set(names)) == len(names):
                break
        return names, [2] * len(pairs)
    ploidy = [1 + (first == second) for first, second in pairs]
    if sum(ploidy) != haplotypes:
        raise InputError(
            f"{path} has {haplotypes:,} haplotypes, but {file} has {len(pairs):,} individuals; "
            "give the two files of one data set, with NA as the ID_2 of a haploid"
        )
    return [first for first, _ in pairs], ploidy


def _calls(row: Row, ploidy: list[int]) -> str:
    alleles = row.cells[5:]
    if len(alleles) != sum(ploidy):
        raise row.error(
            f"there are {len(alleles)} haplotypes, but the first line has {sum(ploidy)}; "
            "if the file was cut short, copy it again"
        )
    for allele in alleles:
        if not _ALLELE.fullmatch(allele):
            raise row.error(f"{shown(allele)} is not an allele; write 0, 1, or ? if it is missing")
    calls, remaining = [], iter(alleles)
    for copies in ploidy:
        own = [next(remaining) for _ in range(copies)]
        own = own[:1] if own[1:] == ["-"] else own
        mark = "/" if "*" in "".join(own) else "|"
        calls.append(mark.join(allele[0] if allele[0] in "01" else "." for allele in own))
    return "\t".join(calls)


def _as_vcf(path: Path) -> Iterator[tuple[int, str]]:
    ploidy: list[int] = []
    for number, line in lines(path):
        if line.startswith("#"):
            continue
        cells = line.replace('"', "").split(None, 5)
        if len(cells) < 6:
            message = "there are no haplotypes; if the file was cut short, copy it again"
            raise line_error(path, number, message)
        if not ploidy:
            names, ploidy = _individuals(path, len(cells[5].split()))
            marks = "\t".join("|" * (copies - 1) for copies in ploidy).encode()
            yield 0, header_line(names)
        text = bytearray(cells[5], "ascii", "replace")
        plain = len(text) == 2 * len(marks) + 1 and text[1::2].isspace()
        if plain and not text[::2].translate(None, b"01"):
            text[1::2] = marks
            calls = text.decode()
        else:
            calls = _calls(Row(path, number, cells[:5] + cells[5].split()), ploidy)
        contig = match[1] if (match := _VARIANT.fullmatch(cells[0])) else cells[0]
        # For an allele that is never seen, PLINK writes 0.
        other = "." if cells[4] == "0" and cells[3].isalpha() else cells[4]
        yield number, "\t".join([contig, cells[2], cells[1], cells[3], other, _UNSAID, calls])


def haps_input(path: Path) -> VcfInput:
    return VcfInput(path, "haps", _as_vcf(path))
