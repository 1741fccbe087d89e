"""The history under which the draws were sampled, as Relate's .coal file, for CLUES2's --coal.

CLUES2 divides each draw's likelihood under selection by its density under this history, which is
right only if that was the draws' prior.
"""

import math
import warnings
from typing import IO, NamedTuple

import numpy as np

from arbores_ts._analysis import learned
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._errors import InputWarning

#: Growth becomes steps, within each of which the log size changes by at most this.
_STEP = 0.05
#: In generations: CLUES2 is seldom asked to look further back.
_RECENT = 1000


class History(NamedTuple):
    """Two lineages coalesce at rate `rate[i]` from generation `start[i]` on."""

    start: np.ndarray
    rate: np.ndarray

    @property
    def haploid_size(self) -> float | None:
        """None if it changes."""
        return None if np.ptp(self.rate) else 1 / float(self.rate[0])


def prior_history(posterior: Posterior) -> History | None:
    """If it was learned, the mean rates: the hazard of a mixture of histories is about that."""
    ploidy = posterior._run.record.ploidy
    if not learned.learns_size(posterior):
        if not len(epochs := learned.given(posterior).epochs):
            return None
        start, size = _steps(epochs)
        return History(start, 1 / (ploidy * size))
    epochs = np.array([learned.of_draw(posterior, draw).epochs for draw in posterior._draws])
    start, sizes = epochs[0, :, 0], epochs[:, :, 1]
    lower, upper = np.quantile(sizes[:, start < _RECENT], [0.05, 0.95], axis=0)
    warnings.warn(
        "the size history was learned, so each draw had its own prior, and CLUES2 takes only one: "
        f"their mean, though the recent sizes' 90% intervals span up to {max(upper / lower):,.1f}-"
        "fold. A sweep in this region may also have been taken for a small size. For an exact "
        "weighting, sample anew without size in --learn, and with --population-size set to this "
        "history, or better to one from a long neutral region",
        InputWarning,
        stacklevel=2,
    )
    return History(start, np.mean(1 / (ploidy * sizes), axis=0))


def _steps(epochs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Starts and constant sizes, each of which gives its step the same chance of coalescence."""
    starts, sizes = [], []
    for (start, size, growth), end in zip(epochs[:-1], epochs[1:, 0], strict=True):
        count = max(math.ceil(abs(growth) * (end - start) / _STEP), 1)
        since, width = np.linspace(0, end - start, count, endpoint=False, retstep=True)
        factor = growth * width / math.expm1(growth * width) if growth else 1
        starts.append(start + since)
        sizes.append(size * factor * np.exp(-growth * since))
    return np.concatenate([*starts, epochs[-1:, 0]]), np.concatenate([*sizes, epochs[-1:, 1]])


def write_coal(history: History, stream: IO[str]) -> None:
    """CLUES2 passes over the last rate, so a further epoch repeats the one before."""
    start = np.append(history.start, max(2 * history.start[-1], 1e8))
    rate = np.append(history.rate, history.rate[-1])
    start_text, rate_text = (" ".join(f"{x:.10g}" for x in row) for row in (start, rate))
    stream.write(f"0\n{start_text}\n0 0 {rate_text}\n")
