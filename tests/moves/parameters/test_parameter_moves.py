"""The moves of the sizes and the map keep the posterior, and the test would show if not."""

import pytest
from invariance import LIMIT, worst
from parameter_moves import parameter_shifts

REPLICATES = 1000
#: In the order in which they share their draws. long_invariance.py tries more models.
CASES = [
    ("size given times", "ancient samples"),
    ("size given hazards", "ancient samples"),
    ("size given times", "smc, finite sites"),
    ("size given hazards", "smc, finite sites"),
    ("lognormal map", "two regions"),
    ("map", "two regions"),
    ("shifted map", "two regions"),
]
#: A move, and one wrong term of the density or of the prior that it is given.
PLANTED = [
    ("size given times", {"prime": False}, {}),
    ("size given times", {}, {"mean_roughness": 0.5}),
    ("size given hazards", {"recombination": ((0, 0.09),)}, {}),
    ("size given hazards", {}, {"level_sd": 0.2}),
    ("map", {"recombination": ((0, 0.012), (5, 0.0), (12, 0.072), (31, 0.018))}, {}),
    ("map", {}, {"heat_mean": 1.0}),
    ("map", {}, {"mean_spread": 0.1}),
    ("map", {}, {"mean_share": 0.03}),
    ("map", {}, {"run_on": 0.15}),
    ("shifted map", {"mutation": ((0, 0.002), (70, 0.3))}, {}),
    ("lognormal map", {}, {"heat_mean": 1.0}),
]


@pytest.mark.parametrize(("move", "name"), CASES)
def test_a_move_alone_shifts_no_statistic(move, name):
    scores, moved = parameter_shifts(move, name, REPLICATES)
    assert moved > (0.1 if move == "shifted map" else 0.9) and worst(scores) < LIMIT, scores


@pytest.mark.parametrize(("move", "in_scenario", "in_prior"), PLANTED)
def test_a_planted_error_is_caught(move, in_scenario, in_prior):
    name = "two regions" if move.endswith("map") else "smc-prime"
    scores, _ = parameter_shifts(move, name, REPLICATES, 1, in_scenario, in_prior)
    assert worst(scores) > LIMIT, scores


def test_the_epochs_under_an_ancient_sample_move_and_an_error_there_is_caught():
    scores, _ = parameter_shifts("size given hazards", "an old sample", REPLICATES)
    assert all(scores[f"offset {k}"] for k in range(3)) and not scores["offset 3"]
    wrong = {"recombination": ((0, 0.3),), "mutation": ((0, 0.3),)}
    scores, _ = parameter_shifts("size given hazards", "an old sample", REPLICATES, 1, wrong)
    assert worst(scores) > LIMIT, scores
