"""A draw's unusual moves between demes, and the stretches of haplotypes that descend from them.

By some older time, a move has taken its lineage to one deme in place of another. Along a
haplotype's line of ancestors each move undoes what the one before would have led to. So the
deme at that time is the usual one plus the sum of these changes, in any order.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import tskit

from arbores_ts._analysis.ancestry.model import Model

MIGRATIONS = "migrations"


class Moves(NamedTuple):
    """Columns. On `[left, right)` the lineage of `node` goes from `source` to `dest` at `time`."""

    left: np.ndarray
    right: np.ndarray
    node: np.ndarray
    time: np.ndarray
    source: np.ndarray
    dest: np.ndarray

    @classmethod
    def of(cls, ts: tskit.TreeSequence) -> "Moves":
        listed = ts.metadata[MIGRATIONS]
        kinds = (float, float, np.int32, float, np.int32, np.int32)
        return cls(*(np.array(listed[x], kind) for x, kind in zip(cls._fields, kinds, strict=True)))

    def only(self, chosen: np.ndarray) -> "Moves":
        return Moves(*(column[chosen] for column in self))

    def inherited(self, ts: tskit.TreeSequence) -> "Moves":
        """With a row for each haplotype under a move, and each stretch in which it is."""
        parents, lefts, rights = ts.edges_parent, ts.edges_left, ts.edges_right
        # A parent's edges are adjacent, in any tree sequence.
        firsts, counts = (
            np.zeros(ts.num_nodes, np.int64),
            np.bincount(parents, minlength=ts.num_nodes),
        )
        starts = np.flatnonzero(np.diff(parents, prepend=-1))
        firsts[parents[starts]] = starts
        left, right, node, row = self.left, self.right, self.node, np.arange(len(self.node))
        found = []
        while True:
            is_leaf = node < ts.num_samples
            found.append([column[is_leaf] for column in (left, right, node, row)])
            if is_leaf.all():
                break
            above, edge = ranges(firsts[node], counts[node])
            left = np.maximum(left[above], lefts[edge])
            right = np.minimum(right[above], rights[edge])
            kept = np.flatnonzero(left < right)
            left, right = left[kept], right[kept]
            node, row = ts.edges_child[edge[kept]], row[above[kept]]
        left, right, node, row = map(np.concatenate, zip(*found, strict=True))
        return self.only(row)._replace(left=left, right=right, node=node)

    def outcomes(self, model: Model, time: float) -> "Moves":
        """Those that matter at `time`, with the deme they lead to, and in place of which source."""
        k, carried = model.slice_of(self.time), model.carried(time)
        source, dest = carried[k, model.usual[k, self.source]], carried[k, self.dest]
        return self._replace(source=source, dest=dest).only(source != dest)


def changes(ts: tskit.TreeSequence, model: Model, time: float) -> Moves:
    """Where, and in which haplotypes, the ancestry at `time` is changed from the usual."""
    own, (own_time,) = _in_draw(ts, model, [time])
    found = Moves.of(ts).outcomes(own, own_time).inherited(ts)
    return _from_typical(found, ts, (own, own_time), (model, time))


def changes_by_time(
    ts: tskit.TreeSequence, model: Model, times: Sequence[float]
) -> Iterator[Moves]:
    """The `changes` at each of these rising times."""
    moves, (own, own_times) = Moves.of(ts), _in_draw(ts, model, times)
    inherited = moves.only(moves.time <= own_times[-1]).inherited(ts)
    for time, own_time in zip(times, own_times, strict=True):
        found = inherited.outcomes(own, own_time)
        yield _from_typical(found, ts, (own, own_time), (model, time))


def _in_draw(
    ts: tskit.TreeSequence, model: Model, times: Sequence[float]
) -> tuple[Model, Sequence[float]]:
    own = model.of_draw(ts)
    return own, own.times[model.slice_of(times)].tolist() if model.follows else times


def _from_typical(
    found: Moves, ts: tskit.TreeSequence, own: tuple[Model, float], typical: tuple[Model, float]
) -> Moves:
    """With a row for each haplotype whose usual deme in this draw is not the typical model's.

    One that is older than this draw's event, but not than the typical one, is in its own deme.
    """
    if not typical[0].is_learned:
        return found
    dest, source = (model.usual_demes(ts, time) for model, time in (own, typical))
    dest = np.where(dest == tskit.NULL, ts.nodes_population[: len(dest)], dest)
    left, right, time = (np.full(len(dest), x, float) for x in (0, ts.sequence_length, own[1]))
    whole = Moves(left, right, np.arange(len(dest)), time, source, dest).only(source != dest)
    both = Moves(*map(np.concatenate, zip(found, whole, strict=True)))
    return both.only(source[both.node] != tskit.NULL)


def ranges(firsts: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For ranges that are laid end to end: the index of each entry's range, and the entry."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (firsts - np.cumsum(counts) + counts)[owner]
