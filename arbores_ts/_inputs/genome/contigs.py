"""Contig names, which differ between a VCF and the files that go with it."""

import functools
import marshal
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Generic, TypeVar

from arbores_ts._errors import InputError
from arbores_ts._inputs.tables import Row
from arbores_ts._inputs.text import Faults, shown, some

#: Patterns for the names of columns, as `tables.heading` spells them.
CONTIG = "chr|chrom|chromosome|contig|scaffold|seqnames?|seqid|genoname"
START = "(chrom|geno|bin|window)?(start|begin|left|from)(pos|position)?(bp)?"
END = "(chrom|geno|bin|window)?(end|stop|right|to)(pos|position)?(bp)?"
#: Says by its key whether a contig may be asked for later. None if only one will be.
Wanted = Callable[[str], bool] | None
Item = TypeVar("Item")
_ALIASES = {"x": "23", "23": "x"}


class LacksContig(InputError):
    """A file has nothing for the contig. Another that was given with it may have."""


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


class ByContig(Generic[Item]):
    """Of many files, those that can bear on a contig, found without asking each."""

    def __init__(self, items: Iterable[Item], keys_of: Callable[[Item], Iterable[str] | None]):
        """`keys_of` gives None for one that may bear on any."""
        self._items = list(items)
        self._having: dict[str | None, list[int]] = defaultdict(list)
        for i, item in enumerate(self._items):
            for key in [None] if (keys := keys_of(item)) is None else keys:
                self._having[key].append(i)

    def near(self, contig: str) -> list[Item]:
        keys = None, (key := contig_key(contig)), _ALIASES.get(key)
        return [self._items[i] for i in sorted({i for k in keys for i in self._having.get(k, ())})]


class RowsByContig:
    """A table's rows, which are read once however many contigs are asked for."""

    def __init__(self, path: Path, rows: Iterable[Row], column: int, wanted: Wanted) -> None:
        self._path, self._unread, self._column, self._wanted = path, iter(rows), column, wanted
        self._faults = Faults()
        #: Each contig that has been met, by its key.
        self.names: dict[str, str] = {}
        self._alike: dict[str, list[str]] = defaultdict(list)
        #: Packed, as rows take several times the room.
        self._kept: dict[str, list[bytes]] = defaultdict(list)

    def _read(self, contig: str | None) -> None:
        asked = contig_key(contig or "")
        for row in self._unread:
            name = row.cell(self._column, "contig")
            key = contig_key(name)
            if key not in self.names:
                if contig is None and self.names:
                    raise needs_contig(self._path, next(iter(self.names.values())), name)
                self.names[key] = name
                self._alike[_letters(name)].append(name)
            if (
                contig is None
                or key == asked
                or key in _ALIASES
                or (self._wanted and self._wanted(key))
            ):
                self._kept[key].append(marshal.dumps((*row[1:-1], tuple(row.slots))))

    def _rows(self, key: str) -> Iterator[Row]:
        for packed in self._kept.get(key, ()):
            yield Row(self._path, *marshal.loads(packed))

    def on(self, contig: str | None, warnings: list[str]) -> Iterator[Row]:
        """The rows of one contig; of the only one, if it is None.

        23 serves for X or X for 23, as in PLINK, where the file has only the other.
        """
        with self._faults.remembered():
            self._read(contig)
        if contig is None:
            return self._rows(next(iter(self.names), ""))
        key = contig_key(contig)
        alike = [name for name in self._alike.get(_letters(contig), ()) if contig_key(name) != key]
        if alike and key in self.names:
            warnings.append(
                f"{self._path} has rows for {some(alike)}, which are not used, as the contig is "
                f"{shown(contig)}; if they are of that contig, rename them"
            )
        # PLINK numbers the human contigs up to 26. With more, 23 is an autosome.
        human = not any(number in self.names for number in ("27", "28", "29"))
        if key not in self.names and _ALIASES.get(key) in self.names and human:
            key = _ALIASES[key]
            warnings.append(
                f"{self._path} has no contig {shown(contig)}, so its {shown(self.names[key])} is "
                "used, as PLINK numbers the human X; if that is another contig, give the right file"
            )
        return self._rows(key)
