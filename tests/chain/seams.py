"""Looks for seams: do samples differ between the boundaries of blocks and their middles?"""

from typing import NamedTuple

import msprime
import numpy as np
from plans import make_plan

import arbores_ts
from arbores_ts._chain.chain import Chain
from arbores_ts._core.data.encode import make_sites
from arbores_ts._inputs import read_problem
from arbores_ts._parallel.team import Alone

RATES = {"mutation_rate": 2e-8, "recombination_rate": 1e-8, "population_size": 10_000}
BLOCKS = 8
#: Breakpoints are counted within this many bases of a place.
REACH = 500
#: Boundaries move in every phase. They lie at rest where the starting state was joined, and the
#: last ones are those that held the trees fixed just before the sample was taken.
BOUNDARIES = ("blocks, at rest", "blocks, last", "ranks, at rest", "ranks, last")
QUANTITIES = ("breakpoints per kb", "error in log TMRCA")


class Row(NamedTuple):
    boundaries: str
    quantity: str
    at_boundaries: float
    elsewhere: float
    #: Of the difference, with one pair of values from each replicate.
    z: float


def simulate(haplotypes, length, seed):
    ts = msprime.sim_ancestry(
        haplotypes // 2,
        sequence_length=length,
        population_size=RATES["population_size"],
        recombination_rate=RATES["recombination_rate"],
        model=msprime.SMCK(k=1),
        random_seed=seed,
    ).simplify()
    model = msprime.BinaryMutationModel()
    return msprime.sim_mutations(ts, rate=RATES["mutation_rate"], model=model, random_seed=seed)


def stitched(truth, cuts, **options):
    """Each block sampled on its own, and the samples laid end to end: what seams look like."""
    windows = [truth.keep_intervals([span]).trim() for span in zip(cuts, cuts[1:], strict=False)]
    runs = [arbores_ts.sample(window, **RATES, **options) for window in windows]
    return [first.concatenate(*rest) for first, *rest in zip(*runs, strict=True)]


def measure(ts, truth, places):
    """The QUANTITIES, as means over the places."""
    breakpoints = ts.breakpoints(as_array=True)
    near = breakpoints.searchsorted(places + REACH) - breakpoints.searchsorted(places - REACH)
    drawn, true = ([(tree := one.at(x)).time(tree.root) for x in places] for one in (ts, truth))
    return near.mean() * 500 / REACH, np.abs(np.log(drawn) - np.log(true)).mean()


def replicate(seed, haplotypes, block_size, ranks, stitch, **options):
    """Means over the samples, by BOUNDARIES, then at them or elsewhere, then by QUANTITIES."""
    truth, options = simulate(haplotypes, BLOCKS * block_size, seed), options | {"seed": seed}
    problem = read_problem(truth, **RATES)
    plan = make_plan(problem, block_size=block_size)
    shift_in = Chain(plan, make_sites(problem), Alone(), seed=seed).state.shift_in

    def cuts_after(sweeps):
        return plan.layout.cuts(shift_in(sweeps - 1) if sweeps else 0.0)

    if stitch:
        draws = stitched(truth, cuts_after(0).tolist(), **options)
    else:
        draws = arbores_ts.sample(truth, **RATES, block_size=block_size, **options)
    # The outer blocks are left out, as the ends of the region have data on one side only.
    inner, shares = slice(2, -2), plan.layout.shares(ranks)[1:-1]
    return np.mean(
        [
            [
                [measure(ts, truth, x) for x in (cuts[chosen], (cuts[1:-2] + cuts[2:-1]) // 2)]
                for chosen in (inner, shares)
                for cuts in (cuts_after(0), cuts_after(ts.metadata["sweep"]))
            ]
            for ts in draws
        ],
        axis=0,
    )


def compare(replicates, *, ranks=2, stitch=False, **options):
    values = np.array(
        [
            replicate(seed, ranks=ranks, stitch=stitch, **options)
            for seed in range(1, replicates + 1)
        ]
    )
    means, differences = values.mean(axis=0), values[:, :, 0] - values[:, :, 1]
    z = differences.mean(axis=0) / differences.std(axis=0, ddof=1) * np.sqrt(replicates)
    return [
        Row(boundaries, quantity, *means[i, :, j], z[i, j])
        for j, quantity in enumerate(QUANTITIES)
        for i, boundaries in enumerate(BOUNDARIES)
    ]
