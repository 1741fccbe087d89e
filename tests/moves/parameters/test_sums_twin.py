"""The sums from which the sizes and the map are drawn, against the plain densities of the model.

Each move holds the genealogy fixed, and needs only the ratio of two densities. Where its sums rest
on auxiliary draws, the mean of its ratio over those must be the plain one.
"""

import math
import random

import numpy as np
import plain
import pytest
from invariance import LIMIT
from parameter_moves import SIZES
from plans import one_block
from scipy import stats
from simulation import Scenario, draw_data

from arbores_ts._core.compiling.jit import entry
from arbores_ts._core.data.encode import make_sites
from arbores_ts._core.prior.sums import COUNT, INTEGRAL
from arbores_ts._moves.parameters import sizes
from arbores_ts._moves.parameters.cell_sums import EVENTS, EXPECTED, cell_sums
from arbores_ts._moves.parameters.cell_sums import UNIT as CELL_UNIT
from arbores_ts._moves.parameters.time_sums import UNIT, join_sums

OLD, FACTORS = SIZES.centres * [1.2, 0.9, 1.1, 0.8, 1.0], np.array([1.3, 0.8, 1.2, 0.85, 1.15])
SCENARIOS = {"smc-prime": Scenario(), "smc": Scenario(prime=False, infinite=False, missing=0.1)}


def with_sizes(scenario, starts, scales):
    return scenario.but(epochs=tuple((a, s, 0.0) for a, s in zip(starts, scales, strict=True)))


def examples(scenario, count=4):
    rng, found = random.Random(1), []
    while len(found) < count:
        found += filter(None, [draw_data(scenario, rng)])
    return found


def plain_offsets(scales, roughness):
    """The prior of the offsets and of the log roughness, but for a constant."""
    offsets = np.log(scales / SIZES.centres)
    steps = stats.norm.logpdf(np.diff(offsets), scale=roughness).sum()
    level = stats.norm.logpdf(offsets.mean(), scale=SIZES.level_sd)
    return steps + level - roughness / SIZES.mean_roughness + math.log(roughness)


def plain_of_times(path, scenario):
    """The prior density with respect to the times, and not their hazards."""
    times = *path.times, *path.events["cut"], *path.events["time"]
    return plain.log_prior(path, scenario) + sum(math.log(scenario.rate(time)) for time in times)


@entry
def _given_joins(prior, offsets, roughness, joins, hazards):
    return sizes._log_given_joins(prior, offsets, roughness, joins, hazards)


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize("is_right", [True, False])
def test_the_sizes_given_the_times(name, is_right):
    old, errors = with_sizes(SCENARIOS[name], SIZES.starts, OLD), []
    model = old.but(prime=old.prime == is_right).model()
    for path, problem in examples(old):
        sums = join_sums(
            one_block(path, make_sites(problem), model), model.prior.epochs["hazard"].copy()
        )
        terms, gaps = (sums[COUNT] * 1.0, sums[INTEGRAL] / UNIT * OLD / SIZES.centres), []
        for scales, roughness in (OLD, 0.3), (OLD * FACTORS, 0.5):
            expected = plain_of_times(path, with_sizes(old, SIZES.starts, scales))
            found = _given_joins(SIZES, np.log(scales / SIZES.centres), roughness, *terms)
            gaps.append(found - expected - plain_offsets(scales, roughness))
        errors.append(abs(gaps[1] - gaps[0]))
    assert (max(errors) < 1e-5) == is_right


def misses(logs, expected):
    """In standard errors, of the mean of the ratios that have these logs."""
    ratios = np.exp(np.array(logs) - expected)
    return abs(ratios.mean() - 1) / (stats.sem(ratios) + 1e-6)


@pytest.mark.parametrize("is_right", [True, False])
def test_the_maps_cells(is_right):
    old, worst = Scenario(), 0.0
    new = old.but(recombination=tuple((5 * k, 0.06 * f) for k, f in enumerate(FACTORS)))
    model = old.but(recombination=((0, 0.06 if is_right else 0.07),)).model()
    for path, problem in examples(old):
        batch = one_block(path, make_sites(problem), model)
        sums = (cell_sums(batch, 0, 5, 5, key).T for key in range(500))
        logs = [s[EVENTS] @ np.log(FACTORS) - s[EXPECTED] / CELL_UNIT @ (FACTORS - 1) for s in sums]
        worst = max(worst, misses(logs, plain.log_prior(path, new) - plain.log_prior(path, old)))
    assert (worst < LIMIT) == is_right
