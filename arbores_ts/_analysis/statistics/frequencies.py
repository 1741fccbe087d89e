"""The rows of `summarise` that are branch versions of statistics of allele frequencies."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from arbores_ts._analysis.statistics import ratios, sample_sets
from arbores_ts._analysis.statistics.design import Design, Draw, Statistic


def diversity(design: Design) -> Statistic:
    sets = [members for _, members in design.groups]
    return design.windowed(
        lambda draw: draw.squeezed.diversity(sets, windows=design.squeezed_windows, mode="branch"),
        [(name, "") for name, _ in design.groups],
    )


def tajimas_d(design: Design) -> Statistic | None:
    groups = [group for group in design.groups if len(group[1]) > 3]
    if not groups:
        return None
    sets, windows = [members for _, members in groups], design.squeezed_windows
    return design.windowed(
        lambda draw: draw.squeezed.Tajimas_D(sets, windows=windows, mode="branch"),
        [(name,) for name, _ in groups],
    )


def frequency_spectrum(design: Design) -> Statistic:
    def measure(draw: Draw) -> np.ndarray:
        spectrum = partial(draw.squeezed.allele_frequency_spectrum, mode="branch", polarised=True)
        return np.concatenate([spectrum([members])[1:-1] for _, members in design.groups])

    rows = [(name, k) for name, members in design.groups for k in range(1, len(members))]
    names, copies = zip(*rows, strict=True)
    return Statistic(measure, lambda: {**design.whole_span, "group_1": names, "copies": copies})


def divergence(design: Design) -> Statistic | None:
    return _among(design, design.populations, "divergence", 2)


def fst(design: Design) -> Statistic | None:
    return _among(design, design.groups[1:], "Fst", 2)


def hudson_fst(design: Design) -> Statistic | None:
    names, sets = [name for name, _ in design.groups[1:]], [n for _, n in design.groups[1:]]
    indexes = sample_sets.comparisons("Fst", 2, len(sets))
    if not indexes:
        return None
    options: dict[str, Any] = {"windows": design.squeezed_windows, "mode": "branch"}

    def measure(draw: Draw) -> np.ndarray:
        within = draw.squeezed.diversity(sets, **options)[:, indexes].sum(axis=2)
        return ratios.hudson_fst(within, draw.squeezed.divergence(sets, indexes, **options))

    return design.windowed(measure, [(names[a], names[b]) for a, b in indexes])


def f2(design: Design) -> Statistic | None:
    return _among(design, design.groups[1:], "f2", 2)


def f3(design: Design) -> Statistic | None:
    return _among(design, design.groups[1:], "f3", 3)


def f4(design: Design) -> Statistic | None:
    return _among(design, design.populations, "f4", 4)


def _among(
    design: Design, groups: Sequence[tuple[str, np.ndarray]], method: str, size: int
) -> Statistic | None:
    sets = [members for _, members in groups]
    indexes = sample_sets.comparisons(method, size, len(groups))
    if not indexes:
        return None
    return design.windowed(
        lambda draw: getattr(draw.squeezed, method)(
            sets, indexes, windows=design.squeezed_windows, mode="branch"
        ),
        [tuple(groups[k][0] for k in row) for row in indexes],
    )
