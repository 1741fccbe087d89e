"""Watch a learned size history and map: the log size of each epoch, and log rates in windows."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from arbores_ts._analysis import learned
from arbores_ts._analysis.draws import _Draw
from arbores_ts._analysis.observed import Observed
from arbores_ts._analysis.survey import Part, Survey

HOTSPOT = "hotspot_rate"

_WINDOW = 10_000
#: The hottest windows are watched apart, as they mix worst and the rest would outvote them.
_HOTTEST, _OTHERS = 10, 100
#: The label of the shortlisted windows that were chosen without regard to their rates.
_IS_FAIR = "is_fair"


class Watched(NamedTuple):
    """Values by chain, draw and quantity, and the columns that say where or when each is."""

    values: np.ndarray
    labels: dict[str, np.ndarray]

    def only(self, chosen: np.ndarray) -> "Watched":
        return Watched(self.values[..., chosen], {k: v[chosen] for k, v in self.labels.items()})


def joined(parts: Sequence[Watched]) -> Watched:
    labels = {key: np.concatenate([part.labels[key] for part in parts]) for key in parts[0].labels}
    return Watched(np.concatenate([part.values for part in parts], axis=2), labels)


class ParameterProbes(NamedTuple):
    """It holds no map and no draw, as it goes to every rank."""

    times: np.ndarray | None = None
    #: Rows of `[left, right)`.
    windows: np.ndarray | None = None

    @classmethod
    def of(cls, survey: Survey) -> "ParameterProbes":
        """A genome's map is left to `shortlist`."""
        part, is_genome = survey.smallest, survey.posterior._is_genome
        own = part.open()
        return cls(
            learned.epoch_ends(own) if learned.learns_size(own) else None,
            _windows(part) if learned.learns_map(own) and not is_genome else None,
        )

    def measure(self, draw: _Draw) -> np.ndarray:
        """The sizes, and then the rate of every window."""
        if self.times is None and self.windows is None:
            return np.empty(0)
        own = draw.read_parameters()
        parts = [] if self.times is None else [own[learned.SIZE]]
        if self.windows is not None:
            rates = learned.RateMap(own["recombination_positions"], own[learned.MAP])
            parts.append(rates.means(self.windows).ravel())
        return np.concatenate(parts, dtype=np.float32)

    def choose(self, values: np.ndarray) -> dict[str, Watched]:
        """What to judge of the measures, which are by chain and draw."""
        watched = {}
        if self.times is not None:
            sizes, values = np.split(values, [len(self.times) - 1], axis=2)
            when = {"time_start": self.times[:-1], "time_end": self.times[1:]}
            watched[learned.SIZE] = Watched(np.log(sizes, dtype=float), when)
        if self.windows is not None:
            watched |= choose_windows(_free(values, self.windows))
        return watched


def shortlist(part: Part, draws: np.ndarray, share: float) -> Watched:
    """The hottest windows of a part that is this share of a genome, and its share of the others.

    `draws` has their places in the order of iteration, by chain and draw.
    """
    windows, every = _windows(part), part.open()._draws
    values = [ParameterProbes(windows=windows).measure(every[i]) for i in draws.ravel()]
    free = _free(np.reshape(values, (*draws.shape, -1)), windows)
    count = free.values.shape[2]
    wanted = min(math.ceil(share * (_OTHERS + _HOTTEST)), count)
    others = ((np.arange(wanted) + 0.5) * count / max(wanted, 1)).astype(int)
    free.labels[_IS_FAIR] = np.isin(np.arange(count), others)
    return free.only(np.union1d(others, _ranked(free)[:_HOTTEST]))


def choose_windows(free: Watched) -> dict[str, Watched]:
    ranked, is_fair = _ranked(free), free.labels.pop(_IS_FAIR, None)
    hottest, rest = map(np.sort, np.split(ranked, [min(_HOTTEST, len(ranked) // 2)]))
    rest = rest if is_fair is None else rest[is_fair[rest]]
    rest = rest[np.linspace(0, len(rest) - 1, min(_OTHERS, len(rest))).astype(int)]
    chosen = {learned.MAP: free.only(rest), HOTSPOT: free.only(hottest)}
    return {
        kind: Watched(np.log(values, dtype=float), labels)
        for kind, (values, labels) in chosen.items()
        if values.size
    }


def _free(values: np.ndarray, windows: np.ndarray) -> Watched:
    """A given rate of 0 stays 0."""
    every = Watched(values, {"left": windows[:, 0], "right": windows[:, 1]})
    return every.only(np.flatnonzero(values.min(axis=(0, 1)) > 0))


def _ranked(free: Watched) -> np.ndarray:
    return np.argsort(-free.values.mean(axis=(0, 1)), kind="stable")


def _windows(part: Part) -> np.ndarray:
    """None reaches from one locus into the next."""
    if len(part.spans) == 1:
        ends = Observed(part.open()).windows(_WINDOW)
        return np.column_stack([ends[:-1], ends[1:]])
    lengths = np.diff(part.spans).ravel()
    counts = np.maximum(np.round(lengths / _WINDOW).astype(np.int64), 1)
    locus = np.repeat(np.arange(len(counts)), counts)[:, None]
    steps = np.arange(len(locus))[:, None] - (np.cumsum(counts) - counts)[locus] + [0, 1]
    return part.spans[locus, 0] + steps * lengths[locus] // counts[locus]
