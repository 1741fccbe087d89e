"""A run of several contigs, as runs of one: by the parts in which it is stored, or by contig.

A part has whole contigs. If it has several, they lie end to end, with unobserved sequence between
them that has no edges, no mutation and no recombination. Its `table` says where each is.
"""

import dataclasses
import functools
import itertools
import operator
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

from arbores_ts._analysis.draws import Shelf, _Chain, _Draw, _Run
from arbores_ts._analysis.layout import contig_of
from arbores_ts._run.draws import loci
from arbores_ts._run.parts import Placed
from arbores_ts._run.record import Rates, Record

View = tuple[list[_Chain], _Run]
_Entry = TypeVar("_Entry")


class ByName(dict[str, _Entry]):
    """An entry for each locus. A contig that has only one also finds it, with or without `chr`."""

    def __init__(self, entries: Iterable[tuple[str, _Entry]], run: _Run) -> None:
        super().__init__(entries)
        self._record = run.record
        self._loci: dict[str, list[str]] = {}
        for place in run.table:
            self._loci.setdefault(contig_of(place).removeprefix("chr"), []).append(place.locus.name)

    def __missing__(self, name: object) -> _Entry:
        loci = self._loci.get(name.removeprefix("chr"), []) if isinstance(name, str) else []
        if len(loci) == 1:
            return self[loci[0]]
        cause = f"{name} has {len(loci):,} loci" if loci else left_out(self._record, str(name))
        cause = cause or f"{name!r} is not a name in the run"
        raise KeyError(f"{cause}: choose one such as {next(iter(loci or self))!r}")


def left_out(record: Record, contig: str) -> str | None:
    """A clause that says why, if the input had this contig and the run does not."""
    for name, reason in record.input.get("left_out_contigs", {}).items():
        if name.removeprefix("chr") == contig.removeprefix("chr"):
            return f"{name} was left out of the run ({reason})"
    return None


class _Draws(Sequence[_Draw]):
    """Those of a part or a locus. They are made when asked for, as there may be very many loci."""

    def __init__(self, whole: Sequence[_Draw], *which: Any) -> None:
        """`which` has the arguments of `_Draw.part`."""
        self._whole, self._which = whole, which

    def __len__(self) -> int:
        return len(self._whole)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return _Draws(self._whole[key], *self._which)
        return self._whole[key].part(*self._which)


def parts(chains: Sequence[_Chain], run: _Run) -> Iterator[View]:
    """Each reads its rates only if they are used."""
    assert isinstance(run.source, list)
    for k, group in itertools.groupby(run.table, operator.attrgetter("part")):
        table = list(group)
        span, sites = (table[0].span[0], table[-1].span[1]), sum(x.locus.num_sites for x in table)
        is_packed = len(table) > 1 or table[0].offset != 0
        record = _record(run.record, None if is_packed else contig_of(table[0]), span, sites)
        yield _narrowed(chains, k), _Run(run.directory, record, run.source[k], table)


def contigs(chains: Sequence[_Chain], run: _Run) -> Iterator[tuple[str, View]]:
    views, shelf = list(parts(chains, run)), Shelf()
    for place in run.table:
        (name, _, left, right, _, sites), view = place.locus, views[place.part]
        if view[1].record.contig is None:
            record = _record(run.record, contig_of(place), (left, right), sites)
            own = _Run(run.directory, record, functools.partial(_rates, view[1], place))
            view = _narrowed(chains, place.part, place, shelf), own
        yield name, view


def some(run: _Run, table: Sequence[Placed], left: int, right: int) -> _Run:
    """The genome of these loci, which follow each other, cut to a region. Read it by its parts."""
    cut = []
    for place in table:
        start, stop = max(place.locus.left, left), min(place.locus.right, right)
        cut.append(place._replace(locus=place.locus._replace(left=start, right=stop)))
    bases = sum(place.locus.right - place.locus.left for place in cut)
    own = {"right": bases, "num_sites": sum(place.locus.num_sites for place in cut)}
    record = dataclasses.replace(run.record, input=run.record.input | own)
    return dataclasses.replace(run, record=record, table=cut)


def _narrowed(chains: Sequence[_Chain], *which: Any) -> list[_Chain]:
    return [chain._replace(draws=_Draws(chain.draws, *which)) for chain in chains]


def _record(whole: Record, contig: str | None, span: tuple[int, int], sites: int) -> Record:
    own = {"contig": contig, "left": span[0], "right": span[1], "num_sites": sites, "parts": 0}
    return dataclasses.replace(whole, input=whole.input | own)


def _rates(part: _Run, place: Placed) -> Rates:
    return loci.rates_of(part.rates, place)
