"""What the SMC' costs: the intervals' coverage on data from it, and from Hudson's coalescent.

    python scripts/smc_coverage.py [--replicates 8] [--haplotypes 200] [--length 250000]

Both kinds of data get the same run, so a gap between them is not one of mixing.
"""

import argparse

import msprime
import numpy as np
from interval_coverage import MUTATION_RATE, RECOMBINATION_RATE, SIZE, sample
from scoring import Probe


def coverage(model, seed, options):
    """Of the 90% intervals of pairwise TMRCAs."""
    truth = msprime.sim_ancestry(
        options.haplotypes // 2,
        population_size=SIZE,
        sequence_length=options.length,
        recombination_rate=RECOMBINATION_RATE,
        model=model,
        random_seed=seed,
    ).simplify()
    truth = msprime.sim_mutations(truth, MUTATION_RATE, random_seed=seed)
    probe, draws = Probe(truth), sample(truth, seed, num_samples=options.num_samples)
    times, true_times = [probe.read(ts)[0] for ts in draws], probe.read(truth)[0]
    low, high = np.quantile(times, (0.05, 0.95), axis=0, method="weibull")
    return np.mean((low <= true_times) & (true_times <= high))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=8)
    parser.add_argument("--haplotypes", type=int, default=200)
    parser.add_argument("--length", type=int, default=250_000)
    parser.add_argument("--num-samples", type=int, default=39)
    parser.add_argument("--models", nargs="+", default=["smc_prime", "hudson"])
    options = parser.parse_args()
    for model in options.models:
        found = [coverage(model, seed, options) for seed in range(1, options.replicates + 1)]
        error = np.std(found, ddof=1) / len(found) ** 0.5
        print(f"{model:10} {np.mean(found):.3f} ± {error:.3f}", flush=True)


if __name__ == "__main__":
    main()
