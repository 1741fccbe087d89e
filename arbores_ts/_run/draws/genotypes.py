"""A draw's genotypes at some of its sites, and the mutations that have no site."""

import numpy as np
import tskit

from arbores_ts._problem import NO_ALLELE

#: The key in a draw's metadata for the mutations that only haplotypes in a gap carry.
HIDDEN = "hidden_mutations"


def with_hidden_mutations(ts: tskit.TreeSequence) -> tskit.TreeSequence:
    """The draw with a site for each of those. The rare base that has several is left out."""
    hidden = ts.metadata.get(HIDDEN) if isinstance(ts.metadata, dict) else None
    if not hidden or not hidden["position"]:
        return ts
    positions, firsts, counts = np.unique(hidden["position"], True, return_counts=True)
    nodes, tables = np.array(hidden["node"])[firsts], ts.dump_tables()
    for position, node in zip(positions[counts == 1], nodes[counts == 1], strict=True):
        site = tables.sites.add_row(position, NO_ALLELE[0])
        tables.mutations.add_row(site, node, NO_ALLELE[1], time=ts.nodes_time[node])
    tables.sort(edge_start=ts.num_edges)
    return tables.tree_sequence()


def mutation_counts(ts: tskit.TreeSequence) -> np.ndarray:
    """The mutations under the root at each site, up to the last that has one."""
    return np.bincount(ts.mutations_site[ts.mutations_edge != tskit.NULL])


def is_derived(ts: tskit.TreeSequence, sites: np.ndarray) -> np.ndarray:
    """By site and haplotype: whether the allele differs from the site's ancestral state."""
    found = np.empty((len(sites), ts.num_samples), bool)
    variant = tskit.Variant(ts, isolated_as_missing=False)
    for row, site in enumerate(sites.tolist()):
        variant.decode(site)
        found[row] = variant.genotypes
    return found
