"""The sizes' move that holds its marks to intervals, against the plain densities of the model."""

import math
from collections import Counter
from itertools import islice

import numpy as np
import plain
import pytest
from invariance import LIMIT, worst
from parameter_moves import SIZES, parameter_shifts
from plans import one_block, retimed
from simulation import trees
from test_sums_twin import FACTORS, OLD, SCENARIOS, examples, misses, with_sizes

from arbores_ts._chain.steps import size_history
from arbores_ts._core.data.encode import make_sites
from arbores_ts._core.prior.sums import COUNT, INTEGRAL
from arbores_ts._moves.parameters.mark_intervals import GRID, WIDTHS, interval_sums, listed_pieces
from arbores_ts._moves.parameters.time_sums import UNIT

DRAWS = 500


def plain_piece(first, top, hazard):
    """Of a range that starts at a point of the grid: pieces from the top down, the widest first."""
    end = max(j for j, point in enumerate(GRID) if point <= top)
    while end > first:
        start = end - max(w for w in WIDTHS if w <= end - first) if first else 0
        if GRID[start] <= hazard < GRID[end]:
            return start, end
        end = start
    return 0, 0


def plain_chances(path, index, scenario):
    """Of each piece for one event's cut. A place is in range if its density passes a level that is
    uniform under the cut's own."""
    event, (_, _, tree) = path.events[index], next(islice(trees(path, scenario.ages), index, None))
    top = scenario.hazard(min(event["time"], tree.time[tree.parent[event["node"]]]))
    cut, lowest = scenario.hazard(event["cut"]), scenario.hazard(tree.time[event["node"]])

    def density(time):
        events = path.events.copy()
        events["cut"][index] = time or 1e-12
        return math.exp(plain.log_prior(path._replace(events=events), scenario)) * scenario.rate(
            time
        )

    chances, reached = Counter(), 0.0
    for first in np.flatnonzero((lowest <= GRID) & (GRID <= cut)):
        chance = density(scenario.time_at(GRID[first])) / density(event["cut"])
        chances[plain_piece(first, top, cut)] += chance - reached
        reached = chance
    chances[0, 0] += 1 - reached
    return chances


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize("is_right", [True, False])
def test_a_cut_falls_in_each_piece_as_often_as_it_should(name, is_right):
    scenario, scores = with_sizes(SCENARIOS[name], SIZES.starts, OLD), []
    model = scenario.but(prime=scenario.prime == is_right).model()
    for path, problem in examples(scenario, 3):
        given = one_block(path, make_sites(problem), model), model.prior.epochs["hazard"].copy()
        drawn = np.array([interval_sums(*given, 1.0, key)[2] for key in range(4 * DRAWS)])
        for index in range(len(path.events)):
            chances, seen = (
                plain_chances(path, index, scenario),
                Counter(map(tuple, drawn[:, index])),
            )
            for piece in chances.keys() | seen.keys():
                mean = len(drawn) * chances[piece]
                scores.append(abs(seen[piece] - mean) / math.sqrt(mean * (1 - chances[piece]) + 1))
    assert (max(scores) < LIMIT) == is_right


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize("is_right", [True, False])
def test_the_ratio_of_densities(name, is_right):
    """A cut that keeps its share of a piece is stretched as that is, and not as its own epoch."""
    old, scales, missed = with_sizes(SCENARIOS[name], SIZES.starts, OLD), OLD * FACTORS, 0.0
    model = old.but(mutation=((0, 0.06 if is_right else 0.07),)).model()
    knots = model.prior.epochs["hazard"].copy()
    new = with_sizes(old, np.append(0, np.cumsum(np.diff(knots) * scales[:-1])), scales)
    times = np.array([[each.time_at(hazard) for hazard in GRID] for each in (old, new)])

    def log_stretches(starts, ends):
        return np.diff(np.log(times[:, ends] - times[:, starts]), axis=0)[0]

    for path, problem in examples(old):
        before, after = (
            plain.log_prior(own, each) + plain.log_likelihood(own, problem, each)
            for own, each in (
                (path, old),
                (retimed(path, lambda t: new.time_at(old.hazard(t))), new),
            )
        )
        own = np.log(FACTORS)[SIZES.starts.searchsorted(path.events["cut"], "right") - 1]
        batch, logs = one_block(path, make_sites(problem), model), []
        for key in range(DRAWS):
            sums, counts, cuts = interval_sums(batch, knots, 1.0, key)
            starts, ends, marks = listed_pieces(counts).T
            log = sums[COUNT] @ np.log(FACTORS) - sums[INTEGRAL] / UNIT @ (scales - OLD)
            is_free = cuts[:, 1] > 0
            log += own[is_free].sum() - log_stretches(*cuts[is_free].T).sum()
            logs.append(log + marks @ log_stretches(starts, ends))
        missed = max(missed, misses(logs, after - before))
    assert (missed < LIMIT) == is_right


def test_it_is_caught_if_the_pieces_are_left_out(monkeypatch):
    monkeypatch.setattr(
        size_history, "listed_pieces", lambda counts: listed_pieces(counts)[::2].copy()
    )
    assert worst(parameter_shifts("size given hazards", "smc-prime", 1000)[0]) > LIMIT
