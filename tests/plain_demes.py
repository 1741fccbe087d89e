"""The model with several demes in plain Python: its simulation, and its density.

A route here is a tuple with a lineage's deme in each slice. Each leaf has one, above the root too,
and a branch has that of any leaf under it.
"""

import bisect
import dataclasses
import itertools
import math
from dataclasses import dataclass

import numpy as np
from plain_prior import PlainPrior
from simulation import Scenario, Tree, trees

from arbores_ts._core.genealogy.path import EVENT, Path, Routes
from arbores_ts._core.prior.deme_tables import Frame
from arbores_ts._problem import Demography, Epochs


@dataclass(frozen=True)
class Structured(Scenario):
    """`epochs` only give the density its measure, and the proposals their shape."""

    infinite: bool = False
    #: (a time, and the (deme, other deme, chance) of each move that a lineage can make there)
    knots: tuple = ()
    #: The epochs of each deme, and the deme of each haplotype.
    sizes: tuple = ()
    homes: tuple = ()
    #: If it is a member of one, which gives more demes a label.
    family: object = dataclasses.field(default=None, compare=False)

    @property
    def starts(self):
        return [0.0, *(time for time, _ in self.knots)]

    def slice_at(self, time):
        return bisect.bisect_right(self.starts, time) - 1

    def chance(self, k, source, dest):
        """That a lineage enters slice k in one deme, from another."""
        moves = {b: chance for a, b, chance in self.knots[k - 1][1] if a == source} if k else {}
        return moves.get(dest, 0.0) + (1 - sum(moves.values())) * (source == dest)

    def deme(self, number):
        return PlainPrior(epochs=self.sizes[number])

    def problem(self, *data):
        demes = range(len(self.sizes))
        moves = [
            [[self.chance(k, a, b) for b in demes] for a in demes] for k in range(len(self.starts))
        ]
        sizes = tuple(Epochs(*np.array(epochs, float).T) for epochs in self.sizes)
        return dataclasses.replace(
            super().problem(*data),
            population_names=tuple(map(str, demes)),
            haplotype_population=np.array(self.homes, np.int32),
            demography=Demography(np.array(self.starts), np.array(moves), sizes),
            family=self.family,
        )

    def stretches(self, low, high):
        """(slice, bottom, top) of the parts of a span of time."""
        ends = [low, *(t for t in self.starts if low < t < high), high]
        return [(self.slice_at(a), a, b) for a, b in itertools.pairwise(ends) if a < b]

    def shared(self, one, other, low, high):
        """The hazard of two lineages' joining."""
        return sum(
            self.deme(one[k]).hazard(b) - self.deme(one[k]).hazard(a)
            for k, a, b in self.stretches(low, high)
            if one[k] == other[k]
        )

    def route_chance(self, route, low, high):
        slices = range(self.slice_at(low) + 1, self.slice_at(high) + 1)
        return math.prod(self.chance(k, route[k - 1], route[k]) for k in slices)

    def join_density(self, route, time):
        """With respect to the hazard of `epochs`."""
        return self.deme(route[self.slice_at(time)]).rate(time) / self.rate(time)

    def splice(self, lower, time, upper):
        return lower[: self.slice_at(time)] + upper[self.slice_at(time) :]

    def go_on(self, route, time, rng):
        """Keep a route up to a time, and draw the rest."""
        route, demes = list(route[: self.slice_at(time) + 1]), range(len(self.sizes))
        for k in range(len(route), len(self.starts)):
            route += rng.choices(demes, [self.chance(k, route[-1], b) for b in demes])
        return tuple(route)

    def own_path(self, rng, wanted):
        while not wanted((first := _first_tree(self, rng))[0]):
            pass
        children, times, leaves = first
        tree, events, routes = Tree(children, times, self.ages), [], []
        nodes = [route_of(tree, leaves, node) for node in sorted(tree.time)]
        for x in range(1, self.length):
            rate, lengths = [r for start, r in self.recombination if start < x][-1], tree.lengths()
            if rng.expovariate(1) < rate * sum(lengths.values()):
                event, route = _recombine(self, tree, leaves, rng)
                events.append((x, *event, len(nodes) + len(events)))
                if event[2] == event[5]:
                    events[-1] = (*events[-1][:4], events[-1][7], *events[-1][5:])
                leaves = rerouted(self, tree, leaves, events[-1], route)
                tree.apply(events[-1])
                routes.append(route)
        first = np.array(children, np.int32), np.array(times)
        return Path(0, self.length, *first, np.array(events, EVENT), encoded(self, nodes, routes))


def _labels(scenario):
    """For each slice, the demes that have a label."""
    if scenario not in _LABELS:
        problem = scenario.problem()
        occupied = Frame.of(problem, problem.demography).occupied
        slices = scenario.model().prior.demes.slices
        _LABELS[scenario] = [np.flatnonzero(row).tolist() for row in occupied], slices
    return _LABELS[scenario]


