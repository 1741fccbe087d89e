"""Apply a function to each draw, in this process or in several, and gather its values."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from arbores_ts._errors import InputError

if TYPE_CHECKING:
    from arbores_ts._analysis.draws import _Draw
    from arbores_ts._analysis.posterior import Posterior

#: Seconds before a progress bar that was not asked for appears.
_PATIENCE = 2


def map_draws(
    posterior: Posterior, function: Callable[[_Draw], Any], workers: int, progress: bool | None
) -> Any:
    """An array by chain and draw, or a dictionary of them if `function` gives dictionaries."""
    from tqdm import tqdm

    posterior._require_draws()
    shape = posterior.num_chains, posterior.num_draws
    draws = [draw for chain in posterior._started for draw in chain.draws[: shape[1]]]
    results: dict[Any, np.ndarray] = {}
    with tqdm(
        _values(function, draws, workers),
        total=len(draws),
        unit=" draws",
        leave=False,
        disable=None if progress is None else not progress,
        delay=0 if progress else _PATIENCE,
    ) as values:
        for value, (k, i) in zip(values, np.ndindex(shape), strict=True):
            parts = value if isinstance(value, Mapping) else {None: value}
            place = f"draw {i} of chain {posterior._started[k].number}"
            if (k or i) and parts.keys() != results.keys():
                raise InputError(
                    f"the function gave other keys for {place} than for the first draw: "
                    "return the same keys each time, with NaN for a value that is not defined"
                )
            for key, part in parts.items():
                part = np.asarray(part)
                if key not in results:
                    results[key] = np.empty((*shape, *part.shape), part.dtype)
                results[key] = _widened(results[key], part, place)
                results[key][k, i, ...] = part
    return results if isinstance(value, Mapping) else results[None]


def _values(function: Callable[[_Draw], Any], draws: list[_Draw], workers: int) -> Iterable[Any]:
    if not hasattr(workers, "__index__") or operator.index(workers) < 1:
        raise InputError(f"workers={workers!r} is no number of processes: give 1 or more")
    if workers == 1:
        return map(function, draws)
    from joblib import Parallel, delayed

    # A worker is sent the name of a saved draw's file, and reads it itself.
    pool = Parallel(min(int(workers), len(draws)), return_as="generator", max_nbytes=None)
    values: Iterable[Any] = pool(map(delayed(function), draws))
    return values


def _widened(result: np.ndarray, value: np.ndarray, place: str) -> np.ndarray:
    """`result` with a type that can hold `value` too."""
    if value.shape != result.shape[2:]:
        raise InputError(
            f"the function gave shape {result.shape[2:]} for the first draw and {value.shape} "
            f"for {place}: return one shape, for instance by using fixed windows or positions"
        )
    return result.astype(np.result_type(result, value), copy=False)
