"""Turns a tree sequence into a state of the chain, or says why it cannot be one."""

import warnings
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import tskit

from arbores_ts._chain.plan import Plan
from arbores_ts._core.genealogy.path import EVENT, NULL, Path
from arbores_ts._core.model import Model
from arbores_ts._core.prior.sizes import hazards_of
from arbores_ts._errors import InputError, InputWarning

#: The least relative difference between two times, which leaves room for a cut between them.
_APART = 1e-12
#: A start is doubted if its oldest node is off the time scale by more than this factor.
_PLAUSIBLE = 200

#: An SPR's node, dead node, sibling, target and born node.
Spr = tuple[int, int, int, int, int]


def _refusal(reason: str) -> InputError:
    return InputError(
        f"cannot start from --init: {reason}. Give a sample that arbores-ts saved or converted "
        "for the same haplotypes and region, or leave --init out"
    )


class _Tree:
    """A binary tree that changes by SPRs."""

    def __init__(self, edges: list[tskit.Edge]) -> None:
        self.parent: dict[int, int] = defaultdict(lambda: NULL)
        self.children: dict[int, set[int]] = defaultdict(set)
        self.change({edge.child: edge.parent for edge in edges})

    def change(self, parents: dict[int, int]) -> None:
        for child, parent in parents.items():
            self.children[self.parent[child]].discard(child)
            self.children[parent].add(child)
            self.parent[child] = parent

    def sprs(self, parents: dict[int, int]) -> Iterator[Spr]:
        """The SPRs that give these nodes these parents, and change no other."""
        after = {node: parent for node, parent in parents.items() if parent != self.parent[node]}
        if len(after) > 5:
            return
        kin = {child for node in after for child in self.children[node]}
        for node in sorted(kin | set(after)):
            dead, born = self.parent[node], after.get(node, self.parent[node])
            if NULL in (dead, born) or (born != dead and self.children[born]):
                continue
            (sibling,) = self.children[dead] - {node}
            for target in {child for child, parent in after.items() if parent == born} - {node}:
                pruned = {dead: NULL, sibling: self.parent[dead]}
                top = pruned.get(target, self.parent[target])
                moved = pruned | {born: top, node: born, target: born}
                if after == {u: parent for u, parent in moved.items() if parent != self.parent[u]}:
                    yield node, dead, sibling, target, born


def _checked(ts: tskit.TreeSequence, haplotypes: int, left: int, right: int) -> tskit.TreeSequence:
    """The trees of the span alone, with the haplotypes first and no node that has one child."""
    if ts.num_samples != haplotypes:
        raise _refusal(f"it has {ts.num_samples:,} haplotypes, and the input has {haplotypes:,}")
    if ts.time_units not in ("generations", tskit.TIME_UNITS_UNKNOWN):
        raise _refusal(f"its times are in {ts.time_units!r}, not in generations")
    if ts.nodes_time[ts.samples()].any():
        raise _refusal("some of its samples are not at time zero")
    if ts.sequence_length <= right - 1:
        raise _refusal(f"it ends at {ts.sequence_length:,.0f}, and the region at {right:,}")
    tables = ts.dump_tables()
    for table in (tables.migrations, tables.mutations, tables.sites):
        table.clear()
    tables.edges.drop_metadata()
    tables.keep_intervals([[left, min(right, ts.sequence_length)]], simplify=False)
    tables.simplify()
    ts = tables.tree_sequence()
    for tree in ts.trees():
        start, end = tree.interval
        if left < end and start < right:
            if tree.num_roots > 1:
                raise _refusal(f"it has no single tree at {max(start, left):,.0f}")
            if tree.num_edges != 2 * haplotypes - 2:
                raise _refusal(f"its tree at {start:,.0f} has a node with over two children")
            if start % 1:
                raise _refusal(f"it has a breakpoint at {start}, which is not a whole number")
    return ts


def _apart(times: np.ndarray) -> np.ndarray:
    """With ties broken in place, as the sampler knows a node by its time."""
    floor = np.finfo(float).tiny / _APART
    for node in times.argsort(kind="stable"):
        times[node] = max(times[node], floor)
        floor = times[node] * (1 + _APART)
    return times


def read_path(
    ts: tskit.TreeSequence, model: Model, haplotypes: int, rng: np.random.Generator
) -> Path:
    """A tree sequence has no cut times, so they are drawn. A node that comes back is a new one."""
    ts = _checked(ts, haplotypes, model.contig.left, model.contig.right)
    diffs = (
        diff
        for diff in ts.edge_diffs()
        if model.contig.left <= diff.interval.left < model.contig.right
    )
    tree = _Tree(next(diffs).edges_in)
    inner = sorted(set(tree.parent.values()), key=lambda node: (ts.nodes_time[node], node))
    nodes = [*range(haplotypes), *inner]
    number = {node: i for i, node in enumerate(nodes)}
    children = [sorted(number[child] for child in tree.children[node]) for node in inner]
    rows = []
    for (position, _), edges_out, edges_in in diffs:
        if not edges_in:
            break
        parents = {edge.child: NULL for edge in edges_out}
        parents |= {edge.child: edge.parent for edge in edges_in}
        spr = next(tree.sprs(parents), None)
        if spr is None:
            raise _refusal(f"its trees on the two sides of {position:,.0f} are not one SPR apart")
        rows.append((int(position), 0.0, 0.0, *(number[node] for node in spr[:4]), len(nodes)))
        number[spr[4]] = len(nodes)
        nodes.append(spr[4])
        tree.change(parents)

    events, times = np.array(rows, EVENT), np.zeros(len(nodes))
    rates = model.contig.rates[model.contig.rates["position"].searchsorted(events["position"]) - 1]
    if len(barred := events["position"][rates["recombination"] == 0]):
        raise _refusal(f"it has a breakpoint at {barred[0]:,}, where the recombination rate is 0")
    times[haplotypes:] = _apart(ts.nodes_time[nodes[haplotypes:]])
    if not np.isfinite(hazards_of(model.prior, times)).all():
        raise _refusal("its nodes are too old for this population size")
    events["time"] = times[events["born"]]
    low, high = times[events["node"]], np.minimum(times[events["dead"]], events["time"])
    events["cut"] = low + rng.uniform(0.01, 0.99, len(events)) * (high - low)
    first = times[haplotypes : 2 * haplotypes - 1].copy()
    return Path(model.contig.left, model.contig.right, np.array(children, np.int32), first, events)


def path_from_tree_sequence(ts: tskit.TreeSequence, plan: Plan, seed: int) -> Path:
    path = read_path(ts, plan.model, plan.num_haplotypes, np.random.default_rng(seed))
    oldest = hazards_of(plan.model.prior, np.append(path.events["time"], path.times)).max()
    if not 1 / _PLAUSIBLE < oldest < _PLAUSIBLE:
        warnings.warn(
            f"the oldest node of --init is {oldest:.2g} coalescent units old, where a few are "
            "expected: check --population-size, here and in `arbores-ts convert`",
            InputWarning,
            stacklevel=2,
        )
    return path