_LABELS = {}


def encode(scenario, route):
    labels, slices = _labels(scenario)
    parts = zip(route, labels, slices["shift"].tolist(), strict=True)
    return sum(demes.index(deme) << shift for deme, demes, shift in parts if deme in demes)


def decode(scenario, number):
    labels, slices = _labels(scenario)
    parts = zip(labels, slices[["field", "shift"]].tolist(), strict=True)
    return tuple((demes or [0])[(int(number) & field) >> shift] for demes, (field, shift) in parts)


def encoded(scenario, nodes, events):
    columns = (np.array([encode(scenario, r) for r in some], np.int64) for some in (nodes, events))
    return Routes(_labels(scenario)[1], *columns)


def route_of(tree, leaves, node):
    return next(leaves[u] for u in range(tree.leaves) if node in tree.ancestors(u))


def branches(tree, leaves):
    """{node: (route, bottom, top)}"""
    return {
        u: (route_of(tree, leaves, u), time, tree.time.get(tree.parent.get(u), math.inf))
        for u, time in tree.time.items()
    }


def _first_tree(scenario, rng):
    """Each lineage has its whole route from the start, and a node keeps one of its two."""
    ages, count = scenario.ages or [0.0] * scenario.haplotypes, len(scenario.starts)
    leaves = [scenario.go_on([home] * count, ages[u], rng) for u, home in enumerate(scenario.homes)]
    roots = {u: (age, [u]) for u, age in enumerate(ages)}
    children, times, now = [], [], 0.0
    while len(roots) > 1:
        now, one, other = min(
            (_join(scenario, leaves[us[0]], leaves[vs[0]], max(now, s, t), math.inf, rng), u, v)
            for (u, (s, us)), (v, (t, vs)) in itertools.combinations(roots.items(), 2)
        )
        under, more = roots.pop(one)[1], roots.pop(other)[1]
        for leaf in more:
            leaves[leaf] = scenario.splice(leaves[leaf], now, leaves[under[0]])
        roots[len(ages) + len(times)] = now, under + more
        children.append([one, other])
        times.append(now)
    return children, times, leaves


def _join(scenario, one, other, low, high, rng):
    """When two lineages would join, or infinity if not by `high`."""
    for k, a, b in scenario.stretches(low, high):
        if one[k] == other[k] and (time := scenario.deme(one[k]).draw_join(a, 1, rng)) < b:
            return time
    return math.inf


def _recombine(scenario, tree, leaves, rng):
    lengths, every = tree.lengths(), branches(tree, leaves)
    (node,) = rng.choices(list(lengths), list(lengths.values()))
    cut = tree.time[node] + rng.random() * lengths[node]
    route = scenario.go_on(every[node][0], cut, rng)
    time, target = min(
        (_join(scenario, route, other, max(cut, bottom), top, rng), u)
        for u, (other, bottom, top) in every.items()
    )
    dead, sibling = tree.parent[node], node if target == node else tree.sibling(node)
    return (cut, time, node, dead, sibling, sibling if target == dead else target), route


def rerouted(scenario, tree, leaves, event, route):
    """The leaves' routes after an event, given the tree before it. Its demes must fit."""
    _, cut, time, node, dead, sibling, target, _ = event
    is_passed = target == sibling != node and time > tree.time[dead]
    joined = route_of(tree, leaves, dead if is_passed else target)
    assert route[scenario.slice_at(cut)] == route_of(tree, leaves, node)[scenario.slice_at(cut)]
    assert route[scenario.slice_at(time)] == joined[scenario.slice_at(time)]
    new = scenario.splice(route, time, joined)
    return [
        scenario.splice(old, cut, new) if node in tree.ancestors(u) else old
        for u, old in enumerate(leaves)
    ]


def routed_trees(path, scenario):
    """Yield (left, right, tree, the leaves' routes, the route of the event that ends it)."""
    nodes, events = ([decode(scenario, r) for r in column] for column in path.routes[1:])
    leaves = None
    for i, (left, right, tree) in enumerate(trees(path, scenario.ages)):
        if leaves is None:
            leaves = nodes[: tree.leaves]
            for u in range(tree.leaves):
                assert leaves[u][scenario.slice_at(tree.time[u])] == scenario.homes[u]
                for v in tree.ancestors(u)[1:]:
                    k = scenario.slice_at(tree.time[v])
                    assert leaves[u][k] == nodes[v][k]
                    leaves[u] = scenario.splice(leaves[u], tree.time[v], nodes[v])
        yield left, right, tree, leaves, events[i] if i < len(events) else None
        if i < len(events):
            leaves = rerouted(scenario, tree, leaves, path.events[i].tolist(), events[i])


