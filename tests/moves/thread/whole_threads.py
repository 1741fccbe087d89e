"""Whole threads through the twin's states, the genealogies that they make, and their densities.

A thread is a list with an item for each step: (the point just after it, its Way).
A genealogy is {position: Event}, in the twin's names, with the first tree at position 0.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import plain
import plain_demes
from plain_thread import Way, child_of, split_site
from plans import retimed
from simulation import trees

from arbores_ts._core.genealogy.path import EVENT, Path
from arbores_ts._problem import MISSING


class Event(NamedTuple):
    #: The tree that follows.
    tree: dict
    node: int | float | None = None
    cut: float | None = None
    time: float | None = None


def _names(tree):
    return {u: u if u < tree.leaves else float(time) for u, time in tree.time.items()}


def _parents(tree):
    names = _names(tree)
    return {names[u]: names.get(tree.parent.get(u), math.inf) for u in names}


def genealogy_of(path):
    genealogy, events = {}, [None, *path.events.tolist()]
    for (left, _, tree), event in zip(trees(path), events, strict=True):
        genealogy[left] = Event(_parents(tree))
        if event:
            _, cut, time, node, *_ = event
            genealogy[left] = Event(_parents(tree), _names(tree)[node], cut, time)
    return genealogy


def tree_at(genealogy, position):
    return genealogy[max(x for x in genealogy if x <= position)].tree


def path_of(genealogy, length):
    """It fails unless each event leads from one tree to the next, and at a time of its own."""
    positions, first = sorted(genealogy), genealogy[0].tree
    inner = sorted(u for u in first if isinstance(u, float))
    names = [*range(len(inner) + 1), *inner, *(genealogy[x].time for x in positions[1:])]
    assert len(set(names)) == len(names)
    events = []
    for previous, x in itertools.pairwise(positions):
        before, (after, node, cut, time) = genealogy[previous].tree, genealogy[x]
        dead, sibling, target = time, node, node
        if after != before:
            dead = before[node]
            sibling, target = child_of(before, dead, node), child_of(after, time, node)
        events.append((x, cut, time, *map(names.index, (node, dead, sibling, target, time))))
    children = [sorted(names.index(u) for u in first if first[u] == parent) for parent in inner]
    path = Path(0, length, np.array(children), np.array(inner), np.array(events, EVENT))
    assert genealogy_of(path) == genealogy
    return path


def old_thread(bridge, old):
    thread = []
    for i, step in enumerate(bridge.steps[:-1]):
        time = tree_at(old, step.position)[bridge.lineages[i]]
        points = [p for p in bridge.states[i] if p.time == time]
        (point, *twins) = [p for p in points if not i or bridge.transition(i, thread[-1][0], p)]
        assert all(p[:3] == point[:3] for p in twins)  # the old route is its place's first
        ways = bridge.transition(i, thread[-1][0], point) if i else [Way("start")]
        ways = [way for way in ways if way.rung in (None, step)]
        (way,) = [w for w in ways if i == 0 or (w.kind != "unused") == (step.position in old)]
        thread.append((point, way))
    return [*thread, (thread[-1][0], Way("end"))]


def random_thread(bridge, before, rng):
    """Any thread that has weight, however little. None if the draw returns to a point."""
    thread, targets = [], bridge.states[bridge.last]
    for i in range(bridge.last, 0, -1):
        places = {point[:3] for point, _ in thread}
        choices = [
            (source, target, way)
            for source in before[i]
            for target in targets
            for way in bridge.transition(i, source, target)
            if before[i][source] > 0
            if source == target or source[:3] not in {*places, target[:3]}
        ]
        if not choices:
            return None
        source, target, way = rng.choice(choices)
        thread, targets = [(target, way), *thread], [source]
    return [(source, Way("start")), *thread]


def log_weight(bridge, thread):
    """The twin's weight of a whole thread."""
    total = math.log(bridge.start(thread[0][0]))
    for i, ((source, _), (target, way)) in enumerate(itertools.pairwise(thread), 1):
        total += math.log(bridge.stretch(i - 1, [source])[source])
        total += math.log(bridge.transition(i, source, target)[way])
    return total


