"""Judge from R-hat and effective sample sizes whether chains have mixed, and say what to do.

The limits mark failure, not excellence: 100 independent draws in one chain pass them, whereas
the usual 1.01 and 400 would condemn every run of that size.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from arbores_ts._analysis.estimates import MIN_DRAWS, Mixing, mixing

MAX_RHAT = 1.15
MIN_ESS = 20
#: The share of local quantities that may miss those limits, as some do by chance.
MAX_LAGGING = 0.1
#: No local quantity may exceed this R-hat, which chance does not reach.
STUCK_RHAT = 1.6
#: Chance seldom lifts R-hat above 1 plus this over the number of draws, at the default thinning.
_RHAT_NOISE = 15
#: Advice on a longer run aims here, well clear of MIN_ESS.
_TARGET_ESS = 60
_MIN_TOTAL = 40


class Series(NamedTuple):
    """Values by chain, draw and quantity."""

    traces: np.ndarray
    local: np.ndarray

    def apply(self, change: Callable[[np.ndarray], np.ndarray]) -> "Series":
        return Series(change(self.traces), change(self.local))


class Scores(NamedTuple):
    traces: Mixing
    local: Mixing
    #: The draws behind each of the two, over all chains.
    trace_draws: int
    local_draws: int

    @property
    def lagging(self) -> tuple[np.ndarray, np.ndarray]:
        return _lagging(self.traces, self.trace_draws), _lagging(self.local, self.local_draws)

    @property
    def mixed(self) -> bool:
        traces, local = self.lagging
        stuck = self.local.rhat > STUCK_RHAT
        return not (traces.any() or local.mean() > MAX_LAGGING or stuck.any())


def enough_draws(num_chains: int, num_draws: int) -> bool:
    return num_draws >= MIN_DRAWS and num_chains * num_draws >= _MIN_TOTAL


def score(series: Series) -> Scores:
    local = mixing(series.local)
    if series.local.shape[1] >= MIN_DRAWS:
        # A count may rightly be constant, but a node time that never changes is stuck.
        stuck = np.isnan(local.rhat)
        local.rhat[stuck], local.ess_bulk[stuck], local.ess_tail[stuck] = np.inf, 1, 1
    draws = (math.prod(values.shape[:2]) for values in (series.traces, series.local))
    return Scores(mixing(series.traces), local, *draws)


def too_few(num_draws: int, saved: int) -> str:
    return (
        f"Mixing: unknown, as {num_draws} draw{'s' * (num_draws != 1)} per chain cannot show it. "
        f"Run again with --resume --num-samples {max(100, 2 * saved)}."
    )


def describe(series: Series, scores: Scores, saved: int) -> str:
    """A line on mixing, for chains that hold `saved` draws each, used or not."""
    figures = _figures(scores)
    slowest = np.nanmin([*scores.traces.ess_bulk, np.quantile(scores.local.ess_bulk, MAX_LAGGING)])
    if scores.mixed and slowest >= MIN_ESS:
        return f"Mixing: good ({figures})."
    if scores.mixed:
        return (
            f"Mixing: fair ({figures}). The low ESS may be chance; to be sure, run again with "
            f"--resume --num-samples {3 * saved}."
        )
    num_chains, num_draws = series.traces.shape[:2]
    if enough_draws(num_chains, num_draws // 2):
        later = series.apply(lambda values: values[:, values.shape[1] // 2 :])
        if _drifts(series) and score(later).mixed:
            discard = saved - num_draws // 2
            return (
                f"Mixing: POOR, burn-in was too short ({figures}). Run again with --resume "
                f"--num-samples {discard + num_draws}, and analyse with --discard {discard}."
            )
    factor = max(2, math.ceil(_TARGET_ESS / slowest))
    longer = f"at least {factor} times as long: --resume --num-samples {factor * saved}"
    if num_chains > 1 and score(series.apply(_align_chains)).mixed:
        return (
            f"Mixing: POOR, the chains disagree though each looks steady ({figures}). "
            f"Trust none of them, and run {longer}."
        )
    return f"Mixing: POOR ({figures}). Run {longer}."


def _lagging(scores: Mixing, draws: int) -> np.ndarray:
    """Which quantities miss the limits.

    In 100 independent draws, one bulk ESS in 200 falls below 20 by chance. So a low ESS counts
    only when R-hat, whose noise shrinks as 1 / draws, agrees. Tail ESS is too noisy to have a say.
    """
    slow = (scores.ess_bulk < MIN_ESS) & (scores.rhat > 1 + _RHAT_NOISE / max(draws, 1))
    return slow | (scores.rhat > MAX_RHAT)


def _figures(scores: Scores) -> str:
    traces, local = scores.traces, scores.local
    parts = []
    if not np.isnan(traces.rhat).all():
        parts.append(
            f"traces: worst R-hat {np.nanmax(traces.rhat):.2f}, ESS "
            f"{np.nanmin(traces.ess_bulk):.0f} bulk, {np.nanmin(traces.ess_tail):.0f} tail"
        )
    stuck = np.sum(local.rhat > STUCK_RHAT)
    parts.append(
        f"along the genome: median ESS {np.median(local.ess_bulk):.0f}, "
        f"{scores.lagging[1].sum()} of {len(local.rhat)} quantities lagging"
        + (f", {stuck} stuck" if stuck else "")
    )
    return "; ".join(parts)


def _drifts(series: Series) -> bool:
    """Whether some trace's first draws lie outside all that it does in its second half."""
    half = series.traces.shape[1] // 2
    start, later = np.median(series.traces[:, :3], axis=(0, 1)), series.traces[:, half:]
    return bool(np.any((start < later.min(axis=(0, 1))) | (start > later.max(axis=(0, 1)))))


def _align_chains(values: np.ndarray) -> np.ndarray:
    """Give the chains one centre and one spread, so that only faults within them remain."""
    spread = values.std(axis=1, keepdims=True)
    return (values - values.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, 1)
