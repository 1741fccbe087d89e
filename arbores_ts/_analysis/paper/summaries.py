"""The paper's summaries of a run: its most probable structure, and each pair's minimum TMRCA."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import tskit

from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.samples import Pair
from arbores_ts._run.trace import LOG_POSTERIOR

#: The most numbers that `minimum_tmrca` holds at once.
_CELLS = 1 << 22


class Structure(NamedTuple):
    trees: tskit.TreeSequence
    #: How many draws have it.
    draws: int


def tree_ends(ts: tskit.TreeSequence) -> np.ndarray:
    """The ends of the trees in the analysed span. Outside it there are no edges."""
    ends = ts.breakpoints(as_array=True)
    return ends[(ts.edges_left.min() <= ends) & (ends <= ts.edges_right.max())]


def _structure_of(ts: tskit.TreeSequence) -> bytes:
    """A digest of the ranked trees, in order. A draw numbers its nodes as they first appear."""
    digest = hashlib.blake2b()
    for tree in ts.trees():
        if tree.num_edges:
            nodes = tree.timeasc()
            digest.update(nodes.tobytes() + tree.parent_array[nodes].tobytes())
    return digest.digest()


def most_probable_structure(posterior: Posterior) -> Structure:
    """The sequence of ranked trees that most draws share, with each node at its mean time.

    Breakpoints and mutations are those of its draw of highest posterior density, as mean
    breakpoints need not fit the data. That density also settles a tie between structures.
    """
    density = np.nan_to_num(posterior.trace.get(LOG_POSTERIOR, np.nan), nan=-np.inf)
    density = np.broadcast_to(density, (posterior.num_chains, posterior.num_draws))
    groups = defaultdict(list)
    for k, chain in enumerate(posterior._started):
        for i, draw in enumerate(chain.draws[: posterior.num_draws]):
            groups[_structure_of(draw.read())].append((density[k, i], k, i, draw))
    group = max(groups.values(), key=lambda group: (len(group), max(group)[0]))
    tables = max(group)[-1].read().dump_tables()
    means = sum(draw.read().nodes_time for *_, draw in group) / len(group)
    is_sample = tables.nodes.flags & tskit.NODE_IS_SAMPLE  # whose age a mean could round
    tables.nodes.time = np.where(is_sample, tables.nodes.time, means)
    tables.mutations.time = np.full(len(tables.mutations), tskit.UNKNOWN_TIME)
    contig = posterior._run.record.contig
    counts = {"draws_with_structure": len(group), "draws": density.size}
    tables.metadata = counts if contig is None else counts | {"contig": contig}
    tables.sort()
    return Structure(tables.tree_sequence(), len(group))


def minimum_tmrca(ts: tskit.TreeSequence) -> np.ndarray:
    """For the pairs (0, 1), (0, 2) and so on, the least TMRCA in any tree of the analysed span."""
    ends = tree_ends(ts)
    step, least = max(_CELLS // ts.num_samples**2, 1), np.full((ts.num_samples,) * 2, np.inf)
    for first in range(0, len(ends) - 1, step):
        distances = ts.divergence_matrix(windows=ends[first : first + step + 1], mode="branch")
        least = np.minimum(least, distances.min(axis=0) / 2)
    ages = ts.nodes_time[ts.samples()]  # where the path between two haplotypes starts
    return (least + np.add.outer(ages, ages) / 2)[np.triu_indices(ts.num_samples, 1)]


def minimum_tmrca_between(pairs: Sequence[Pair], ts: tskit.TreeSequence) -> np.ndarray:
    """The least over each pair's haplotypes too, which no swap of their labels changes."""
    least = np.full((ts.num_samples,) * 2, np.inf)
    least[np.triu_indices(ts.num_samples, 1)] = minimum_tmrca(ts)
    rows = np.minimum(least, least.T).tolist()
    return np.array([min(rows[a][b] for a in one.nodes for b in two.nodes) for one, two in pairs])
