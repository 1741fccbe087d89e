"""On flawed data each move alone keeps the posterior, and the test would show if it did not."""

import pytest
from haplotype_moves import FLAWS, HAPLOTYPE_PASSES, MEANS, TREE_PASSES, haplotype_shifts
from invariance import LIMIT, worst

REPLICATES = 1000
#: Each move, and each kind of flaw. long_invariance.py tries every pair of the two.
CASES = [
    *(
        ("switches and miscalls", m)
        for m in (*HAPLOTYPE_PASSES, *TREE_PASSES)
        if m != "error rates"
    ),
    ("phase sets, smc", "pair swap"),
    ("likelihoods", "site alleles"),
    ("likelihoods", "leaf thread"),
    ("ancient", "pair thread"),
    ("learned", "error rates"),
]
#: The move is given one wrong rate, while the draws come from the right ones.
PLANTED = {
    "site alleles": {"singleton_error": 0.8},
    "pair thread": {"switch_error": 0.45},
    "pair swap": {"switch_error": 0.01},
    "pair moves at doubts": {"switch_error": 0.45},
    "clade thread": {"scenario": FLAWS["switches and miscalls"].scenario.but(mutation=((0, 1.0),))},
    "clade swap": {"switch_error": 1e-4},
    "leaf thread": {"genotype_error": 0.08},
    "node time": {"recurrence": 8.0},
}


@pytest.mark.parametrize(("flaws", "move"), CASES)
def test_a_move_alone_shifts_no_statistic(flaws, move):
    scores, moved = haplotype_shifts(flaws, move, REPLICATES)
    assert (
        moved > {"clade thread": 0.003, "clade swap": 0.03}.get(move, 0.1) and worst(scores) < LIMIT
    ), scores


@pytest.mark.parametrize("name", MEANS)
def test_a_wrong_prior_for_a_rate_is_caught(name):
    means = MEANS | {name: MEANS[name] * (4 if name == "recurrence" else 0.1)}
    scores, _ = haplotype_shifts("learned", "error rates", REPLICATES, means=means)
    assert abs(scores[name]) > LIMIT, scores


@pytest.mark.parametrize("move", PLANTED)
def test_a_planted_error_is_caught(move):
    def wrong(flaws):
        return flaws.but(**PLANTED[move])

    scores, _ = haplotype_shifts("switches and miscalls", move, REPLICATES, wrong=wrong)
    assert worst(scores) > LIMIT, scores
