"""The parameters of a prior that individuals share, with their own rates integrated out.

Each has a chance from Beta(shape, shape (1 - mean) / mean), and so a beta-binomial count of errors.
"""

import math
from typing import NamedTuple

import numpy as np

from arbores_ts._core.compiling.jit import entry, inline, kernel
from arbores_ts._core.rng import accept, normal, seed

#: The standard deviations of the steps in the logs of both: for many errors, a few, and none.
_STEPS = (0.1, 0.5, 3.0)
_ROUNDS = 3
#: From here Stirling's series gives a difference of log gammas more exactly than they do.
_LARGE = 1e4


class SharedPrior(NamedTuple):
    """The shape is log-uniform within its bounds. Within its own the mean has the density
    mean^(first - 1) (1 - mean)^(second - 1).
    """

    first: float
    second: float
    least_mean: float
    most_mean: float
    least_shape: float
    most_shape: float


@inline
def _log_rising(x: float, steps: float) -> float:
    """log(Gamma(x + steps) / Gamma(x))."""
    if x < _LARGE:
        return math.lgamma(x + steps) - math.lgamma(x)
    series = (x - 0.5) * math.log1p(steps / x) + steps * (math.log(x + steps) - 1)
    return series - steps / (12 * x * (x + steps))


@kernel
def _log_density(
    prior: SharedPrior, errors: np.ndarray, trials: np.ndarray, mean: float, shape: float
) -> float:
    """Of the logs of the two."""
    if not (prior.least_mean < mean < prior.most_mean):
        return -np.inf
    if not (prior.least_shape < shape < prior.most_shape):
        return -np.inf
    other = shape * (1 - mean) / mean
    total = prior.first * math.log(mean) + (prior.second - 1) * math.log1p(-mean)
    total += len(errors) * _log_rising(other, shape)
    for i in range(len(errors)):
        total += _log_rising(shape, errors[i]) if errors[i] else 0.0
        total -= _log_rising(other + trials[i] - errors[i], shape + errors[i])
    return total


@entry
def draw_shared(
    prior: SharedPrior, errors: np.ndarray, trials: np.ndarray, mean: float, shape: float, key: int
) -> tuple[float, float]:
    """Metropolis-Hastings steps on the mean and on the shape, given each individual's counts."""
    rng, density = np.empty(1, np.uint64), _log_density(prior, errors, trials, mean, shape)
    seed(rng, key, 0)
    for turn in range(2 * _ROUNDS * len(_STEPS)):
        factor = math.exp(_STEPS[turn // 2 % len(_STEPS)] * normal(rng))
        new_mean, new_shape = (mean, shape * factor) if turn % 2 else (mean * factor, shape)
        proposed = _log_density(prior, errors, trials, new_mean, new_shape)
        if accept(rng, proposed - density):
            mean, shape, density = new_mean, new_shape, proposed
    return mean, shape
