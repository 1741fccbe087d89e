"""All of a draw's moves between demes, the usual ones too, as tskit's migration table."""

import numpy as np
import tskit

from arbores_ts._analysis.ancestry.model import SLICES, Model
from arbores_ts._analysis.ancestry.moves import MIGRATIONS, Moves
from arbores_ts._errors import InputError


def with_migrations(ts: tskit.TreeSequence, model: Model) -> tskit.TreeSequence:
    if not (isinstance(getattr(ts, "metadata", None), dict) and MIGRATIONS in ts.metadata):
        raise InputError("this is no draw of a run with --demography: give one, as it was loaded")
    if model.is_learned and len(ts.metadata.get(SLICES, ())) != len(model.times):
        raise InputError("this is no draw of this run, whose demography was learned: give one")
    model, listed, width = model.of_draw(ts), Moves.of(ts), int(ts.sequence_length) + 2
    left, right, node, top = _pieces(ts, listed, width)
    keys, deme, found = _keys(node, left, width), ts.nodes_population[node], []
    for time, usual in zip(model.times[1:].tolist(), model.usual[1:], strict=True):
        crossing = np.flatnonzero((ts.nodes_time[node] < time) & (time <= top))
        source, dest = deme[crossing], usual[deme[crossing]]
        own = listed.only(listed.time == time)
        row = _holders(
            _keys(own.node, own.left, width), _keys(own.node, own.right, width), keys[crossing]
        )
        dest[row >= 0] = own.dest[row[row >= 0]]
        deme[crossing] = dest
        columns = left[crossing], right[crossing], node[crossing], np.full(len(dest), time)
        found.append(_squashed(Moves(*columns, source, dest.astype(np.int32)).only(source != dest)))
    tables = ts.dump_tables()
    tables.migrations.clear()
    for moves in found:
        tables.migrations.append_columns(**moves._asdict())
    return tables.tree_sequence()


def _pieces(ts: tskit.TreeSequence, listed: Moves, width: int) -> tuple[np.ndarray, ...]:
    """The branches and those above the roots, cut at the ends of the listed moves.

    They come by node and from left to right, as columns of `left`, `right`, node and upper time.
    """
    roots = [(*tree.interval, tree.root, np.inf) for tree in ts.trees() if tree.num_edges]
    edges = ts.edges_left, ts.edges_right, ts.edges_child, ts.nodes_time[ts.edges_parent]
    left, right, node, top = np.hstack([edges, np.transpose(roots)])
    starts, ends = _keys(node, left, width), _keys(node, right, width)
    cuts = [_keys(listed.node, x, width) for x in (listed.left, listed.right)]
    keys = np.unique(np.concatenate([starts, ends, *cuts]))
    branch = _holders(starts, ends, keys)
    kept = np.flatnonzero(branch >= 0)
    branch, rights = branch[kept], keys[kept + 1] % width
    return (
        (keys[kept] % width).astype(float),
        np.minimum(rights, right[branch]),
        node[branch].astype(np.int32),
        top[branch],
    )


def _keys(node: np.ndarray, position: np.ndarray, width: int) -> np.ndarray:
    return node.astype(np.int64) * width + np.ceil(position).astype(np.int64)


def _holders(starts: np.ndarray, ends: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """For each key, which of the disjoint `[start, end)` has it, or -1."""
    order = np.argsort(starts)
    found = np.append(-1, order)[starts[order].searchsorted(keys, "right")]
    return np.where(keys < np.append(ends, -1)[found], found, -1)


def _squashed(moves: Moves) -> Moves:
    """With abutting rows of one move as one row."""
    is_first = np.ones(len(moves.node), bool)
    is_first[1:] = (moves.left[1:] != moves.right[:-1]) | np.diff(moves[2:]).any(axis=0)
    return moves.only(is_first)._replace(right=moves.right[np.roll(is_first, -1)])
