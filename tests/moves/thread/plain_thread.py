"""The thread bridge as docs/methods/thread-bridge.md states it, with a weight for each state pair.

Every time here is given by its hazard under the prior. A node keeps its time when it passes between
the thread and the rest, so that is its name.
A leaf's name is its number. A tree is {node: parent}, where the root's parent is infinity, and a
branch is named after the node under it. A rest also holds the subtree under the thread, whose own
branch stops at the height.
"""

import functools
import itertools
import math
import statistics
from typing import NamedTuple

from plain import rate_at

RUNGS = 8
#: No node is further above the height; and beyond this hazard a candidate offers only its own cut.
OLDEST, MOST_HAZARD = 100.0, 150.0


class Window(NamedTuple):
    left: int
    right: int
    #: Each is "clamped", "free" or "turnover".
    start: str
    end: str
    height: float
    #: The node under the thread at `left`.
    lineage: int | float


class Scatter(NamedTuple):
    """The parameters of the intensities."""

    points: float
    point_knee: float
    point_tail: float
    cuts: float
    cut_knee: float
    cut_tail: float
    atoms: float
    crowding: float
    crowded_cuts: float
    focus: float = 1.0
    routes: int = 1


class Step(NamedTuple):
    """At a "rest" step, `node` is cut and joins `target` at `time`.

    At a "candidate" the thread may be cut, and at a "forced" step it is cut under the height. In
    both, `time` is when it would rejoin its own old branch. A window has an "edge" at each end.
    """

    kind: str
    position: int
    cut: float | None = None
    time: float | None = None
    node: int | float | None = None
    target: int | float | None = None
    #: Among demes.
    route: tuple | None = None


class Way(NamedTuple):
    """What happens at a step. A jump or a silent event has the `rung` that it uses."""

    kind: str
    rung: Step | None = None


class Point(NamedTuple):
    """A place for the thread's node. It first lies on `branch`, just after step `birth`."""

    time: float
    birth: int
    branch: int | float
    route: tuple | None = None


class Site(NamedTuple):
    """What a bridge holds fixed at a site."""

    #: The weight of each allele at the root of the whole tree.
    prior: tuple[float, float]
    #: The allele at the rest's root, and the rest's mutated branches.
    root_allele: int
    mutated: frozenset
    #: The weight of each allele at the foot of the thread. A missing call has (1, 1).
    alleles: tuple[float, float]
    #: Those of all leaves, which show the thread's kin.
    calls: list[int] = []


class Pool(NamedTuple):
    window: Window
    scatter: Scatter
    steps: list[Step]
    points: list[Point]
    #: Those of the block's sites.
    positions: list[int]


def time_of(node):
    return node if isinstance(node, float) else 0.0


def child_of(tree, parent, besides=None):
    return next(u for u in tree if tree[u] == parent and u != besides)


def ancestors(tree, node):
    return {node} | (ancestors(tree, tree[node]) if 0 < tree[node] in tree else set())


def detach(tree, node):
    """The tree without a node's branch and parent."""
    parent = tree[node]
    others = {u: p for u, p in tree.items() if u not in (node, parent)}
    return others | {child_of(tree, parent, besides=node): tree[parent]}


def attach(tree, node, branch, time):
    return tree | {node: time, branch: time, time: tree[branch]}


def overlap(low, high, bottom, top):
    return max(min(high, top) - max(low, bottom), 0.0)


def spread(x, knee, tail):
    return 1 / (x + knee) - 1 / (x + tail)


def split_site(tree, lineage, root_allele, mutated):
    """The allele at the rest's root, the rest's mutated branches, and the thread's allele.

    None if two mutations lie on the two branches that the thread's node parts.
    """
    node, branch = tree[lineage], child_of(tree, tree[lineage], besides=lineage)
    allele = (root_allele + len(mutated & ancestors(tree, lineage))) % 2
    at_root = tree[node] == math.inf
    if {branch, lineage if at_root else node} <= mutated:
        return None
    if at_root:
        return root_allele ^ (branch in mutated), frozenset(mutated - {branch, lineage}), allele
    return root_allele, frozenset(branch if u == node else u for u in mutated - {lineage}), allele


