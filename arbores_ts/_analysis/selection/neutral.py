"""How rare a clade of some size and age is under the neutral coalescent of one population.

Time is measured by the hazard h at which a pair has coalesced, so one table serves every history.
If n haplotypes have j ancestors at h, then one of those has k descendants or more with probability
C(n - k, j - 1) / C(n - 1, j - 1). Times j, and averaged over j, that is the expected number of such
clades. It is the chance of there being one if k is over n / 2, and otherwise a bound on it.
"""

import functools
import math

import numpy as np

#: The table's hazards run between these powers of 2, in 2 ** `_HALVINGS` steps to a doubling.
_LEAST, _MOST, _HALVINGS = -20, 5, 3
#: In this power of 2 of hazard, two coalescences are too rare to matter.
_INSTANT = -38
#: Smaller chances would underflow.
_RAREST = 1e-300


def hazards(epochs: np.ndarray, ploidy: int, times: np.ndarray) -> np.ndarray:
    """The integral of a pair's rate of coalescence up to each time. `epochs` as in `Parameters`."""
    start, size, growth = epochs.T

    def within(k: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        grown = np.expm1(np.minimum(growth[k] * elapsed, 500))
        scaled = np.divide(grown, growth[k], out=elapsed.astype(float), where=growth[k] != 0)
        return scaled / (ploidy * size[k])

    before = np.append(0, np.cumsum(within(np.arange(len(start) - 1), np.diff(start))))
    epoch = np.maximum(start.searchsorted(times, "right") - 1, 0)
    return before[epoch] + within(epoch, times - start[epoch])


def surprise(n: int, copies: np.ndarray, hazard: np.ndarray) -> np.ndarray:
    """-log10 of the chance that n haplotypes have a clade of so many `copies` by that hazard."""
    grid, table = _table(n)
    place = np.interp(np.log(np.maximum(hazard, _RAREST)), grid, np.arange(len(grid)))
    row = np.minimum(place.astype(int), len(grid) - 2)
    young, old = table[row, copies], table[row + 1, copies]
    return np.maximum(young + (place - row) * (old - young), 0)


@functools.lru_cache(16)
def _table(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Log hazards, and by hazard and number of copies, -log10 of the expected number of clades."""
    grid, ancestors = _ancestors(n)
    log_factorial = np.array([math.lgamma(x + 1) for x in range(n + 1)])
    j, k = np.arange(1, n + 1)[:, None], np.arange(n + 1).clip(min=1)
    spare = n - k - (j - 1)
    ways = log_factorial[n - k] - log_factorial[spare.clip(min=0)]
    share = np.exp(ways + log_factorial[n - j] - log_factorial[n - 1]) * (spare >= 0)
    return np.log(grid), -np.log10(np.maximum(ancestors @ (j * share), _RAREST))


def _ancestors(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Hazards, and at each the chances that n haplotypes have 1 to n ancestors.

    The closed form alternates in sign, and loses just the small chances that are wanted. Squaring
    the transition matrix only ever adds positive numbers.
    """
    leaving = np.arange(1, n + 1) * np.arange(n) / 2 * 2.0**_INSTANT
    step = np.diag(1 - leaving) + np.diag(leaving[1:], -1)
    grid, rows = [0.0], [np.eye(n)[-1]]
    for power in range(_INSTANT + 1, _MOST - _HALVINGS):
        step = step @ step
        step[step < _RAREST] = 0  # subnormal numbers are slow
        while power >= _LEAST - _HALVINGS and grid[-1] < 2.0 ** (power + _HALVINGS + 1):
            grid.append(grid[-1] + 2.0**power)
            rows.append(rows[-1] @ step)
    first = grid.index(2.0**_LEAST)
    return np.array(grid[first:]), np.array(rows[first:])
