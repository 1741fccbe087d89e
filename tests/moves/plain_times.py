"""The node time move as docs/methods/moves.md states it, with the whole density at every rung."""

import math

import numpy as np
import plain
import plain_slide
from simulation import Tree, trees

RUNGS = 8


def inner_nodes(path):
    """Those of the first tree from the root down, and then the others as they are born."""
    leaves, nodes = len(path.times) + 1, [2 * len(path.times)]
    for node in nodes:
        nodes += [child for child in path.children[node - leaves].tolist() if child >= leaves]
    return nodes + path.events["born"][path.events["node"] != path.events["target"]].tolist()


def with_time(path, node, time):
    times, events, index = path.times.copy(), path.events.copy(), node - len(path.times) - 1
    if index < len(times):
        times[index] = time
    else:
        events["time"][index - len(times)] = time
    return path._replace(times=times, events=events)


def time_of(path, node):
    return [*path.times, *path.events["time"]][node - len(path.times) - 1]


def bounds(path, leaf_times, node):
    under, over, tree = [], [math.inf], Tree(path.children, path.times, leaf_times)
    for event in [*path.events.tolist(), None]:
        under += [tree.time[child] for child, parent in tree.parent.items() if parent == node]
        over += [tree.time[tree.parent[node]]] if node in tree.parent else []
        if event:
            _, cut, time, lineage, _, _, target, born = event
            over += [cut] * (lineage == node)
            under += [time if target == lineage else cut] * (tree.parent[lineage] == node)
            under += [cut] * (born == node)
            tree.apply(event)
    return max(under), min(over)


def _event_means(path, scenario):
    rates = scenario.problem().recombination
    return [
        plain.rate_at(rates, right - 1) * sum(tree.lengths().values())
        for _, right, tree in trees(path, scenario.ages)
    ][: len(path.events)]


def _log_density(path, scenario, carriers, slacks):
    """An event's 1 - exp(-y) is y exp(-y) times the integral of exp(s y) over its slack s."""
    total = plain_slide.log_density(path, scenario, carriers)
    for y, slack in zip(_event_means(path, scenario), slacks, strict=True):
        total += slack * y - math.log(math.expm1(y) / y)
    return total


def _mutations_beside(path, leaf_times, node, mutations):
    return sum(
        left <= x < right and node in (under, tree.parent.get(under))
        for left, right, tree in trees(path, leaf_times)
        for x, under in mutations
    )


def _ladder(hazard, low, high, leaves, mutations, uniform):
    """The rungs' hazards, the density of each in the ladder's own scale, and the node's rung."""
    pivot = (low + 1 / leaves) * (0.5 + uniform())
    left, right, y = (1 - pivot / (h + pivot) for h in (low, high, hazard))
    if (reach := 1.5 / math.sqrt(1 + mutations)) < right - left:
        start = y - reach * uniform()
        left, right = max(left, start), min(right, start + reach)
    own = int(RUNGS * (y - left) / (right - left))
    ys = y + (np.arange(RUNGS) - own) * (right - left) / RUNGS
    return pivot * ys / (1 - ys), pivot / (1 - ys) ** 2, own


def mirrored_rung(weights, own, within, push):
    """From a quantile within the node's own rung, and a push that is as likely as its negative."""
    ends = np.cumsum([0, *weights]) / sum(weights)
    image = 1 - (ends[own] + within * (ends[own + 1] - ends[own])) + push
    return ends.searchsorted(np.where(image > 1, 2 - image, np.abs(image))) - 1


def move_times(path, scenario, mutations, noise, uniform):
    """Under finite sites. The mutations are positions and nodes."""
    leaf_times = scenario.ages
    carriers = plain_slide.clades(path, leaf_times, mutations)
    slacks = [
        math.log(1 + (1 - uniform()) * math.expm1(y)) / y for y in _event_means(path, scenario)
    ]
    nodes = inner_nodes(path)
    for i in range(1, len(path.times)):
        j = int(uniform() * (i + 1))
        nodes[i], nodes[j] = nodes[j], nodes[i]
    for node in nodes:
        beside = _mutations_beside(path, leaf_times, node, mutations)
        places = map(scenario.hazard, (time_of(path, node), *bounds(path, leaf_times, node)))
        hazards, jacobians, own = _ladder(*places, scenario.haplotypes, beside, uniform)
        paths = [with_time(path, node, scenario.time_at(hazard)) for hazard in hazards]
        logs = np.array([_log_density(one, scenario, carriers, slacks) for one in paths])
        weights = np.exp(logs - logs.max()) * jacobians
        path = paths[mirrored_rung(weights, own, uniform(), noise * (2 * uniform() - 1))]
    return path
