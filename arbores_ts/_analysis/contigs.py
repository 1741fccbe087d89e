"""A run of several contigs, as runs of one: by the parts in which it is stored, or by contig.

A part has whole contigs. If it has several, they lie end to end, with unobserved sequence between
them that has no edges, no mutation and no recombination. Its `table` then says where each is.
"""

import dataclasses
import functools
import itertools
import operator
from collections.abc import Iterator, Sequence
from typing import Any

from arbores_ts._analysis.draws import _Chain, _Draw, _Run
from arbores_ts._run.draws import loci
from arbores_ts._run.parts import Placed
from arbores_ts._run.record import Rates, Record

View = tuple[list[_Chain], _Run]


class _Draws(Sequence[_Draw]):
    """Those of a part or a locus. They are made when asked for, as there may be very many loci."""

    def __init__(self, whole: Sequence[_Draw], part: int, place: Placed | None) -> None:
        self._whole, self._part, self._place = whole, part, place

    def __len__(self) -> int:
        return len(self._whole)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return _Draws(self._whole[key], self._part, self._place)
        return self._whole[key].part(self._part, self._place)


def parts(chains: Sequence[_Chain], run: _Run) -> Iterator[View]:
    """Each reads its rates only if they are used."""
    assert isinstance(run.source, list)
    for k, group in itertools.groupby(run.table, operator.attrgetter("part")):
        table = list(group)
        span, sites = (table[0].span[0], table[-1].span[1]), sum(x.locus.num_sites for x in table)
        record = _record(
            run.record, table[0].locus.contig if len(table) == 1 else None, span, sites
        )
        own = _Run(run.directory, record, run.source[k], table if len(table) > 1 else ())
        yield _narrowed(chains, k, None), own


def contigs(chains: Sequence[_Chain], run: _Run) -> Iterator[tuple[str, View]]:
    views = list(parts(chains, run))
    for place in run.table:
        (name, contig, left, right, _, sites), view = place.locus, views[place.part]
        if view[1].table:
            record = _record(run.record, contig, (left, right), sites)
            own = _Run(run.directory, record, functools.partial(_rates, view[1], place))
            view = _narrowed(chains, place.part, place), own
        yield name, view


def _narrowed(chains: Sequence[_Chain], part: int, place: Placed | None) -> list[_Chain]:
    return [chain._replace(draws=_Draws(chain.draws, part, place)) for chain in chains]


def _record(whole: Record, contig: str | None, span: tuple[int, int], sites: int) -> Record:
    own = {"contig": contig, "left": span[0], "right": span[1], "num_sites": sites, "parts": 0}
    return dataclasses.replace(whole, input=whole.input | own)


def _rates(part: _Run, place: Placed) -> Rates:
    return loci.rates_of(part.rates, place)
