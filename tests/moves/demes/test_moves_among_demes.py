"""Under splits, pulses and migration each move keeps the posterior, and an error would show."""

import dataclasses
import itertools
import random

import numpy as np
import pytest
from haplotype_moves import FLAWS, haplotype_shifts
from invariance import LIMIT, shifts, statistics, worst, z_scores
from plain_demes import DEMOGRAPHIES, YOUNG_GHOST, log_prior, routed_trees
from plans import make_plan, one_block
from simulation import draw_path, simulate
from single_moves import PASSES, ROUTE_PASSES, make_move

from arbores_ts._chain.chain import Chain
from arbores_ts._chain.start import threads
from arbores_ts._core.data.encode import make_sites
from arbores_ts._core.density import path_totals
from arbores_ts._core.genealogy.paths import listed
from arbores_ts._core.genealogy.splice import join
from arbores_ts._moves.last_events import redraw_last_events
from arbores_ts._parallel.team import Alone

REPLICATES = 1500
CASES = [(model, move) for model in DEMOGRAPHIES for move in PASSES | ROUTE_PASSES]
CASES.remove(("splits", "route"))


def resized(scenario, factor):
    sizes = [
        tuple((start, scale * factor, growth) for start, scale, growth in epochs)
        for epochs in scenario.sizes
    ]
    return scenario.but(sizes=tuple(sizes))


def with_flow(scenario, factor):
    knots = [
        (time, tuple((a, b, p if p == 1 else p * factor) for a, b, p in moves))
        for time, moves in scenario.knots
    ]
    return scenario.but(knots=tuple(knots))


@pytest.mark.parametrize("model", DEMOGRAPHIES)
def test_the_density_is_the_plain_one(model):
    scenario = DEMOGRAPHIES[model]
    for path, sites in simulate(scenario, 40):
        found = path_totals(path, sites, scenario.model())[0]
        assert found == pytest.approx(log_prior(path, scenario), abs=1e-9)


@pytest.mark.parametrize(("model", "move"), CASES)
def test_a_move_alone_shifts_no_statistic(model, move):
    scenario = DEMOGRAPHIES[model]
    scores, moved = shifts(scenario, make_move(move, scenario), REPLICATES)
    assert moved > 0.5 and worst(scores) < LIMIT, scores


@pytest.mark.parametrize("move", ["leaf thread", "branch thread"])
def test_a_thread_that_keeps_its_nodes_and_changes_its_deme_shifts_no_statistic(move):
    scores, moved = shifts(YOUNG_GHOST, make_move(move, YOUNG_GHOST), REPLICATES)
    assert moved > 0.5 and worst(scores) < LIMIT, scores


@pytest.mark.parametrize(("model", "move"), CASES)
def test_wrong_sizes_are_caught(model, move):
    """A slide feels the sizes only as it passes other events, so it gets more of those."""
    right, factor = DEMOGRAPHIES[model], 0.3
    if move == "breakpoint":
        right, factor = right.but(length=60, recombination=((0, 0.1),), mutation=((0, 0.0),)), 0.01
    assert worst(shifts(right, make_move(move, resized(right, factor)), REPLICATES)[0]) > LIMIT


@pytest.mark.parametrize("model", ["pulses", "migration"])
@pytest.mark.parametrize("move", ["leaf thread", "branch thread", "route"])
def test_wrong_gene_flow_is_caught(model, move):
    right = DEMOGRAPHIES[model]
    assert worst(shifts(right, make_move(move, with_flow(right, 0.4)), REPLICATES)[0]) > LIMIT


@pytest.mark.parametrize(
    ("model", "move"),
    [("pulses", "pair thread"), ("migration", "pair swap"), ("migration", "clade swap")],
)
def test_a_move_of_the_phase_shifts_no_statistic(model, move):
    scores, moved = haplotype_shifts(model, move, 700)
    assert moved > 0.01 and worst(scores) < LIMIT, scores


def test_an_error_in_a_move_of_the_phase_is_caught():
    wrong = resized(FLAWS["migration"].scenario, 0.15)
    scores, _ = haplotype_shifts(
        "migration", "pair swap", 700, wrong=lambda x: x.but(scenario=wrong)
    )
    assert worst(scores) > LIMIT


def _redrawn_shifts(scenario, told):
    """Each path loses its events first, so nothing of the old ones can pass for right."""
    rng, changes, model = random.Random(1), [], scenario.model()
    sites, given = make_sites(scenario.problem()), told.model()
    for key in range(REPLICATES):
        plain = draw_path(scenario, rng)
        routes = plain.routes._replace(events=plain.routes.events[:0])
        batch = one_block(plain._replace(events=plain.events[:0], routes=routes), sites, given)
        [compiled] = listed(redraw_last_events(batch, np.ones(1, bool), 1e9, key)[0])
        before, after = (statistics(path, sites, model, scenario) for path in (plain, compiled))
        changes.append([after[name] - before[name] for name in before])
    return np.abs(z_scores(changes)).max()


@pytest.mark.parametrize("model", ["pulses", "migration"])
def test_without_mutation_last_events_are_drawn_as_the_plain_prior_does(model):
    scenario = DEMOGRAPHIES[model].but(mutation=((0, 0.0),))
    assert _redrawn_shifts(scenario, scenario) < LIMIT
    assert _redrawn_shifts(scenario, with_flow(scenario, 0.3)) > LIMIT


def test_the_blocks_of_a_start_have_the_same_routes_where_they_meet(monkeypatch):
    scenario, pieces = DEMOGRAPHIES["ghost"].but(length=600), []
    monkeypatch.setattr(threads, "join", lambda paths: pieces.append(paths) or join(paths))
    plan = make_plan(scenario.problem(), block_size=40)
    plan = dataclasses.replace(plan, layout=dataclasses.replace(plan.layout, stride=1))
    for seed in range(5):
        Chain(plan, make_sites(scenario.problem()), Alone(), seed=seed).start()
    for blocks in map(listed, pieces):
        ends = [[leaves for *_, leaves, _ in routed_trees(path, scenario)] for path in blocks]
        assert len(ends) > 2 and all(a[-1] == b[0] for a, b in itertools.pairwise(ends))
