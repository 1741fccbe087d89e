"""A run's demes, and haplotypes in them, as msprime simulates them."""

import itertools
from collections.abc import Iterator
from typing import Any

import demes
import msprime
import numpy as np

from arbores_ts._analysis.ancestry.model import Model

#: msprime has no linear growth, so such an epoch becomes so many exponential ones.
_PIECES = 24


def as_demography(model: Model) -> msprime.Demography:
    fields = model.graph().asdict()
    for deme in fields["demes"]:
        starts = [deme["start_time"], *(epoch["end_time"] for epoch in deme["epochs"])]
        pieces = map(_exponential, deme["epochs"], starts)
        deme["epochs"] = list(itertools.chain.from_iterable(pieces))
    return msprime.Demography.from_demes(demes.Graph.fromdict(fields))


def sample_sets(model: Model | None, own: np.ndarray, ages: np.ndarray) -> list[msprime.SampleSet]:
    """For haplotypes of these demes and ages, in that order. Without a model there is one deme."""
    names = [model.names[k] if model else 0 for k in own]
    return [
        msprime.SampleSet(len(list(run)), name, age, ploidy=1)
        for (name, age), run in itertools.groupby(zip(names, ages, strict=True))
    ]


def _exponential(epoch: dict[str, Any], start: float) -> Iterator[dict[str, Any]]:
    first, last = epoch["start_size"], epoch["end_size"]
    if epoch["size_function"] != "linear" or first == last:
        yield {key: value for key, value in epoch.items() if key != "size_function"}
        return
    sizes = np.geomspace(first, last, _PIECES + 1).tolist()
    for old, young in itertools.pairwise(sizes):
        end = epoch["end_time"] + (start - epoch["end_time"]) * (last - young) / (last - first)
        yield {"start_size": old, "end_size": young, "end_time": end}
