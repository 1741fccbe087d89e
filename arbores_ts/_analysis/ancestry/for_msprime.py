"""A run's demes, and haplotypes in them, as msprime simulates them."""

import itertools
from typing import Any

import demes
import msprime
import numpy as np

from arbores_ts._analysis.ancestry.model import Model


def as_demography(model: Model) -> msprime.Demography:
    graph = model.graph()
    fields = graph.asdict()
    for deme, own in zip(graph.demes, fields["demes"], strict=True):
        own["epochs"] = [piece for epoch in deme.epochs for piece in _exponential(epoch)]
    return msprime.Demography.from_demes(demes.Graph.fromdict(fields))


def sample_sets(model: Model | None, own: np.ndarray, ages: np.ndarray) -> list[msprime.SampleSet]:
    """For haplotypes of these demes and ages, in that order. Without a model there is one deme."""
    names = [model.names[k] if model else 0 for k in own]
    return [
        msprime.SampleSet(len(list(run)), name, age, ploidy=1)
        for (name, age), run in itertools.groupby(zip(names, ages, strict=True))
    ]


def _exponential(epoch: demes.Epoch) -> list[dict[str, Any]]:
    """From the oldest. msprime has no linear growth, so that is in the pieces that the run used."""
    ends, sizes = [epoch.end_time], [epoch.end_size]
    if epoch.size_function == "linear":
        from arbores_ts._inputs.demography.demes_models import growth_pieces

        ends, sizes, _ = map(list, zip(*growth_pieces(epoch), strict=True))
    rows = zip([*sizes[1:], epoch.start_size], sizes, ends, strict=True)
    return [{"start_size": old, "end_size": new, "end_time": end} for old, new, end in rows][::-1]
