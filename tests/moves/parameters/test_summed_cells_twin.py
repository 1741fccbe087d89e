"""The map's moves with the hot cells summed out, against a plain twin that lists every reading."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from invariance import LIMIT
from scipy import integrate, stats

from arbores_ts._core.compiling.jit import entry
from arbores_ts._moves.parameters import summed_cells
from arbores_ts._moves.parameters.cells import CELLS, REGION, Background, MapPrior

PRIOR, COUNT = MapPrior(), 5
EVENTS, EXPOSURES = np.zeros((2, 1, CELLS))
EVENTS[0, :COUNT], EXPOSURES[0, :COUNT] = (0, 4, 2, 0, 9), (1.0, 0.8, 0.5, 0.0, 1.5)


def plain_cell(cell, base, heat, is_hot, power=0):
    """The Poisson weight of a cell's events, times a power of its factor."""

    def weight(factor):
        return factor ** (EVENTS[0, cell] + power) * math.exp(-EXPOSURES[0, cell] * factor)

    if not is_hot:
        return weight(math.exp(base))
    mean = math.exp(base + heat)
    return integrate.quad(lambda x: weight(x) * math.exp(-x / mean) / mean, 0, np.inf)[0]


def plain_readings(deviates, background, run_on=PRIOR.run_on):
    """{which cells are hot: weight}, as docs/methods/model.md states the prior."""
    level, spread, share, heat = background
    bases = [level + spread * deviates[[0, 1, 5 + cell // 4]].sum() for cell in range(COUNT)]
    cells = [[plain_cell(c, base, heat, hot) for hot in (0, 1)] for c, base in enumerate(bases)]
    found = {}
    for reading in itertools.product((0, 1), repeat=COUNT):
        chances = [run_on if before else share for before in (0, *reading[:-1])]
        found[reading] = math.prod(
            own[hot] * (chance if hot else 1 - chance)
            for own, hot, chance in zip(cells, reading, chances, strict=True)
        )
    return found


def region(seed):
    regions = np.zeros(1, REGION)
    regions["cells"], regions["deviates"] = COUNT, np.random.default_rng(seed).normal(size=21)
    return regions


@entry
def _rung(background, rung, key):
    return summed_cells._rung(background, rung, False, key, np.empty(1, np.uint64))


@pytest.mark.parametrize("run_on", [PRIOR.run_on, 0.31])
def test_the_rungs_have_the_twins_weights(run_on):
    errors = []
    for key in range(4):
        regions, background = region(key), Background(0.2, 0.3, 0.1, 1.2)
        sums = summed_cells.ladder_sums(regions, EVENTS, EXPOSURES, background, PRIOR, False, key)
        rungs = (_rung(background, rung, key) for rung in range(len(sums)))
        logs = np.log(
            [sum(plain_readings(regions["deviates"][0], b, run_on).values()) for b in rungs]
        )
        errors.append(abs(sums / summed_cells._UNIT - (logs - logs.max())).max())
    assert (max(errors) < 1e-6) == (run_on == PRIOR.run_on)


def test_the_hot_cells_and_their_heats_follow_the_twin():
    """With no spread, the deviates have no say."""
    regions, background, count = region(1), Background(0.2, 0.0, 0.2, 1.2), 10_000
    seen, factors = Counter(), []
    for key in range(count):
        summed_cells.draw_regions(regions, 0, EVENTS, EXPOSURES, background, PRIOR, key)
        heats = regions["heats"][0, :COUNT]
        seen[tuple(np.isfinite(heats).astype(int).tolist())] += 1
        factors += [math.exp(heats[1])] * int(np.isfinite(heats[1]))
    weights = plain_readings(regions["deviates"][0], background)
    expected = count * np.array(list(weights.values())) / sum(weights.values())
    misses = np.array([seen[reading] for reading in weights]) - expected
    assert np.all(abs(misses) < LIMIT * np.sqrt(expected + 1))
    mean = plain_cell(1, 0.2, 1.2, True, power=1) / plain_cell(1, 0.2, 1.2, True)
    assert abs(np.mean(factors) - mean) < LIMIT * stats.sem(factors)
