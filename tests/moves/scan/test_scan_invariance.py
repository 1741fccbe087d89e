"""The scan bridge leaves the posterior as it is, and the test would show if it did not."""

import pytest
from invariance import LIMIT, shifts, worst
from scan_moves import SCENARIOS, make_move

from arbores_ts._moves.scan import bridge

REPLICATES = 1500


def run(name):
    scores, moved = shifts(SCENARIOS[name], make_move(SCENARIOS[name]), REPLICATES)
    assert moved > 0.2
    return scores


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_scan_bridge_alone_shifts_no_statistic(name):
    scores = run(name)
    assert worst(scores) < LIMIT, scores


PLANTED = {
    "no proposal density": lambda p: p.outcome == bridge.PROPOSED and p.gain > p.threshold,
    "leaves paths that it cannot propose": lambda p: p.gain - p.bias > p.threshold,
}


@pytest.mark.parametrize("error", PLANTED)
def test_a_planted_error_is_caught(error, monkeypatch):
    monkeypatch.setattr(bridge, "is_accepted", PLANTED[error])
    assert worst(run("smc")) > LIMIT
