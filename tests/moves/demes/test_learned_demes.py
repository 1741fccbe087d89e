"""The moves of a demography's parameters keep the posterior, and have the plain densities."""

import math
import random

import numpy as np
import pytest
from deme_parameter_moves import CASES, MODELS, deme_parameter_shifts, draws
from invariance import LIMIT, worst
from plain_demes import log_prior, routed_trees
from plans import one_block, retimed
from simulation import trees

from arbores_ts._core.compiling.jit import entry
from arbores_ts._core.data.encode import make_sites
from arbores_ts._core.genealogy.paths import as_paths, copy_paths, listed
from arbores_ts._core.prior.family import demography_at, log_prior_of
from arbores_ts._inputs.demography.pair_times import hazards
from arbores_ts._moves.parameters.deme_sums import GROWTH_MOMENTS, deme_sums, shaped, warp_paths
from arbores_ts._moves.parameters.demography import cells_of, log_joins, log_marks, log_moves
from arbores_ts._moves.parameters.knots import extended_paths, log_priors
from arbores_ts._moves.parameters.time_sums import UNIT

REPLICATES = 800
_BARE = {"recombination": ((0, 1e-14),)}


@entry
def _from_sums(family, cells, sums, values, room):
    density = log_marks(cells, sums, values) + log_joins(family, cells, sums, values)
    return density + log_moves(family, sums, values, room)


def _with_prior(name, column, factor):
    family = MODELS[name].made[0]
    parameters = family.parameters.copy()
    parameters[column] *= factor
    return {"family": family._replace(parameters=parameters)}


@pytest.mark.parametrize(("move", "name"), CASES)
def test_a_move_alone_shifts_no_statistic(move, name):
    scores, moved = deme_parameter_shifts(move, name, REPLICATES)
    assert moved > (0.02 if move == "slide" else 0.9) and worst(scores) < LIMIT, scores


@pytest.mark.parametrize(
    ("move", "name", "errors"),
    [
        ("warp", "admixture", {"mutation": ((0, 8e-4),)}),
        ("warp", "migration", _with_prior("migration", "sd", 0.7)),
        ("warp", "admixture", {"family": MODELS["admixture"].made[0]._replace(ploidy=3)}),
        ("slide", "growth and a pulse", _with_prior("growth and a pulse", "sd", 0.25)),
    ],
)
def test_a_planted_error_is_caught(move, name, errors):
    assert worst(deme_parameter_shifts(move, name, REPLICATES, **errors)[0]) > LIMIT


@pytest.mark.parametrize("name", MODELS)
def test_a_member_is_the_model_of_its_graph(name):
    family = MODELS[name].made[0]
    for _, _, values, scenario, _ in draws(name, 20):
        found, plain = demography_at(family, values), scenario.problem().demography
        used = np.roll(
            plain.occupied(np.array(scenario.homes), np.zeros(len(scenario.homes))), 1, 0
        )
        assert found.moves[used] == pytest.approx(plain.moves[used], abs=1e-12)
        times = np.arange(0.0, 600.0, 5.0)
        assert hazards(found.sizes, times) == pytest.approx(hazards(plain.sizes, times))


def _nearby(model, values, rng, rows):
    """Other values, in which only these rows differ, and their scenario without recombination."""
    family = model.made[0]._replace(names=None)
    while True:
        other = values.copy()
        other[rows] *= [math.exp(rng.gauss(0, 0.15)) for _ in rows]
        if log_prior_of(family, other) > -math.inf:
            return other, model.scenario(other).but(**_BARE)


def _log_density(path, scenario):
    """With no mutation at any base."""
    ((_, rate),) = scenario.mutation
    area = sum((b - a) * sum(x.lengths().values()) for a, b, x in trees(path, scenario.ages))
    return log_prior(path, scenario) - rate * area


@pytest.mark.parametrize("name", MODELS)
def test_the_sums_give_the_plain_density_of_a_warped_path(name):
    model, rng, compared = MODELS[name], random.Random(1), 0
    family = model.made[0]._replace(names=None)
    for path, _, values, scenario, _ in draws(name, 60):
        old, cells = scenario.but(**_BARE), cells_of(family, values)
        other, new = _nearby(model, values, rng, np.flatnonzero(family.parameters["sd"]))
        if min(np.diff(ends := other[cells.starts])) <= 0:
            continue
        compiled, count = old.model(), len(old.sizes)
        batch, room = one_block(path, make_sites(old.problem()), compiled), np.empty((3, count))
        flat = deme_sums(batch, compiled.prior.demes, cells.ends, count, GROWTH_MOMENTS, 1)
        sums = shaped(flat / UNIT, len(ends), count, len(family.knots))
        before, after = (_from_sums(family, cells, sums, x, room) for x in (values, other))

        olds, news = (np.append(x, x[-1] + 1e7) for x in (cells.ends, ends))
        warped = retimed(path, lambda time, olds=olds, news=news: np.interp(time, olds, news))
        times = np.concatenate([path.times, path.events["cut"], path.events["time"]])
        jacobian = np.log(np.diff(news) / np.diff(olds))[olds.searchsorted(times) - 1].sum()
        plain = _log_density(warped, new) - _log_density(path, old) + jacobian
        assert after - before == pytest.approx(plain, abs=1e-5)
        warp_paths(paths := copy_paths(as_paths(path)), cells.ends, ends)
        assert paths.times[0] == pytest.approx(warped.times)
        assert paths.events["cut"] == pytest.approx(warped.events["cut"])
        compared += 1
    assert compared > 20


def _plain_log_prior(path, scenario):
    try:
        return log_prior(path, scenario)
    except AssertionError:  # a join or a cut is not within one deme
        return -math.inf


def _leaf_routes(path, scenario):
    firsts = [scenario.slice_at(age) for age in scenario.ages]
    every = (leaves for _, _, _, leaves, _ in routed_trees(path, scenario))
    return [[route[k:] for route, k in zip(leaves, firsts, strict=True)] for leaves in every]


@pytest.mark.parametrize("name", ["growth and a pulse", "migration"])
def test_a_slide_has_the_plain_ratio_and_is_its_own_reverse(name):
    model, rng, fitted = MODELS[name], random.Random(1), []
    for path, _, values, scenario, _ in draws(name, 150):
        old, row = scenario.but(**_BARE), rng.choice(model.made[0].knots[1:])
        new, sites = _nearby(model, values, rng, [row])[1], make_sites(old.problem())
        before, after = ((x, x.prior.demes.homes) for x in (old.model(), new.model()))

        def slid(path, one, other, sites=sites):
            [path] = listed(extended_paths(one_block(path, sites, one[0]), one[1]))
            return path._replace(routes=path.routes._replace(slices=other[0].prior.demes.slices))

        moved = slid(path, before, after)
        misfits, density = log_priors(one_block(moved, sites, after[0]), after[1])
        fitted.append(not misfits)
        if misfits:
            assert _plain_log_prior(moved, new) == -math.inf
        else:
            assert density / UNIT == pytest.approx(log_prior(moved, new), abs=1e-6)
            assert _leaf_routes(slid(moved, after, before), old) == _leaf_routes(path, old)
    assert 3 < sum(fitted) < len(fitted) - 3
