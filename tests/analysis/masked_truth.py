"""A simulation that starts at 10 Mb and has a mask, and its statistics by plain sums over trees."""

import functools
import itertools

import msprime
import numpy as np
import tskit
from fake_runs import write_run

LEFT, RIGHT = 10_000_000, 10_030_000
#: Windows that reach neither end. The third is wholly masked.
BREAKS = [LEFT + x for x in (1000, 8000, 12_000, 14_000, 21_500, 29_000)]
WIDE = [(LEFT, LEFT + 200), (LEFT + 11_000, LEFT + 15_000)]
MASKS = {
    "wide": WIDE,
    "riddled": WIDE + [(x, x + 7) for x in range(LEFT + 15_100, RIGHT - 10, 20)],
}
NAMES = "ABCD"
SETS = [list(range(4 * k, 4 * k + 4)) for k in range(4)]


@functools.cache
def truth(seed=1):
    """Two diploids from each of four populations. It has sites under the mask too."""
    demography = msprime.Demography.island_model([2000] * 4, 2e-4)
    ts = msprime.sim_ancestry(
        {k: 2 for k in range(4)},
        demography=demography,
        sequence_length=RIGHT - LEFT,
        recombination_rate=2e-8,
        random_seed=seed,
    )
    ts = msprime.sim_mutations(ts, 1e-7, discrete_genome=False, random_seed=seed)
    tables = ts.shift(LEFT, RIGHT + 500).dump_tables()
    for table, names in ((tables.individuals, "abcdefgh"), (tables.populations, NAMES)):
        table.metadata_schema = tskit.MetadataSchema.permissive_json()
        table.packset_metadata([f'{{"name": "{name}"}}'.encode() for name in names])
    return tables.tree_sequence()


def write(directory, mask, chains=None, **facts):
    return write_run(directory, chains or [[truth()]], MASKS[mask], left=LEFT, right=RIGHT, **facts)


def observed(mask):
    """For each base from LEFT on."""
    seen = np.ones(RIGHT - LEFT, bool)
    for left, right in MASKS[mask]:
        seen[left - LEFT : right - LEFT] = False
    return seen


def trees(mask, left, right):
    """Each tree with its number of observed bases in the window."""
    seen = observed(mask)
    for tree in truth().trees():
        start, stop = max(int(tree.interval.left), left), min(int(tree.interval.right), right)
        if start < stop and (bases := seen[start - LEFT : stop - LEFT].sum()):
            yield tree, bases


@functools.cache
def splits(mask, mode, left, right):
    """Who is under each branch, or carries each mutation; and the weight of each for a base."""
    seen, rows, weights = observed(mask), [], []
    if mode == "site":
        for variant in truth().variants(left=left, right=right):
            if seen[int(variant.site.position) - LEFT]:
                rows.append(variant.genotypes > 0)
                weights.append(1)
    else:
        for tree, bases in trees(mask, left, right):
            for node in tree.preorder()[1:]:
                rows.append(np.isin(range(16), list(tree.samples(node))))
                weights.append(bases * tree.branch_length(node))
    return np.array(rows, float), np.array(weights) / seen[left - LEFT : right - LEFT].sum()


def plain(mask, mode, left, right):
    """By name, from the frequencies p in the four populations."""
    below, weights = splits(mask, mode, left, right)
    bases = observed(mask)[left - LEFT : right - LEFT].sum()
    p = below.reshape(-1, 4, 4).mean(axis=2).T
    a, b, c, d = p
    pi, sites = (2 * p * (1 - p) * 4 / 3) @ weights, ((0 < p) & (p < 1)) @ weights
    between = (a * (1 - b) + b * (1 - a)) @ weights
    # Tajima's constants for four haplotypes.
    a1, a2, total = 11 / 6, 49 / 36, sites * bases
    e1, e2 = (5 / 9 - 1 / a1) / a1, (46 / 108 - 6 / (4 * a1) + a2 / a1**2) / (a1**2 + a2)
    spread = np.sqrt(e1 * total + e2 * total * (total - 1))
    people = below.reshape(-1, 8, 2).mean(axis=2)
    centred = people - people.mean(axis=1, keepdims=True)
    apart = np.einsum("k,ki,kj->ij", weights, p.T, 1 - p.T)
    return {
        "diversity": pi,
        "segregating_sites": sites,
        "Tajimas_D": (pi * bases - total / a1) / spread,
        "divergence": between,
        "Fst": 1 - 2 * pi[:2].sum() / (pi[:2].sum() + 2 * between),
        "hudson_fst": 1 - pi[:2].mean() / between,
        "f2": between - pi[:2].mean(),
        "f3": ((a - b) * (a - c)) @ weights - pi[0] / 8,
        "f4": ((a - b) * (c - d)) @ weights,
        "Y3": (a * (1 - b) * (1 - c) + (1 - a) * b * c) @ weights,
        "genetic_relatedness": -((a - b) ** 2 / 4) @ weights / (((a + b) % 2 > 0) @ weights),
        "allele_frequency_spectrum": np.bincount(below.sum(axis=1).astype(int), weights, 17),
        "divergence_matrix": (apart + apart.T) * (1 + np.eye(4) / 3),
        "genetic_relatedness_matrix": centred.T * weights @ centred,
        "trait_covariance": ((below @ (TRAIT - TRAIT.mean())) ** 2).T @ weights / 15**2,
        "sample_count_stat": [(a * (1 - a)) @ weights],
    }


TRAIT = np.arange(16.0)[:, None] ** 2


def nearest_neighbours(mask, left, right):
    """By individual and population."""
    shares, total = np.zeros((16, 4)), 0
    for tree, bases in trees(mask, left, right):
        total += bases
        for leaf in range(16):
            others = [other // 4 for other in tree.samples(tree.parent(leaf)) if other != leaf]
            shares[leaf] += bases * np.bincount(others, minlength=4) / len(others)
    return shares.reshape(8, 2, 4).mean(axis=1) / total


def met_by(mask, left, right, time):
    """By pair of haplotypes, the share of the observed bases with an ancestor before `time`."""
    shares, total = np.zeros((16, 16)), 0
    for tree, bases in trees(mask, left, right):
        total += bases
        for a, b in itertools.permutations(range(16), 2):
            shares[a, b] += bases * (tree.tmrca(a, b) < time)
    return shares / total
