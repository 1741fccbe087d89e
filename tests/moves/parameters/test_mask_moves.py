"""The draw of the mask against its plain twin, and its invariance."""

import dataclasses
import itertools
import math
import random
from collections import Counter

import numpy as np
import plain
import pytest
from invariance import LIMIT, worst
from mask_moves import FLAWS, LENGTHS, MOVES, mask_shifts
from plans import one_block
from simulation import Scenario, draw_data

from arbores_ts._chain.steps.mask import without_mutation
from arbores_ts._core.contig import make_contig
from arbores_ts._core.data.encode import make_sites
from arbores_ts._core.genealogy.splice import slice_path
from arbores_ts._core.model import with_errors
from arbores_ts._moves.parameters.cell_sums import local_rates
from arbores_ts._moves.parameters.uncalled import CELL, Chances, called_rates, draw_uncalled

#: Cell 3 is masked as a whole, and cell 5 in part.
SCENARIO = Scenario(length=23, mutation=((0, 0.03), (9, 0.0), (12, 0.06), (16, 0.0), (17, 0.02)))
WIDTH, START, STOP, FALSE_SITES, LEAST = 3, 0.3, 0.4, 0.1, 2
BASES = [3, 3, 3, 0, 3, 2, 3, 2]
FALSE_VARIANTS, HIDDEN = 0.04, np.array([0.5, 0, 0.3, 0, 0, 0.6, 0, 0.2])


@pytest.fixture(scope="module")
def data():
    """With one site, in cell 4."""
    rng = random.Random(1)
    while not (drawn := draw_data(SCENARIO, rng)) or list(drawn[1].positions // WIDTH) != [4]:
        pass
    return drawn[:2]


def called(problem, states):
    rows = np.array([[WIDTH * c, min(WIDTH * (c + 1), 23)] for c in np.flatnonzero(states)], int)
    return dataclasses.replace(problem, mutation=without_mutation(problem.mutation, rows))


def counted(flags):
    return tuple(itertools.accumulate(flags, lambda before, flag: flag * min(before + 1, LEAST)))


def plain_weight(path, problem, states):
    """The whole density, as the manual states it."""
    weight = math.exp(plain.log_likelihood(path, called(problem, states), SCENARIO))
    for before, state, bases in zip((0, *states), states, BASES, strict=False):
        uncalled = {0: START, LEAST: 1 - STOP}.get(before, 1) if bases else 0
        clean = ((1 - FALSE_SITES) * math.exp(-FALSE_VARIANTS)) ** bases
        weight *= uncalled if state else (1 - uncalled) * clean
    return weight * math.exp(HIDDEN @ np.equal(states, 0))


@pytest.mark.parametrize(
    ("span", "held"), [((0, 23), {}), ((1, 21), {0: 1, 7: 0}), ((0, 19), {6: 2, 7: 2})]
)
@pytest.mark.parametrize("is_right", [True, False])
def test_the_draws_follow_the_plain_weights(data, span, held, is_right):
    weights = {
        states: plain_weight(*data, states)
        for states in map(counted, itertools.product((0, 1), repeat=len(BASES)))
        if all(states[cell] == state for cell, state in held.items())
    }
    model = with_errors(
        SCENARIO.model(), false_sites=FALSE_SITES * is_right, false_variants=FALSE_VARIANTS
    )
    cells, seen, count = np.zeros(len(BASES), CELL), Counter(), 10_000
    cells["bases"], cells["has_record"][4] = BASES, 1
    piece, states = slice_path(data[0], *span), np.zeros(len(BASES), np.int8)
    states[list(held)], end = list(held.values()), span[1] // WIDTH + 1
    chances = Chances(START, STOP, LEAST)
    batch = one_block(piece, make_sites(data[1]), model)
    for key in range(count):
        steps, _ = draw_uncalled(
            batch, cells, states, np.zeros(1, int), WIDTH, chances, HIDDEN[None], key
        )
        seen[tuple(states.tolist())] += 1
    pairs = list(zip((0, *states), states, BASES, strict=False))[int(span[0] > 0) : end]
    chosen = Counter((a > 0, b > 0) for a, b, bases in pairs if bases and a in (0, LEAST))
    assert steps.ravel().tolist() == [chosen[key] for key in itertools.product((0, 1), repeat=2)]
    means = {
        key: count * weight / sum(weights.values()) for key, weight in weights.items() if weight
    }
    assert seen.keys() <= means.keys()
    squares = sum((seen[key] - mean) ** 2 / mean for key, mean in means.items())
    assert (squares < len(means) + LIMIT * math.sqrt(2 * len(means))) == is_right


@pytest.mark.parametrize("span", [(0, 23), (4, 18), (6, 7)])
def test_a_blocks_rates_are_those_of_the_same_mask_given(data, span):
    for states in itertools.islice(itertools.product((0, 1), repeat=8), 0, None, 7):
        batch = one_block(slice_path(data[0], *span), make_sites(data[1]), SCENARIO.model())
        given, rows = local_rates(batch, np.ones(1), 0, 100)
        batch = batch._replace(rates=given, rate_rows=rows)
        rates, _ = called_rates(batch, np.array(states, np.int8), np.zeros(1, int), WIDTH)
        whole = make_contig(called(data[1], states)).rates
        bases = np.arange(*span)
        found, right = (r[r["position"].searchsorted(bases, "right") - 1] for r in (rates, whole))
        assert (
            found[["mutation", "recombination"]].tolist()
            == right[["mutation", "recombination"]].tolist()
        )
        sums = np.interp(bases + 1, rates["position"], rates["exposure"])
        np.testing.assert_allclose(sums, np.cumsum(right["mutation"] + right["recombination"]))


@pytest.mark.parametrize("move", MOVES)
def test_the_move_shifts_no_statistic(move):
    scores, moved = mask_shifts(move, 1000)
    assert moved > 0.9 and worst(scores) < LIMIT, scores


@pytest.mark.parametrize(
    "wrong",
    [
        {"flaws": FLAWS.but(scenario=FLAWS.scenario.but(mutation=((0, 0.1),)))},
        {"mean_rate": 0.03},
        {"lengths": 2 * LENGTHS},
    ],
    ids=lambda wrong: next(iter(wrong)),
)
def test_a_planted_error_is_caught(wrong):
    scores, _ = mask_shifts("mask", 1000, **wrong)
    assert worst(scores) > LIMIT, scores
