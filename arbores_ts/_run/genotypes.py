"""A draw's genotypes at some of its sites."""

import numpy as np
import tskit


def is_derived(ts: tskit.TreeSequence, sites: np.ndarray) -> np.ndarray:
    """By site and haplotype: whether the allele differs from the site's ancestral state."""
    found = np.empty((len(sites), ts.num_samples), bool)
    variant = tskit.Variant(ts, isolated_as_missing=False)
    for row, site in enumerate(sites.tolist()):
        variant.decode(site)
        found[row] = variant.genotypes
    return found
