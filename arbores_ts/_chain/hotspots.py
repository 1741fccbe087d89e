"""The stretches around the hotspots of a learned map, which get extra work.

The events of a hotspot pin its rate, and the rate pins their number, so the two wander together
only as fast as threads renew the events. Hotspots are chosen by the rates, which that work holds
fixed, and so the choice needs no correction.
"""

import numpy as np

from arbores_ts._chain.layout import typical_scale
from arbores_ts._chain.stretches import Stretches
from arbores_ts._core.model import Model
from arbores_ts._moves.mixture import Mixture
from arbores_ts._moves.recipe import HOTSPOT_ROUNDS

#: A hot cell has this many times its block's median rate, and at least this many cuts.
_OVER_MEDIAN, _LEAST_CUTS = 4.0, 1.0
#: On each side, in mutations and cuts on a lineage of one coalescent unit.
_FLANK = 0.75
#: The hottest are slowest, and weigh most in the totals. A stretch gets a round for so many cuts,
#: or in a small population for the genetic length of so many average cells.
_CUTS_PER_ROUND, _CELLS_PER_ROUND = 7.0, 24.0
#: In a span under so many bases one hotspot weighs more, and gets up to so many times the rounds.
_SHORT, _MOST_FOR_SHORT = 1e6, 3.0


def find_hotspots(model: Model, width: int, mean_rate: float, mixture: Mixture) -> Stretches:
    """For one block's model, a cell's width, the given rate and a mixture of HOTSPOT_ROUNDS."""
    rates, scale = model.rates, typical_scale(model)
    own, lengths = rates["recombination"][:-1], np.diff(rates["position"])
    order = own.argsort()  # a weighted np.quantile would take most of this function's time
    median = own[order[lengths[order].cumsum().searchsorted(lengths.sum() / 2)]]
    rows = np.flatnonzero(own > max(_OVER_MEDIAN * median, _LEAST_CUTS / (width * scale)))
    exposures, flank = rates["exposure"], _FLANK / scale
    lows, highs = exposures[rows] - flank, exposures[rows + 1] + flank
    is_apart = lows[1:] > highs[:-1]
    spans = np.column_stack(
        [np.r_[lows[:1], lows[1:][is_apart]], np.r_[highs[:-1][is_apart], highs[-1:]]]
    )
    cuts = np.diff(np.interp(spans, exposures, rates["genetic"]))[:, 0] * scale
    per_round = min(_CUTS_PER_ROUND, _CELLS_PER_ROUND * width * mean_rate * scale) or np.inf
    factor = min(max(_SHORT / (model.right - model.left), 1), _MOST_FOR_SHORT)
    rounds = factor * np.minimum(cuts / per_round, HOTSPOT_ROUNDS / _MOST_FOR_SHORT)
    rounds = np.rint(rounds).astype(np.int64)
    ends = np.interp(spans[rounds > 0].ravel(), exposures, rates["position"]).astype(np.int64)
    return Stretches(ends, mixture, rounds[rounds > 0] * (len(mixture.passes) // HOTSPOT_ROUNDS))
