"""How much genotype errors raise the inferred number of trees.

Simulates 50 haplotypes over 1 Mb, flips a share of the calls at the variant sites, and samples the
data with and without the errors. The exit status is 1 if they add 25% or more to the trees.
"""

import argparse
import sys
import time
from typing import Any

import msprime
import numpy as np
import tskit

import arbores_ts

RATES: dict[str, Any] = {
    "population_size": 1e4,
    "mutation_rate": 1.25e-8,
    "recombination_rate": 1e-8,
}
LIMIT = 0.25


def simulate(seed: int) -> tskit.TreeSequence:
    ts = msprime.sim_ancestry(
        25,
        sequence_length=1_000_000,
        population_size=RATES["population_size"],
        recombination_rate=RATES["recombination_rate"],
        random_seed=seed,
    )
    ts = msprime.sim_mutations(ts, rate=RATES["mutation_rate"], random_seed=seed)
    once = np.bincount(ts.mutations_site) == 1
    return ts.delete_sites(np.flatnonzero(~once | (ts.sites_position == 0)))


def with_genotypes(truth: tskit.TreeSequence, genotypes: np.ndarray) -> tskit.TreeSequence:
    """These calls at the true sites, on a star."""
    star = tskit.Tree.generate_star(truth.num_samples, span=truth.sequence_length)
    tables = star.tree_sequence.dump_tables()
    for position in truth.sites_position:
        tables.sites.add_row(position, "0")
    for site, node in np.argwhere(genotypes):
        tables.mutations.add_row(site, node, derived_state="1")
    return tables.tree_sequence()


def mean_trees(label: str, data: tskit.TreeSequence, options: dict[str, Any]) -> float:
    start = time.process_time()
    posterior = arbores_ts.sample(data, **RATES, **options, threads=1)
    trees, extra = np.array([(ts.num_trees, ts.num_mutations - ts.num_sites) for ts in posterior]).T
    early, late = (half.mean() for half in np.array_split(trees, 2))
    print(
        f"{label}: {trees.mean():,.0f} trees ({early:,.0f} and {late:,.0f} in the two halves), "
        f"{extra.mean():.0f} more mutations than sites, {time.process_time() - start:.0f} CPU s",
        flush=True,
    )
    return trees.mean()


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--error-rate", type=float, default=0.001)
    parser.add_argument("--seed", type=int, default=12)
    parser.add_argument("--mutation-model", default="finite-sites")
    parser.add_argument("--num-samples", type=int, default=40)
    parser.add_argument("--burn-in", type=int)
    parser.add_argument("--thin", type=int)
    options = vars(parser.parse_args())
    truth = simulate(options["seed"])
    genotypes = truth.genotype_matrix()
    draws = np.random.default_rng(options["seed"]).random(genotypes.shape)
    wrong = draws < options.pop("error_rate")
    print(
        f"truth: {truth.num_trees:,} trees, {truth.num_sites:,} sites, {wrong.sum():,} wrong calls"
    )
    clean = mean_trees("without errors", with_genotypes(truth, genotypes), options)
    rise = mean_trees("with errors", with_genotypes(truth, genotypes ^ wrong), options) / clean - 1
    print(f"the errors add {rise:.1%}")
    return rise >= LIMIT


if __name__ == "__main__":
    sys.exit(int(main()))
