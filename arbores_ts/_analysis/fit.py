"""Whether the model explains the data, which is no question of mixing.

Given a genealogy, the model puts a Poisson number of mutations on each branch. So a draw
predicts how diverse the data are, and how many of its sites were hit more than once.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import tskit

from arbores_ts._analysis.observed import Observed
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._parallel.spread import Spread

#: A misfit must be both beyond chance, in standard deviations, and large enough to matter.
_DEVIATIONS = 4
_RATIO = 1.15
_RECURRENT_SHARE = 0.01
_DRAWS = 4


class Fit(NamedTuple):
    """Means over a few draws. Diversities are per observed base."""

    diversity: float
    expected_diversity: float
    variable_sites: float
    expected_variable_sites: float
    recurrent_sites: float
    expected_recurrent_sites: float


def measure_fit(posterior: Posterior, spread: Spread = map) -> Fit:
    later = np.linspace(len(posterior) - 1, len(posterior) // 2, _DRAWS).astype(int)
    figures = list(spread(functools.partial(_measure, posterior), np.unique(later).tolist()))
    return Fit(*np.mean(figures, axis=0).tolist())


def judge_fit(fit: Fit, bases: int, mixed: bool) -> tuple[bool, str]:
    """Whether the model fits, and a line that says so."""
    faults = []
    # A mutation adds at most 1 to the summed diversity, so Poisson's variance bounds that too.
    if _differ(fit.diversity * bases, fit.expected_diversity * bases) or _differ(
        fit.variable_sites, fit.expected_variable_sites
    ):
        faults.append(
            f"The data have diversity {fit.diversity:.3g} and "
            f"{fit.variable_sites:,.0f} variable sites where the trees predict "
            f"{fit.expected_diversity:.3g} and {fit.expected_variable_sites:,.0f}: check "
            "--mutation-rate, --population-size and --mask."
        )
    chance = fit.expected_recurrent_sites
    sites = max(fit.variable_sites, 1)
    several = (
        f"{fit.recurrent_sites / sites:.1%} of sites need several mutations "
        f"({chance / sites:.1%} expected)"
    )
    matters = fit.recurrent_sites - chance > _RECURRENT_SHARE * sites
    if matters and _deviance(fit.recurrent_sites, chance) > _DEVIATIONS**2:
        faults.append(
            f"{several}: look for errors in genotypes, phase or ancestral alleles, "
            "or too low a --recombination-rate."
        )
    if faults:
        # Trees that are still on their way from the start explain the data badly too.
        doubt = "" if mixed else ", but judge it again once the run has mixed"
        return False, f"Model fit: POOR{doubt}. " + " ".join(faults)
    return True, (
        f"Model fit: good. Diversity is {fit.diversity:.3g} "
        f"({fit.expected_diversity:.3g} expected), and {several}."
    )


def _measure(posterior: Posterior, index: int) -> Fit:
    ts, maps, bases = posterior[index], posterior._run.rates, Observed(posterior).bases
    position, rate = maps.mutation_position, maps.mutation_rate
    mass = np.concatenate([[0], np.cumsum(rate * np.diff(position))])
    # In pieces short enough that a tree's length and the rate hardly change within one.
    even = np.linspace(position[0], position[-1], min(ts.num_trees, 10_000) + 1).round()
    length = ts.sequence_length
    windows = np.unique(np.concatenate([[0], position, even, [length]]).clip(max=length))
    rates = np.diff(np.interp(windows, position, mass)) / np.diff(windows)
    options = {"windows": windows, "mode": "branch"}
    diversity = rates @ ts.diversity(span_normalise=False, **options)
    per_base = rates * ts.segregating_sites(**options)
    hit = -np.expm1(-per_base)
    again = np.diff(windows) @ (hit - per_base * np.exp(-per_base))
    variable = np.diff(windows) @ hit

    hits = np.bincount(ts.mutations_site[ts.mutations_edge != tskit.NULL])
    return Fit(
        diversity=ts.diversity(span_normalise=False) / bases,
        expected_diversity=diversity / bases,
        variable_sites=float(np.sum(hits > 0)),
        expected_variable_sites=variable,
        recurrent_sites=float(np.sum(hits > 1)),
        expected_recurrent_sites=again,
    )


def _differ(seen: float, expected: float) -> bool:
    low, high = sorted((seen, expected))
    # The square root of a Poisson count has a standard deviation of about a half.
    return high > _RATIO * low and 2 * (math.sqrt(high) - math.sqrt(low)) > _DEVIATIONS


def _deviance(seen: float, expected: float) -> float:
    """A Poisson count's squared deviations from its mean, in a form that holds for tiny means."""
    return 2 * (seen * math.log(seen / max(expected, 1e-300)) - seen + expected)