def log_prior(path, scenario):
    """As `plain.log_prior`. It is -inf for a move that the model does not have."""
    total = 0.0
    rates = [
        [r for start, r in scenario.recombination if start <= x][-1] for x in range(path.right)
    ]
    for i, (left, right, tree, leaves, route) in enumerate(routed_trees(path, scenario)):
        every, length, factors = branches(tree, leaves), sum(tree.lengths().values()), []
        if i == 0:
            factors += [scenario.route_chance(*branch) for branch in every.values()]
            factors += [scenario.join_density(*every[u][:2]) for u in every if u >= tree.leaves]
            for (one, a, b), (other, c, d) in itertools.combinations(every.values(), 2):
                total -= scenario.shared(one, other, max(a, c), min(b, d))
        total -= sum(rates[left : right - 1]) * length
        if route is not None:
            _, cut, time, *_ = path.events[i].tolist()
            factors.append(-math.expm1(-rates[right - 1] * length) / length / scenario.rate(cut))
            factors += [scenario.route_chance(route, cut, time), scenario.join_density(route, time)]
            for other, bottom, top in every.values():
                total -= scenario.shared(route, other, max(cut, bottom), min(time, top))
        total += sum(math.log(factor) if factor else -math.inf for factor in factors)
    return total


def route_statistics(path, scenario):
    """Walking the routes also checks that every join and every cut is within one deme."""
    values, middle = (
        dict.fromkeys(["reroutes", "moves of events", "ancestry times age"], 0),
        path.right // 2,
    )
    for i, (left, right, tree, leaves, route) in enumerate(routed_trees(path, scenario)):
        for name, position in ("first", path.left), ("middle", middle), ("last", path.right - 1):
            for k in range(1, len(scenario.starts) - 1) if left <= position < right else ():
                values[f"{name} deme {k}"] = sum(own[k] for own in leaves if own[k - 1] != own[k])
                values[f"{name} deme {k}"] += leaves[0][k]
        away = sum(deme != scenario.homes[0] for deme in leaves[0][:-1])
        values["ancestry times age"] += (
            (right - left) * (away - 0.5) * tree.time[tree.parent[0]] ** 0.5
        )
        if route is not None:
            _, cut, time, node, _, _, target, _ = path.events[i].tolist()
            span = slice(scenario.slice_at(cut), scenario.slice_at(time) + 1)
            values["moves of events"] += sum(a != b for a, b in itertools.pairwise(route[span]))
            values["reroutes"] += (
                target == node and route[span] != route_of(tree, leaves, node)[span]
            )
    return values


def _constant(*scales):
    return tuple(((0.0, scale, 0.0),) for scale in scales)


_SMALL = {"mutation": ((0, 0.04),), "recombination": ((0, 0.05),)}
_EXCHANGE = (0, 1, 0.25), (1, 0, 0.15)
DEMOGRAPHIES = {
    "splits": Structured(
        knots=((0.3, ((2, 1, 1.0),)), (0.8, ((1, 0, 1.0),))),
        sizes=(
            ((0.0, 1.5, 1.0), (1.0, 0.8, 0.0)),
            ((0.0, 0.3, 0.0),),
            ((0.0, 0.6, -1.0), (0.3, 1.0, 0.0)),
        ),
        homes=(1, 1, 0, 0, 2),
        ages=(0, 0, 0, 0, 0.1),
        **_SMALL,
    ),
    "pulses": Structured(
        knots=(
            (0.15, ((0, 1, 0.35), (0, 2, 0.1))),
            (0.45, ((1, 0, 0.2), (2, 1, 1.0))),
            (1.0, ((1, 0, 1.0),)),
        ),
        sizes=(
            ((0.0, 1.2, 0.0), (0.7, 0.9, 0.0)),
            ((0.0, 0.4, 0.5), (1.0, 1.0, 0.0)),
            ((0.0, 0.2, 0.0),),
        ),
        homes=(0, 0, 0, 0, 1),
        ages=(0, 0, 0, 0, 0.25),
        **_SMALL,
    ),
    "ghost": Structured(
        knots=((0.1, ((0, 1, 0.3),)), (0.3, ((0, 1, 0.1),)), (1.2, ((1, 0, 1.0),))),
        sizes=_constant(1.0, 0.25),
        homes=(0, 0, 0, 0),
        haplotypes=4,
        **_SMALL,
    ),
    "migration": Structured(
        knots=(*((t, _EXCHANGE) for t in (0.05, 0.2, 0.4, 0.7, 1.1, 1.6)), (2.2, ((1, 0, 1.0),))),
        sizes=_constant(0.8, 0.35),
        homes=(0, 0, 1, 1, 0),
        **_SMALL,
    ),
}
#: Most nodes are above the split, where a thread can hold them by either route.
YOUNG_GHOST = DEMOGRAPHIES["ghost"].but(
    knots=((0.15, ((0, 1, 0.4),)), (0.4, ((1, 0, 1.0),))), recombination=((0, 0.25),)
)
