"""Where the region is cut into blocks, and which rank holds which.

The cuts depend on the data and the rates, never on the number of ranks. Blocks are nearly equal in
genetic length, and a stretch without recombination is never cut. Each phase shifts the inner cuts.
A block lies in one contig, and the last of a contig ends before the cut that starts the next.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from arbores_ts._core.contig import Contig
from arbores_ts._core.model import Model
from arbores_ts._core.prior.sizes import typical_scale

#: A default block's genetic length, as the recombinations on a lineage of one coalescent unit.
#: Young nodes are long and there are more of them in a large sample, so it grows with the sample.
_USUAL = 64
#: A whole chromosome runs on many ranks, so a region of this many blocks has them shorter.
_MANY_BLOCKS, _SHORTENING = 512, 0.75
#: With this many haplotypes, few ranks would have work. So only wide blocks grow with the sample,
#: and a region of half the usual length is cut in two. Fewer haplotypes would mix worse for it.
_MANY_HAPLOTYPES = 500
#: Blocks shorter than this many bases would leave no room between their end trees.
_FEWEST_BASES = 8
#: Among many contigs the map from positions to blocks has so many points in a block, and no more,
#: as every rank holds all of it.
_KNOTS = 16


@dataclass(frozen=True)
class Layout:
    #: A piecewise-linear map from a position to its distance from the left end, in blocks.
    positions: np.ndarray
    distances: np.ndarray
    #: The cost of the blocks before each unshifted cut.
    costs: np.ndarray
    #: Rows of each contig's ends, and the number of each one's first block, and then of all blocks.
    contigs: np.ndarray
    firsts: np.ndarray
    #: The blocks that make up a *wide* one.
    stride: int = 1

    @property
    def num_blocks(self) -> int:
        return len(self.costs) - 1

    @functools.cached_property
    def contig_of_blocks(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.contigs)), np.diff(self.firsts))

    @functools.cached_property
    def inner(self) -> np.ndarray:
        """The numbers of the cuts that lie within a contig."""
        return np.flatnonzero(np.diff(self.contig_of_blocks) == 0) + 1

    @functools.cached_property
    def stretching(self) -> np.ndarray:
        """By block, how much a shift of 1 lengthens it, in blocks: 1, -1 or 0."""
        return np.diff(np.isin(np.arange(self.num_blocks + 1), self.inner).astype(np.int64))

    def cuts(self, shift: float) -> np.ndarray:
        """The blocks' left ends and the last one's right. Inner ones move by up to half a block."""
        cuts = np.empty(self.num_blocks + 1, np.int64)
        cuts[self.inner] = np.interp(self.inner + shift, self.distances, self.positions)
        cuts[self.firsts[:-1]], cuts[-1] = self.contigs[:, 0], self.contigs[-1, 1]
        return cuts

    def spans(self) -> np.ndarray:
        """Rows of the ends of the unshifted blocks."""
        cuts, rights = self.cuts(0.0), self.contigs[self.contig_of_blocks, 1]
        return np.column_stack([cuts[:-1], np.minimum(cuts[1:], rights)])

    def is_cut(self) -> np.ndarray:
        """By block, whether its contig has others."""
        return np.diff(self.firsts)[self.contig_of_blocks] > 1

    def shares(self, size: int) -> np.ndarray:
        """Rank r of a team holds the blocks from `shares[r]` up to `shares[r + 1]`."""
        return share_out(self.costs, size)

    def wide_blocks(self, offset: int = 0) -> np.ndarray:
        """The numbers of the cuts that end wide blocks. A rank has those that start in its own."""
        places = np.arange(self.num_blocks) - self.firsts[self.contig_of_blocks]
        turns, rest = np.divmod(places - offset % self.stride, self.stride)
        count = np.diff(self.firsts)[self.contig_of_blocks] // self.stride
        is_first = (places == 0) | ((rest == 0) & (turns > 0) & (turns < count))
        return np.append(np.flatnonzero(is_first), self.num_blocks)

    def reaches(self, size: int) -> np.ndarray:
        """By rank, the span that its blocks and its wide ones can cover, however shifted."""
        shares, lows, highs = self.shares(size), self.cuts(-0.5), self.cuts(0.5)
        ends = np.minimum(shares[1:] + 2 * (self.stride - 1), self.num_blocks)
        spans = np.column_stack([lows[shares[:-1]], highs[ends]])
        spans[np.diff(shares) == 0] = highs[-1]
        return spans


def share_out(costs: np.ndarray, size: int) -> np.ndarray:
    """The first block of so many even shares, and the end. `costs` are those before each cut."""
    blocks, ranks = len(costs) - 1, np.arange(size + 1)
    if size >= blocks:
        return np.minimum(ranks, blocks)
    even = np.interp(ranks * costs[-1] / size, costs, np.arange(blocks + 1))
    spare = np.clip(np.rint(even).astype(np.int64) - ranks, 0, blocks - size)
    return np.maximum.accumulate(spare) + ranks  # at least one block each


def _density(model: Model, haplotypes: int, cuts: float) -> np.ndarray:
    """Blocks of so many cuts per base, for each row of the rates. A hot spot gets room too."""
    genetic = model.contig.rates["recombination"][:-1] * typical_scale(model.prior)
    return np.minimum(genetic / cuts, 1 / (50 * haplotypes))


def _count(model: Model, haplotypes: int, cuts: float) -> float:
    return float(np.diff(model.contig.rates["position"]) @ _density(model, haplotypes, cuts))


def _usual_cuts(haplotypes: int) -> int:
    return _USUAL if haplotypes >= _MANY_HAPLOTYPES else max(_USUAL, haplotypes)


def usual_blocks(model: Model, haplotypes: int) -> float:
    return _count(model, haplotypes, _usual_cuts(haplotypes))


def _default_blocks(model: Model, haplotypes: int, in_genome: float | None) -> int:
    count = usual_blocks(model, haplotypes)
    if (in_genome or count) >= _MANY_BLOCKS:
        count = _count(model, haplotypes, _SHORTENING * _usual_cuts(haplotypes))
    elif count < 2 and haplotypes >= _MANY_HAPLOTYPES and in_genome is None:
        count = min(_count(model, haplotypes, _USUAL / 4), 2)
    blocks = max(int(count), 1)
    if in_genome is not None:
        return blocks
    step = 1 << max(blocks.bit_length() - 3, blocks > 1)
    return blocks // step * step  # a round number divides evenly among ranks


def _wide_stride(model: Model, haplotypes: int, blocks: int) -> int:
    """The blocks in a wide one, which outlasts most nodes. A large sample has long ones."""
    count = _count(model, haplotypes, _SHORTENING * max(_USUAL, haplotypes))
    return math.ceil(blocks / max(count, 1))


def _levelled(
    positions: np.ndarray, distances: np.ndarray, blocks: int, sites: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Shorten blocks a little where sites are dense, as trees there are tall and cost more."""
    marks = np.linspace(0, blocks, 4 * blocks + 1)
    edges = np.interp(marks, distances, positions)
    counts = np.diff(np.searchsorted(sites, edges)) + 1
    reached = np.cumsum([0, *np.clip((counts / counts.mean()) ** 0.8, 0.8, 1.25)])
    finer = np.union1d(positions, edges)
    before = np.interp(finer, positions, distances)
    return finer, np.interp(before, marks, reached * (blocks / reached[-1]))


