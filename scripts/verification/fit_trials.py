"""How often the simulations of the fit check raise a false alarm, and how often a true one.

    python scripts/verification/fit_trials.py [--null 300] [--replicates 20] [--first-seed 1]
        [--structure | --genomes]

A true genealogy stands in for a draw, as only its genotypes are read, so nothing is sampled.
With --structure the individuals have populations, and only the test of those is counted.
With --genomes the inputs are short unlinked loci, or several contigs.
Exits with status 1 if over 2% of the inputs from the model are called a misfit, or 1% by that test.
"""

import argparse
import itertools
import sys
import time
from collections import Counter
from collections.abc import Sequence
from functools import partial

import msprime
import numpy as np
import tskit

from arbores_ts._analysis.draws import _Chain, _Draw, _Run
from arbores_ts._analysis.fit.causes import explain
from arbores_ts._analysis.fit.comparison import compare
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._chain.parts import axis_offsets, group_loci
from arbores_ts._genome import Locus
from arbores_ts._run.parts import Placed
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
#: The number of loci or contigs, and their length.
GENOMES = [(2000, 1000), (10, 200_000)]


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


def end_to_end(loci: Sequence[tskit.TreeSequence], offsets: Sequence[int]) -> tskit.TreeSequence:
    """As a part holds them, with the samples of the first."""
    tables, leaves = loci[0].dump_tables(), loci[0].num_samples
    tables.sequence_length = offsets[-1] + loci[-1].sequence_length
    for ts, offset in zip(loci[1:], offsets[1:], strict=True):
        node = np.arange(ts.num_nodes, dtype=np.int32)
        node[leaves:] += len(tables.nodes) - leaves
        tables.nodes.append_columns(ts.nodes_flags[leaves:], ts.nodes_time[leaves:])
        left, right = ts.edges_left + offset, ts.edges_right + offset
        tables.edges.append_columns(left, right, node[ts.edges_parent], node[ts.edges_child])
        for site in ts.sites():
            row = tables.sites.add_row(site.position + offset, site.ancestral_state)
            for each in site.mutations:
                tables.mutations.add_row(row, node[each.node], each.derived_state, time=each.time)
    tables.sort()
    tables.build_index()
    tables.compute_mutation_parents()
    return tables.tree_sequence()


def as_genome(
    draws: Sequence[Sequence[tskit.TreeSequence]], epochs: list | None, rate: float = 1
) -> Posterior:
    """From each draw's contigs, c0, c1 and so on. `rate` is a factor on the recombination rate."""
    sizes = [(int(ts.sequence_length), ts.num_sites) for ts in draws[0]]
    loci = [Locus(f"c{k}", f"c{k}", 0, n, n, sites) for k, (n, sites) in enumerate(sizes)]
    groups, axis, table, rates = group_loci(loci), axis_offsets(loci), [], []
    offsets = [[axis[i] - axis[group[0]] for i in group] for group in groups]
    for k, group in enumerate(groups):
        table += [Placed(loci[i], k, offset) for i, offset in zip(group, offsets[k], strict=True)]
        ends = np.ravel([table[i].span for i in group])
        inside = np.arange(len(ends) - 1) % 2 == 0
        maps = ends, MUTATION_RATE * inside, ends, rate * RECOMBINATION_RATE * inside
        rates.append(Rates(*maps, ends[1:-1].reshape(-1, 2)))
    bases, sites = np.sum(sizes, axis=0).tolist()
    pi = sum(ts.diversity(span_normalise=False) for ts in draws[0] if ts.num_sites) / bases
    facts = {"left": 0, "right": bases, "epochs": epochs or [(0, pi / (4 * MUTATION_RATE), 0)]}
    record = Record({}, facts | {"parts": len(groups), "num_sites": sites})

    def draw(i: int) -> _Draw:
        parts = zip(([draws[i][k] for k in group] for group in groups), offsets, strict=True)
        return _Draw(i, tuple(_Draw(i, end_to_end(*part)) for part in parts))

    chain = _Chain(0, [*map(draw, range(len(draws)))], {})
    return Posterior([chain], _Run(None, record, rates, table))


def contigs(
    lengths: Sequence[int],
    samples: dict,
    demography: msprime.Demography,
    seed: int,
    rate: float = 1,
) -> list[tskit.TreeSequence]:
    """Independent ones, in a random order."""
    rng, found = np.random.default_rng(seed), []
    for length, count in Counter(lengths).items():
        for ts in msprime.sim_ancestry(
            samples,
            demography=demography,
            sequence_length=length,
            recombination_rate=rate * RECOMBINATION_RATE,
            num_replicates=count,
            random_seed=rng.integers(1, 2**31),
            record_provenance=False,
        ):
            options = {"random_seed": rng.integers(1, 2**31), "record_provenance": False}
            found.append(msprime.sim_mutations(ts, MUTATION_RATE, **options))
    return [found[k] for k in rng.permutation(len(found))]


def genome_from_the_model(seed: int) -> Posterior:
    """With a random sample, history and rate, and contigs of one length or of several."""
    rng = np.random.default_rng(seed)
    count, length = [(1500, 300), (400, 1000), (60, 10_000), (6, 100_000)][seed % 4]
    lengths = rng.choice([0.3, 1, 2] if rng.random() < 0.5 else [1], count) * length
    epochs = BOTTLENECK if rng.random() < 0.25 else CONSTANT
    people, rate = int(rng.choice([2, 4, 10, 20])), rng.choice([0, 1, 1, 5])
    loci = contigs(lengths.astype(int).tolist(), {0: people}, history(epochs), seed, rate)
    return as_genome([loci], None if epochs is CONSTANT and rng.random() < 0.5 else epochs, rate)


def genome_with_fault(
    fault: str, count: int, length: int, seed: int, with_labels: bool = False
) -> Posterior:
    """As `with_fault`. Where it is unmasked, a tenth of the contigs have no variants."""
    loci = contigs([length] * count, *_population(fault), seed)
    for k in range(count // 10 if fault == "unmasked" else 0):
        loci[k] = loci[k].delete_sites(np.arange(loci[k].num_sites))
    labels = np.arange(20) // 10 if with_labels else np.full(20, -1)
    return as_genome([[labelled(ts, labels) for ts in loci]], None)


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


def _population(fault: str) -> tuple[dict, msprime.Demography]:
    if fault != "two populations":
        return {0: 20}, history(BOTTLENECK if fault == "bottleneck" else CONSTANT)
    demography = msprime.Demography.isolated_model([15e3, 2500, 1e4])
    demography.add_population_split(3000, derived=[0, 1], ancestral=2)
    return {0: 10, 1: 10}, demography


def with_fault(fault: str, seed: int, length: int = 10**6) -> Posterior:
    """20 diploids, of which the run is told only the two mean rates."""
    flat = msprime.RateMap.uniform(length, RECOMBINATION_RATE)
    samples, demography = _population(fault)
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
    parser.add_argument("--genomes", action="store_true")
    options = parser.parse_args()
    first = options.first_seed

    print("fault\tinputs\tjudged\talarms\tmost CPU seconds\tfirst cause named")
    nulls, seeds = range(first, first + options.null), range(first, first + options.replicates)
    if options.genomes:
        false = trials("none, small", map(genome_from_the_model, nulls))
        for (count, length), fault in itertools.product(GENOMES, FAULTS):
            if fault != "hotspots":
                runs = map(partial(genome_with_fault, fault, count, length), seeds)
                trials(f"{fault}, {count} of {length // 1000} kb", runs)
        return int(false > 0.02 * options.null)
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
