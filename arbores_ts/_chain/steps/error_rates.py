"""The step that draws the rates of errors, given the counts that the haplotypes' step leaves."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from arbores_ts._chain.keys import derive_key
from arbores_ts._chain.state import State
from arbores_ts._chain.step import Arrays, Step, StepPlan
from arbores_ts._chain.steps.individual_errors import IndividualPriors, IndividualRates
from arbores_ts._core.model import JUKES_CANTOR
from arbores_ts._moves.haplotypes import counts as rows

#: The prior means of rates that are learned with no value given.
_GENOTYPE_ERROR, _SWITCH_ERROR, _FALSE_SITES = 1e-3, 1e-2, 1e-4
#: The prior mean of the recurrence beyond Jukes and Cantor's.
_EXTRA_RECURRENCE = 10.0
#: For each chance, the row of the counts that holds its errors and its trials.
_ROWS = {
    "genotype_error": rows.ALLELES,
    "switch_error": rows.LINKS,
    "singleton_error": rows.SINGLETONS,
    "false_sites": rows.UNMUTATED,
}


@dataclass(frozen=True)
class ErrorPriors:
    """A chance is Beta(1/2, b), which allows it to be far under its mean. The recurrence is Jukes
    and Cantor's plus an exponential.
    """

    #: By field of the Errors, for the rates that are sampled. The chain starts at these too.
    means: dict[str, float]
    #: The observed bases that are not sites.
    unlisted: int
    #: The soft sites that the blocks leave out as their calls all agree, and those calls.
    fixed_sites: int = 0
    fixed_calls: int = 0

    def draw(self, counts: np.ndarray, key: int, uncalled: int = 0) -> dict[str, float]:
        """`uncalled` of the unlisted bases are so under a learned mask."""
        rng, rates, counts = np.random.default_rng(key % 2**64), {}, counts.copy()
        counts[rows.UNMUTATED, 0] += self.fixed_sites
        counts[rows.ALLELES, 1] += self.fixed_calls
        for name, mean in self.means.items():
            if name == "recurrence":
                count, total = counts[rows.RECURRENCES].tolist()
                rates[name] = _draw_recurrence(count, total / rows.MEAN_UNIT, mean, rng)
                continue
            errors, trials = counts[_ROWS[name]].tolist()
            right = self.unlisted - uncalled + trials if name == "false_sites" else trials - errors
            chance = rng.beta(0.5 + errors, 0.5 * (1 - mean) / mean + right)
            rates[name] = min(max(chance, 1e-300), math.nextafter(1, 0))
        return rates


@dataclass(frozen=True)
class ErrorRates(StepPlan):
    priors: ErrorPriors
    #: If each individual has its own rates.
    individuals: IndividualPriors | None = None

    @property
    def learned(self) -> list[str]:
        words = {"genotype_error": "errors", "switch_error": "phase"}
        return [word for rate, word in words.items() if rate in self.priors.means]

    def step(self, state: State) -> Step:
        return _ErrorRates(state, self)

    def saved(self, parts: Sequence[IndividualRates | None], origin: int) -> Arrays:
        return parts[0].saved() if parts[0] else {}


class _ErrorRates(Step):
    name = "errors"

    def __init__(self, state: State, plan: ErrorRates) -> None:
        super().__init__(state)
        self._priors, self._individuals = plan.priors, plan.individuals
        self._stated = state.sites.table["prior"].copy()
        self._take({}, plan.individuals.start if plan.individuals else None)

    def run(self, key: int) -> None:
        """One rank draws for all, as processors round differently."""
        state, key = self.state, derive_key(key, "haplotypes")
        total, rates, own = state.team.add_up(state.error_counts), {}, self._own
        if state.team.rank == 0:
            rates = self._priors.draw(total, derive_key(key, "rates"), state.uncalled_bases)
            if (priors := self._individuals) and own:
                own = priors.draw(own, total, state.uncalled_bases, derive_key(key, "individuals"))
                rates |= priors.scalars(own)
        self._take(*state.team.broadcast((rates, own)))

    def scalars(self) -> dict[str, float]:
        names = [*self._priors.means, *(["false_variants"] if self._own else [])]
        return {name: getattr(self.state.errors, name) for name in names}

    def shared(self) -> Arrays:
        return super().shared() | (self._own._asdict() if self._own else {})

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        own = self._own and IndividualRates._make(arrays[name] for name in self._own._fields)
        self._take({name: float(arrays[name]) for name in self.scalars()}, own)

    def part(self, left: int, right: int) -> IndividualRates | None:
        return self._own

    def _take(self, rates: dict[str, float], own: IndividualRates | None) -> None:
        state = self.state
        state.errors, self._own = state.errors._replace(**rates), own
        if self._individuals and own:
            self._individuals.weigh(own, state.model, state.sites, self._stated)


def prior_means(
    learn: Collection[str], genotype_error: float, switch_error: float, has_soft_sites: bool
) -> dict[str, float]:
    means = {}
    if "errors" in learn:
        means["genotype_error"] = genotype_error or _GENOTYPE_ERROR
        means["recurrence"] = JUKES_CANTOR + _EXTRA_RECURRENCE
    if "phase" in learn:
        means |= {"switch_error": switch_error or _SWITCH_ERROR, "singleton_error": 0.5}
    if has_soft_sites:
        means["false_sites"] = _FALSE_SITES
    return means


def _draw_recurrence(
    count: int, total: float, prior_mean: float, rng: np.random.Generator
) -> float:
    """1/3 + h has the density (1/3 + h)^count exp(-rate h), a mixture of gammas when expanded."""
    rate = total / 2 + 1 / (prior_mean - JUKES_CANTOR)
    logs = np.cumsum([0, *np.log(np.arange(count, 0, -1) / (JUKES_CANTOR * rate))])
    power = np.argmax(logs + rng.gumbel(size=len(logs)))
    return JUKES_CANTOR + rng.gamma(power + 1) / rate
