"""How a run goes on until it has mixed: in rounds, each of which ends with a whole set of draws.

A round doubles the thinning. It keeps every other draw, which for a chain that has not mixed holds
nearly all that they say, and draws the other half of the set. Only a start that is out of line is
given up. So the result is that of a plain run with the last round's burn-in and thinning.
"""

import math
import warnings
from dataclasses import dataclass

from arbores_ts._analysis.estimates import MIN_DRAWS
from arbores_ts._analysis.mixing import convergence, probes, wording
from arbores_ts._analysis.mixing.convergence import LOCAL, MIN_ESS, Grade, Series
from arbores_ts._analysis.mixing.judgement import Fault, Judgement, judge
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.survey import take_survey
from arbores_ts._chain.plan import Plan
from arbores_ts._errors import InputError, InputWarning
from arbores_ts._job.log import Log, duration
from arbores_ts._parallel.spread import Spread
from arbores_ts._run.schedule import Schedule
from arbores_ts._settings import Settings

#: Unless told, a run stops at this many times the sweeps of its first round or of a default run.
_LIMIT = 50
#: The shares of the first draws that may be given up as burn-in.
_DISCARDS = (0.1, 0.25, 0.5)
#: The factor on the ESS for which they are given up even if no trace is out of line.
_CLEAR_GAIN = 2
#: With this ESS for its slowest quantity, a run is likely to be called good.
_LIKELY_ESS = 1.5 * MIN_ESS
#: Below this ESS the draws span too little to say how much more is needed.
_TELLING_ESS = 8
#: A run is not given up before this share of its limit, nor before so many default runs' sweeps.
_PATIENCE_SHARE, _PATIENCE_RUNS = 0.1, 4

_REMEDIES = {
    Fault.DISAGREEMENT: "Each chain is held in a mode of its own: leave out those regions or "
    "individuals, or take the differences between the chains as part of the uncertainty",
    Fault.DRIFTING_LIKELIHOOD: "See first whether the model fits, and whether the rates are right",
}
_REMEDY = "Use only the results that the verdict passes"


@dataclass(frozen=True)
class Limits:
    """In sweeps of each chain."""

    most: int
    #: Before this many, a run goes on however badly it mixes.
    patience: int

    @classmethod
    def of(cls, settings: Settings, plan: Plan) -> "Limits":
        """For resolved settings."""
        default = plan.burn_in + settings.num_samples * plan.thin
        first = (settings.burn_in or 0) + settings.num_samples * (settings.thin or 1)
        most = settings.max_sweeps or _LIMIT * max(default, first)
        return cls(most, max(int(_PATIENCE_SHARE * most), _PATIENCE_RUNS * default))


def check_until_mixed(settings: Settings) -> None:
    if settings.max_sweeps is not None and not settings.until_mixed:
        raise InputError("--max-sweeps is the limit of --until-mixed: give both, or neither")
    if settings.until_mixed and not convergence.enough_draws(settings.chains, settings.num_samples):
        raise InputError(
            f"--until-mixed cannot judge {settings.num_samples} draws for each chain: "
            "give --num-samples 40 or more"
        )


