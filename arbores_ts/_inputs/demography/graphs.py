"""The model of --demography, from a file or an object, as a demes graph in generations."""

import math
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs.demography.demes_models import as_graph, growth_pieces, is_demes
from arbores_ts._inputs.demography.epochs import check_size_range
from arbores_ts._inputs.demography.msprime_models import graph_of
from arbores_ts._inputs.demography.newick_trees import GivenTree, is_newick, read_tree
from arbores_ts._inputs.tables import as_typed
from arbores_ts._inputs.text import local_file, pieces, shown
from arbores_ts._problem import Epochs

_OPTION = "--demography"
_TIMES = ("time", "start_time", "end_time")


class Model(NamedTuple):
    #: A demes.Graph, in generations.
    graph: Any
    #: What messages call it.
    label: str
    #: Years in a generation, if its times were in years.
    generation_time: float | None
    #: Whether we made it, for a run that was given no more than a tree of the populations.
    is_generic: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(deme.name for deme in self.graph.demes)

    def as_json(self) -> dict[str, Any]:
        """What `demes.Graph.fromdict` takes."""
        return _fields(self.graph, float)

    def sizes(self, ploidy: int) -> tuple[Epochs, ...]:
        """As `Demography.sizes`. Outside its life a deme keeps its nearest size."""
        return tuple(_epochs(deme, ploidy) for deme in self.graph.demes)


def _epochs(deme: Any, ploidy: int) -> Epochs:
    rows = [piece for epoch in reversed(deme.epochs) for piece in growth_pieces(epoch)]
    if rows[-1][2]:
        rows.append((float(deme.start_time), float(deme.epochs[0].start_size), 0.0))
    if rows[0][0]:
        rows.insert(0, (0.0, rows[0][1], 0.0))
    kept = [row for i, row in enumerate(rows) if not i or row[2] or row[1:] != rows[i - 1][1:]]
    starts, sizes, growths = np.array(kept).T.copy()
    return Epochs(starts, ploidy * sizes, growths)


def _fields(graph: Any, as_time: Callable[[float], float]) -> dict[str, Any]:
    """As plain JSON: without the metadata, and without infinite times, which are the default."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            items = ((key, item) for key, item in value.items() if item != math.inf)
            return {key: as_time(item) if key in _TIMES else plain(item) for key, item in items}
        if isinstance(value, list):
            return [*map(plain, value)]
        return value.item() if isinstance(value, np.generic) else value

    return plain(graph.asdict() | {"metadata": {}})


def _text_of(value: str | os.PathLike[str]) -> tuple[str, str]:
    """And its label."""
    if isinstance(value, str) and not os.path.exists(value) and is_newick(value):
        return value, _OPTION
    path = local_file(value, _OPTION)
    label, text = f"{_OPTION} {path}", "".join(pieces(path, 1 << 24))
    if text.lstrip().upper().startswith("#NEXUS"):
        raise InputError(f"{label} is a NEXUS file; export its tree as Newick, with tip names")
    if not is_newick(text) and not is_demes(text):
        raise InputError(
            f"{label} is not a demes model, which is YAML or JSON with time_units and demes, nor a "
            "Newick tree, which starts with a bracket; give one, or give the sizes of a single "
            "population as --population-size"
        )
    return text, label


def check_epochs(graph: Any, label: str) -> None:
    for deme in graph.demes:
        for epoch in deme.epochs:
            for kind in ("selfing", "cloning"):
                if getattr(epoch, f"{kind}_rate"):
                    raise InputError(
                        f"{label} has a {kind}_rate in deme {shown(deme.name)}, and {kind} is not "
                        "modelled; remove it, give effective sizes and an effective "
                        "--recombination-rate, and name inbred lines in --haploid"
                    )
            check_size_range(epoch.start_size, label)
            check_size_range(epoch.end_size, label)


def read_model(value: Any) -> Model | GivenTree:
    label = _OPTION
    if isinstance(value, str | os.PathLike):
        value, label = _text_of(value)
        if is_newick(value):
            return read_tree(value, label)
    elif hasattr(value, "populations") and hasattr(value, "events"):
        value = graph_of(value, label)
    elif not hasattr(value, "in_generations"):
        raise InputError(
            f"{_OPTION} must be a demes file, a Newick tree, a demes.Graph or an "
            f"msprime.Demography, not {type(value).__name__}"
        )
    given = as_graph(value, label)
    check_epochs(given, label)
    graph = given.in_generations()
    if given.time_units != "generations":
        # Ages in years are rounded so too, and one may be just that at which a deme ends.
        graph = as_graph(_fields(graph, as_typed), label)
    return Model(graph, label, given.generation_time if given.time_units == "years" else None)
