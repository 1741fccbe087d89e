"""A genome in *parts*: runs of whole contigs, each of which one rank plans.

The chain sees all contigs on one axis. There each begins a region of the map, so that a map, a mask
and the streams of random numbers, which all go by position, keep them apart.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from arbores_ts._genome import Locus
from arbores_ts._moves.parameters.cells import CELLS
from arbores_ts._parallel.team import Team
from arbores_ts._problem import Problem

Value = TypeVar("Value")
#: The bases in a cell of the map, as in a typical hotspot.
CELL_BASES = 2000
#: A contig with this share of the genome and this many bases is a part by itself. Others are
#: gathered until they have that share and the last number, as each part has files of its own.
_SHARE, _ALONE, _GATHERED = 0.01, 100_000, 1_000_000


def axis_offsets(loci: Sequence[Locus]) -> list[int]:
    """What to add to each one's own positions."""
    offsets, start, region = [], 0, CELLS * CELL_BASES
    for locus in loci:
        offsets.append(start - locus.left // CELL_BASES * CELL_BASES)
        start = ((locus.right + offsets[-1]) // region + 1) * region
    return offsets


def group_loci(loci: Sequence[Locus]) -> list[range]:
    """Those of each part."""
    lengths = [locus.right - locus.left for locus in loci]
    share, firsts, held, was_alone = _SHARE * sum(lengths), list[int](), 0, True
    for i, length in enumerate(lengths):
        is_alone = length >= max(share, _ALONE)
        if is_alone or was_alone or held >= max(share, _GATHERED):
            firsts, held = [*firsts, i], 0
        held, was_alone = held + length, is_alone
    return list(itertools.starmap(range, itertools.pairwise([*firsts, len(loci)])))


class Parts(NamedTuple):
    """The ranks that have parts, and this one's by number, on the axis. Methods are collective."""

    team: Team
    own: Mapping[int, Problem]

    @property
    def example(self) -> Problem:
        """For what all parts share. Not collective."""
        return next(iter(self.own.values()))

    def gather(self, values: Mapping[int, Value]) -> list[Value]:
        """Given one for each of this rank's parts, those of all, in order."""
        found = {k: v for theirs in self.team.allgather(values) for k, v in theirs.items()}
        return [found[k] for k in range(len(found))]

    def each(self, function: Callable[[Problem], Value]) -> list[Value]:
        return self.gather({k: function(problem) for k, problem in self.own.items()})

    def total(self, function: Callable[[Problem], Any]) -> Any:
        """Added up in an order that does not depend on the ranks."""
        return sum(self.each(function))
