"""How often the intervals of `summarise` hold the truth, on data simulated from the model.

    python scripts/verification/interval_coverage.py [--replicates 100] [--haplotypes 8]
        [--length 100000]

Each replicate is a default run. Exits with status 1 if a 90% interval's coverage is outside
85% to 95%. Standard errors come from the spread between replicates, as the windows and sites
of one replicate are not independent.
"""

import argparse
import re
import sys
from collections import Counter
from collections.abc import Iterable
from typing import Any

import msprime
import numpy as np
import tskit

import arbores_ts

SIZE, MUTATION_RATE, RECOMBINATION_RATE = 10_000, 1.25e-8, 1e-8
WINDOW = 10_000
STATISTICS = ("diversity", "tmrca", "allele_age")


def simulate(haplotypes: int, length: int, seed: int) -> tskit.TreeSequence:
    ts = msprime.sim_ancestry(
        [msprime.SampleSet(haplotypes, ploidy=1)],
        ploidy=2,
        population_size=SIZE,
        sequence_length=length,
        recombination_rate=RECOMBINATION_RATE,
        model="smc_prime",
        random_seed=seed,
    )
    return msprime.sim_mutations(ts, MUTATION_RATE, random_seed=seed)


def sample(ts: tskit.TreeSequence, seed: int, **options: Any) -> arbores_ts.Posterior:
    options = {"mutation_rate": MUTATION_RATE, "recombination_rate": RECOMBINATION_RATE} | options
    return arbores_ts.sample(ts, population_size=SIZE, seed=seed, threads=1, **options)


def judgements(diagnosis: Any) -> list[str]:
    """The verdict's two lines, without their figures and advice."""
    return [re.split(r" \(|\.", line)[0] for line in diagnosis.verdict.splitlines()]


def true_values(ts: tskit.TreeSequence) -> dict[tuple[str, int, str], float]:
    """By statistic, left position and allele, computed without the code under study."""
    windows = np.append(np.arange(0, ts.sequence_length, WINDOW), ts.sequence_length)
    height = np.empty(int(ts.sequence_length))
    for tree in ts.trees():
        height[int(tree.interval.left) : int(tree.interval.right)] = tree.time(tree.root)
    truth = {}
    for k, value in enumerate(ts.diversity(windows=windows, mode="branch")):
        truth["diversity", k * WINDOW, ""] = value
        truth["tmrca", k * WINDOW, ""] = height[k * WINDOW : (k + 1) * WINDOW].mean()
    for site in ts.sites():
        if len(site.mutations) == 1:
            mutation = site.mutations[0]
            truth["allele_age", int(site.position), mutation.derived_state] = mutation.time
    return truth


def count_hits(ts: tskit.TreeSequence, posterior: arbores_ts.Posterior) -> np.ndarray:
    """For each statistic: the intervals that hold the truth, and all intervals."""
    table = arbores_ts.summarise(posterior, STATISTICS, window_size=WINDOW)
    keys = zip(table["statistic"], table["left"], table["allele"], strict=True)
    intervals = dict(zip(keys, zip(table["lower"], table["upper"], strict=True), strict=True))
    counts = np.zeros((len(STATISTICS), 2))
    for key, value in true_values(ts).items():
        lower, upper = intervals.get(key, (np.nan, np.nan))
        counts[STATISTICS.index(key[0])] += (lower <= value <= upper, 1)
    return counts


def print_coverage(names: Iterable[str], replicates: list[np.ndarray]) -> np.ndarray:
    hits, totals = np.moveaxis(replicates, 2, 0)
    coverage = hits.sum(axis=0) / totals.sum(axis=0)
    error = np.sqrt(((hits - coverage * totals) ** 2).sum(axis=0)) / totals.sum(axis=0)
    print("statistic\tintervals\tcoverage\tstandard_error")
    for row in zip(names, totals.sum(axis=0), coverage, error, strict=True):
        print("{}\t{:.0f}\t{:.3f}\t{:.3f}".format(*row))
    return coverage


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--haplotypes", type=int, default=8)
    parser.add_argument("--length", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=1, help="of the first replicate")
    options = parser.parse_args()

    replicates = []
    verdicts: Counter[str] = Counter()
    for seed in range(options.seed, options.seed + options.replicates):
        ts = simulate(options.haplotypes, options.length, seed)
        posterior = sample(ts, seed)
        replicates.append(count_hits(ts, posterior))
        verdicts.update(judgements(arbores_ts.diagnose(posterior)))

    coverage = print_coverage(STATISTICS, replicates)
    print("; ".join(f"{verdict} in {count}" for verdict, count in sorted(verdicts.items())))
    return int(np.any((coverage < 0.85) | (coverage > 0.95)))


if __name__ == "__main__":
    sys.exit(main())
