"""How often the simulations of the fit check raise a false alarm, and how often a true one.

    python scripts/verification/fit_trials.py [--null 300] [--replicates 20] [--first-seed 1]
        [--structure]

A true genealogy stands in for a draw, as only its genotypes are read, so nothing is sampled.
With --structure the individuals have populations, and only the test of those is counted.
Exits with status 1 if over 2% of the inputs from the model are called a misfit, or 1% by that test.
"""

import argparse
import sys
import time
from collections import Counter
from functools import partial

import msprime
import numpy as np
import tskit

from arbores_ts._analysis.fit.causes import explain
from arbores_ts._analysis.fit.comparison import compare
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._run.record import Rates, Record

MUTATION_RATE, RECOMBINATION_RATE = 1.25e-8, 1e-8
CONSTANT = [(0, 10_000, 0)]
#: Rows of start, size and growth: roughly the Europeans of Gutenkunst et al. (2009).
BOTTLENECK = [(0, 29_700, 0.004), (848, 2100, 0), (5600, 12_300, 0), (8800, 7300, 0)]
FAULTS = ("none", "bottleneck", "two populations", "hotspots", "unmasked")
#: The arguments of `split`.
SPLITS = [
    (0.19, 10, 200_000, True),
    (0.19, 5, 200_000, True),
    (0.19, 3, 10**6, True),
    (0.1, 10, 200_000, True),
    (0.05, 10, 10**6, True),
    (0.19, 10, 200_000, False),
]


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


def labelled(ts: tskit.TreeSequence, labels: np.ndarray) -> tskit.TreeSequence:
    """With a population for each individual, or none at -1."""
    tables = ts.dump_tables()
    tables.populations.clear()
    for k in range(labels.max() + 1):
        tables.populations.add_row({"name": "ABCDE"[k], "description": ""})
    owners = ts.nodes_individual
    tables.nodes.population = np.where(owners < 0, -1, labels[owners]).astype(np.int32)
    return tables.tree_sequence()


def from_the_model(seed: int, with_labels: bool = False) -> Posterior:
    """A small input, with a random sample, length, map, mask and history, all told to the run.

    Its labels are random, or follow the ages.
    """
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
    if with_labels:
        labels = rng.permutation(people) % min(rng.choice([2, 2, 3, 5]), max(people - 1, 2))
        if np.ptp(ages) and rng.random() < 0.5:
            labels = np.unique(ages, return_inverse=True)[1]
        ts = labelled(ts, labels)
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
    return as_run(labelled(ts, np.full(20, -1)), mutation_map(length, masked=False), flat, None)


def split(fst: float, each: int, length: int, with_labels: bool, seed: int) -> Posterior:
    """Two populations of 10,000, parted for as long as gives this Fst, and `each` of each."""
    demography = msprime.Demography.isolated_model([1e4] * 3)
    demography.add_population_split(2e4 * fst / (1 - fst), derived=[0, 1], ancestral=2)
    flat, mutation = (
        msprime.RateMap.uniform(length, RECOMBINATION_RATE),
        mutation_map(length, False),
    )
    ts = msprime.sim_ancestry(
        {0: each, 1: each}, demography=demography, recombination_rate=flat, random_seed=seed
    )
    ts = msprime.sim_mutations(ts, mutation, random_seed=seed)
    labels = np.repeat([0, 1] if with_labels else [-1, -1], each)
    return as_run(labelled(ts, labels), mutation, flat, None)


def trials(label: str, runs: map, only_fst: bool = False) -> int:
    """Prints a row, and returns the number of alarms."""
    causes, judged, seconds = Counter[str](), 0, []
    for posterior in runs:
        start = time.process_time()
        comparison = compare(posterior)
        seconds.append(time.process_time() - start)
        judged += bool(comparison.structure if only_fst else comparison.patterns)
        found, sentences = explain(comparison, learned=())
        if found and (not only_fst or sentences[0].startswith("Fst")):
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
    parser.add_argument("--structure", action="store_true")
    options = parser.parse_args()
    first = options.first_seed

    print("fault\tinputs\tjudged\talarms\tmost CPU seconds\tfirst cause named")
    nulls, seeds = range(first, first + options.null), range(first, first + options.replicates)
    null = partial(from_the_model, with_labels=options.structure)
    false = trials("none, small", map(null, nulls), options.structure)
    if not options.structure:
        for fault in FAULTS:
            trials(fault, map(partial(with_fault, fault), seeds))
        return int(false > 0.02 * options.null)
    for fst, each, length, with_labels in SPLITS:
        label = f"Fst {fst}, {each} of each, {length // 1000} kb{', no labels' * (not with_labels)}"
        trials(label, map(partial(split, fst, each, length, with_labels), seeds), with_labels)
    return int(false > 0.01 * options.null)


if __name__ == "__main__":
    sys.exit(main())
