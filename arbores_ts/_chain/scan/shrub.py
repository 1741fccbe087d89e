"""A starting state with few recombinations, after SHRUB (Song, Wu and Gusfield 2005).

Going back in time, a site whose derived allele is left in one row is a mutation, and drops out. Any
row can leave as a mosaic of the others over the sites that remain, at one recombination for each
switch. The ancestral sequence is one more row, which stays to the end. What remains depends only on
the set of rows, so a beam search over these sets finds a cheap order in which to take them out.
"""

import bisect
import operator
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import tskit

from arbores_ts._chain.start.init import read_path
from arbores_ts._core.data.sites import Sites
from arbores_ts._core.genealogy.path import Path
from arbores_ts._core.model import Model
from arbores_ts._core.prior.sizes import times_of

#: The beam is as wide as this many looks at an allele allow, and at most _WIDEST.
_EFFORT = 1_000_000
_WIDEST = 64


class _Site(NamedTuple):
    position: int
    #: The set of rows with the derived allele.
    carriers: int


class _Piece(NamedTuple):
    """From the site at `position` on, a row copies any one of the set `donors`."""

    position: int
    donors: int


def _members(rows: int) -> list[int]:
    return [row for row in range(rows.bit_length()) if rows >> row & 1]


def _remaining(sites: list[_Site], rows: int) -> list[_Site]:
    return [site for site in sites if (site.carriers & rows).bit_count() > 1]


def _mosaic(sites: list[_Site], rows: int, row: int) -> list[_Piece]:
    """The fewest pieces: each goes on until no donor fits the next site."""
    donors = others = rows ^ 1 << row
    pieces, start = [], 0
    for position, carriers in sites:
        alike = carriers if carriers >> row & 1 else ~carriers
        if not donors & alike:
            pieces.append(_Piece(start, donors))
            start, donors = position, others
        donors &= alike
    return [*pieces, _Piece(start, donors)]


def _removal_order(sites: list[_Site], haplotypes: int, rng: np.random.Generator) -> list[int]:
    width = min(max(_EFFORT // (haplotypes**2 * len(sites) + 1), 1), _WIDEST)
    beam: dict[int, tuple[int, float, list[int]]] = {(2 << haplotypes) - 1: (0, 0.0, [])}
    for _ in range(haplotypes):
        found: dict[int, tuple[int, float, list[int]]] = {}
        for rows, (cost, _, order) in beam.items():
            remaining = _remaining(sites, rows)
            switches = {row: len(_mosaic(remaining, rows, row)) - 1 for row in _members(rows)[:-1]}
            # Equal rows coalesce first, or an older node could come between them for good.
            for row in [row for row, count in switches.items() if count == 0] or switches:
                new = cost + switches[row], rng.random(), [*order, row]
                found[rows ^ 1 << row] = min(new, found.get(rows ^ 1 << row, new))
        beam = dict(sorted(found.items(), key=operator.itemgetter(1))[:width])
    return beam[1 << haplotypes][2]


def _open_positions(model: Model, low: int, high: int) -> Iterator[int]:
    """The positions in (low, high] that a recombination can have, from the right."""
    starts = model.contig.rates["position"]
    for row in range(starts.searchsorted(high) - 1, starts.searchsorted(low, "right") - 2, -1):
        if model.contig.rates["recombination"][row] > 0:
            yield from range(min(starts[row + 1], high), max(starts[row], low), -1)


def _place_switch(
    model: Model, earliest: int, gap: tuple[int, int], taken: set[int], rng: np.random.Generator
) -> int | None:
    """A free position after `earliest`: in the gap, where a scan would put it, if there is room."""
    pick = int(rng.integers(*gap)) + 1
    for low, high in (gap[0], pick), (pick, gap[1]), (earliest, gap[0]):
        for position in _open_positions(model, max(low, earliest), high):
            if position not in taken:
                taken.add(position)
                return int(position)
    return None


def _copying(
    sites: list[_Site], haplotypes: int, model: Model, rng: np.random.Generator
) -> list[tuple[int, list[int], list[int]]] | None:
    """Each row in order of leaving, with the left ends of its pieces and their donors."""
    positions = [site.position for site in sites]
    previous = dict(zip(positions[1:], positions, strict=False))
    rows, taken, result = (2 << haplotypes) - 1, set[int](), []
    for row in _removal_order(sites, haplotypes, rng):
        sites = _remaining(sites, rows)
        pieces = _mosaic(sites, rows, row)
        lefts, donors = [model.contig.left], [int(rng.choice(_members(p.donors))) for p in pieces]
        for (position, _), donor in zip(pieces[1:], donors[1:], strict=True):
            # The donor fails at an earlier site, or the piece before would have been longer.
            i = bisect.bisect_left(sites, (position,)) - 1
            while not (sites[i].carriers >> row ^ sites[i].carriers >> donor) & 1:
                i -= 1
            earliest = max(lefts[-1], sites[i].position)
            left = _place_switch(model, earliest, (previous[position], position), taken, rng)
            if left is None:
                return None
            lefts.append(left)
        result.append((row, lefts, donors))
        rows ^= 1 << row
    return result


def _derived(sites: Sites) -> list[_Site]:
    """Where either allele may be ancestral, the first haplotype's is taken to be."""
    prior = sites.table["prior"]
    ancestral = np.where(prior[:, 0] == prior[:, 1], sites.genotypes[:, 0], prior.argmax(axis=1))
    carriers = (sites.genotypes != ancestral[:, None]) @ (1 << np.arange(sites.genotypes.shape[1]))
    return list(map(_Site, sites.table["position"].tolist(), carriers.tolist()))


def shrub_start(sites: Sites, model: Model, key: int) -> Path | None:
    """None if the recombinations find no room, as between adjacent sites."""
    rng, haplotypes = np.random.default_rng(key % 2**64), sites.genotypes.shape[1]
    copying = _copying(_derived(sites), haplotypes, model, rng)
    if copying is None:
        return None
    # A row leaves at about the hazard at which the coalescent loses that lineage.
    slots = [2 / lineages - 2 / (haplotypes + 1) for lineages in range(haplotypes + 1, 0, -1)]
    tables = tskit.TableCollection(model.contig.right)
    for _ in range(haplotypes):
        tables.nodes.add_row(tskit.NODE_IS_SAMPLE)
    joins = [
        [tables.nodes.add_row(time=rng.uniform(*slots[i : i + 2])) for _ in lefts]
        for i, (_, lefts, _) in enumerate(copying)
    ]
    ends = [*sorted({left for _, lefts, _ in copying for left in lefts}), model.contig.right]
    for left, right in zip(ends, ends[1:], strict=False):
        tops = {row: row for row in range(haplotypes)}  # the ancestor's lineage starts out empty
        for (row, lefts, donors), nodes in zip(copying, joins, strict=True):
            piece = bisect.bisect_right(lefts, left) - 1
            for lineage in {row, donors[piece]} & tops.keys():
                tables.edges.add_row(left, right, nodes[piece], tops[lineage])
            tops[donors[piece]] = nodes[piece]
    tables.sort()
    tables.nodes.time = times_of(model.prior, tables.nodes.time)
    return read_path(tables.tree_sequence(), model, haplotypes, rng)
