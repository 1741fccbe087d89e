"""Watch a learned size history and map: the log size of each epoch, and log rates in windows."""

from typing import NamedTuple

import numpy as np

from arbores_ts._analysis import learned
from arbores_ts._analysis.draws import _Draw
from arbores_ts._analysis.observed import Observed
from arbores_ts._analysis.posterior import Posterior

HOTSPOT = "hotspot_rate"

_WINDOW = 10_000
#: The hottest windows are watched apart, as they mix worst and the rest would outvote them.
_HOTTEST, _OTHERS = 10, 100


class Watched(NamedTuple):
    """Values by chain, draw and quantity, and the columns that say where or when each is."""

    values: np.ndarray
    labels: dict[str, np.ndarray]


class ParameterProbes:
    """It holds no map and no draw, as it goes to every rank."""

    def __init__(self, posterior: Posterior, observed: Observed) -> None:
        self._times = learned.epoch_ends(posterior) if learned.learns_size(posterior) else None
        self._windows = observed.windows(_WINDOW) if learned.learns_map(posterior) else None

    def measure(self, draw: _Draw) -> np.ndarray:
        """The sizes, and then the rate of every window."""
        if self._times is None and self._windows is None:
            return np.empty(0)
        own = draw.read_parameters()
        parts = [] if self._times is None else [own[learned.SIZE]]
        if self._windows is not None:
            rates = learned.RateMap(own["recombination_positions"], own[learned.MAP])
            parts.append(rates.means(self._windows))
        return np.concatenate(parts, dtype=np.float32)

    def choose(self, values: np.ndarray) -> dict[str, Watched]:
        """What to judge of the measures, which are by chain and draw."""
        watched = {}
        if self._times is not None:
            sizes, values = np.split(values, [len(self._times) - 1], axis=2)
            when = {"time_start": self._times[:-1], "time_end": self._times[1:]}
            watched[learned.SIZE] = Watched(np.log(sizes, dtype=float), when)
        if self._windows is not None:
            free = np.flatnonzero(values.min(axis=(0, 1)) > 0)  # a given rate of 0 stays 0
            ranked = free[np.argsort(-values.mean(axis=(0, 1))[free], kind="stable")]
            hottest, rest = map(np.sort, np.split(ranked, [min(_HOTTEST, len(free) // 2)]))
            rest = rest[np.linspace(0, len(rest) - 1, min(_OTHERS, len(rest))).astype(int)]
            for kind, chosen in ((learned.MAP, rest), (HOTSPOT, hottest)):
                if len(chosen):
                    where = {"left": self._windows[chosen], "right": self._windows[chosen + 1]}
                    watched[kind] = Watched(np.log(values[..., chosen], dtype=float), where)
        return watched
