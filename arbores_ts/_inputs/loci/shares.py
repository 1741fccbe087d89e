"""Who reads what."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from arbores_ts._inputs.genome.contigs import contig_key
from arbores_ts._inputs.loci.inputs import Survey
from arbores_ts._inputs.loci.regions import Regions, natural, span_of
from arbores_ts._inputs.region import Region

#: The work on a locus beside its records, in bytes of a file.
_PER_LOCUS = 2000


class Task(NamedTuple):
    #: Its index among the inputs.
    file: int
    #: None for the whole file.
    contig: str | None
    #: None for the whole contig or file.
    region: Region | None
    cost: float


def _tasks(file: int, found: Survey, regions: Regions | None) -> Iterator[Task]:
    if not (found.is_complete and found.is_like_vcf):
        yield Task(file, None, None, found.size + _PER_LOCUS)
        return
    for contig, size in found.contigs.items():
        if regions is None:
            yield Task(file, contig, None, size + _PER_LOCUS)
        elif own := regions.get(contig_key(contig)):
            spans = [*map(span_of, own)]
            bases = sum(right - left for left, right in spans)
            for region, (left, right) in zip(own, spans, strict=True):
                yield Task(file, contig, region, size * (right - left) / bases + _PER_LOCUS)


def share(surveys: Sequence[Survey], regions: Regions | None, ranks: int) -> list[list[Task]]:
    """For each rank, a run of tasks of about the same cost, so that it opens few files."""
    order = sorted(range(len(surveys)), key=lambda i: natural(next(iter(surveys[i].contigs), "")))
    tasks = [task for i in order for task in _tasks(i, surveys[i], regions)]
    if len(tasks) == 1:
        return [tasks, *([] for _ in range(1, ranks))]
    ends = list(itertools.accumulate(task.cost for task in tasks))
    shares: list[list[Task]] = [[] for _ in range(ranks)]
    for task, end in zip(tasks, ends, strict=True):
        shares[min(int((end - task.cost / 2) / ends[-1] * ranks), ranks - 1)].append(task)
    return shares
