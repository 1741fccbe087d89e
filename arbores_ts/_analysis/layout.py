"""Where the contigs of a part lie, and the windows along them."""

import math
from collections.abc import Sequence

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._run.parts import Placed

#: The most windows of the default size, in one contig and in a genome.
WINDOWS, GENOME_WINDOWS = 100, 500
#: In a genome's table, a shorter contig is by default one window.
SHORT_CONTIG = 10_000


def window_size(size: float | None, bases: int, most: int) -> int:
    """`size` once checked, or by default the least round one that gives so many windows."""
    if size is None:
        least = max(bases / (most + 1), 1)
        power = 10 ** math.floor(math.log10(least))
        size = next(step * power for step in (1, 2, 5, 10) if step * power >= least)
    if not 1 <= size < math.inf or size != int(size):
        raise InputError(f"the window size {size} must be a whole number of bases, 1 or more")
    return min(int(size), 2**62)


def cut(left: int, right: int, size: int) -> np.ndarray:
    """Boundaries at the multiples of `size`; a sliver at either end joins its neighbour.

    The region 1-100000 would otherwise end in a window of one base.
    """
    size = min(size, right)
    inner = np.arange((left // size + 1) * size, right, size)
    inner = inner[10 * np.minimum(inner - left, right - inner) >= size]
    return np.concatenate([[left], inner, [right]])


class Layout:
    """Positions are those of the part's files. A run of one contig is a part with no offset."""

    def __init__(self, table: Sequence[Placed]) -> None:
        self.table = table
        self.lefts, self.rights = np.array([place.span for place in table], np.int64).T
        self.offsets = np.array([place.offset for place in table], np.int64)
        self.contigs = np.array([contig_of(place) for place in table], object)
        self.lengths = self.rights - self.lefts

    def index(self, positions: np.ndarray) -> np.ndarray:
        """The contig that holds each position, or else the one before."""
        return np.maximum(self.lefts.searchsorted(positions, "right") - 1, 0)

    def holds(self, positions: np.ndarray) -> np.ndarray:
        return (self.lefts[0] <= positions) & (positions < self.rights[self.index(positions)])

    def own(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each one's contig, and its position there."""
        index = self.index(positions)
        return self.contigs[index], positions - self.offsets[index]

    def count(self, positions: np.ndarray) -> np.ndarray:
        """The number of the contigs' bases to the left of each position."""
        index, before = self.index(positions), np.cumsum(self.lengths) - self.lengths
        return before[index] + np.clip(positions - self.lefts[index], 0, self.lengths[index])

    def means(self, mass: np.ndarray, windows: np.ndarray) -> np.ndarray:
        """Over the contigs' bases in each window, of a rate whose sums up to them are `mass`."""
        return np.diff(mass) / np.maximum(np.diff(self.count(windows)), 1)

    def windows(self, size: int, whole_under: int = 0) -> np.ndarray:
        """Those of each contig, with one for the stretch between two."""
        each = (
            x.span if length < whole_under else cut(x.locus.left, x.locus.right, size) + x.offset
            for x, length in zip(self.table, self.lengths, strict=True)
        )
        return np.concatenate(list(each))

    def joined_windows(self, size: int) -> np.ndarray:
        """Likewise, but short contigs share a window, and none lies between two contigs."""
        starts = self.windows(size)
        starts = starts[self.holds(starts)]
        is_long = self.lengths[self.index(starts)] >= size
        is_new = np.diff(self.count(starts) // size, prepend=-1) > 0
        return np.append(starts[is_new | is_long | np.roll(is_long, 1)], self.rights[-1])


def contig_of(place: Placed) -> str:
    return place.locus.contig or place.locus.name
