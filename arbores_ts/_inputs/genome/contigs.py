"""Contig names, which differ between a VCF and the files that go with it."""

import functools
import re
from collections.abc import Iterable, Iterator

from arbores_ts._errors import InputError
from arbores_ts._inputs.tables import Row
from arbores_ts._inputs.text import shown, some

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


def _letters(name: str) -> str:
    """What `chr1` also has in common with `chr_1` and `Chrom01`."""
    return re.sub(r"^(chromosome|chrom|chr?)?[\W_]*0*|[\W_]+$", "", name.lower())


def needs_contig(label: object, first: str, second: str) -> InputError:
    return InputError(
        f"{label} has several contigs ({shown(first)}, {shown(second)}) and the input names none; "
        "say which it is with --region"
    )


def on_contig(
    rows: Iterable[Row],
    column: int,
    contig: str | None,
    seen: list[str],
    warnings: list[str],
) -> Iterator[Row]:
    """The rows of one contig; of the only one, if it is None. Adds every contig met to `seen`.

    23 serves for X or X for 23, as in PLINK, where the file has only the other.
    """
    keys: set[str] = set()
    wanted = None if contig is None else contig_key(contig)
    letters = _letters(contig or "")
    alias, stand_ins = {"x": "23", "23": "x"}.get(wanted or ""), []
    for row in rows:
        name = row.cell(column, "contig")
        key = contig_key(name)
        if key not in keys:
            if contig is None and keys:
                raise needs_contig(row.path, seen[0], name)
            keys.add(key)
            seen.append(name)
        if contig is None or key == wanted:
            yield row
        elif key == alias:
            stand_ins.append(row)
    alike = [name for name in seen if wanted != contig_key(name) and _letters(name) == letters]
    if alike and wanted in keys:
        warnings.append(
            f"{row.path} has rows for {some(alike)}, which are not used, as the contig is "
            f"{shown(contig or '')}; if they are of that contig, rename them"
        )
    # PLINK numbers the human contigs up to 26. With more, 23 is an autosome.
    human = not keys & {"27", "28", "29"}
    if stand_ins and wanted not in keys and human:
        row = stand_ins[0]
        warnings.append(
            f"{row.path} has no contig {shown(contig or '')}, so its {shown(row.cells[column])} is "
            "used, as PLINK numbers the human X; if that is another contig, give the right file"
        )
        yield from stand_ins
