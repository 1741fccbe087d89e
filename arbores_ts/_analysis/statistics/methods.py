"""For each of tskit's statistics: its arguments, how to measure it, and its dimensions."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import tskit

from arbores_ts._analysis.statistics import ratios
from arbores_ts._analysis.statistics.genome_windows import GenomeWindows
from arbores_ts._analysis.statistics.sample_sets import (
    EVERYONE,
    Sets,
    choose_indexes,
    choose_sets,
    comparisons,
    warn_of_swaps,
)
from arbores_ts._analysis.statistics.windows import Windows, per_base
from arbores_ts._errors import InputError

#: It takes a tree sequence, or for a genome the `Reader` of a draw.
Measure = Callable[[Any], np.ndarray]


class Axis(NamedTuple):
    name: str
    labels: Sequence[Any] | np.ndarray | None = None
    #: Whether it has length 1, and tskit would leave it out.
    dropped: bool = False


class Method(NamedTuple):
    #: A draw's values, by observed window and then by the axes. It may be sent to a worker.
    measure: Measure
    axes: list[Axis]


@dataclass
class Request:
    """A builder takes the keywords that it knows out of `keywords`; the rest go to tskit."""

    name: str
    windows: Windows | GenomeWindows
    mode: str
    keywords: dict[str, Any]
    first: tskit.TreeSequence
    #: As `samples.alike` gives it.
    alike: list[tuple[int, ...]]

    def sets(self, default: str, keyword: str = "sample_sets") -> Sets:
        given = self.keywords.pop(keyword, None)
        return choose_sets(self.first, default if given is None else given)

    def separate_sets(self, default: str, keyword: str = "sample_sets") -> Sets:
        """Those that each have values of their own."""
        sets = self.sets(default, keyword)
        warn_of_swaps(self.alike, ([nodes] for nodes in sets.nodes))
        return sets

    def compared_sets(self, size: int, default: str) -> tuple[Sets, list[tuple[int, ...]], Axis]:
        listed = not isinstance(self.keywords.get("sample_sets", ""), str | None)
        sets, given = self.sets(default), self.keywords.pop("indexes", None)
        if given is not None:
            indexes, alone = choose_indexes(sets, given, size)
        elif listed and len(sets.names) == size:
            indexes, alone = [tuple(range(size))], True
        elif len(sets.names) == 1 and self.name.startswith("pair_"):
            indexes, alone = [(0, 0)], True
        else:
            indexes, alone = comparisons(self.name, size, len(sets.names)), False
        if not indexes:
            raise InputError(f"{self.name} compares {size} sample sets: give that many, or more")
        warn_of_swaps(self.alike, ([sets.nodes[k] for k in row] for row in indexes))
        labels = [":".join(sets.names[k] for k in row) for row in indexes]
        return sets, indexes, Axis("comparison", labels, alone)

    def totals(self, name: str, width: float, **keywords: Any) -> Measure:
        windows, mode = self.windows, self.mode
        return lambda ts: windows.totals(ts, name, mode, width, **keywords)

    def additive(self, axes: list[Axis], width: float, **keywords: Any) -> Method:
        bases, normalise = self.windows.bases, self.keywords.pop("span_normalise", True)
        totals = self.totals(self.name, width, **keywords, **self.keywords)
        return Method((lambda ts: per_base(totals(ts), bases)) if normalise else totals, axes)

    def require_branch_mode(self) -> None:
        if self.mode != "branch":
            raise InputError(f"{self.name} is of the trees, and has no site mode: leave mode out")


def _one_way(request: Request) -> Method:
    sets = request.separate_sets(EVERYONE)
    axes, width = [Axis("sample_set", sets.names, sets.alone)], len(sets.names)
    if request.name != "Tajimas_D":
        return request.additive(axes, width, sample_sets=sets.nodes)
    diversity, sites = (
        request.totals(part, width, sample_sets=sets.nodes, **request.keywords)
        for part in ("diversity", "segregating_sites")
    )
    sizes = np.array([len(nodes) for nodes in sets.nodes])
    return Method(lambda ts: ratios.tajimas_d(diversity(ts), sites(ts), sizes), axes)


def _k_way(request: Request) -> Method:
    sets, indexes, axis = request.compared_sets(_SETS_COMPARED[request.name], "populations")
    arguments: dict[str, Any] = {"sample_sets": sets.nodes, "indexes": indexes}
    if request.name != "genetic_relatedness":
        return request.additive([axis], len(indexes), **arguments)
    if not request.keywords.pop("proportion", True):
        return request.additive([axis], len(indexes), proportion=False, **arguments)
    request.keywords.pop("span_normalise", None)
    shared = request.totals(
        request.name, len(indexes), proportion=False, **arguments, **request.keywords
    )
    sites = request.totals("segregating_sites", 1, sample_sets=[np.unique(np.hstack(sets.nodes))])
    return Method(lambda ts: shared(ts) / sites(ts), [axis])


def _fst(request: Request) -> Method:
    sets, indexes, axis = request.compared_sets(2, "populations")
    request.keywords.pop("span_normalise", None)
    ratio = ratios.tskit_fst if request.name == "Fst" else ratios.hudson_fst
    # A set's divergence from itself is its diversity, so one pass gives all.
    pairs = [(k, k) for k in range(len(sets.names))] + indexes
    totals = request.totals(
        "divergence", len(pairs), sample_sets=sets.nodes, indexes=pairs, **request.keywords
    )
    one, other = np.transpose(indexes)

    def measure(ts: Any) -> np.ndarray:
        values = totals(ts)
        return ratio(values[:, one] + values[:, other], values[:, -len(one) :])

    return Method(measure, [axis])


def _spectrum(request: Request) -> Method:
    sets = request.separate_sets(EVERYONE)
    names = [f"copies_{name}" for name in sets.names] if len(sets.names) > 1 else ["copies"]
    sizes = [len(nodes) + 1 for nodes in sets.nodes]
    axes = [Axis(name, range(size)) for name, size in zip(names, sizes, strict=True)]
    width = math.prod(sizes)
    if (times := request.keywords.get("time_windows")) is not None:
        axes.insert(0, Axis("time_window", times[:-1]))
        width *= len(times)
    # tskit visits every node at the end of each window.
    return request.additive(axes, width + request.first.num_nodes, sample_sets=sets.nodes)


def _matrix(request: Request) -> Method:
    sets = request.separate_sets("haplotypes")
    axes = [Axis(f"sample_set_{k}", sets.names) for k in (1, 2)]
    # tskit visits every pair of haplotypes anew in each window.
    return request.additive(axes, 10 * request.first.num_samples**2, sample_sets=sets.nodes)


def _weighted(request: Request) -> Method:
    keywords, axes = request.keywords, [Axis("value")]
    if request.name == "sample_count_stat":
        keywords["sample_sets"] = request.sets(EVERYONE).nodes
    elif request.name == "genetic_relatedness_vector":
        axes.insert(0, Axis("node"))
    elif request.name == "genetic_relatedness_weighted":
        given = (0, 1) if keywords.get("indexes") is None else keywords["indexes"]
        keywords["indexes"] = np.atleast_2d(given)
        axes = [Axis("comparison", dropped=np.ndim(given) < 2)]
    width = keywords.get("output_dim", 1) + np.size(keywords.get("W", ()))
    return request.additive(axes, width + request.first.num_nodes * (len(axes) > 1))


def _pair_coalescence(request: Request) -> Method:
    request.require_branch_mode()
    name, windows, keywords = request.name, request.windows, request.keywords
    if name.endswith("rates") and request.first.nodes_time[request.first.samples()].any():
        raise InputError(
            f"tskit's {name} cannot take ancient samples: use coalescence_rate of summarise"
        )
    sets, indexes, axis = request.compared_sets(2, EVERYONE)
    key = "quantiles" if name.endswith("quantiles") else "time_windows"
    if np.ndim(keywords.get(key, 0)) != 1:
        raise InputError(f"{name} needs {key}: give a list of numbers")
    values = keywords[key] = np.array(keywords[key], dtype=float)
    last = Axis("quantile", values) if key == "quantiles" else Axis("time_window", values[:-1])
    keywords |= {"sample_sets": sets.nodes, "indexes": indexes}
    return Method(lambda ts: windows.of_squeezed(ts, name, **keywords), [axis, last])


def _nearest_neighbours(request: Request) -> Method:
    """Of a focal set, the mean over its haplotypes."""
    request.require_branch_mode()
    keywords = request.keywords
    if isinstance(given := keywords.get("focal"), Iterable) and not isinstance(given, str | dict):
        keywords["focal"] = [one if isinstance(one, Iterable) else [one] for one in given]
    focal, sets = (
        request.separate_sets("individuals", "focal"),
        request.separate_sets("populations"),
    )
    nodes = np.unique(np.hstack(focal.nodes))
    weights, windows = focal.weights(request.first.num_samples)[:, nodes], request.windows
    keywords |= {"focal": nodes.tolist(), "sample_sets": sets.nodes}

    def measure(ts: Any) -> np.ndarray:
        return weights @ windows.means(ts, lambda x: x.genealogical_nearest_neighbours(**keywords))

    return Method(measure, [Axis("focal", focal.names), Axis("sample_set", sets.names)])


_SETS_COMPARED = {
    **dict.fromkeys(("divergence", "genetic_relatedness", "f2", "Y2"), 2),
    **dict.fromkeys(("f3", "Y3"), 3),
    "f4": 4,
}
METHODS: dict[str, Callable[[Request], Method]] = {
    **dict.fromkeys(("diversity", "segregating_sites", "Tajimas_D", "Y1"), _one_way),
    **dict.fromkeys(_SETS_COMPARED, _k_way),
    **dict.fromkeys(("Fst", "hudson_fst"), _fst),
    "allele_frequency_spectrum": _spectrum,
    **dict.fromkeys(("divergence_matrix", "genetic_relatedness_matrix"), _matrix),
    **dict.fromkeys(("genetic_relatedness_vector", "genetic_relatedness_weighted"), _weighted),
    **dict.fromkeys(("trait_covariance", "trait_correlation", "trait_linear_model"), _weighted),
    **dict.fromkeys(("general_stat", "sample_count_stat"), _weighted),
    **{f"pair_coalescence_{end}": _pair_coalescence for end in ("counts", "quantiles", "rates")},
    "genealogical_nearest_neighbours": _nearest_neighbours,
}
