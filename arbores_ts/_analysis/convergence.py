"""Judge from R-hat and effective sample sizes whether chains have mixed, and say what to do.

The limits mark failure, not excellence: 100 independent draws in one chain pass them, whereas
the usual 1.01 and 400 would condemn every run of that size.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from arbores_ts._analysis import trust
from arbores_ts._analysis.estimates import MIN_DRAWS, Mixing, mixing
from arbores_ts._analysis.learned import MAP, SIZE
from arbores_ts._analysis.parameter_probes import HOTSPOT
from arbores_ts._analysis.phase import PHASE
from arbores_ts._run.trace import LOG_LIKELIHOOD

MAX_RHAT = 1.15
MIN_ESS = 20
#: The share of local quantities, epochs or windows that may miss those limits by chance.
MAX_LAGGING = 0.1
#: No local quantity may exceed this R-hat, which chance does not reach.
STUCK_RHAT = 1.6
#: A chain is sure of a phase that it has in this share of its draws.
_SURE = 0.9
#: Chance seldom lifts R-hat above 1 plus this over the number of draws, at the default thinning.
_RHAT_NOISE = 15
#: Advice on a longer run aims here, well clear of MIN_ESS.
_TARGET_ESS = 60
_MIN_TOTAL = 40
#: For each kind of learned parameter, its heading and what it has many of.
_LEARNED = {SIZE: ("size", "epochs"), MAP: ("map", "windows"), HOTSPOT: ("hottest", "windows")}


class Series(NamedTuple):
    """Values by chain, draw and quantity."""

    traces: np.ndarray
    local: np.ndarray
    #: The relative phase of pairs of heterozygotes, in a run that samples it.
    phase: np.ndarray = np.empty((1, 1, 0))
    #: The logs of learned sizes and rates, by kind.
    learned: Mapping[str, np.ndarray] = {}

    def apply(self, change: Callable[[np.ndarray], np.ndarray]) -> "Series":
        phase = change(self.phase) if self.phase.size else self.phase
        learned = {kind: change(values) for kind, values in self.learned.items()}
        return Series(change(self.traces), change(self.local), phase, learned)


class Scores(NamedTuple):
    traces: Mixing
    local: Mixing
    #: NaN where the phase is the same in every draw, as it is where the data settle it.
    phase: Mixing
    #: The draws behind the traces and behind the others, over all chains.
    trace_draws: int
    local_draws: int
    learned: Mapping[str, Mixing] = {}

    @property
    def lagging(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return (
            _lagging(self.traces, self.trace_draws),
            _lagging(self.local, self.local_draws),
            _lagging(self.phase, self.local_draws),
        )

    @property
    def phase_mixed(self) -> bool:
        return _phase_mixed(self.phase, self.local_draws)

    @property
    def local_mixed(self) -> bool:
        return _kind_mixed(self.local, self.local_draws)

    def learned_lagging(self, kind: str) -> np.ndarray:
        return _lagging(self.learned[kind], self.local_draws)

    @property
    def mixed(self) -> bool:
        learned = all(_kind_mixed(kind, self.local_draws) for kind in self.learned.values())
        return self.local_mixed and self.phase_mixed and learned and not self.lagging[0].any()


def enough_draws(num_chains: int, num_draws: int) -> bool:
    return num_draws >= MIN_DRAWS and num_chains * num_draws >= _MIN_TOTAL


def score(series: Series) -> Scores:
    phase = mixing(series.phase)
    phase.rhat[phase.rhat > 1e6] = np.inf  # no chain varies within itself, but for rounding
    trace_draws, local_draws = (math.prod(v.shape[:2]) for v in (series.traces, series.local))
    learned = {kind: _never_constant(values) for kind, values in series.learned.items()}
    local = _never_constant(series.local)
    return Scores(mixing(series.traces), local, phase, trace_draws, local_draws, learned)


def too_few(num_draws: int, saved: int) -> str:
    return (
        f"Mixing: unknown, as {num_draws} draw{'s' * (num_draws != 1)} per chain cannot show it. "
        f"Run again with --resume --num-samples {max(100, 2 * saved)}."
    )


def lengthening(series: Series, scores: Scores) -> int | None:
    """How many times as long the draws must span: None if all is good, and 1 for more burn-in."""
    slowest, (num_chains, num_draws) = _slowest(scores), series.traces.shape[:2]
    if scores.mixed and slowest >= MIN_ESS:
        return None
    if not scores.mixed and enough_draws(num_chains, num_draws // 2):
        later = series.apply(lambda values: values[:, values.shape[1] // 2 :])
        if _drifts(series.traces) and score(later).mixed:
            return 1
    return max(2, math.ceil(_TARGET_ESS / slowest))


def describe(
    series: Series, scores: Scores, saved: int, names: Sequence[str] = (), fits: bool = True
) -> str:
    """A line on mixing, for chains that hold `saved` draws each, used or not.

    `names` are those of the traces, and `fits` says whether the model does.
    """
    figures, factor = main_figures(scores), lengthening(series, scores)
    if factor is None:
        return f"Mixing: good ({figures})."
    usable = trust.in_proportion(_grades(scores, names), fits)
    if scores.mixed:
        return (
            f"Mixing: fair ({figures}). {usable}The low ESS may be chance; to be sure, run again "
            f"with --resume --num-samples {3 * saved}."
        )
    num_chains, num_draws = series.traces.shape[:2]
    if factor == 1:
        discard = saved - num_draws // 2
        return (
            f"Mixing: POOR, burn-in was too short ({figures}). Run again with --resume "
            f"--num-samples {discard + num_draws}, and analyse with --discard {discard}."
        )
    longer = f"at least {factor} times as long: --resume --num-samples {factor * saved}"
    steady = num_chains > 1 and _phase_steady(series.phase)
    cause = "" if scores.phase_mixed else _phase_fault(series.phase)
    others = Series(series.traces, series.local, learned=series.learned)
    if steady and score(others.apply(_align_chains)).mixed:
        return (
            f"Mixing: POOR, the chains disagree though each looks steady ({figures}). "
            f"{cause}Trust none of them, and run {longer}."
        )
    likelihood = np.flatnonzero([name == LOG_LIKELIHOOD for name in names])
    if scores.lagging[0][likelihood].any() and _drifts(series.traces[..., likelihood]):
        usable = "No result is reliable yet, as the likelihood is still on the move. "
    return f"Mixing: POOR ({figures}). {cause}{usable}Run {longer}."


def _never_constant(values: np.ndarray) -> Mixing:
    """A count may rightly be constant, but a time, a size or a rate that never changes is stuck."""
    scores = mixing(values)
    if values.shape[1] >= MIN_DRAWS:
        stuck = np.isnan(scores.rhat)
        scores.rhat[stuck], scores.ess_bulk[stuck], scores.ess_tail[stuck] = np.inf, 1, 1
    return scores


def _grades(scores: Scores, names: Sequence[str]) -> dict[str, int]:
    """For each trace that varies and each other kind of quantity, by the limits of the verdict."""
    traces = zip(names, ~scores.lagging[0], scores.traces.ess_bulk, strict=False)
    found = {name: (mixed, ess) for name, mixed, ess in traces if not np.isnan(ess)}
    found[trust.LOCAL] = scores.local_mixed, _slow_tenth(scores.local)
    if len(scores.phase.rhat):
        found[PHASE] = scores.phase_mixed, _slow_tenth(scores.phase)
    for name, kind in scores.learned.items():
        found[name] = _kind_mixed(kind, scores.local_draws), _slow_tenth(kind)
    return {
        name: trust.POOR if not mixed else trust.FAIR if ess < MIN_ESS else trust.GOOD
        for name, (mixed, ess) in found.items()
    }


def _slowest(scores: Scores) -> float:
    """The ESS of the slowest trace, or of the slowest tenth of another kind of quantity."""
    kinds = (scores.local, scores.phase, *scores.learned.values())
    return float(np.nanmin([*scores.traces.ess_bulk, *map(_slow_tenth, kinds)]))


def _slow_tenth(kind: Mixing) -> float:
    ess = kind.ess_bulk[~np.isnan(kind.rhat)]
    return float(np.quantile(ess, MAX_LAGGING)) if len(ess) else math.inf


def _kind_mixed(kind: Mixing, draws: int) -> bool:
    return not (_lagging(kind, draws).mean() > MAX_LAGGING or np.any(kind.rhat > STUCK_RHAT))


def _phase_mixed(phase: Mixing, draws: int) -> bool:
    """Settled pairs do not dilute the share that lags, and one pair may lag by chance."""
    allowed = max(1, MAX_LAGGING * np.sum(~np.isnan(phase.rhat)))
    return not (_lagging(phase, draws).sum() > allowed or np.any(phase.rhat > STUCK_RHAT))


def _phase_steady(phase: np.ndarray) -> bool:
    """Whether the phase passes when each chain is judged alone."""
    return _phase_mixed(mixing(np.hstack(list(phase))[None]), phase.shape[1])


def _phase_fault(phase: np.ndarray) -> str:
    """Sentences on a phase that has not mixed."""
    sure = [(phase == value).mean(axis=1).max(axis=0) >= _SURE for value in (-1, 0, 1)]
    words = ""
    if opposed := np.sum(np.sum(sure, axis=0) > 1):
        words = f"Chains are sure of different phases in {opposed} pair{'s' * int(opposed > 1)}. "
    return words if opposed and _phase_steady(phase) else words + "The phase is still drifting. "


def _lagging(scores: Mixing, draws: int) -> np.ndarray:
    """Which quantities miss the limits.

    In 100 independent draws, one bulk ESS in 200 falls below 20 by chance. So a low ESS counts
    only when R-hat, whose noise shrinks as 1 / draws, agrees. Tail ESS is too noisy to have a say.
    """
    slow = (scores.ess_bulk < MIN_ESS) & (scores.rhat > 1 + _RHAT_NOISE / max(draws, 1))
    return slow | (scores.rhat > MAX_RHAT)


def main_figures(scores: Scores) -> str:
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
    if len(phase := scores.phase.rhat):
        stuck = np.sum(phase > STUCK_RHAT)
        parts.append(
            f"phase: {np.sum(~np.isnan(phase))} of {len(phase)} pairs of heterozygotes vary, "
            f"{scores.lagging[2].sum()} lagging" + (f", {stuck} stuck" if stuck else "")
        )
    for name, kind in scores.learned.items():
        (heading, things), stuck = _LEARNED[name], np.sum(kind.rhat > STUCK_RHAT)
        parts.append(
            f"{heading}: least ESS {kind.ess_bulk.min():.0f}, {scores.learned_lagging(name).sum()} "
            f"of {len(kind.rhat)} {things} lagging" + (f", {stuck} stuck" if stuck else "")
        )
    return "; ".join(parts)


def _drifts(traces: np.ndarray) -> bool:
    """Whether some trace's first draws lie outside all that it does in its second half."""
    half = traces.shape[1] // 2
    start, later = np.median(traces[:, :3], axis=(0, 1)), traces[:, half:]
    return bool(np.any((start < later.min(axis=(0, 1))) | (start > later.max(axis=(0, 1)))))


def _align_chains(values: np.ndarray) -> np.ndarray:
    """Give the chains one centre and one spread, so that only faults within them remain."""
    spread = values.std(axis=1, keepdims=True)
    return (values - values.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, 1)
