"""Statistics, traces and parameters as labelled arrays."""

from __future__ import annotations

import functools
import importlib.metadata
import importlib.util
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import tskit
import xarray

from arbores_ts._analysis import individual_errors, samples
from arbores_ts._analysis.draws import GRIDS
from arbores_ts._analysis.observed import Observed
from arbores_ts._analysis.statistics.allele_ages import AlleleAges
from arbores_ts._analysis.statistics.methods import METHODS, Request
from arbores_ts._analysis.statistics.windows import Windows
from arbores_ts._errors import InputError
from arbores_ts._run.draws.genotypes import with_hidden_mutations
from arbores_ts._run.trace import LOG_POSTERIOR

if TYPE_CHECKING:
    from arbores_ts._analysis.posterior import Posterior

_ALLELE_AGE = "allele_age"
_NAMES = {name.lower(): name for name in (*METHODS, _ALLELE_AGE)}
#: The dimension of each parameter that is an array, and the grid that labels it.
_PARAMETER_AXES = {
    "size": ("epoch", "size_times"),
    "recombination_rate": ("position", "recombination_positions"),
    "mutation_rate": ("mutation_position", "mutation_positions"),
}


def statistic(
    posterior: Posterior,
    name: str,
    given_windows: Any,
    mode: str,
    keywords: dict[str, Any],
    **mapping: Any,
) -> xarray.DataArray:
    """`mapping` goes to `Posterior.map`."""
    posterior._require_draws()
    if str(name).lower() not in _NAMES:
        raise InputError(
            f"there is no statistic {name!r}: use {', '.join(_NAMES.values())}; or give a function "
            "to Posterior.map"
        )
    if mode not in ("branch", "site"):
        raise InputError(
            f'mode {mode!r} cannot be used: give "branch" or "site", as each draw has its own nodes'
        )
    if (name := _NAMES[name.lower()]) == _ALLELE_AGE:
        refused = ["windows"] * (given_windows is not None) + sorted({*keywords} - {"variants"})
        if refused:
            years = ". For years, multiply the ages by the generation time"
            raise InputError(
                f"{name} does not take {' or '.join(refused)}: give only variants, as IDs or "
                f"positions{years * ('generation_time' in refused)}"
            )
        return _allele_ages(posterior, keywords.get("variants"), **mapping)
    first = posterior[0]
    windows = Windows(Observed(posterior), given_windows, first)
    alike = samples.alike(first, posterior._run.record.phase_sampled)
    measure, axes = METHODS[name](Request(name, windows, mode, keywords, first, alike))
    del first
    values = posterior.map(functools.partial(_padded, name, mode, measure, windows.used), **mapping)
    coordinates = _draw_coordinates(posterior) | {
        "window": windows.breaks[:-1],
        "left": ("window", windows.breaks[:-1]),
        "right": ("window", windows.breaks[1:]),
        "observed_bases": ("window", windows.bases),
        **{axis.name: np.asarray(axis.labels) for axis in axes if axis.labels is not None},
    }
    dimensions = ["chain", "draw", "window", *(axis.name for axis in axes)]
    result = xarray.DataArray(values, coordinates, dimensions, name, {"mode": mode})
    if given_windows is None:
        result = result.squeeze("window").drop_vars("window")
    return result.squeeze([axis.name for axis in axes if axis.dropped])


def to_arviz(posterior: Posterior) -> Any:
    posterior._require_draws()
    traces, parameters = posterior.trace, posterior.parameters
    coordinates, variables = _draw_coordinates(posterior), dict[str, Any]()
    for name, values in (traces | parameters).items():
        if name in GRIDS:
            continue
        if name in individual_errors.RATES:
            variables[name] = ("chain", "draw", "individual", "error_kind"), values
            coordinates["individual"] = [one.name for one in samples.individuals(posterior[0])]
            coordinates["error_kind"] = list(individual_errors.KINDS)
            continue
        if name == individual_errors.SPECTRUM:
            variables[name] = ("chain", "draw", "mutation_kind"), values
            coordinates["mutation_kind"] = list(individual_errors.MUTATION_KINDS)
            continue
        axis, grid = _PARAMETER_AXES.get(name, (f"{name}_index", ""))
        variables[name] = ("chain", "draw", axis)[: values.ndim], values
        if grid:
            coordinates[axis] = parameters[grid][: values.shape[2]]
    groups = {"posterior": xarray.Dataset(variables, coordinates)}
    if LOG_POSTERIOR in traces:
        groups["sample_stats"] = groups["posterior"][LOG_POSTERIOR].to_dataset(name="lp")
    # ArviZ 0, which is the last for Python 3.11, takes only a container of its own.
    if importlib.util.find_spec("arviz") and importlib.metadata.version("arviz").startswith("0."):
        return importlib.import_module("arviz").InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)


def _padded(
    name: str,
    mode: str,
    measure: Callable[[tskit.TreeSequence], np.ndarray],
    used: np.ndarray,
    ts: tskit.TreeSequence,
) -> np.ndarray:
    """With NaN for the windows that hold no observed base."""
    try:
        with np.errstate(divide="ignore", invalid="ignore"):
            values = measure(with_hidden_mutations(ts) if mode == "site" else ts)
    except (tskit.LibraryError, TypeError, ValueError) as error:
        raise InputError(f"tskit cannot give {name} with these keywords: {error}") from error
    if len(values) == len(used):
        return values
    padded = np.full((len(used), *values.shape[1:]), np.nan)
    padded[used] = values
    return padded


def _allele_ages(posterior: Posterior, wanted: Any, **mapping: Any) -> xarray.DataArray:
    """Of each allele that is the derived one in some draw."""
    ages = AlleleAges(posterior, wanted)
    found = posterior.map(ages.measure, **mapping)
    ages.note(found["other"].max(axis=(0, 1)))
    kept = ~np.isnan(found["age"]).all(axis=(0, 1))
    ages.warn_of_undated(kept)
    labels = {key: column[kept] for key, column in ages.labels().items()}
    position, derived = labels.pop("position"), labels.pop("allele")
    coordinates = _draw_coordinates(posterior) | {
        "allele": [f"{x}:{allele}" for x, allele in zip(position, derived, strict=True)],
        "position": ("allele", position),
        "derived": ("allele", derived),
        **{key: ("allele", column) for key, column in labels.items()},
    }
    dimensions = "chain", "draw", "allele"
    return xarray.DataArray(found["age"][..., kept], coordinates, dimensions, _ALLELE_AGE)


def _draw_coordinates(posterior: Posterior) -> dict[str, Any]:
    """Chains have the numbers of their folders, and draws count as in `posterior[chain, draw]`."""
    numbers = [chain.number for chain in posterior._started]
    return {"chain": numbers, "draw": np.arange(posterior.num_draws)}
