"""The pair coalescence rates that a model of several demes leads one to expect."""

from collections.abc import Sequence

import msprime
import numpy as np
import tskit

from arbores_ts._analysis.ancestry.for_msprime import as_demography, sample_sets
from arbores_ts._analysis.ancestry.model import Model
from arbores_ts._analysis.fit.patterns import evenly
from arbores_ts._analysis.statistics.coalescence import binned, binned_rates

_TREES, _HAPLOTYPES = 1000, 10
#: The draws of a learned model that share those trees.
MOST_MODELS = 20


def expected_rates(
    models: Sequence[Model],
    ploidy: int,
    ts: tskit.TreeSequence,
    times: np.ndarray,
    sets: Sequence[np.ndarray],
    indexes: Sequence[tuple[int, int]],
) -> np.ndarray:
    """What `pair_rates` gives for these sets of `ts`, over independent trees of the models."""
    chosen = [nodes[evenly(len(nodes), _HAPLOTYPES)] for nodes in sets]
    nodes = np.concatenate(chosen)
    ages, demes = ts.nodes_time[nodes], ts.nodes_population[nodes]
    own = np.split(np.arange(len(nodes), dtype=np.int32), np.cumsum([*map(len, chosen)])[:-1])
    trees = (
        tree
        for seed, model in enumerate(models, start=1)
        for tree in msprime.sim_ancestry(
            sample_sets(model, demes, ages),
            demography=as_demography(model),
            ploidy=ploidy,
            num_replicates=_TREES // len(models),
            random_seed=seed,
            record_provenance=False,
        )
    )
    totals = np.sum([binned(tree, times, own, indexes) for tree in trees], axis=0)
    return binned_rates(totals, times, ages, own, indexes)
