"""The densities as the model states them, base by base and with every sum written out."""

import itertools
import math

import numpy as np
from simulation import trees

from arbores_ts._problem import MISSING, UNKNOWN


def rate_at(steps, position):
    return steps.rate[np.flatnonzero(steps.position <= position)[-1]]


def lineages(tree, time):
    """The nodes whose branches cross a time. The root's branch has no end."""
    return [
        node
        for node, bottom in tree.time.items()
        if bottom <= time < tree.time.get(tree.parent.get(node), math.inf)
    ]


def _hazard(prior, tree, low, high, pairs):
    """Between two times, where `pairs(lineages)` can join."""
    knots = sorted({low, high, *(t for t in tree.time.values() if low < t < high)})
    return sum(
        (prior.hazard(b) - prior.hazard(a)) * pairs(lineages(tree, a))
        for a, b in itertools.pairwise(knots)
    )


def log_prior(path, scenario):
    """With respect to the hazards of the times."""
    rates, events, total = scenario.problem().recombination, path.events.tolist(), 0.0
    for i, (left, right, tree) in enumerate(trees(path, scenario.ages)):
        if i == 0:
            total -= _hazard(
                scenario, tree, 0, tree.time[tree.root], lambda us: math.comb(len(us), 2)
            )
        length = sum(tree.lengths().values())
        total -= sum(rate_at(rates, x) * length for x in range(left, right - 1))
        if i < len(events):
            _, cut, time, node, *_ = events[i]
            total += math.log(1 - math.exp(-rate_at(rates, right - 1) * length))
            total -= math.log(scenario.rate(cut) * length)
            barred = set() if scenario.prime else {node}
            total -= _hazard(
                scenario, tree, cut, time, lambda us, barred=barred: len(set(us) - barred)
            )
    return total


def histories(tree, lengths, calls, rate, infinite, stated=UNKNOWN, error=0.0):
    """{(root allele, mutated branches): probability} for each way to get a base's calls.

    The lengths may be arrays, for many trees of one shape.
    """
    length, found = sum(lengths.values()), {}
    above = [set(tree.ancestors(leaf)) for leaf in range(tree.leaves)]
    varies = {0, 1} <= set(calls)
    # A base that is called in full and fixed is taken not to have mutated.
    most = 0 if not varies and MISSING not in calls else 1 if infinite else len(lengths)
    for count, root in itertools.product(range(most + 1), (0, 1)):
        for branches in itertools.combinations(sorted(lengths), count):
            alleles = [(root + len(nodes.intersection(branches))) % 2 for nodes in above]
            if any(c not in (MISSING, a) for c, a in zip(calls, alleles, strict=True)):
                continue
            if infinite and count:
                weight = -np.expm1(-rate * length) * lengths[branches[0]] / length
            else:
                weight = np.exp(-rate * length) * math.prod(rate * lengths[u] for u in branches)
                weight = weight / 3 ** max(count - 1, 0)
            if varies:
                weight = weight * (0.5 if stated == UNKNOWN else abs((root == stated) - error))
            found[root, branches] = weight
    return found


def log_likelihood(path, problem, scenario):
    rows, total = {x: i for i, x in enumerate(problem.positions.tolist())}, 0.0
    for left, right, tree in trees(path):
        lengths = tree.lengths()
        for x in range(left, right):
            calls, stated = [0] * tree.leaves, UNKNOWN
            if x in rows:
                calls, stated = problem.genotypes[rows[x]].tolist(), problem.ancestral[rows[x]]
            rate, error = rate_at(problem.mutation, x), problem.ancestral_error
            ways = histories(tree, lengths, calls, rate, scenario.infinite, stated, error)
            chance = sum(ways.values())
            total += math.log(chance) if chance else -math.inf
    return total
