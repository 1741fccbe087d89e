"""Contig names, which differ between a VCF and the files that go with it."""

import functools
from collections.abc import Iterable, Iterator

from arbores_ts._errors import InputError
from arbores_ts._inputs.tables import Row
from arbores_ts._inputs.text import shown

#: Patterns for the names of columns, as `tables.heading` spells them.
CONTIG = "chr|chrom|chromosome|contig|scaffold|seqnames?|seqid|genoname"
START = "(chrom|geno|bin|window)?(start|begin|left|from)(pos|position)?(bp)?"
END = "(chrom|geno|bin|window)?(end|stop|right|to)(pos|position)?(bp)?"


@functools.lru_cache(maxsize=1024)
def contig_key(name: str) -> str:
    """What `chr1`, `Chr1` and `1` have in common, and `chrM` and `MT`. pandas may write `1.0`."""
    key = name.lower().removeprefix("chr")
    key = key.removesuffix(".0") if key[:-2].isdigit() else key
    return "mt" if key == "m" else key


def needs_contig(label: object, first: str, second: str) -> InputError:
    return InputError(
        f"{label} has several contigs ({shown(first)}, {shown(second)}) and the input names none; "
        "say which it is with --region"
    )


def on_contig(
    rows: Iterable[Row], column: int, contig: str | None, seen: list[str]
) -> Iterator[Row]:
    """The rows of one contig; of the only one, if it is None. Adds every contig met to `seen`."""
    keys: set[str] = set()
    for row in rows:
        name = row.cell(column, "contig")
        key = contig_key(name)
        if key not in keys:
            if contig is None and keys:
                raise needs_contig(row.path, seen[0], name)
            keys.add(key)
            seen.append(name)
        if contig is None or key == contig_key(contig):
            yield row
