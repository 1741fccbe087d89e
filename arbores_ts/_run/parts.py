"""Where a run of several contigs keeps each one's draws: the table parts.tsv."""

import csv
import io
from collections.abc import Iterable
from typing import NamedTuple

from arbores_ts._genome import Locus
from arbores_ts._run import names

_COLUMNS = ("name", "contig", "left", "right", "sequence_length", "sites", "folder", "offset")


class Placed(NamedTuple):
    """A locus, the part whose files hold it, and what to add to its own positions there."""

    locus: Locus
    part: int
    offset: int

    @property
    def span(self) -> tuple[int, int]:
        """In the part's files."""
        return self.locus.left + self.offset, self.locus.right + self.offset


def as_text(table: Iterable[Placed]) -> str:
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter="\t", lineterminator="\n")
    writer.writerow(_COLUMNS)
    writer.writerows((*locus, names.PART.name(part), offset) for locus, part, offset in table)
    return stream.getvalue()


def from_text(text: str) -> list[Placed]:
    """ValueError if it is not such a table."""
    _, *rows = csv.reader(io.StringIO(text), delimiter="\t")
    return [
        Placed(
            Locus(name, contig or None, int(left), int(right), float(length), int(sites)),
            int(folder.removeprefix(names.PART.prefix)),
            int(offset),
        )
        for name, contig, left, right, length, sites, folder, offset in rows
    ]
