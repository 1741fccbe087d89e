"""The site move as docs/methods/moves.md states it, as a matrix over all of a site's states."""

import collections
import itertools
import math
from typing import NamedTuple

from plain import rate_at
from plain_calls import trial

from arbores_ts._problem import UNKNOWN

KEEP_ALL = 0.2


class State(NamedTuple):
    mutated: frozenset
    #: By individual. It is 0 where the call has no order.
    orders: tuple


class SiteMove:
    """It leaves the tree and the root's allele alone. `orders` has those of each individual."""

    def __init__(self, observation, site, tree, root, orders):
        self.observation, self.site, self.tree, self.root = observation, site, tree, root
        self.orders, self.lengths = orders, tree.lengths()
        #: {mutated branches: {state: its posterior weight}}, for those that have any.
        self.weights = {}
        for count in range(len(self.lengths) + 1):
            for mutated in map(frozenset, itertools.combinations(self.lengths, count)):
                self.weights[mutated] = self._states(mutated)
        self.posterior = {s: w for states in self.weights.values() for s, w in states.items()}

    def alleles(self, mutated):
        above = (self.tree.ancestors(leaf) for leaf in range(self.tree.leaves))
        return [(self.root + len(mutated.intersection(nodes))) % 2 for nodes in above]

    def mutation_weight(self, mutated):
        """Without the factor exp(-mu L), which all sets have."""
        problem, rates = self.observation.problem, self.observation.rates
        if not mutated and self.observation.is_soft(self.site):
            return rates.false_sites / 2
        stated = problem.ancestral[self.site]
        prior = 0.5 if stated == UNKNOWN else trial(problem.ancestral_error, self.root != stated)
        if not mutated:
            return prior
        rate = rate_at(problem.mutation, problem.positions[self.site])
        weight = prior * math.prod(rate * self.lengths[u] for u in mutated)
        weight *= rates.recurrence ** (len(mutated) - 1)
        return weight * math.exp(
            -(rates.recurrence - 1 / 3) * rate * sum(self.lengths.values()) / 2
        )

    def call_weights(self, individual, alleles):
        """{order: weight}. The individual's orders at other sites stay as they are."""
        observation, site, orders = self.observation, self.site, self.orders[individual]
        return {
            order: observation.weight(site, individual, observation.own(individual, alleles), order)
            * observation.order_prior(individual, orders | {site: order})
            for order in ((0, 1) if site in orders else (0,))
        }

    def _states(self, mutated):
        alleles, weight = self.alleles(mutated), self.mutation_weight(mutated)
        each = [self.call_weights(individual, alleles) for individual in self.observation.leaves]
        weights = {
            State(mutated, orders): weight * math.prod(map(dict.get, each, orders))
            for orders in itertools.product(*each)
        }
        return {state: weight for state, weight in weights.items() if weight > 0}

    def keeping(self, mutated):
        """{the mutations that are kept: the chance of that}."""
        if not mutated:
            return {mutated: 1.0}
        return {mutated: KEEP_ALL} | {mutated - {u}: (1 - KEEP_ALL) / len(mutated) for u in mutated}

    def drawing(self, kept):
        """{state: its weight}, given the mutations that were kept."""
        return {
            state: weight * self.keeping(mutated)[kept]
            for mutated in {kept, *(kept | {u} for u in self.lengths)}
            for state, weight in self.weights[mutated].items()
        }

    def row(self, mutated):
        """{the next state: its chance}, which does not depend on the orders that are drawn."""
        row = collections.Counter()
        for kept, chance in self.keeping(mutated).items():
            weights = self.drawing(kept)
            total = sum(weights.values())
            row.update({new: chance * weight / total for new, weight in weights.items()})
        return row
