"""Hotspots and doubtful phases get more work, and sites whose calls all agree get none."""

import dataclasses
import math

import numpy as np
import parameter_moves
import pytest
from haplotype_moves import MEANS, from_the_prior
from invariance import LIMIT, z_scores
from simulation import Scenario
from uncertain_simulation import Flaws, simulate_flaws

from arbores_ts._chain import hotspots
from arbores_ts._chain.chain import Chain
from arbores_ts._chain.parameters import error_rates
from arbores_ts._chain.plan import make_plan
from arbores_ts._core.data.encode import fixed_sites
from arbores_ts._core.data.sites import MOST_DOUBT
from arbores_ts._moves.haplotypes import doubt
from arbores_ts._moves.mixture import Mixture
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


def test_a_hotspots_stretch_has_flanks_and_takes_in_its_neighbours():
    hot = {50_000: 3e-7, 54_000: 1e-7, 120_000: 2e-7, 160_000: 3e-8}
    steps = sorted([(0, 1e-8), *hot.items(), *((x + 2000, 1e-8) for x in hot)])
    mixture = hotspot_mixture(8)
    found = hotspots.find_hotspots(
        HUMAN.but(recombination=tuple(steps)).model(), 2000, 1e-8, mixture
    )
    np.testing.assert_allclose(found.ends, [48_500, 57_500, 118_500, 123_500], atol=1)
    assert (found.passes / len(mixture.passes) * HOTSPOT_ROUNDS).tolist() == [7, 4]
    assert not len(hotspots.find_hotspots(HUMAN.model(), 2000, 1e-8, mixture).ends)


@pytest.mark.parametrize(("mutation", "is_right"), [(0.002, True), (0.03, False)])
def test_the_work_on_hotspots_keeps_the_posterior(mutation, is_right, monkeypatch):
    """The stretches depend on the map, which is drawn from its prior and moves too."""
    monkeypatch.setattr(hotspots, "_LEAST_CUTS", 0.0)
    monkeypatch.setattr(hotspots, "_FLANK", 0.1)
    monkeypatch.setattr(hotspots, "_CUTS_PER_ROUND", 0.3)
    scenario = parameter_moves.MAP_SCENARIOS["two regions"]
    right = parameter_moves._plan(scenario, True)
    plan = dataclasses.replace(
        parameter_moves._plan(scenario.but(mutation=((0, mutation),)), True),
        mixture=Mixture(right.mixture.passes[:1], right.mixture.grains[:1]),
        hotspot_mixture=hotspot_mixture(scenario.haplotypes),
        burn_in=0,
    )
    changes, threads = [], 0
    for seed, (path, sites, state, before) in enumerate(
        parameter_moves._draws(scenario, True, 700, 1)
    ):
        chain = Chain(plan, sites, Alone(), seed=seed)
        chain.restore(path, 0)
        chain.parameters.restore(state)
        for _ in range(2):
            chain.sweep()
        parameters = parameter_moves._restored(right, chain.parameters.state())
        after = parameter_moves._statistics(chain.path, sites, parameters)
        changes.append([after[name] - before[name] for name in before])
        threads += chain.counts["branch thread"][1]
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
    doubt.update_doubts(sites, plan.model, np.ones(8))
    doubts = sites.calls["doubt"][1:, 0] / MOST_DOUBT
    assert doubts.argmax() == 5 and np.delete(doubts, 5).max() < 0.1
    # Each half has one template as it is, and two after a switch, which makes odds of four.
    root = math.sqrt(4 * switch_error / (1 - switch_error) or 1) - doubt._FLOOR
    assert doubts[5] == pytest.approx(root * (1 if switch_error else doubt._UNSTATED), abs=0.02)


def test_the_doubts_change_in_the_burn_in_alone():
    problem = recombinant(UNLINKED)
    plan = dataclasses.replace(make_plan(problem), burn_in=3)
    chain, seen = Chain(plan, plan.sites(problem), Alone(), seed=1), []
    chain.start()
    for _ in range(20):
        seen.append(chain.haplotypes[:, 2].tobytes())
        chain.sweep()
    assert seen[0] != seen[1] and len(set(seen[3:])) == 1


def test_sites_whose_calls_all_agree_are_in_no_block_unless_an_earlier_run_had_them():
    genotypes = [[0] * 8, [1] * 8, [0, 1] * 4, [-1] + [0] * 7]
    problem = diploid(HUMAN.problem([10, 20, 30, 40], genotypes, [0] * 4))
    new, old = (make_plan(problem, learn="errors", first_format=number) for number in (3, 2))
    assert new.sites(problem).table["position"].tolist() == [30, 40]
    assert old.sites(problem).table["position"].tolist() == [10, 20, 30, 40]
    assert new.uncertainty.priors.unlisted == old.uncertainty.priors.unlisted == HUMAN.length - 4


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
        plan = make_plan(dataclasses.replace(problem, summary={"edition": 4}), learn="errors,phase")
        sites, priors = plan.sites(problem), plan.uncertainty.priors
        sites.genotypes[:], sites.orders[:] = all_sites.genotypes[~fixed], all_sites.orders[~fixed]
        priors = dataclasses.replace(priors, means=MEANS)
        priors = priors if are_counted else error_rates.ErrorPriors(MEANS, priors.unlisted)
        plan = dataclasses.replace(
            plan,
            model=true.model(),
            uncertainty=dataclasses.replace(plan.uncertainty, priors=priors),
            burn_in=0,
        )
        chain = Chain(plan, sites, Alone(), seed=seed)
        chain.restore(path, 0)
        chain.sweep()
        changes.append([math.log(getattr(chain.model, n) / getattr(true, n)) for n in names])
    assert (abs(z_scores(changes)) < LIMIT).tolist() == [are_counted] * 2, z_scores(changes)
