"""On several contigs, a chain's density is the product of theirs, and its sweeps keep that."""

import dataclasses
import functools
import random

import numpy as np
import plain
import pytest
from invariance import LIMIT, statistics, z_scores
from plans import make_plan, planned
from simulation import Scenario, draw_data, draw_path

from arbores_ts._chain import parts
from arbores_ts._chain.chain import Chain
from arbores_ts._chain.steps.short_contigs import ShortContigs
from arbores_ts._core.batch import make_batch
from arbores_ts._core.data.encode import make_sites
from arbores_ts._core.genealogy.paths import as_paths, concatenate, listed
from arbores_ts._genome import Locus, joined
from arbores_ts._moves import recipe
from arbores_ts._moves.mixture import Mixture, update_blocks
from arbores_ts._moves.parameters.time_sums import UNIT, join_sums
from arbores_ts._parallel.team import Alone

#: The second is cut into blocks, and the others are short.
SCENARIOS = [Scenario(infinite=False, length=length) for length in (7, 25, 5)]
OFFSETS = parts.axis_offsets([Locus("", None, 0, each.length, 0, 0) for each in SCENARIOS])


@functools.cache
def draws(count):
    rng, found = random.Random(1), [[] for _ in SCENARIOS]
    for scenario, own in zip(SCENARIOS, found, strict=True):
        while len(own) < count:
            own += filter(None, [draw_data(scenario, rng)])
    return list(zip(*found, strict=True))


def moved(path, offset):
    events = path.events.copy()
    events["position"] += offset
    return path._replace(left=path.left + offset, right=path.right + offset, events=events)


def chain_on(draw, plan=None, seed=1):
    paths, problems = zip(*draw, strict=True)
    problem = joined(problems, OFFSETS)
    chain = Chain(plan or make_plan(problem, block_size=8), make_sites(problem), Alone(), seed=seed)
    chain.place(concatenate([*map(as_paths, map(moved, paths, OFFSETS))]), 0)
    return chain


def test_the_totals_are_the_sums_of_the_plain_densities():
    for draw in draws(700)[:5]:
        totals, each = chain_on(draw).totals(), [*zip(draw, SCENARIOS, strict=True)]
        assert totals["log_prior"] == pytest.approx(sum(plain.log_prior(x[0], s) for x, s in each))
        likelihood = sum(plain.log_likelihood(*data, scenario) for data, scenario in each)
        assert totals["log_likelihood"] == pytest.approx(likelihood)


@pytest.mark.parametrize(("factor", "is_right"), [(1.0, True), (2.0, False)])
def test_sweeps_keep_each_contigs_posterior(factor, is_right, monkeypatch):
    """The planted error is in the rate of recombination of the last contig alone."""
    monkeypatch.setattr(recipe, "_MANY_SHORT", 1)
    problems = [scenario.problem() for scenario in SCENARIOS]
    told = problems[-1].recombination._replace(rate=factor * problems[-1].recombination.rate)
    problems[-1] = dataclasses.replace(problems[-1], recombination=told)
    plan, changes = make_plan(joined(problems, OFFSETS), block_size=8), []
    assert np.diff(plan.layout.firsts).tolist() == [1, 3, 1] and planned(plan, ShortContigs)
    models = [scenario.model() for scenario in SCENARIOS]
    for seed, draw in enumerate(draws(700)):
        chain, row = chain_on(draw, plan, seed), []
        for _ in range(3):
            chain.sweep()
        for path, offset, (old, problem), model in zip(
            listed(chain.state.stretches), OFFSETS, draw, models, strict=True
        ):
            before, after = (
                statistics(x, make_sites(problem), model) for x in (old, moved(path, -offset))
            )
            row += [after[name] - before[name] for name in before]
        changes.append(row)
    assert (np.abs(z_scores(changes)).max() < LIMIT) == is_right


def test_node_times_keep_the_pace_of_joins_in_thousands_of_first_trees():
    """The order of a scan, if it follows the times, makes 2% more young joins than their hazard.

    One contig hides that, but shared sizes add it up.
    """
    scenario, count, rng = (
        Scenario(haplotypes=8, length=1, mutation=((0, 0.0),)),
        30_000,
        random.Random(1),
    )
    paths = concatenate([as_paths(draw_path(scenario, rng)) for _ in range(count)])
    batch = make_batch(paths, make_sites(scenario.problem()), scenario.model())
    mixture = Mixture(*(rows[1:] for rows in recipe.time_step()))  # without the silent events
    work = mixture, np.full(count, len(mixture.passes)), np.ones(count)
    for key in range(6):
        # The streams go by position, so each tree needs a place of its own.
        spans = np.arange(count)[:, None] * 2 + [0, 1]
        batch = batch._replace(paths=batch.paths._replace(spans=spans), contigs=spans)
        batch = batch._replace(paths=update_blocks(batch, *work, key)[0])
    joins, hazard = join_sums(batch, np.array([0.0, 0.3]))[:, 0] / [1, UNIT]
    assert (batch.paths.times != paths.times).mean() > 0.9
    assert abs(joins - hazard) < LIMIT * np.sqrt(hazard)


@pytest.mark.parametrize(
    ("lengths", "sizes"),
    [
        ([1000] * 2500, [1000, 1000, 500]),
        ([10**8, 10**8, *[10**4] * 300], [1, 1, 203, 97]),
        ([200_000] * 3, [1, 1, 1]),
    ],
)
def test_long_contigs_are_parts_by_themselves_and_short_ones_are_gathered(lengths, sizes):
    loci = [Locus("", None, 127_000, 127_000 + length, 0, 0) for length in lengths]
    assert list(map(len, parts.group_loci(loci))) == sizes
    spans = np.array([locus[2:4] for locus in loci]) + np.c_[parts.axis_offsets(loci)]
    assert (np.diff(spans.ravel()) > 0).all() and (spans[:, 0] % 128_000 == 1000).all()
