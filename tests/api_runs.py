"""Small inputs for the public API, and checks of what it gives back."""

import msprime
import numpy as np
import tskit

#: A right sampler passes this about 9,999 times in 10,000 for each statistic.
LIMIT = 4.0


def haplotypes(length, columns):
    """A tree sequence with these {position: "0110"} and no genealogy; 0 is ancestral."""
    count = len(next(iter(columns.values())))
    tables = tskit.Tree.generate_star(count, span=length).tree_sequence.dump_tables()
    for position, column in columns.items():
        site = tables.sites.add_row(position, "0")
        for node in (i for i, allele in enumerate(column) if allele == "1"):
            tables.mutations.add_row(site, node, derived_state="1")
    return tables.tree_sequence()


def simulated(count, length, *, population_size, mutation_rate, recombination_rate, seed=1):
    """A genealogy of `count` haplotypes, with the sites that mutated once."""
    ts = msprime.sim_ancestry(
        count // 2,
        population_size=population_size,
        recombination_rate=recombination_rate,
        sequence_length=length,
        model="smc_prime",
        random_seed=seed,
    )
    ts = msprime.sim_mutations(ts, rate=mutation_rate, random_seed=seed)
    return ts.delete_sites([site.id for site in ts.sites() if len(site.mutations) > 1])


def states(ts):
    return {variant.site.position: "".join(variant.states()) for variant in ts.variants()}


def assert_sound(posterior, expected):
    """Finite numbers, binary trees with one root, and the expected `states` in every draw."""
    for name, values in posterior.trace.items():
        assert np.isfinite(values).all(), name
    assert len(posterior) > 0
    for ts in posterior:
        assert states(ts) == expected
        assert np.isfinite(ts.mutations_time).all()
        for tree in ts.trees():
            assert tree.num_roots == 1 and tree.num_edges == 2 * ts.num_samples - 2


def z_scores(draws, expected, batches=50):
    """Of the means of a chain's statistics, with standard errors from the means of batches."""
    means = np.array([part.mean(axis=0) for part in np.array_split(np.array(draws), batches)])
    return (means.mean(axis=0) - expected) / (means.std(axis=0, ddof=1) / np.sqrt(batches))
