"""The compiled slide against its plain twin, and the twin's slide against its own reverse."""

import collections
import math
import random

import numpy as np
import plain
import plain_slide
import pytest
from simulation import simulate
from single_moves import SCENARIOS

from arbores_ts._core.compiling.jit import entry
from arbores_ts._core.data.mutations import draw_mutations
from arbores_ts._core.genealogy.block import load_block
from arbores_ts._core.genealogy.tree import apply_ages, copy_tree
from arbores_ts._moves.breakpoints import Slide, make_slide, propose_slide

#: For a log ratio.
TOLERANCE = 1e-6
MODELS = ["smc-prime", "smc", "finite sites", "maps and masks", "changing size", "ancient samples"]


@entry
def _propose(path, sites, model, first, passed, rightwards, rng):
    block = load_block(path, model, len(path.times) + 1, len(sites.table), 2)
    draw_mutations(block, sites, model, rng)
    old = block.mutations[: block.head[0].mutations].copy()
    tree = block.tree
    ages = copy_tree(block.first, tree, block.order)
    for i in range(len(path.events)):
        event = block.events[i]
        tree[event.born].time, tree[event.born].hazard = event.time, event.hazard
        if i < first:
            ages += apply_ages(tree, event)
    slide = Slide(first, passed, rightwards)
    ratio, slide, mutations = propose_slide(block, model, slide, ages, 0, rng)
    position = block.spare_events[passed if rightwards else 0].position
    if ratio > 0:
        make_slide(block, slide, mutations)
    return ratio, position, block.events[: len(path.events)], old, block.mutations[: len(old)]


def _check(scenario, told, path, sites, rng):
    """Try one slide. Returns how it ended, and the error in its log ratio."""
    count, times = len(path.events), scenario.ages
    first = rng.randrange(count)
    last, rightwards = min(first + rng.randrange(4), count - 1), rng.random() < 0.5
    source, goal = (first, last) if rightwards else (last, first)
    if path.events["node"][source] == path.events["target"][source]:
        return "silent", 0.0
    seed = np.array([rng.getrandbits(64)], np.uint64)
    ratio, position, events, old, new = _propose(
        path, sites, told.model(), first, last - first, rightwards, seed
    )
    twin = plain_slide.slid(path, times, source, goal, position)
    if twin is None:
        assert ratio == 0
        return "does not commute", 0.0
    room = plain_slide.room(twin, goal)
    rates = scenario.problem().recombination
    if not room or position == path.right or not plain.rate_at(rates, position - 1):
        assert ratio == 0
        return "no room", 0.0
    assert position in room
    back = plain_slide.slid(twin, times, goal, source, path.events["position"][source])
    assert back.events.tolist() == path.events.tolist()

    carriers = plain_slide.clades(path, times, old.tolist())
    after, before = (plain_slide.log_density(p, scenario, carriers) for p in (twin, path))
    if after == -math.inf:
        assert ratio == 0
        return "breaks a clade", 0.0
    fields = list(path.events.dtype.names)
    assert events[fields].tolist() == twin.events.tolist()
    assert plain_slide.clades(twin, times, new.tolist()) == carriers
    expected = after - before + math.log(len(room) / len(plain_slide.room(path, source)))
    return f"passes {min(last - first, 2)}", abs(math.log(ratio) - expected)


def _trials(scenario, told):
    rng = random.Random(1)
    draws = [draw for draw in simulate(scenario, 80) if len(draw[0].events)]
    return [_check(scenario, told, *draw, rng) for draw in draws for _ in range(6)]


@pytest.mark.parametrize("name", MODELS)
def test_the_compiled_slide_is_the_twins(name):
    kinds, errors = zip(*_trials(SCENARIOS[name], SCENARIOS[name]), strict=True)
    assert max(errors) < TOLERANCE
    counts = collections.Counter(kinds)
    for kind in "does not commute", "breaks a clade", "passes 0", "passes 1", "passes 2":
        assert counts[kind] > 0, counts


@pytest.mark.parametrize("error", [{"mutation": ((0, 0.061),)}, {"recombination": ((0, 0.061),)}])
def test_an_error_in_the_compiled_codes_model_is_caught(error):
    scenario = SCENARIOS["smc-prime"]
    assert max(error for _, error in _trials(scenario, scenario.but(**error))) > 100 * TOLERANCE
