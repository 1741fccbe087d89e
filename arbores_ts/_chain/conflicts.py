"""Stretches in which close sites conflict far more than the rates allow, and extra work on them.

Misplaced reads and unknown hot spots make such stretches. Their trees change many times within a
few kilobases, and mix far more slowly than the rest. They are found from the input alone, so the
extra passes keep the posterior.
"""

import math
from typing import NamedTuple

import numpy as np

from arbores_ts._chain.layout import typical_scale
from arbores_ts._core.model import Model
from arbores_ts._core.path import Path
from arbores_ts._core.sites import Sites, view_sites
from arbores_ts._core.splice import join_paths, split_path
from arbores_ts._moves.mixture import MOVES, Mixture, update_block
from arbores_ts._moves.recipe import conflict_mixture

#: Conflicts less than a cut apart form a stretch. It counts if the logs of their chances add up to
#: less than the first figure. Data from the model have one such in about 3,000 cuts, so unless
#: there is one in _BY_CHANCE, it takes the second.
_UNLIKELY, _IMPLAUSIBLE, _BY_CHANCE = -3.0, -12.0, 1000
#: The extra passes are at most so many rounds, and so many times the work of a phase.
_MOST_ROUNDS, _BUDGET = 5, 1.5
_CELLS_AT_ONCE = 2**22


class Conflicts(NamedTuple):
    #: The ends of the stretches, in order.
    ends: np.ndarray
    mixture: Mixture


def _conflicting_pairs(positions: np.ndarray, genotypes: np.ndarray) -> np.ndarray:
    """The positions of neighbours that show all four gametes, among sites that could."""
    step = max(_CELLS_AT_ONCE // genotypes.shape[1], 1)
    carriers, shared = [], []
    for start in range(0, len(genotypes), step):
        has = genotypes[start : start + step, None] == np.array([[0], [1]], np.int8)
        carriers.append(np.packbits(has, axis=2))
        shared.append(np.bitwise_count(carriers[-1]).sum(axis=2).min(axis=1) > 1)
    kept = np.concatenate(shared)
    sets, positions = np.concatenate(carriers)[kept], positions[kept]
    seen = [(sets[:-1, a] & sets[1:, b]).any(axis=1) for a in (0, 1) for b in (0, 1)]
    return np.column_stack([positions[:-1], positions[1:]])[np.all(seen, axis=0)]


def find_conflicts(model: Model, positions: np.ndarray, genotypes: np.ndarray) -> Conflicts | None:
    """For haplotypes that are certain. The least likely stretches come first in the budget."""
    if len(positions) < 2:
        return None
    haplotypes, rates = genotypes.shape[1], model.rates
    marks, length = rates["genetic"] * typical_scale(model), 2 * math.log(haplotypes)
    pairs = np.interp(_conflicting_pairs(positions, genotypes), rates["position"], marks)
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
    budget = _BUDGET * (marks[-1] * length + 6 * len(pairs) + len(positions) / 2)
    limit = _UNLIKELY if np.sum(logs < _UNLIKELY) > marks[-1] / _BY_CHANCE else _IMPLAUSIBLE
    order = np.argsort(logs, kind="stable")[: np.sum(logs < limit)]
    chosen = np.sort(order[np.cumsum(costs[order]) <= budget])
    if not len(chosen):
        return None
    rounds = min(int(budget / costs[chosen].sum()), _MOST_ROUNDS)
    return Conflicts(ends[chosen].ravel(), conflict_mixture(haplotypes, rounds))


def update_conflicts(
    conflicts: Conflicts, path: Path, sites: Sites, model: Model, key: int
) -> tuple[Path, np.ndarray]:
    """Work on each stretch of a block as a block of its own. Also gives the moves' counts."""
    first, last = conflicts.ends.searchsorted([path.left + 1, path.right]).tolist()
    cuts, pieces = [path.left, *conflicts.ends[first:last].tolist(), path.right], []
    counts = np.zeros((len(MOVES), 2), np.int64)
    for i, piece in enumerate(split_path(path, cuts), first):
        if i % 2 and piece.right - piece.left > 1:
            own = view_sites(sites, piece.left, piece.right)
            piece, _, more = update_block(piece, own, model, conflicts.mixture, 1.0, key)
            counts += more
        pieces.append(piece)
    return join_paths(pieces), counts
