"""How a run goes on until it has mixed: in rounds, each with a whole set of draws.

A round starts where the last one ended, so all that went before is its burn-in.
"""

import warnings
from dataclasses import dataclass

from arbores_ts._analysis.convergence import enough_draws
from arbores_ts._analysis.diagnostics import advise
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._chain.plan import Plan
from arbores_ts._errors import InputError, InputWarning
from arbores_ts._job.log import Log, duration
from arbores_ts._job.schedule import Schedule
from arbores_ts._parallel.spread import Spread, lead
from arbores_ts._parallel.team import World
from arbores_ts._settings import Settings

#: Unless told, a run stops at this many times the sweeps of its first round or of a default run.
_LIMIT = 50
#: A round is at most this many times as long as the last, as a very short one says little.
_MOST_GROWTH = 8


def check_until_mixed(settings: Settings) -> None:
    if settings.max_sweeps is not None and not settings.until_mixed:
        raise InputError("--max-sweeps is the limit of --until-mixed: give both, or neither")
    if settings.until_mixed and not enough_draws(settings.chains, settings.num_samples):
        raise InputError(
            f"--until-mixed cannot judge {settings.num_samples} draws for each chain: "
            "give --num-samples 40 or more"
        )


def sweep_limit(settings: Settings, plan: Plan) -> int:
    """For resolved settings."""
    given = settings.burn_in or 0, settings.thin or 1
    longest = max(a + settings.num_samples * b for a, b in (given, (plan.burn_in, plan.thin)))
    return settings.max_sweeps or _LIMIT * longest


@dataclass(frozen=True)
class UntilMixed:
    world: World
    limit: int
    log: Log

    def next_round(
        self, last: Schedule, posterior: Posterior | None, pace: float | None
    ) -> Schedule | None:
        """Collective. None if the run is to end. Rank 0 gives the draws and the sweeps a second."""

        def decide(spread: Spread) -> Schedule | None:
            assert posterior is not None
            return self._after(last, *advise(posterior, spread), pace)

        return self.world.broadcast(lead(self.world, decide))

    def _after(
        self, last: Schedule, growth: int | None, figures: str, pace: float | None
    ) -> Schedule | None:
        if growth is None:
            return None
        room = (self.limit - last.last_sweep) // last.num_samples
        thin = min(last.thin * min(growth, _MOST_GROWTH), room)
        if thin < last.thin + (growth > 1):
            message = (
                f"--until-mixed stops unmixed after {last.last_sweep:,} sweeps, as a longer round "
                f"would pass its limit of {self.limit:,}: to go on, --resume with a higher "
                "--max-sweeps"
            )
            warnings.warn(message, InputWarning, stacklevel=2)
            return None
        following = last._replace(burn_in=last.last_sweep + thin, thin=thin)
        sweeps = following.last_sweep - last.last_sweep
        self.log.say(f"Not mixed after {last.last_sweep:,} sweeps ({figures}).")
        self.log.say(
            f"Taking those as burn-in, and drawing {last.num_samples:,} samples anew, {thin:,} "
            f"apart: {sweeps:,} more sweeps{f', about {duration(sweeps / pace)}' if pace else ''}. "
            f"The limit is {self.limit:,} in all."
        )
        return following
