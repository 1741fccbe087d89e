"""Finds the change of one base in a record that is padded on either side, as in ATG to ACG."""

import functools
import heapq
import itertools
import re
from collections.abc import Iterator
from typing import Any

#: The line's number or 0, the position, and nine columns of text with `Samples` as a tenth.
Record = tuple[int, int, list[Any]]

#: From this many bases on, a record that is left out may hide variants along its span.
LONG = 20

_AA = re.compile(r"(?<![^; \"])AA=([^;|\" ]*)")


@functools.lru_cache(maxsize=4096)
def _trim(reference: str, alternatives: str) -> tuple[int, dict[str, str]] | None:
    """The offset of the base, and the new spelling of each allele. None unless the alleles that
    differ from REF in one base all do so in the same one."""
    changes = {
        allele: [i for i, base in enumerate(allele) if base != reference[i]]
        for allele in [reference, *alternatives.split(",")]
        if len(allele) == len(reference) and allele.isalpha()
    }
    offsets = {found[0] for found in changes.values() if len(found) == 1}
    if len(offsets) != 1 or reference not in changes:
        return None
    offset = offsets.pop()
    # What a deletion leaves must not pass for a base.
    spelt = {allele: "-" for allele in alternatives.split(",") if re.fullmatch("[A-Z]", allele)}
    return offset, spelt | {a: a[offset] for a, found in changes.items() if len(found) < 2}


def _trimmed(record: Record) -> Record:
    number, position, fields = record
    reference, alternatives = (re.sub('[ "]', "", text).upper() for text in fields[3:5])
    if len(reference) < 2 or (found := _trim(reference, alternatives)) is None:
        return record
    offset, spelt = found

    def ancestor(allele: str) -> str:
        if len(allele) == len(reference):
            return spelt.get(allele, ".")
        # A single base may be that of the position as it is written.
        return "." if offset and allele == reference[0] else allele

    def respell(match: re.Match[str]) -> str:
        return "AA=" + ",".join(map(ancestor, match[1].upper().split(",")))

    others = ",".join(spelt.get(allele, allele) for allele in alternatives.split(","))
    changed = [spelt[reference], others, *fields[5:7], _AA.sub(respell, fields[7])]
    if len(reference) >= LONG:
        changed[-1] += f";END={position + len(reference) - 1}"
    return number, position + offset, [*fields[:3], *changed, *fields[8:]]


def without_padding(records: Iterator[Record]) -> Iterator[Record]:
    """The records, each at the position of the base that changes, and still in order.

    A long one still shows its extent, by the text of its POS and by an END.
    """
    waiting: list[tuple[int, int, Record]] = []
    arrival = itertools.count()
    for record in records:
        if not waiting and len(record[2][3]) < 2:  # as nearly all are
            yield record
            continue
        while waiting and waiting[0][0] <= record[1]:
            yield heapq.heappop(waiting)[2]
        moved = _trimmed(record) if len(record[2][3]) > 1 else record
        if moved[1] == record[1]:
            yield moved
        else:
            heapq.heappush(waiting, (moved[1], next(arrival), moved))
    yield from (entry[2] for entry in sorted(waiting))
