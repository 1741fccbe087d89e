"""Exact Bayesian sampling of ancestral recombination graphs.

Names load on first use, so that the command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from arbores_ts._errors import ArboresError, InputError, InputWarning

if TYPE_CHECKING:
    from arbores_ts._analysis.diagnostics import diagnose
    from arbores_ts._analysis.plots.figures import plot
    from arbores_ts._analysis.posterior import Posterior, load
    from arbores_ts._analysis.summary.table import summarise
    from arbores_ts._sampler import sample

__version__ = "0.3.0"
__all__ = [
    "ArboresError",
    "InputError",
    "InputWarning",
    "Posterior",
    "diagnose",
    "load",
    "plot",
    "sample",
    "summarise",
]

_HOMES = {
    "Posterior": "_analysis.posterior",
    "diagnose": "_analysis.diagnostics",
    "load": "_analysis.posterior",
    "plot": "_analysis.plots.figures",
    "sample": "_sampler",
    "summarise": "_analysis.summary.table",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