class Bridge:
    """The hidden Markov model on a pool. Lists have an item for what follows each step.

    `old` gives the tree at each position. It serves only for the first rest and the clamped ends.
    `sites` is {position: Site}, for the caller to fill.
    """

    def __init__(self, scenario, pool, old):
        self.scenario, self.problem, self.sites = scenario, scenario.problem(), {}
        self.window, self.scatter, self.steps, points, self.positions = pool
        self.height, self.last = self.window.height, len(self.steps) - 1
        self.ladder = functools.cache(self.ladder)
        self.age = functools.cache(lambda node: scenario.time_at(time_of(node)))

        # The rest, and the times of the nodes that it loses and gains. A clamped start counts as
        # a node lost, and a clamped end as one gained. A silent event's time counts as both.
        left, right, start, end, height, lineage = self.window
        self.rests = [detach(old(left), lineage) | {lineage: height}]
        self.dead, self.born = {0: old(left)[lineage]} if start == "clamped" else {}, {}
        for i, (kind, _, _, time, node, target, _) in enumerate(self.steps[1:], 1):
            rest = self.rests[-1]
            if kind == "rest":
                self.dead[i], self.born[i] = time if target == node else rest[node], time
                rest = rest if target == node else attach(detach(rest, node), node, target, time)
            self.rests.append(rest)
        self.lineages = [child_of(rest, height) for rest in self.rests]
        self.roots = [child_of(rest, math.inf) for rest in self.rests]
        if end == "clamped":
            self.born[self.last] = old(right)[self.lineages[-1]]

        # Atoms are the points that have those times. One that is of both kinds is pinned.
        self.inherited = {p for p in points if p.time == self.dead.get(p.birth)}
        self.handed = {}
        for p in points:
            if later := [i for i, time in self.born.items() if time == p.time and i > p.birth]:
                self.handed[p] = min(later)
        self.pinned = {self.handed[p] for p in self.inherited if p in self.handed}

        # The states, as {point: branch}.
        self.states = [{p: p.branch for p in points if p.birth == 0}]
        for i, step in enumerate(self.steps[1:], 1):
            states = self.states[-1]
            if step.kind == "rest":
                kept = [p for p in states if not self.is_stranded(i, p) and self.handed.get(p) != i]
                states = {p: self.branch_after(i, p) for p in kept}
            self.states.append(states | {p: p.branch for p in points if p.birth == i})

    def is_stranded(self, i, point):
        """Whether an event of the rest takes away the stretch of branch that a point lies on."""
        step = self.steps[i]
        return self.states[i - 1][point] == step.node and step.cut < point.time < self.dead[i]

    def branch_after(self, i, point):
        step, branch = self.steps[i], self.states[i - 1][point]
        if step.target == step.node:
            return branch
        if branch == self.dead[i]:
            branch = child_of(self.rests[i - 1], branch, besides=step.node)
        return step.time if branch == step.target and point.time > step.time else branch

    def tree(self, i, point):
        return attach(self.rests[i], self.lineages[i], self.states[i][point], point.time)

    # The intensities of the scatter.

    def point_intensity(self, point):
        """For an atom, the chance that it is on offer."""
        scatter, above = self.scatter, point.time - self.height
        if point in self.inherited or point in self.handed:
            clamp = point.birth == 0 if point in self.inherited else self.handed[point] == self.last
            return 1.0 if clamp else scatter.atoms / (scatter.atoms + above)
        share = (
            1.0 if scatter.focus == 1 or point.branch in self.kin[point.birth] else scatter.focus
        )
        return share * scatter.points * spread(above, scatter.point_knee, scatter.point_tail)

    def kin_leaves(self):
        leaves = {u for u in self.rests[0] if not isinstance(u, float)}
        matches = {u: 0 for u in leaves if self.roots[0] in ancestors(self.rests[0], u)}
        kin = set()
        for x, site in [*sorted(self.sites.items()), (None, None)]:
            longest, longer = max(matches.values()), {}
            if site:
                rest = self.rests[sum(step.position <= x for step in self.steps) - 1]
                if min(site.alleles) or all(rest[u] <= self.height for u in site.mutated):
                    continue
                other = site.alleles.index(0)
                longer = {u: (run + 1) * (site.calls[u] != other) for u, run in matches.items()}
            if max(longer.values(), default=0) <= longest:
                kin |= {u for u in leaves if 3 * matches.get(u, 0) >= longest}
            matches = longer
        return kin

    @functools.cached_property
    def kin(self):
        """The branches that lead to the thread's kin, or did so at an earlier step."""
        marked = [self.kin_leaves()]
        for rest in self.rests:
            marked.append({v for u in marked[-1] & rest.keys() for v in ancestors(rest, u)})
        return marked[1:]

    def cut_intensity(self, i, step):
        """The chance that a gap has a candidate, times the density of a rung at this cut."""
        knee, tail = self.scatter.cut_knee, self.scatter.cut_tail
        rate = rate_at(self.problem.recombination, step.position - 1)
        mean, stretches = self.scatter.cuts * rate, list(itertools.pairwise(self.positions))
        for low, high in stretches:
            if low < step.position <= high:
                spacing = self.scatter.crowding * statistics.mean(b - a for a, b in stretches)
                mean += self.scatter.crowded_cuts * max(spacing / (high - low) - 1, 0)
        chance = (1 - math.exp(-mean)) * len(self.ladder(i))
        return chance * spread(step.cut - self.height, knee, tail) / math.log(tail / knee)

    def ladder(self, i):
        """The cuts that a step offers, each as a step of its own."""
        step, knee, tail = self.steps[i], self.scatter.cut_knee, self.scatter.cut_tail
        if step.kind == "forced":
            return [step]
        above, whole, rungs = step.cut - self.height, math.log(tail / knee), [step]
        quantile = 1 + math.log((above + knee) / (above + tail)) / whole
        for k in range(1, RUNGS):
            ratio = math.exp(((quantile + k / RUNGS) % 1 - 1) * whole)
            cut = self.height + (tail * ratio - knee) / (1 - ratio)
            wait = -math.log((math.exp(step.cut - step.time) + 3 * k / RUNGS) % 1)
            rungs.append(
                step._replace(cut=cut, time=cut + wait if self.scenario.prime else math.inf)
            )
        highest = min(max(rung.cut for rung in rungs), self.height + OLDEST)
        return [step] if self.survival(i, self.height, highest) < math.exp(-MOST_HAZARD) else rungs

    # The factors.

    def bases(self, i, point, rate):
        """For the bases from step i to the next, whose rates r + mu add up to `rate`."""
        added = self.age(point.time) - self.age(self.lineages[i])
        added += max(self.age(point.time) - self.age(self.roots[i]), 0.0)
        return math.exp(-rate * added)

    def site(self, i, point, position):
        """The sum over the thread's own mutation, and over those of the branch that it joins."""
        site, tree = self.sites[position], self.tree(i, point)
        lineage, branch = self.lineages[i], self.states[i][point]
        if branch in site.mutated:
            ways = [{branch}, {point.time}, {branch, lineage}, {point.time, lineage}]
        elif branch == self.roots[i]:
            ways = [set(), {lineage}, {branch}]
        else:
            ways = [set(), {lineage}]
        rate, total = rate_at(self.problem.mutation, position), 0.0
        for way in ways:
            mutated = way | (site.mutated - {branch})
            root_allele = site.root_allele ^ (self.roots[i] in way)
            allele = (root_allele + len(mutated & ancestors(tree, lineage))) % 2
            weight = math.prod(rate * (self.age(tree[u]) - self.age(u)) for u in mutated)
            weight *= (0 if self.scenario.infinite else 1 / 3) ** max(len(mutated) - 1, 0)
            total += site.prior[root_allele] * weight * site.alleles[allele]
        return total

    def survival(self, i, low, high, barred=None):
        """The chance that a lineage joins no branch of the rest, between two times."""
        rest = self.rests[i]
        return math.exp(-sum(overlap(low, high, time_of(u), rest[u]) for u in rest if u != barred))

    def passing(self, low, high, point):
        """The chance that a lineage passes the thread by, between two times."""
        return math.exp(-overlap(low, high, self.height, point.time))

    def passing_old_branch(self, i, point):
        """Under SMC, the part of a cut branch that lies above the thread is open to its lineage."""
        step = self.steps[i]
        return math.exp(-overlap(step.cut, step.time, point.time, self.dead[i]))

    def recombination(self, step):
        """The density of a cut's hazard, as its time is uniform."""
        rate = rate_at(self.problem.recombination, step.position - 1)
        return rate / self.scenario.rate(self.age(step.cut))

    # The weights of the hidden Markov model.

    def start(self, point):
        if self.window.start == "clamped":
            return float(point in self.inherited)
        return self.survival(0, self.height, point.time) / self.point_intensity(point)

    def stretch(self, i, points):
        """{point: the weight of the bases and sites from step i to the next}."""
        bases = range(self.steps[i].position, self.steps[i + 1].position)
        gaps = [x for x in bases if x + 1 < self.scenario.length]
        rate = sum(rate_at(self.problem.recombination, x) for x in gaps)
        rate += sum(rate_at(self.problem.mutation, x) for x in bases)
        sites = [x for x in bases if x in self.sites]
        return {
            p: self.bases(i, p, rate) * math.prod(self.site(i, p, x) for x in sites) for p in points
        }

    def transition(self, i, source, target):
        """{Way: its weight}, for each way at step i from one state to another."""
        if self.steps[i].kind == "rest":
            return self._at_event(i, source, target)
        if self.steps[i].kind == "edge":
            allowed = self.window.end != "clamped" or self.handed.get(source) == i
            return {Way("end"): 1.0} if allowed and source == target else {}
        return self._at_cut(i, source, target)

    def _at_event(self, i, source, target):
        """Weights are relative to the density that the event would have in the rest alone."""
        step, prime = self.steps[i], self.scenario.prime
        if self.handed.get(source) == i:
            # The lineage joins the thread at the target's time, and so rises no further.
            if target.birth != i or target in self.inherited:
                return {}
            spared = self.survival(i - 1, target.time, step.time, None if prime else step.node)
            weight = self.passing(step.cut, target.time, source) / spared
            return {Way("hand over"): weight / self.point_intensity(target)}
        if i in self.pinned:
            return {}
        if self.is_stranded(i, source):
            # The thread's sibling leaves it, and it rises to the node that the rest loses.
            if target.birth != i or target not in self.inherited:
                return {}
            weight = self.passing(step.cut, step.time, source)
            weight *= 1.0 if prime else self.passing_old_branch(i, source)
            return {Way("inherit"): weight / self.point_intensity(target)}
        if target != source or (step.target == step.node and not prime):
            return {}
        if step.node == self.roots[i - 1] and source.time < step.cut:
            return {}  # above both the thread and the rest's root, there is no branch to cut
        return {Way("pass"): self.passing(step.cut, step.time, source)}

    def _at_cut(self, i, source, target):
        forced, lower = self.steps[i].kind == "forced", min(source.time, target.time)
        ways = {Way("unused"): 1.0} if source == target and not forced else {}
        for rung in self.ladder(i):
            floor = max(rung.cut, self.height)
            if source == target and rung.time < lower:
                kind, weight = "silent", self.survival(i, floor, rung.time)
            elif source == target or source in self.handed or target in self.inherited:
                continue  # each of these would give two nodes the same time
            elif floor < lower < rung.time:
                kind = "jump"
                weight = self.survival(i, floor, target.time) / self.point_intensity(target)
            else:
                continue
            if not forced:
                weight *= self.recombination(rung) / self.cut_intensity(i, rung)
            ways[Way(kind, rung)] = weight
        return ways

    def forward(self):
        """{i: {point: the weight of all threads that are there just before step i}}."""
        weights, before = {p: self.start(p) for p in self.states[0]}, {}
        for i in range(1, self.last + 1):
            before[i] = {p: weights[p] * w for p, w in self.stretch(i - 1, weights).items()}
            weights = dict.fromkeys(self.states[i], 0.0)
            for source, weight in before[i].items():
                for target in weights if weight else ():
                    weights[target] += weight * sum(self.transition(i, source, target).values())
        return before
