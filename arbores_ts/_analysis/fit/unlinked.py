"""Simulate many unlinked loci, each with a genealogy of its own, into one tree sequence.

Setting msprime up takes far longer than a short locus does. So loci of about one genetic length
are replicates of the longest, on a scale of genetic distance, and each keeps as much as it needs.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msprime
import numpy as np
import tskit

from arbores_ts._analysis.learned import RateMap

#: Up to this 4Nr, a locus takes hardly longer than one tree.
_SHORT = 2


def unlinked(
    options: Mapping[str, Any],
    rates: RateMap,
    breaks: np.ndarray,
    diversity: float,
    count: int,
    seed: int,
) -> Iterator[tskit.TreeSequence]:
    """So many replicates. `options` are msprime's, and `diversity` is about 4N."""
    bounds = np.r_[0, breaks, rates.position[-1]]
    lengths = np.diff(rates.mass(bounds)).clip(min=0)
    classes = np.ceil(np.log2(np.maximum(diversity * lengths, _SHORT)))
    rng, sources, scales = np.random.default_rng(seed), {}, np.empty(len(lengths))
    for each in np.unique(classes).tolist():
        scales[classes == each] = longest = lengths[classes == each].max()
        sources[each] = msprime.sim_ancestry(
            **options,
            sequence_length=1,
            discrete_genome=False,
            recombination_rate=longest,
            num_replicates=count * int(np.sum(classes == each)),
            random_seed=rng.integers(1, 2**31),
        )
    for _ in range(count):
        yield _end_to_end([next(sources[each]) for each in classes.tolist()], scales, rates, bounds)


def _end_to_end(
    loci: Sequence[tskit.TreeSequence], scales: np.ndarray, rates: RateMap, bounds: np.ndarray
) -> tskit.TreeSequence:
    """A locus was simulated on [0, 1), which stands for the genetic length in `scales`."""
    leaves, genetic = loci[0].num_samples, rates.mass(bounds)
    locus = np.repeat(np.arange(len(loci)), [ts.num_edges for ts in loci])
    shifts = np.cumsum([0] + [ts.num_nodes - leaves for ts in loci])[locus]
    left, right, parent, child = (
        np.concatenate([getattr(ts, f"edges_{name}") for ts in loci])
        for name in ("left", "right", "parent", "child")
    )

    def in_bases(shares: np.ndarray) -> np.ndarray:
        reached, start, end = shares * scales[locus], bounds[locus], bounds[locus + 1]
        inner = np.interp(genetic[locus] + reached, rates.mass(rates.position), rates.position)
        inner = np.where(reached < np.diff(genetic)[locus], np.ceil(inner).clip(start, end), end)
        return np.where(shares > 0, inner, start)

    left, right = in_bases(left), in_bases(right)
    parent, child = (np.where(x < leaves, x, x + shifts).astype(np.int32) for x in (parent, child))
    times = np.concatenate([loci[0].nodes_time[:leaves], *(ts.nodes_time[leaves:] for ts in loci)])
    tables = tskit.TableCollection(bounds[-1])
    tables.time_units = loci[0].time_units
    tables.nodes.set_columns(flags=(np.arange(len(times)) < leaves).astype(np.uint32), time=times)
    tables.edges.set_columns(*(column[left < right] for column in (left, right, parent, child)))
    tables.sort()
    return tables.tree_sequence()
