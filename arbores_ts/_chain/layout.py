"""Where the region is cut into blocks, and which rank holds which.

The cuts depend on the data and the rates, never on the number of ranks. Blocks are nearly equal in
genetic length, and a stretch without recombination is never cut. Each phase shifts the inner cuts.
"""

import math
from dataclasses import dataclass

import numpy as np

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


@dataclass(frozen=True)
class Layout:
    #: A piecewise-linear map from a position to its distance from the left end, in blocks.
    positions: np.ndarray
    distances: np.ndarray
    #: The cost of the blocks before each unshifted cut.
    costs: np.ndarray
    #: The blocks that make up a *wide* one.
    stride: int = 1

    @property
    def num_blocks(self) -> int:
        return len(self.costs) - 1

    def cuts(self, shift: float) -> np.ndarray:
        """The ends of the blocks, with the inner ones moved by at most half a block."""
        return _cuts(self.positions, self.distances, self.num_blocks, shift)

    def shares(self, size: int) -> np.ndarray:
        """Rank r of a team holds the blocks from `shares[r]` up to `shares[r + 1]`."""
        blocks, ranks = self.num_blocks, np.arange(size + 1)
        if size >= blocks:
            return np.minimum(ranks, blocks)
        even = np.interp(ranks * self.costs[-1] / size, self.costs, np.arange(blocks + 1))
        spare = np.clip(np.rint(even).astype(np.int64) - ranks, 0, blocks - size)
        return np.maximum.accumulate(spare) + ranks  # at least one block each

    def wide_blocks(self, offset: int = 0) -> np.ndarray:
        """The numbers of the cuts that end wide blocks. A rank has those that start in its own."""
        inner = np.arange(1, self.num_blocks // self.stride) * self.stride + offset % self.stride
        return np.concatenate([[0], inner, [self.num_blocks]])

    def reaches(self, size: int) -> np.ndarray:
        """By rank, the span that its blocks and its wide ones can cover, however shifted."""
        shares, lows, highs = self.shares(size), self.cuts(-0.5), self.cuts(0.5)
        ends = np.minimum(shares[1:] + 2 * (self.stride - 1), self.num_blocks)
        spans = np.column_stack([lows[shares[:-1]], highs[ends]])
        spans[np.diff(shares) == 0] = highs[-1]
        return spans


def _cuts(positions: np.ndarray, distances: np.ndarray, blocks: int, shift: float) -> np.ndarray:
    cuts = np.empty(blocks + 1, np.int64)
    cuts[1:-1] = np.interp(np.arange(1, blocks) + shift, distances, positions)
    cuts[0], cuts[-1] = positions[0], positions[-1]
    return cuts


def _density(model: Model, haplotypes: int, cuts: float) -> np.ndarray:
    """Blocks of so many cuts per base, for each row of the rates. A hot spot gets room too."""
    genetic = model.contig.rates["recombination"][:-1] * typical_scale(model.prior)
    return np.minimum(genetic / cuts, 1 / (50 * haplotypes))


def _count(model: Model, haplotypes: int, cuts: float) -> float:
    return float(np.diff(model.contig.rates["position"]) @ _density(model, haplotypes, cuts))


def _usual_cuts(haplotypes: int) -> int:
    return _USUAL if haplotypes >= _MANY_HAPLOTYPES else max(_USUAL, haplotypes)


def _default_blocks(model: Model, haplotypes: int) -> int:
    count = _count(model, haplotypes, _usual_cuts(haplotypes))
    if count >= _MANY_BLOCKS:
        count = _count(model, haplotypes, _SHORTENING * _usual_cuts(haplotypes))
    elif count < 2 and haplotypes >= _MANY_HAPLOTYPES:
        count = min(_count(model, haplotypes, _USUAL / 4), 2)
    blocks = max(int(count), 1)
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


def make_layout(model: Model, haplotypes: int, sites: np.ndarray, block_size: int | None) -> Layout:
    positions, rates = (
        model.contig.rates["position"].astype(np.float64),
        model.contig.rates["recombination"][:-1],
    )
    lengths = np.diff(positions)
    if block_size is None:
        lengths *= _density(model, haplotypes, _usual_cuts(haplotypes))
        blocks = _default_blocks(model, haplotypes)
    else:
        lengths *= rates > 0
        blocks = int(np.ceil(lengths.sum() / block_size))
        blocks = max(min(blocks, int(lengths.sum()) // _FEWEST_BASES), 1)
    distances = np.concatenate([[0], np.cumsum(lengths)]) * (blocks / (lengths.sum() or 1))
    if block_size is None and blocks > 1:
        positions, distances = _levelled(positions, distances, blocks, sites)
    cuts = _cuts(positions, distances, blocks, 0.0)
    # A site costs about a third of what an event does.
    events = np.interp(
        cuts, model.contig.rates["position"], model.contig.rates["genetic"]
    ) * typical_scale(model.prior)
    costs = events * 2 * np.log(2 * haplotypes) + np.searchsorted(sites, cuts) / 3
    stride = _wide_stride(model, haplotypes, blocks)
    return Layout(positions, distances, costs + np.arange(blocks + 1), stride)
