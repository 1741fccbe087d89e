"""How often the simulations of the fit check raise a false alarm, and how often a true one.

    python scripts/fit_trials.py [--null 300] [--replicates 20] [--first-seed 1]

A true genealogy stands in for a draw, as only its genotypes are read, so nothing is sampled.
Exits with status 1 if over 2% of the inputs that come from the model are called a misfit.
"""

import argparse
import sys
import time
from collections import Counter

import msprime
import numpy as np
import tskit

from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.predictive.causes import explain
from arbores_ts._analysis.predictive.comparison import compare
from arbores_ts._run.record import Rates, Record

MUTATION_RATE, RECOMBINATION_RATE = 1.25e-8, 1e-8
CONSTANT = [(0, 10_000, 0)]
#: Rows of start, size and growth: roughly the Europeans of Gutenkunst et al. (2009).
BOTTLENECK = [(0, 29_700, 0.004), (848, 2100, 0), (5600, 12_300, 0), (8800, 7300, 0)]
FAULTS = ("none", "bottleneck", "two populations", "hotspots", "unmasked")


def history(epochs: list) -> msprime.Demography:
    (_, size, growth), *older = epochs
    demography = msprime.Demography.isolated_model([size], growth_rate=[growth])
    for start, size, growth in older:
        demography.add_population_parameters_change(start, initial_size=size, growth_rate=growth)
    return demography


def hotspots(length: int, rng: np.random.Generator) -> msprime.RateMap:
    """Four fifths of the recombination lies in 2 kb spots, one in 50 kb."""
    cells = length // 2000
    heat, count = np.zeros(cells), max(cells // 25, 1)
    heat[rng.choice(cells, count, replace=False)] = rng.exponential(size=count)
    rate = RECOMBINATION_RATE * (0.2 + 0.8 * heat / heat.mean())
    return msprime.RateMap(position=np.linspace(0, length, cells + 1).round(), rate=rate)


def mutation_map(length: int, masked: bool) -> msprime.RateMap:
    position = np.array([0, 0.4, 0.5, 1]) * length
    rate = MUTATION_RATE * np.array([1, not masked, 1])
    return msprime.RateMap(position=position.round(), rate=rate)


def as_run(
    ts: tskit.TreeSequence,
    mutation: msprime.RateMap,
    recombination: msprime.RateMap,
    epochs: list | None,
) -> Posterior:
    """With no `epochs`, the size is taken from the diversity, as a run would."""
    size = ts.diversity(span_normalise=False) / (4 * mutation.total_mass)
    facts = {"left": 0, "right": ts.sequence_length, "epochs": epochs or [(0, size, 0)]}
    maps = (mutation.position, mutation.rate, recombination.position, recombination.rate)
    return Posterior._from_memory([[ts]], Record({}, facts), Rates(*maps, np.empty((0, 2))), [{}])


def from_the_model(seed: int) -> Posterior:
    """A small input, with a random sample, length, map, mask and history, all told to the run."""
    rng = np.random.default_rng(seed)
    people, ploidy = rng.choice([2, 4, 10, 20, 60]), rng.choice([1, 2, 2])
    length = int(rng.choice([100_000, 200_000, 400_000]))
    ages = rng.choice([0, 500, 4000], people) * (rng.random() < 0.25)
    rates = msprime.RateMap.uniform(length, RECOMBINATION_RATE * rng.choice([0, 0.1, 1, 1, 2]))
    rates = hotspots(length, rng) if rng.random() < 0.25 else rates
    epochs = BOTTLENECK if rng.random() < 0.25 else CONSTANT
    ts = msprime.sim_ancestry(
        [msprime.SampleSet(1, time=age, ploidy=ploidy) for age in ages],
        demography=history(epochs),
        recombination_rate=rates,
        random_seed=seed,
    )
    mutation = mutation_map(length, masked=rng.random() < 0.25)
    ts = msprime.sim_mutations(ts, mutation, random_seed=seed)
    estimated = epochs is CONSTANT and rng.random() < 0.5
    return as_run(ts, mutation, rates, None if estimated else epochs)


def with_fault(fault: str, seed: int, length: int = 10**6) -> Posterior:
    """20 diploids, of which the run is told only the two mean rates."""
    flat = msprime.RateMap.uniform(length, RECOMBINATION_RATE)
    samples, demography = {0: 20}, history(BOTTLENECK if fault == "bottleneck" else CONSTANT)
    if fault == "two populations":
        samples, demography = {0: 10, 1: 10}, msprime.Demography.isolated_model([15e3, 2500, 1e4])
        demography.add_population_split(3000, derived=[0, 1], ancestral=2)
    rates = hotspots(length, np.random.default_rng(seed)) if fault == "hotspots" else flat
    ts = msprime.sim_ancestry(
        samples, demography=demography, recombination_rate=rates, random_seed=seed
    )
    ts = msprime.sim_mutations(ts, mutation_map(length, fault == "unmasked"), random_seed=seed)
    return as_run(ts, mutation_map(length, masked=False), flat, None)


def trials(label: str, runs: map) -> int:
    """Prints a row, and returns the number of alarms."""
    causes, judged, seconds = Counter[str](), 0, []
    for posterior in runs:
        start = time.process_time()
        comparison = compare(posterior)
        seconds.append(time.process_time() - start)
        judged += bool(comparison.patterns)
        if found := explain(comparison, learned=()).causes:
            causes[found[0]] += 1
    named = ", ".join(f"{cause} {count}" for cause, count in causes.most_common())
    row = label, len(seconds), judged, causes.total(), f"{max(seconds, default=0):.1f}", named
    print(*row, sep="\t", flush=True)
    return causes.total()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--null", type=int, default=300)
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1)
    options = parser.parse_args()
    first = options.first_seed

    print("fault\tinputs\tjudged\talarms\tmost CPU seconds\tfirst cause named")
    false = trials("none, small", map(from_the_model, range(first, first + options.null)))
    for fault in FAULTS:
        seeds = range(first, first + options.replicates)
        trials(fault, map(with_fault, [fault] * len(seeds), seeds))
    return int(false > 0.02 * options.null)


if __name__ == "__main__":
    sys.exit(main())