def with_thread(bridge, old, thread):
    """The old genealogy, with this thread in the window."""
    left, right, start, end, _, lineage = bridge.window
    has_last = bridge.last > 1 and bridge.steps[-2].position == right
    inside = range(left + 1, right + has_last)
    new = {x: event for x, event in old.items() if x not in inside}
    first = thread[0][0]
    if start == "free":
        new[left] = Event(bridge.tree(0, first))
    elif start == "turnover":
        new[left] = Event(bridge.tree(0, first), lineage, old[left].cut, first.time)
    for i, ((source, _), (target, way)) in enumerate(itertools.pairwise(thread[:-1]), 1):
        step = way.rung or bridge.steps[i]
        node = step.node if step.kind == "rest" else bridge.lineages[i]
        if node == bridge.states[i - 1][source] and source.time < step.cut:
            node = source.time
        time = target.time if way.kind in ("jump", "hand over") else step.time
        time = bridge.rejoin(step)[1] if way.kind == "silent" and step.route else time
        if way.kind != "unused":
            new[step.position] = Event(bridge.tree(i, target), node, step.cut, time)
    return new


def _log_excess(mean):
    """The exact chance of an event, 1 - exp(-mean), over the Poisson one."""
    return math.log(-math.expm1(-mean) / (mean * math.exp(-mean)))


def _site_chance(bridge, tree, lengths, position, calls):
    """Summed over every history of the site that agrees with the rest's, in the Poisson form."""
    site, infinite = bridge.sites[position], bridge.scenario.infinite
    names, parents = _names(tree), _parents(tree)
    lineage = bridge.lineages[sum(step.position <= position for step in bridge.steps) - 1]
    calls = [MISSING if leaf == lineage else call for leaf, call in enumerate(calls)]
    rate, total = plain.rate_at(bridge.problem.mutation, position), 0.0
    for (root, branches), chance in plain.histories(tree, lengths, calls, rate, infinite).items():
        split = split_site(parents, lineage, root, {names[u] for u in branches})
        if chance and split and split[:2] == (site.root_allele, site.mutated):
            if infinite and branches:
                chance /= math.exp(_log_excess(rate * sum(lengths.values())))
            total += site.prior[root] * chance * site.alleles[split[2]]
    return total


def log_density(bridge, genealogy, observed, routes=None):
    """The posterior, with Poisson events and mutations, less the bases outside the window."""
    scenario, problem, window = bridge.scenario, bridge.problem, bridge.window
    path = path_of(genealogy, scenario.length)._replace(routes=routes)
    assert scenario.prime or not (path.events["node"] == path.events["target"]).any()
    total = (plain_demes if routes else plain).log_prior(retimed(path, scenario.time_at), scenario)
    for left, right, tree in trees(path):
        lengths = tree.lengths(scenario.time_at)
        length = sum(lengths.values())
        if right < scenario.length:
            total -= _log_excess(plain.rate_at(problem.recombination, right - 1) * length)
        for x in range(max(left, window.left), min(right, window.right)):
            if x in observed:
                total += math.log(_site_chance(bridge, tree, lengths, x, observed[x].calls))
            else:
                total -= plain.rate_at(problem.mutation, x) * length
    return total


def log_intensity(bridge, thread):
    """The density of the pool's members that a thread uses, had they been scattered.

    Under SMC' a scattered cut has a time to rejoin, an exponential draw above it. Given a jump,
    that time is instead an exponential draw above the lower of the jump's two points.
    """
    total = sum(math.log(bridge.point_intensity(point)) for point in dict(thread))
    for i, ((source, _), (target, (kind, step))) in enumerate(itertools.pairwise(thread), 1):
        if step and step.kind == "candidate":
            total += math.log(bridge.cut_intensity(i, step))
            total -= step.time - step.cut if bridge.scenario.prime else 0.0
        if kind == "jump" and bridge.scenario.prime:
            total += step.time - min(source.time, target.time)
    return total
