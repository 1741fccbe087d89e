"""The move that redraws a contig's last events, against the plain prior and the posterior."""

import random

import numpy as np
import pytest
from invariance import LIMIT, shifts, statistics, worst, z_scores
from plans import one_block
from simulation import draw_path
from single_moves import SCENARIOS

from arbores_ts._core.data.encode import make_sites
from arbores_ts._core.genealogy.paths import listed
from arbores_ts._moves.last_events import redraw_last_events


def redrawn(scenario, exposure, times):
    model = scenario.model()

    def move(path, sites, replicate):
        for key in range(times * replicate, times * (replicate + 1)):
            batch = one_block(path, sites, model)
            [path] = listed(redraw_last_events(batch, np.ones(1, bool), exposure, key)[0])
        return path

    return move


@pytest.mark.parametrize("name", ["smc-prime", "only ancient samples, smc", "ancient samples"])
def test_without_mutation_it_draws_what_the_plain_prior_does(name):
    """Each path loses its events first, so nothing of the old ones can pass for right."""
    scenario, rng, changes = SCENARIOS[name].but(mutation=((0, 0.0),)), random.Random(1), []
    sites, model, move = make_sites(scenario.problem()), scenario.model(), redrawn(scenario, 1e9, 1)
    for replicate in range(1500):
        plain = draw_path(scenario, rng)
        compiled = move(plain._replace(events=plain.events[:0]), sites, replicate)
        before, after = (statistics(path, sites, model) for path in (plain, compiled))
        changes.append([after[key] - before[key] for key in before])
    assert np.abs(z_scores(changes)).max() < LIMIT


@pytest.mark.parametrize("name", ["smc-prime", "maps and masks", "wrong ancestral allele"])
def test_it_keeps_the_posterior(name):
    scores, moved = shifts(SCENARIOS[name], redrawn(SCENARIOS[name], 1.0, 6), 1500)
    assert moved > 0.5 and worst(scores) < LIMIT, scores


@pytest.mark.parametrize("error", [{"prime": False}, {"recombination": ((0, 0.08),)}])
def test_a_planted_error_is_caught(error):
    scenario = SCENARIOS["smc-prime"]
    assert worst(shifts(scenario, redrawn(scenario.but(**error), 1.0, 6), 1500)[0]) > LIMIT
