"""Stretches in which close sites conflict far more than the rates allow.

Misplaced reads and unknown hot spots make such stretches. Their trees change many times within a
few kilobases, and mix far more slowly than the rest. They are found from the input alone, so the
extra passes keep the posterior.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from arbores_ts._chain.keys import derive_key
from arbores_ts._chain.state import State
from arbores_ts._chain.step import Step, StepPlan
from arbores_ts._chain.steps.trees import TreeStep
from arbores_ts._core.model import Model
from arbores_ts._core.prior.sizes import typical_scale
from arbores_ts._moves.recipe import conflict_mixture
from arbores_ts._problem import CONTINUES, Problem

#: Conflicts less than a cut apart form a stretch. It counts if the logs of their chances add up to
#: less than the first figure. Data from the model have one such in about 3,000 cuts, so unless
#: there is one in _BY_CHANCE, it takes the second.
_UNLIKELY, _IMPLAUSIBLE, _BY_CHANCE = -3.0, -12.0, 1000
#: The extra passes are at most so many rounds, and so many times the work of a phase.
_MOST_ROUNDS, _BUDGET = 5, 1.5
#: The factor on both under a learned map, whose hotspots have work of their own.
_WITH_MAP = 0.25
_CELLS_AT_ONCE = 2**22


@dataclass(frozen=True)
class Conflicts(StepPlan):
    #: Those of the stretches, in order.
    ends: np.ndarray
    #: For each stretch.
    rounds: np.ndarray
    haplotypes: int

    def step(self, state: State) -> Step:
        return _Conflicts(state, self)

    def along(self, parts: Sequence["Conflicts"]) -> "Conflicts":
        ends, rounds = (
            np.concatenate([np.empty(0, np.int64), *(getattr(part, name) for part in parts)])
            for name in ("ends", "rounds")
        )
        return Conflicts(ends, rounds, self.haplotypes)


class _Conflicts(TreeStep):
    def __init__(self, state: State, plan: Conflicts) -> None:
        super().__init__(state)
        mixture = conflict_mixture(plan.haplotypes, _MOST_ROUNDS)
        self._work = plan.ends, mixture, plan.rounds * (len(mixture.passes) // _MOST_ROUNDS)

    def run(self, key: int) -> None:
        self.update_stretches(self.state.batch(), *self._work, derive_key(key, "conflicts"))


def unphased_pairs(problem: Problem) -> np.ndarray:
    """As rows, the haplotypes of each diploid that has a heterozygote with no stated phase."""
    pairs = problem.pairs
    if problem.links is None:
        return pairs[:0]
    is_unphased = [
        (
            problem.links[problem.genotypes[:, pair].sum(axis=1) == 1, individual][1:] != CONTINUES
        ).any()
        for pair, individual in zip(pairs, problem.haplotype_individual[pairs[:, 0]], strict=True)
    ]
    return pairs[np.array(is_unphased, bool)]


def _conflicting_pairs(
    positions: np.ndarray, genotypes: np.ndarray, unphased: np.ndarray
) -> np.ndarray:
    """The positions of neighbours that show all four gametes, among sites that could.

    An unphased individual shows none where it is heterozygous at both.
    """
    step = max(_CELLS_AT_ONCE // genotypes.shape[1], 1)
    carriers, shared = [], []
    for start in range(0, len(genotypes), step):
        calls = genotypes[start : start + step]
        has = calls[:, None] == np.array([[0], [1], [0]], np.int8)
        has[:, 2] = False
        has[:, 2, unphased] = (calls[:, unphased].sum(axis=2) == 1)[..., None]
        carriers.append(np.packbits(has, axis=2))
        shared.append(np.bitwise_count(carriers[-1][:, :2]).sum(axis=2).min(axis=1) > 1)
    kept = np.concatenate(shared)
    sets, positions = np.concatenate(carriers)[kept], positions[kept]
    shown = ~(sets[:-1, 2] & sets[1:, 2])
    seen = [(sets[:-1, a] & sets[1:, b] & shown).any(axis=1) for a in (0, 1) for b in (0, 1)]
    return np.column_stack([positions[:-1], positions[1:]])[np.all(seen, axis=0)]


def find_conflicts(
    model: Model,
    positions: np.ndarray,
    genotypes: np.ndarray,
    unphased: np.ndarray,
    learns_map: bool = False,
    contigs: np.ndarray | None = None,
) -> Conflicts | None:
    """The least likely stretches come first in the budget."""
    if len(positions) < 2:
        return None
    haplotypes, rates = genotypes.shape[1], model.contig.rates
    marks, length = rates["genetic"] * typical_scale(model.prior), 2 * math.log(haplotypes)
    pairs = _conflicting_pairs(positions, genotypes, unphased)
    if contigs is not None:
        pairs = pairs[np.diff(contigs[:, 1].searchsorted(pairs, "right"))[:, 0] == 0]
    pairs = np.interp(pairs, rates["position"], marks)
    expected = (pairs[:, 1] - pairs[:, 0]) * length
    pairs, expected = (part[(expected > 0) & (expected < 1)] for part in (pairs, expected))
    if not len(pairs):
        return None
    firsts = np.flatnonzero(pairs[:, 0] - np.r_[-np.inf, pairs[:-1, 1]] > 1)
    logs, counts = np.add.reduceat(np.log(expected), firsts), np.diff(firsts, append=len(pairs))
    spans = np.column_stack([pairs[firsts, 0] - 0.5, pairs[firsts + counts - 1, 1] + 0.5])
    ends = np.interp(spans, marks, rates["position"]).astype(np.int64)

    # Work, in events. A conflict brings several, a site is half of one, and a tree must be set up.
    costs = np.diff(spans)[:, 0] * length + 6 * counts + haplotypes + 30
    costs += np.diff(positions.searchsorted(ends))[:, 0] / 2
    effort = _WITH_MAP if learns_map else 1.0
    budget = effort * _BUDGET * (marks[-1] * length + 6 * len(pairs) + len(positions) / 2)
    limit = _UNLIKELY if np.sum(logs < _UNLIKELY) > marks[-1] / _BY_CHANCE else _IMPLAUSIBLE
    order = np.argsort(logs, kind="stable")[: np.sum(logs < limit)]
    chosen = np.sort(order[np.cumsum(costs[order]) <= budget])
    if not len(chosen):
        return None
    rounds = min(int(budget / costs[chosen].sum()), int(effort * _MOST_ROUNDS))
    return Conflicts(ends[chosen].ravel(), np.full(len(chosen), rounds), haplotypes)
