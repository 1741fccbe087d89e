"""The loci of a part, moved together so that each begins where the one before ends."""

import numpy as np

from arbores_ts._analysis.learned import RateMap


class Loci:
    """The first stays where it is, so a part that is one contig keeps its own coordinates."""

    def __init__(self, spans: np.ndarray) -> None:
        self._edges = spans.ravel()
        self._shifts = np.cumsum(np.append(0, spans[1:, 0] - spans[:-1, 1]))
        #: Where each begins once it is moved, and where the last ends.
        self.bounds = np.append(spans[:, 0] - self._shifts, spans[-1, 1] - self._shifts[-1])

    def moved(self, positions: np.ndarray) -> np.ndarray:
        return positions - np.interp(positions, self._edges, np.repeat(self._shifts, 2))

    def restored(self, positions: np.ndarray) -> np.ndarray:
        return positions + self._shifts[self.bounds[1:-1].searchsorted(positions, "right")]

    def moved_map(self, rates: RateMap) -> RateMap:
        if len(self._shifts) == 1:
            return rates
        position = self.moved(rates.position)
        return RateMap(np.unique(position), rates.rate[np.diff(position) > 0])
