"""Statistics that do not add up along the genome, from totals that do."""

import numpy as np


def tskit_fst(within: np.ndarray, between: np.ndarray) -> np.ndarray:
    """`within` is the sum of the two diversities, and `between` the divergence."""
    return 1 - 2 * within / (within + 2 * between)


def hudson_fst(within: np.ndarray, between: np.ndarray) -> np.ndarray:
    return 1 - within / (2 * between)


def tajimas_d(diversity: np.ndarray, sites: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Tajima (1989), with his a1, a2, e1 and e2, for sets of `sizes` along the last axis."""
    n = sizes.astype(float)
    terms = 1 / np.arange(1, sizes.max() + 1)
    a1, a2 = (np.append(0, np.cumsum(terms**power))[sizes - 1] for power in (1, 2))
    e1 = ((n + 1) / (3 * (n - 1)) - 1 / a1) / a1
    e2 = (2 * (n * n + n + 3) / (9 * n * (n - 1)) - (n + 2) / (a1 * n) + a2 / a1**2) / (a1**2 + a2)
    variance = np.where(sizes > 3, e1 * sites + e2 * sites * (sites - 1), np.nan)
    return (diversity - sites / a1) / np.sqrt(variance)
