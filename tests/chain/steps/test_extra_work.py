"""Hotspots and doubtful phases get more work, and sites whose calls all agree get none."""

import dataclasses
import math
import random

import numpy as np
import parameter_moves
import pytest
from haplotype_moves import MEANS, from_the_prior
from invariance import LIMIT, z_scores
from plans import chain_at, make_plan, one_block, only, planned
from simulation import Scenario, draw_path
from uncertain_simulation import Flaws, simulate_flaws

from arbores_ts._chain.chain import Chain
from arbores_ts._chain.steps import hotspots
from arbores_ts._chain.steps.error_rates import ErrorPriors, ErrorRates
from arbores_ts._chain.steps.haplotypes import Haplotypes
from arbores_ts._chain.steps.recombination_map import Map
from arbores_ts._chain.steps.trees import Blocks
from arbores_ts._core.data.encode import fixed_sites, make_sites
from arbores_ts._core.data.sites import MOST_DOUBT
from arbores_ts._moves.haplotypes import doubt
from arbores_ts._moves.recipe import HOTSPOT_ROUNDS, hotspot_mixture
from arbores_ts._parallel.team import Alone
from arbores_ts._problem import CONTINUES, UNLINKED

HUMAN = Scenario(
    haplotypes=8,
    length=200_000,
    infinite=False,
    recombination=((0, 1e-8),),
    mutation=((0, 1.5e-8),),
    epochs=((0, 2e4, 0),),
)


def diploid(problem, **changes):
    individuals = np.arange(problem.num_haplotypes, dtype=np.int32) // 2
    return dataclasses.replace(problem, haplotype_individual=individuals, **changes)


def extent(scenario):
    return scenario.length, scenario.model().contig.rates["genetic"][-1]


def test_a_hotspots_stretch_has_flanks_and_takes_in_its_neighbours():
    hot = {50_000: 3e-7, 54_000: 1e-7, 120_000: 2e-7, 160_000: 3e-8}
    steps = sorted([(0, 1e-8), *hot.items(), *((x + 2000, 1e-8) for x in hot)])
    step = hotspots.Hotspots(hotspot_mixture(8), 2000, *extent(HUMAN))
    path = draw_path(HUMAN.but(length=2), random.Random(1))._replace(right=HUMAN.length)

    def find(scenario):
        batch = one_block(path, make_sites(scenario.problem()), scenario.model())
        return step.find(batch)

    ends, passes = find(HUMAN.but(recombination=tuple(steps)))
    np.testing.assert_allclose(ends, [48_500, 57_500, 118_500, 123_500], atol=1)
    assert (passes / len(step.mixture.passes) * HOTSPOT_ROUNDS).tolist() == [7, 4]
    assert not len(find(HUMAN)[0])


@pytest.mark.parametrize(("mutation", "is_right"), [(0.002, True), (0.03, False)])
def test_the_work_on_hotspots_keeps_the_posterior(mutation, is_right, monkeypatch):
    """The stretches depend on the map, which is drawn from its prior and moves too."""
    monkeypatch.setattr(hotspots, "_LEAST_CUTS", 0.0)
    monkeypatch.setattr(hotspots, "_FLANK", 0.1)
    monkeypatch.setattr(hotspots, "_CUTS_PER_ROUND", 0.3)
    scenario = parameter_moves.MAP_SCENARIOS["two regions"]
    right = parameter_moves._plan(scenario, True)
    plan = parameter_moves._plan(scenario.but(mutation=((0, mutation),)), True)
    mixture = hotspot_mixture(scenario.haplotypes)
    step = hotspots.Hotspots(mixture, parameter_moves.WIDTH, *extent(scenario))
    plan = only(plan, step, planned(plan, Map))
    changes, threads = [], 0
    for seed, (path, sites, state, before) in enumerate(
        parameter_moves._draws(scenario, True, 700, 1)
    ):
        chain = parameter_moves._restored(plan, sites, path, state, seed)
        for _ in range(2):
            chain.sweep()
        after = parameter_moves._statistics(parameter_moves._under(right, chain))
        changes.append([after[name] - before[name] for name in before])
        threads += sum(accepted for move, _, accepted in chain.counts if move == "branch thread")
    assert threads > 5000 and (abs(z_scores(changes)).max() < LIMIT) == is_right


