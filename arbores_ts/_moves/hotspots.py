"""The stretches around the hotspots of a learned map, which get extra work.

The events of a hotspot pin its rate, and the rate pins their number, so the two wander together
only as fast as threads renew the events. Hotspots are chosen by the rates, which that work holds
fixed, and so the choice needs no correction.
"""

import numpy as np

from arbores_ts._core.batch import Batch, block_at
from arbores_ts._core.compiling.jit import entry, kernel
from arbores_ts._core.maths import float_bits

#: A hot cell has this many times its block's median rate.
_OVER_MEDIAN = 4.0


@kernel
def _median_rate(rates: np.ndarray) -> float:
    """Over the bases, by bisection on the rates' bits. A sort would be slow to compile."""
    low, high, median = -1, float_bits(np.inf), 0.0
    while high - low > 1:
        middle, bases, highest = low + (high - low) // 2, 0, 0.0
        for row in range(len(rates) - 1):
            if float_bits(rates[row].recombination) <= middle:
                bases += rates[row + 1].position - rates[row].position
                highest = max(highest, rates[row].recombination)
        if 2 * bases >= rates[-1].position - rates[0].position:
            high, median = float_bits(highest), highest
        else:
            low = middle
    return median


@kernel
def _reach(rates: np.ndarray, row: int, exposure: float) -> tuple[int, float]:
    """The position and the genetic length at which the exposure is reached, near a row."""
    while row > 0 and rates[row].exposure > exposure:
        row -= 1
    while row + 1 < len(rates) and rates[row + 1].exposure <= exposure:
        row += 1
    own, bases = rates[row], 0.0
    if row + 1 < len(rates) and exposure > own.exposure:
        bases = (exposure - own.exposure) / (own.recombination + own.mutation)
    return own.position + int(bases), own.genetic + bases * own.recombination


@entry
def find_hotspots(batch: Batch, least: float, flank: float) -> tuple[np.ndarray, np.ndarray]:
    """The stretches' ends as rows, and their genetic lengths. Each block must have its own rates.

    A hot cell has over the `least` rate, and its stretch has this exposure on either side.
    """
    spans, lengths, count = np.empty((len(batch.rates), 2), np.int64), np.empty(len(batch.rates)), 0
    for i in range(len(batch.contigs)):
        path, _, model = block_at(batch, i)
        rates, reached, start = model.contig.rates, -np.inf, 0.0
        floor = max(_OVER_MEDIAN * _median_rate(rates), least)
        for row in range(len(rates) - 1):
            if rates[row].recombination > floor:
                if rates[row].exposure - flank > reached:
                    spans[count, 0], start = _reach(rates, row, rates[row].exposure - flank)
                    count += 1
                reached = rates[row + 1].exposure + flank
                right, end = _reach(rates, row, reached)
                spans[count - 1, 1], lengths[count - 1] = min(right, path.right), end - start
    return spans[:count], lengths[:count]
