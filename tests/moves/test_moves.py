"""Each move alone leaves the posterior as it is, and the test would show if it did not."""

import pytest
from invariance import LIMIT, shifts, worst
from simulation import Scenario
from single_moves import PASSES, SCENARIOS, make_move

REPLICATES = 1500
#: Between them the cases have each feature. long_invariance.py tries every move under every model.
MODELS = ["smc-prime", "maps and masks", "changing size", "ancient samples"]
CASES = [(model, move) for model in MODELS for move in PASSES]
CASES += [
    ("wrong ancestral allele", move) for move in ("leaf thread", "branch thread", "node time")
]

#: The move is given a density with one wrong term, while the draws come from the right one.
PLANTED = {
    "leaf thread": {"recombination": ((0, 0.075),)},
    "branch thread": {"mutation": ((0, 0.09),)},
    "node time": {"mutation": ((0, 0.12),)},
    "cut time": {"epochs": ((0.0, 1.0, 0.0), (1e-9, 1.0, 1.0), (5.0, 1.0, 0.0))},
    "silent events": {"recombination": ((0, 0.075),)},
    "breakpoint": {"recombination": ((0, 0.04), (12, 0.08))},
    "crossing node time": {"mutation": ((0, 0.15),)},
    "wide thread": {"recombination": ((0, 0.075),)},
}


@pytest.mark.parametrize(("model", "move"), CASES)
def test_a_move_alone_shifts_no_statistic(model, move):
    scenario = SCENARIOS[model]
    scores, moved = shifts(scenario, make_move(move, scenario), REPLICATES)
    if move == "silent events" and not scenario.prime:
        assert moved == 0
    else:
        assert moved > 0.2
        assert worst(scores) < LIMIT, scores


@pytest.mark.parametrize("move", PASSES)
def test_a_planted_error_is_caught(move):
    right = SCENARIOS["smc-prime"]
    scores, _ = shifts(right, make_move(move, right.but(**PLANTED[move])), REPLICATES)
    assert worst(scores) > LIMIT, scores


def test_nodes_with_many_mutations_keep_the_posterior():
    """Their ladders cover only a part of the times that they could have."""
    scenario = Scenario(haplotypes=3, length=150, recombination=((0, 0.001),))
    scores, moved = shifts(scenario, make_move("node time", scenario), REPLICATES)
    assert moved > 0.4 and worst(scores) < LIMIT, scores