def recombinant(link):
    """Each haplotype has two halves, and the others join those in all four ways."""
    haplotypes = [[a] * 6 + [b] * 6 for a, b in [(0, 1), (1, 0)] * 2 + [(0, 0), (1, 1)] * 2]
    genotypes = np.array(haplotypes).T
    problem = HUMAN.problem(np.arange(12) * 500 + 1000, genotypes, [0] * 12)
    return diploid(problem, links=np.full((12, 4), link, np.int8))


@pytest.mark.parametrize(("link", "switch_error"), [(UNLINKED, 0.0), (CONTINUES, 0.01)])
def test_the_doubt_lies_where_the_others_allow_either_phase(link, switch_error):
    problem = recombinant(link)
    plan = make_plan(problem, switch_error=switch_error)
    sites = plan.sites(problem)
    path = draw_path(HUMAN.but(length=2), random.Random(1))._replace(right=HUMAN.length)
    doubt.update_doubts(one_block(path, sites, plan.model), np.ones(8))
    doubts = sites.calls["doubt"][1:, 0] / MOST_DOUBT
    assert doubts.argmax() == 5 and np.delete(doubts, 5).max() < 0.1
    # Each half has one template as it is, and two after a switch, which makes odds of four.
    root = math.sqrt(4 * switch_error / (1 - switch_error) or 1) - doubt._FLOOR
    assert doubts[5] == pytest.approx(root * (1 if switch_error else doubt._UNSTATED), abs=0.02)


def test_the_doubts_change_in_the_burn_in_alone():
    problem = recombinant(UNLINKED)
    plan = make_plan(problem)
    chain, seen = Chain(plan, plan.sites(problem), Alone(), seed=1, burn_in=3), []
    chain.start()
    for _ in range(20):
        seen.append(chain.state.sites.calls["doubt"].tobytes())
        chain.sweep()
    assert seen[0] != seen[1] and len(set(seen[3:])) == 1


def test_sites_whose_calls_all_agree_are_in_no_block_unless_an_earlier_run_had_them():
    genotypes = [[0] * 8, [1] * 8, [0, 1] * 4, [-1] + [0] * 7]
    problem = diploid(HUMAN.problem([10, 20, 30, 40], genotypes, [0] * 4))
    new, old = (make_plan(problem, learn="errors", first_format=number) for number in (3, 2))
    assert new.sites(problem).table["position"].tolist() == [30, 40]
    assert old.sites(problem).table["position"].tolist() == [10, 20, 30, 40]
    unlisted = [planned(plan, ErrorRates).priors.unlisted for plan in (new, old)]
    assert unlisted == [HUMAN.length - 4] * 2


@pytest.mark.parametrize("are_counted", [True, False])
def test_such_sites_still_inform_the_error_rates(are_counted):
    """The exact draws are those in which no such site has a mutation or a miscall.

    They have one rate of miscalls for everyone, as in edition 4.
    """
    flaws = Flaws(Flaws().scenario.but(infinite=False, mutation=((0, 0.03),)), **MEANS)
    changes, names = [], ("genotype_error", "false_sites")
    for seed, (true, path, problem, all_sites) in enumerate(
        simulate_flaws(lambda rng: from_the_prior(flaws, rng), 2500)
    ):
        fixed = fixed_sites(problem)
        if (all_sites.genotypes[fixed] != problem.genotypes[fixed]).any():
            continue
        plan = make_plan(problem, learn="errors,phase", edition=4)
        sites, priors = plan.sites(problem), planned(plan, ErrorRates).priors
        sites.genotypes[:], sites.orders[:] = all_sites.genotypes[~fixed], all_sites.orders[~fixed]
        priors = dataclasses.replace(priors, means=MEANS)
        priors = priors if are_counted else ErrorPriors(MEANS, priors.unlisted)
        steps = planned(plan, Blocks), planned(plan, Haplotypes), ErrorRates(priors)
        chain = chain_at(only(plan, *steps, model=true.model()), sites, path, seed)
        chain.sweep()
        changes.append([math.log(getattr(chain.state.errors, n) / getattr(true, n)) for n in names])
    assert (abs(z_scores(changes)) < LIMIT).tolist() == [are_counted] * 2, z_scores(changes)
