"""Whether --until-mixed ends mixed from no burn-in and no thinning, and its intervals then hold.

python scripts/verification/stopping_trials.py [INPUTS [INDIVIDUALS [LENGTH]]]
"""

import itertools
import sys

import msprime
import numpy as np
import tskit

import arbores_ts

MUTATION, RECOMBINATION, SIZE = 1.25e-8, 1e-8, 10_000


def pair_times(ts: tskit.TreeSequence) -> np.ndarray:
    pairs = list(itertools.combinations(range(ts.num_samples), 2))[:60]
    tree, times = ts.first(), []
    for position in np.linspace(0, ts.sequence_length - 1, 100):
        tree.seek(position)
        times.append([tree.tmrca(*pair) for pair in pairs])
    return np.array(times)


def main(inputs: int = 20, individuals: int = 4, length: int = 200_000) -> None:
    rates = {"recombination_rate": RECOMBINATION, "population_size": SIZE}
    good, coverage, sweeps = 0, [], []
    for seed in range(1, inputs + 1):
        truth = msprime.sim_ancestry(individuals, sequence_length=length, random_seed=seed, **rates)
        truth = msprime.sim_mutations(truth, rate=MUTATION, random_seed=seed)
        options = {"burn_in": 0, "thin": 1, "until_mixed": True, "threads": 1, "seed": seed}
        posterior = arbores_ts.sample(truth, mutation_rate=MUTATION, **rates, **options)
        good += arbores_ts.diagnose(posterior).verdict.startswith("Mixing: good")
        low, high = np.quantile(posterior.map(pair_times)[0], [0.05, 0.95], 0, method="weibull")
        coverage.append(((low <= pair_times(truth)) & (pair_times(truth) <= high)).mean())
        sweeps.append(posterior[-1].metadata["sweep"])
    error = np.std(coverage) / np.sqrt(max(inputs - 1, 1))
    print(f"good in {good} of {inputs}; 90% intervals cover {np.mean(coverage):.3f} ± {error:.3f}")
    print(f"sweeps: median {np.median(sweeps):,.0f}, most {max(sweeps):,}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
