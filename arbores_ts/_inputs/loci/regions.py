"""The loci of a regions file, and the order of loci."""

import functools
import itertools
import re
from typing import Any

from arbores_ts._errors import InputError
from arbores_ts._inputs.genome.contigs import contig_key
from arbores_ts._inputs.genome.masks import Bed
from arbores_ts._inputs.limits import MAX_POSITION
from arbores_ts._inputs.region import Region
from arbores_ts._inputs.tables import Row
from arbores_ts._inputs.text import checked_name, local_file, shown, some

#: By `contig_key`, in order. Each has both its ends, and its name as its text.
Regions = dict[str, list[Region]]


@functools.lru_cache(maxsize=1024)
def natural(contig: str) -> tuple[Any, ...]:
    """Sorts chr2 before chr10."""
    key = contig_key(contig)
    parts = re.split("([0-9]{1,100})", key)
    return tuple(int(part) if i % 2 else part for i, part in enumerate(parts)), key


def span_of(region: Region) -> tuple[int, int]:
    return region.left or 0, region.right or MAX_POSITION + 1


def _named(contig: str, left: int, right: int) -> Region:
    return Region(f"{contig}:{left}-{right - 1}", contig, left, right)


def _without_overlaps(found: list[tuple[Region, Row]]) -> list[Region]:
    """A row that is repeated counts once."""
    found.sort(key=lambda each: (span_of(each[0]), each[0].text))
    for (before, other), (region, row) in itertools.pairwise(found):
        if span_of(region) != span_of(before) and span_of(region)[0] < span_of(before)[1]:
            raise row.error(
                f"the locus {shown(region.text)} overlaps that of line {other.line}, so their "
                "bases would count twice; join such rows, as with bedtools merge"
            )
    return [next(same) for _, same in itertools.groupby((each for each, _ in found), span_of)]


def read_regions(value: object, within: Region) -> Regions:
    """The parts of the rows that lie `within` --region."""
    path = local_file(value, "--regions-file")
    found: dict[str, list[tuple[Region, Row]]] = {}
    for row, contig, start, end in Bed(path, set()).intervals():
        if start == end:
            raise row.error(
                "the locus ends where it starts, and so has no bases; BED counts from 0, so if "
                "the file counts from 1, subtract 1 from each start"
            )
        if not checked_name(contig, path, row.line):
            raise row.error("the contig is missing; complete the row")
        found.setdefault(contig_key(contig), []).append((_named(contig, start + 1, end + 1), row))
    if not found:
        raise InputError(f"--regions-file {path} has no loci; give rows of contig, start and end")
    regions = {key: _without_overlaps(found[key]) for key in sorted(found, key=natural)}
    if within == Region():
        return regions
    left, right = span_of(within)
    chosen: Regions = {}
    for key, own in regions.items():
        for region in own if within.contig is None or key == contig_key(within.contig) else ():
            start, stop = max(span_of(region)[0], left), min(span_of(region)[1], right)
            if start < stop:
                chosen.setdefault(key, []).append(_named(str(region.contig), start, stop))
    if not chosen:
        names = some([own[0].text for own in regions.values()])
        raise InputError(
            f"--region {within.text} holds none of the loci of {path} (such as {names}); choose "
            "a region there"
        )
    return chosen