def _distances(
    model: Model,
    haplotypes: int,
    sites: np.ndarray,
    block_size: int | None,
    in_genome: float | None = None,
) -> tuple[np.ndarray, np.ndarray, int]:
    """The map from positions to blocks for one contig, and the number of those."""
    rates = model.contig.rates
    positions = rates["position"].astype(np.float64)
    lengths = np.diff(positions)
    if block_size is None:
        lengths *= _density(model, haplotypes, _usual_cuts(haplotypes))
        blocks = _default_blocks(model, haplotypes, in_genome)
    else:
        lengths *= rates["recombination"][:-1] > 0
        blocks = int(np.ceil(lengths.sum() / block_size))
        blocks = max(min(blocks, int(lengths.sum()) // _FEWEST_BASES), 1)
    distances = np.concatenate([[0], np.cumsum(lengths)]) * (blocks / (lengths.sum() or 1))
    if block_size is None and blocks > 1:
        positions, distances = _levelled(positions, distances, blocks, sites)
    return positions, distances, blocks


def _with_costs(
    layout: Layout, model: Model, haplotypes: int, sites: np.ndarray, each: float
) -> Layout:
    """In events. A site costs about a third of one, and a block so many by itself."""
    cuts, rates = layout.cuts(0.0), model.contig.rates
    events = np.interp(cuts, rates["position"], rates["genetic"]) * typical_scale(model.prior)
    costs = events * 2 * np.log(2 * haplotypes) + np.searchsorted(sites, cuts) / 3
    return replace(layout, costs=costs + each * np.arange(len(cuts)))


def make_layout(model: Model, haplotypes: int, sites: np.ndarray, block_size: int | None) -> Layout:
    """For a run of one contig."""
    *points, blocks = _distances(model, haplotypes, sites, block_size)
    contigs = np.array([model.contig[:2]]), np.array([0, blocks])
    stride = _wide_stride(model, haplotypes, blocks)
    layout = Layout(points[0], points[1], np.zeros(blocks + 1), *contigs, stride)
    return _with_costs(layout, model, haplotypes, sites, 1)


def layout_of_part(
    model: Model,
    haplotypes: int,
    sites: np.ndarray,
    block_size: int | None,
    contigs: np.ndarray,
    in_genome: float,
) -> Layout:
    """For some of a genome's contigs. All together have so many `usual_blocks`."""
    rates, counts, stride = model.contig.rates, np.ones(len(contigs), np.int64), 1
    rows, own_sites = rates["position"].searchsorted(contigs), sites.searchsorted(contigs)
    cuts = np.diff(rates["genetic"][rows])[:, 0] * typical_scale(model.prior)
    is_long = np.diff(contigs)[:, 0] > block_size if block_size else cuts > _USUAL
    knots, added = [(np.empty(0), np.empty(0))], 0
    for i in np.flatnonzero(is_long).tolist():
        left, right = contigs[i].tolist()
        one = model._replace(contig=Contig(left, right, rates[rows[i, 0] : rows[i, 1] + 1]))
        positions, distances, blocks = _distances(
            one, haplotypes, sites[slice(*own_sites[i])], block_size, in_genome
        )
        marks = np.linspace(0, blocks, _KNOTS * blocks + 1)
        knots.append((np.interp(marks, distances, positions), marks + i + added))
        counts[i], added = blocks, added + blocks - 1
        stride = max(stride, _wide_stride(one, haplotypes, blocks))
    knots[0] = contigs[:1, 0] * 1.0, np.zeros(1)
    positions, distances = map(np.concatenate, zip(*knots, strict=True))
    firsts = np.append(0, counts.cumsum())
    layout = Layout(positions, distances, np.zeros(firsts[-1] + 1), contigs, firsts, stride)
    return _with_costs(layout, model, haplotypes, sites, 1 + haplotypes / 8)


def joined_layouts(parts: Sequence[Layout]) -> Layout:
    if len(parts) == 1:
        return parts[0]
    before = np.cumsum([0, *(part.num_blocks for part in parts)])
    return Layout(
        np.concatenate([part.positions for part in parts]),
        np.concatenate(
            [part.distances + first for part, first in zip(parts, before, strict=False)]
        ),
        np.concatenate([[0], *(np.diff(part.costs) for part in parts)]).cumsum(),
        np.concatenate([part.contigs for part in parts]),
        np.concatenate([[0], *(np.diff(part.firsts) for part in parts)]).cumsum(),
        max(part.stride for part in parts),
    )
