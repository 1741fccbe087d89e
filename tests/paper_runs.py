"""Small inputs in the C program's format, and runs of the paper's algorithm on them."""

import msprime
import numpy as np

import arbores_ts

#: In the paper's units.
OPTIONS = {
    "mutation_rate": 0.004,
    "recombination_rate": 0.002,
    "population_size": 0.5,
    "model": "smc",
    "mutation_model": "infinite-sites",
    "moves": "scan",
    "burn_in": 0,
    "thin": 3,
    "num_samples": 8,
    "seed": 1,
    "threads": 1,
}


def simulate(haplotypes=7, length=3000, seed=3):
    """The positions, and the alleles by site and haplotype. They need several recombinations."""
    ts = msprime.sim_ancestry(
        haplotypes, ploidy=1, sequence_length=length, recombination_rate=0.002, random_seed=seed
    )
    ts = msprime.sim_mutations(ts, rate=0.004, model="binary", random_seed=seed)
    single = [len(site.mutations) == 1 for site in ts.sites()]
    return ts.sites_position[single].astype(int) + 1, ts.genotype_matrix()[single]


def write_matrix(file, positions, genotypes):
    rows = [positions, *np.transpose(genotypes)]
    file.write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))
    return file


def sample(data, **changes):
    return arbores_ts.sample(data, **OPTIONS | changes)


def assert_fits(ts, positions, genotypes):
    """One mutation explains each variable site, and 1 is the derived allele."""
    assert ts.sites_position.tolist() == list(positions)
    assert ts.genotype_matrix(alleles=("0", "1")).tolist() == np.asarray(genotypes).tolist()
    assert all(site.ancestral_state == "0" and len(site.mutations) <= 1 for site in ts.sites())


def clades(ts):
    """Each tree's interval, and the time of each of its clades."""
    return [
        (*tree.interval, {frozenset(tree.samples(u)): tree.time(u) for u in tree.nodes()})
        for tree in ts.trees()
        if tree.num_edges
    ]
