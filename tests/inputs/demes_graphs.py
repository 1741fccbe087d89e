"""Models of several demes, and what the reader makes of them for given samples."""

import math

import demes
import msprime
import numpy as np

from arbores_ts._inputs.demography.graphs import read_model
from arbores_ts._inputs.demography.structure import make_structure


def graph(*rows, pulses=(), migrations=(), **fields):
    """A row is a deme's name, size, start, ancestors' shares and end; the last three may be absent.

    A size may be a pair: at the start, and at the end. A pulse is its time, its deme and its
    sources' shares.
    """
    builder = demes.Builder(**{"time_units": "generations"} | fields)
    for row in rows:
        name, size, start, shares, end = *row, *(math.inf, {}, 0)[len(row) - 2 :]
        first, last = np.broadcast_to(size, 2).tolist()
        builder.add_deme(
            name,
            start_time=start,
            ancestors=[*shares],
            proportions=[*shares.values()],
            epochs=[{"start_size": first, "end_size": last, "end_time": end}],
        )
    for time, dest, shares in pulses:
        builder.add_pulse(time=time, dest=dest, sources=[*shares], proportions=[*shares.values()])
    for flow in migrations:
        builder.add_migration(**flow)
    return builder.resolve()


def split(time=3000, sizes=(8000, 4000), rate=0, **more):
    flows = [{"demes": ["A", "B"], "rate": rate}] if rate else []
    return graph(
        ("root", 10_000, math.inf, {}, time),
        *((name, size, time, {"root": 1}) for name, size in zip("AB", sizes, strict=True)),
        **{"migrations": flows} | more,
    )


def ancestry(model, sets, seed, length):
    """`sets` are the arguments of each msprime.SampleSet."""
    return msprime.sim_ancestry(
        [msprime.SampleSet(*each) for each in sets],
        demography=msprime.Demography.from_demes(model),
        sequence_length=length,
        recombination_rate=1e-8,
        random_seed=seed,
    )


def haplotypes(model, samples):
    """The demes and the ages of two for each sample, which is a deme, or a deme and an age."""
    rows = [(each, 0) if isinstance(each, str) else each for each in samples for _ in range(2)]
    names = read_model(model).names
    return np.array([names.index(x) for x, _ in rows]), np.array([float(t) for _, t in rows])


def structure(model, samples, warnings=None, ploidy=2, earlier=None):
    """Without a list for them, there must be no warnings."""
    found = [] if warnings is None else warnings
    made = make_structure(
        read_model(model), ploidy, *haplotypes(model, samples), earlier or {}, found
    )
    assert found is warnings or not found
    return made
