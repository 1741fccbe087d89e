"""The rows of `summarise` that are branch versions of statistics of allele frequencies."""

from collections.abc import Callable, Sequence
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
    sizes = np.array([len(members) for members in sets])

    def totals(draw: Draw, _: np.ndarray) -> np.ndarray:
        methods = draw.squeezed.diversity, draw.squeezed.segregating_sites
        return np.array([method(sets, mode="branch", span_normalise=False) for method in methods])

    return design.windowed(
        lambda draw: draw.squeezed.Tajimas_D(sets, windows=windows, mode="branch"),
        [(name,) for name, _ in groups],
        totals,
        lambda sums, _: ratios.tajimas_d(sums[0], sums[1], sizes),
    )


def frequency_spectrum(design: Design) -> Statistic:
    def measure(draw: Draw) -> np.ndarray:
        spectrum = partial(draw.squeezed.allele_frequency_spectrum, mode="branch", polarised=True)
        return np.concatenate([spectrum([members])[1:-1] for _, members in design.groups])

    rows = [(name, k) for name, members in design.groups for k in range(1, len(members))]
    names, copies = zip(*rows, strict=True)
    return design.overall(measure, {"group_1": names, "copies": copies})


def divergence(design: Design) -> Statistic | None:
    return _among(design, design.populations, "divergence", 2)


def fst(design: Design) -> Statistic | None:
    return _differentiation(design, ratios.tskit_fst)


def hudson_fst(design: Design) -> Statistic | None:
    return _differentiation(design, ratios.hudson_fst)


def _differentiation(design: Design, ratio: Callable[..., np.ndarray]) -> Statistic | None:
    names, sets = [name for name, _ in design.groups[1:]], [n for _, n in design.groups[1:]]
    indexes = sample_sets.comparisons("Fst", 2, len(sets))
    if not indexes:
        return None

    def terms(draw: Draw, **options: Any) -> np.ndarray:
        within = draw.squeezed.diversity(sets, mode="branch", **options)[..., indexes].sum(axis=-1)
        return np.array([within, draw.squeezed.divergence(sets, indexes, mode="branch", **options)])

    return design.windowed(
        lambda draw: ratio(*terms(draw, windows=design.squeezed_windows)),
        [(names[a], names[b]) for a, b in indexes],
        lambda draw, _: terms(draw, span_normalise=False),
        lambda sums, _: ratio(*sums),
    )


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
