"""Loci that are not read from records of their own: parts of one contig, and invariant ones."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from arbores_ts._inputs import intervals
from arbores_ts._inputs.genome.contigs import contig_key
from arbores_ts._inputs.genotypes.formats import open_source
from arbores_ts._inputs.loci.inputs import Input, Survey
from arbores_ts._inputs.loci.people import People
from arbores_ts._inputs.loci.regions import Regions, span_of
from arbores_ts._inputs.loci.vcf_parts import Part
from arbores_ts._inputs.region import Region
from arbores_ts._inputs.source import Batch, Layout, Reading, Rules, Source


@dataclass
class Held:
    """A Source whose batches are in memory."""

    label: str
    format: str
    rules: Rules
    contig: str | None
    all_names: list[str]
    names: list[str]
    held_layout: Layout | None = None
    held_batches: Sequence[Batch] = ()

    def batches(self) -> Iterator[Batch]:
        return iter(self.held_batches)

    def layout(self) -> Layout:
        assert self.held_layout is not None
        return self.held_layout


def without_records(people: People, contig: str, layout: Layout | None = None) -> Held:
    return Held(people.label, "", Rules(), contig, people.all_names, people.names, layout)


def _slices(source: Source, regions: list[Region]) -> Iterator[tuple[Region, Held]]:
    """For the formats that state their own span. A region outside it is passed over."""
    spans = np.array([span_of(region) for region in regions])
    # As in a mask, position 0 goes with the first base.
    spans[spans[:, 0] == 1, 0] = 0
    batches: list[list[Batch]] = [[] for _ in regions]
    for positions, calls, alleles, ancestral, *_ in source.batches():
        first = spans[:, 1].searchsorted(positions[0], side="right")
        for i in range(first, spans[:, 0].searchsorted(positions[-1], side="right")):
            if len(positions[rows := slice(*positions.searchsorted(spans[i]))]):
                parts = positions[rows], calls[rows].copy(), alleles[rows], ancestral[rows]
                batches[i].append(Batch(*parts))
    whole = source.layout()
    about = source.label, source.format, source.rules, source.contig, source.all_names, source.names
    for region, (left, right) in zip(regions, spans.clip(whole.left, whole.right), strict=True):
        own = batches.pop(0)
        if left < right:
            unobserved = intervals.near(whole.unobserved, left, right)
            layout = dataclasses.replace(
                whole, left=int(left), right=int(right), unobserved=unobserved
            )
            yield region, Held(*about, layout, own)


def parts_of_contig(
    given: Input, found: Survey, reading: Reading, regions: Regions | None
) -> Iterator[Part]:
    """Of an input in a format that holds one contig."""
    (contig,) = found.contigs
    whole = Region(contig, contig)

    def opened(region: Region) -> Source:
        return open_source(given.data, reading._replace(region=region), label=given.label)

    if regions is None:
        yield Part(whole, contig, functools.partial(opened, whole))
    elif own := regions.get(contig_key(contig)):
        left, right = span_of(own[0])[0] - 1, span_of(own[-1])[1]
        hull = Region(f"{contig}:{left + 1}-{right - 1}", contig, left, right)
        # One that names its contig may be a piece of it, and lie outside the hull.
        for region, held in _slices(opened(hull if found.is_nameless else whole), own):
            yield Part(region, contig, functools.partial(dataclasses.replace, held))
