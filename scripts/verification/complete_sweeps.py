"""What a learned mask makes of a complete selective sweep, which also leaves few variants.

Each input has 10 diploids over 500 kb, with an allele that has just become fixed in the middle. It
is sampled with the true size, with `--learn mutation` and without.
"""

import itertools
import warnings

import msprime
import numpy as np
import tskit

import arbores_ts

LENGTH, SITE, SIZE = 500_000, 250_000, 10_000
RATES = {"mutation_rate": 1.25e-8, "recombination_rate": 1e-8}


def simulate(selection: float, seed: int) -> tskit.TreeSequence:
    sweep = msprime.SweepGenicSelection(
        position=SITE, start_frequency=5e-5, end_frequency=1 - 5e-5, s=selection, dt=1e-6
    )
    ts = msprime.sim_ancestry(
        10,
        population_size=SIZE,
        sequence_length=LENGTH,
        recombination_rate=RATES["recombination_rate"],
        model=[sweep, "hudson"],
        random_seed=seed,
    )
    return msprime.sim_mutations(ts, rate=RATES["mutation_rate"], random_seed=seed)


def tmrca(ts: tskit.TreeSequence) -> float:
    return ts.nodes_time[ts.at(SITE).root]


def main() -> None:
    warnings.simplefilter("ignore", arbores_ts.InputWarning)
    print("s\tseed\tlearn\tmasked share\tsite masked\tTMRCA over the truth")
    for selection, seed, learn in itertools.product((0.01, 0.06), (1, 2, 3), ("mutation", None)):
        truth = simulate(selection, seed)
        run = arbores_ts.sample(
            truth, **RATES, population_size=SIZE, learn=learn, seed=1, threads=1, num_samples=50
        )
        share = 1 - np.diff(run.observed).sum() / LENGTH
        is_masked = run.observed.ravel().searchsorted(SITE, "right") % 2 == 0
        ratio = np.median(run.map(tmrca)) / tmrca(truth)
        print(f"{selection}\t{seed}\t{learn}\t{share:.3f}\t{is_masked}\t{ratio:.2f}", flush=True)


if __name__ == "__main__":
    main()
