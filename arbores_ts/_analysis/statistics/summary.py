"""`Posterior.summary`: find the chains and the draws in a user's values, and estimate."""

from __future__ import annotations

import dataclasses
import sys
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from arbores_ts._analysis.draws import GRIDS
from arbores_ts._analysis.estimates import Summary, estimate
from arbores_ts._errors import InputError, InputWarning

if TYPE_CHECKING:
    from arbores_ts._analysis.posterior import Posterior


def summarise_values(posterior: Posterior, values: Any, level: float) -> Any:
    """A `Summary`, or for a dictionary a dictionary of them."""
    if isinstance(values, Mapping):
        keys = [key for key in values if key not in GRIDS]
        return {key: summarise_values(posterior, values[key], level) for key in keys}
    xarray = sys.modules.get("xarray")  # whoever has a labelled array has loaded it
    if xarray and isinstance(values, xarray.DataArray) and "draw" in values.dims:
        return _labelled(values, level)
    values = np.asarray(values, dtype=float)
    shape = posterior.num_chains, posterior.num_draws
    if values.shape[:2] == shape and 0 not in shape:
        return estimate(values, level)
    if values.shape[:1] == (len(posterior),) and len(values):
        return estimate(values[posterior._places], level, values)
    if values.shape[:1] == (shape[0] * shape[1],) and len(values):
        return estimate(values.reshape(*shape, *values.shape[1:]), level)
    problem = (
        f"values of shape {values.shape} are not by chain and draw, which here is {shape}, "
        f"nor one for each of the {len(posterior)} draws"
    )
    if values.ndim < 2 or 0 in values.shape[:2]:
        raise InputError(f"{problem}: give a function, or the result of Posterior.map")
    warnings.warn(
        f"{problem}. They are taken as {values.shape[0]} chains of {values.shape[1]} draws; if "
        "they are from some of the draws, call summary on that slice of the posterior",
        InputWarning,
        stacklevel=3,
    )
    return estimate(values, level)


def _labelled(values: Any, level: float) -> Summary:
    """Each field keeps the labels of the statistic's own dimensions."""
    if "chain" not in values.dims:
        values = values.expand_dims("chain")
    values = values.transpose("chain", "draw", ...)
    if 0 in values.shape[:2]:
        raise InputError("the values hold no draws: choose some")
    summary = estimate(np.asarray(values, dtype=float), level)
    if values.ndim == 2:
        return summary
    template = values.isel(chain=0, draw=0, drop=True)
    fields = (getattr(summary, field.name) for field in dataclasses.fields(summary))
    return Summary(*(template.copy(data=field) for field in fields))