@dataclass(frozen=True)
class UntilMixed:
    limits: Limits
    log: Log

    def next_round(
        self, last: Schedule, posterior: Posterior, pace: float | None, spread: Spread
    ) -> Schedule | None:
        """None if the run is to end. `pace` is in sweeps a second, and only goes into the log."""
        reading = probes.read(take_survey(posterior, spread, is_bounded=True), spread)
        judgement = judge(reading.series)
        if judgement.grade == Grade.GOOD:
            return None
        following, ess = _following(last, reading.series, judgement)
        shortfall = wording.shortfall(judgement, reading)
        if reason := self._reason_to_stop(last, following, judgement, ess):
            warnings.warn(
                f"--until-mixed stops unmixed after {last.last_sweep:,} sweeps: {shortfall}. "
                + reason,
                InputWarning,
                stacklevel=2,
            )
            return None

        def more(schedule: Schedule) -> str:
            sweeps = schedule.last_sweep - last.last_sweep
            return f"{sweeps:,} more sweeps{f', about {duration(sweeps / pace)}' if pace else ''}"

        kept, dropped = len(following.carried_from(last)), following.burn_in - last.burn_in
        self.log.say(f"Not mixed after {last.last_sweep:,} sweeps: {shortfall}.")
        self.log.say(
            f"Taking {dropped:,} more sweeps as burn-in. "
            * (dropped > 0)
            + f"Keeping {kept:,} draws of each chain, {following.thin:,} sweeps apart, and adding "
            f"{last.num_samples - kept:,}: {more(following)}."
        )
        enough = _reaching(_LIKELY_ESS, following, ess)
        outlook = f"Expect to need {more(enough)}"
        if ess < _TELLING_ESS * following.thin / last.thin:
            outlook = f"Expect to need at least {more(enough)}"
        elif enough == following:
            outlook = "Expect that to be enough"
        self.log.say(f"{outlook}. The limit is {self.limits.most:,} sweeps in all.")
        return following

    def _reason_to_stop(
        self, last: Schedule, following: Schedule, judgement: Judgement, ess: float
    ) -> str:
        most, needed = self.limits.most, _reaching(MIN_ESS, following, ess).last_sweep
        is_growing = following.thin > last.thin
        if last.last_sweep >= self.limits.patience and is_growing and judgement.grade == Grade.POOR:
            if judgement.fault is Fault.DISAGREEMENT or needed > most:
                remedy = _REMEDIES.get(judgement.fault, _REMEDY) if judgement.fault else _REMEDY
                return (
                    f"At this rate it will not mix within its limit of {most:,} sweeps. {remedy}. "
                    "To go on all the same, --resume with --max-sweeps "
                    f"{max(needed, math.ceil(following.last_sweep / _PATIENCE_SHARE))}"
                )
        if following.last_sweep > most:
            return (
                f"Another round would pass its limit of {most:,}: to go on, --resume with a higher "
                f"--max-sweeps, such as {_reaching(_LIKELY_ESS, following, ess).last_sweep}"
            )
        return ""


def _following(last: Schedule, series: Series, judgement: Judgement) -> tuple[Schedule, float]:
    """The next round, and the least ESS that it can be expected to reach."""
    share, ess, growth = _burn_in_share(series, judgement), judgement.ess, 2
    if share:
        scores = convergence.score(convergence.after(series, share))
        ess = convergence.least_ess(scores) / (1 - share)
        if convergence.worst_grade(scores) != Grade.POOR and ess >= _LIKELY_ESS:
            growth = 1
    burn_in = last.burn_in + math.ceil(share * last.num_samples) * last.thin
    return last._replace(burn_in=burn_in, thin=growth * last.thin), growth * ess


def _burn_in_share(series: Series, judgement: Judgement) -> float:
    """The share of the first draws to give up: that which leaves the slow quantities most ESS.

    Unless a trace's start is out of line the gain must be clear, as it is when a chain has left a
    wrong phase for good. Otherwise the noise of a low ESS would cost sound draws.
    """
    slow = {name for name, each in judgement.scores.items() if each.grade != Grade.GOOD}
    watched = {**convergence.traces_of(series), **{name: series[name] for name in slow}}
    left = {0.0: judgement.ess * (1 if convergence.drifts(series) else _CLEAR_GAIN)}
    for share in _DISCARDS:
        if (1 - share) * series[LOCAL].shape[1] >= MIN_DRAWS:
            left[share] = convergence.least_ess(
                convergence.score(convergence.after(watched, share))
            )
    return max(left, key=left.__getitem__)


def _reaching(target: float, schedule: Schedule, ess: float) -> Schedule:
    """The first round from this one on that should reach the target, if this one reaches `ess`."""
    doublings = max(0, math.ceil(math.log2(target / ess)))
    return schedule._replace(thin=schedule.thin * 2**doublings)
