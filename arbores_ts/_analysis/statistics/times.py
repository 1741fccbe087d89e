"""The rows of `summarise` that tell when things happened, and where the trees change."""

import itertools
import warnings
from typing import Any

import numpy as np

from arbores_ts._analysis import samples
from arbores_ts._analysis.selection.peaks import TOO_OLD
from arbores_ts._analysis.statistics.allele_ages import AGE, CARRIER_TMRCA, AlleleAges
from arbores_ts._analysis.statistics.coalescence import binned, binned_rates, pair_rates
from arbores_ts._analysis.statistics.design import (
    Design,
    Draw,
    Statistic,
    group_columns,
)
from arbores_ts._analysis.statistics.sample_sets import EVERYONE
from arbores_ts._errors import InputWarning


def tmrca(design: Design) -> Statistic:
    def measure(draw: Draw) -> np.ndarray:
        ts, windows = draw.squeezed, design.squeezed_windows
        roots = [tree.root for tree in ts.trees()]
        breakpoints = ts.breakpoints(as_array=True)
        area = np.concatenate([[0], np.cumsum(ts.nodes_time[roots] * np.diff(breakpoints))])
        return np.diff(np.interp(windows, breakpoints, area)) / np.diff(windows)

    return design.windowed(measure, [(EVERYONE, "")])


def pair_tmrca(design: Design) -> Statistic:
    """For two individuals, the mean over their pairs of haplotypes."""
    if "pair_tmrca" not in design.warned:
        _warn_of_labels(design)
        design.warned.add("pair_tmrca")
    members = sorted({member.nodes for pair in design.pairs for member in pair})
    sets, number = list(map(list, members)), {nodes: k for k, nodes in enumerate(members)}
    indexes = np.array([(number[a.nodes], number[b.nodes]) for a, b in design.pairs])
    options: dict[str, Any] = {"windows": design.squeezed_windows, "mode": "branch"}
    # The path between two haplotypes starts at their own ages.
    start = np.array([design.first.nodes_time[nodes].mean() for nodes in sets])[indexes].mean(1)

    def measure(draw: Draw) -> np.ndarray:
        if len(indexes) > len(sets):  # the whole matrix is then the cheaper
            matrix = draw.squeezed.divergence_matrix(sets, **options)
            return matrix[:, indexes[:, 0], indexes[:, 1]] / 2 + start
        return draw.squeezed.divergence(sets, indexes.tolist(), **options) / 2 + start

    return design.windowed(measure, [(a.name, b.name) for a, b in design.pairs])


def recombination_density(design: Design) -> Statistic:
    def measure(draw: Draw) -> np.ndarray:
        observed, used = design.observed, design.bases > 0
        starts = np.ceil(draw.ts.breakpoints(as_array=True))
        is_first = np.isin(starts, design.posterior._run.layout.lefts)
        starts = starts[~is_first & observed.includes(starts)]
        return np.diff(np.searchsorted(starts, design.windows))[used] / design.bases[used]

    return design.windowed(measure, [(EVERYONE, "")])


def allele_age(design: Design) -> Statistic:
    return _dates(design, AGE, CARRIER_TMRCA)._replace(beside=CARRIER_TMRCA)


def carrier_tmrca(design: Design) -> Statistic:
    return _dates(design, CARRIER_TMRCA)


def _dates(design: Design, *names: str) -> Statistic:
    observed = design.observed
    span = observed.left, observed.right
    ages = AlleleAges(design.posterior, design.variants, span, design.stride)
    dated = np.zeros(len(ages.labels()["allele"]), bool)

    def measure(draw: Draw) -> np.ndarray:
        found = ages.measure(draw.ts)
        ages.note(found["other"])
        dated[~np.isnan(found[AGE])] = True
        return np.concatenate([found[name] for name in names])

    def labels() -> dict[str, Any]:
        ages.warn_of_undated(dated)
        columns = ages.labels()
        if design.marks_peaks:
            marks = ages.mark_peaks(design.posterior, dated)
            columns["warning"] = np.array(["", TOO_OLD], object)[marks.astype(int)]
        left = columns.pop("position")
        return columns | {"left": left, "right": left + 1, "observed_bases": 1}

    return Statistic(measure, labels, sparse=True)


def rate_groups(design: Design) -> tuple[list[tuple[str, str]], list[tuple[list, list]]]:
    """The groups that have a rate; and the sets and indexes of everyone, and of any populations."""
    sets = [members for _, members in design.populations]
    names = [name for name, _ in design.populations]
    indexes = [
        (a, b)
        for a, b in itertools.combinations_with_replacement(range(len(sets)), 2)
        if a != b or len(sets[a]) > 1
    ]
    groups = [(EVERYONE, "")] + [(names[a], names[b] if a != b else "") for a, b in indexes]
    return groups, [([design.first.samples()], [(0, 0)])] + [(sets, indexes)] * bool(indexes)


def coalescence_rate(design: Design) -> Statistic:
    times, everyone = design.times, design.first.samples()
    groups, compared = rate_groups(design)

    def finish(totals: np.ndarray, _: int) -> np.ndarray:
        ages, each = (
            design.first.nodes_time[everyone],
            zip(np.split(totals, [1]), compared, strict=False),
        )
        return np.vstack([binned_rates(own, times, ages, *pairs) for own, pairs in each]).ravel()

    return design.overall(
        lambda draw: np.vstack([pair_rates(draw.squeezed, times, *x) for x in compared]).ravel(),
        {
            "time_start": np.tile(times[:-1], len(groups)),
            "time_end": np.tile(times[1:], len(groups)),
            **group_columns(groups, len(times) - 1),
        },
        lambda draw, _: np.vstack([binned(draw.squeezed, times, *x) for x in compared]),
        finish,
    )


def _warn_of_labels(design: Design) -> None:
    """Of pairs whose value changes when an individual's two haplotypes swap."""
    alike = samples.alike(design.first, design.posterior._run.record.phase_sampled)
    for one, other in design.pairs:
        nodes = {*one.nodes, *other.nodes}
        if not all(nodes.issuperset(alike[node]) for node in nodes):
            warnings.warn(
                "the phase was sampled, so an individual's haplotypes swap between draws, and the "
                f"TMRCA of {one.name} and {other.name} has no meaning unless the input fixed their "
                "phase: give pairs of individuals, as --pairs NAME:NAME or --pairs between",
                InputWarning,
                stacklevel=5,
            )
            return
