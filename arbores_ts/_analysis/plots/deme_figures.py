"""Draw a model of several demes, the haplotypes' ancestry, and who coalesces with whom."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from arbores_ts._analysis import samples
from arbores_ts._analysis.ancestry.model import Model, models_of
from arbores_ts._analysis.ancestry.tracts import profiles
from arbores_ts._analysis.observed import Observed
from arbores_ts._analysis.plots import drawing
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.statistics.design import Design
from arbores_ts._analysis.statistics.sample_sets import EVERYONE
from arbores_ts._analysis.statistics.times import rate_groups
from arbores_ts._analysis.summary.table import Table, rows
from arbores_ts._analysis.time_units import TimeUnits

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The places at which the haplotypes are painted, and the most times that get a panel.
COLUMNS, MOST_PANELS = 1600, 3
#: More lines than this would hide each other in one panel. Those of the largest samples are drawn.
MOST_RATES = 6
#: The most that the highest rate on the axis is over the lowest.
_RANGE = 2000
#: The project's colours without the grey, and then Paul Tol's.
_COLOURS = (*drawing.COLOURS[:-1], "#882255", "#999933", "#332288", "#44AA99", "#661100", "#555555")
#: How much of its colour the usual ancestry keeps.
_PALE = 0.18
_MOST_LABELS = 50


def colours(model: Model) -> dict[str, str]:
    """The demes that reach nearest to the present get the first."""
    demes = sorted(model.graph().demes, key=lambda deme: deme.end_time)
    return {deme.name: _COLOURS[k % len(_COLOURS)] for k, deme in enumerate(demes)}


def draw_model(figure: Figure, model: Model, units: TimeUnits) -> None:
    figure.set_figheight(4.4)
    draw_tubes(figure.subplots(), model, units)


def draw_tubes(axes: Axes, model: Model, units: TimeUnits, oldest: float = 0) -> None:
    """If an `oldest` generation is given, the axis reaches somewhat beyond it."""
    import demesdraw

    graph = model.graph()
    is_deep = bool(demesdraw.utils.log_time_heuristic(graph))
    top = oldest * (3 if is_deep else 1.25) or None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of its search for a tidy layout, which has a fallback
        demesdraw.tubes(graph, axes, colours(model), log_time=is_deep, seed=1, max_time=top)
    axes.set_ylabel("Generations ago")
    axes.yaxis.set_major_formatter(lambda value, _: drawing.number(value))
    if units.scale != 1:
        scales = (lambda x: x * units.scale), (lambda x: x / units.scale)
        years = axes.secondary_yaxis("right", functions=scales)
        years.set_ylabel("Years ago")
        years.yaxis.set_major_formatter(lambda value, _: drawing.number(value))


def paint(
    figure: Figure,
    model: Model,
    times: Sequence[float],
    columns: Sequence[tuple[Posterior, np.ndarray]],
    ends: tuple[float, float],
    units: TimeUnits,
) -> list[Axes]:
    """A panel for each time. `columns` has each part, and its evenly spaced positions."""
    from matplotlib.colors import to_rgb

    first, named = columns[0][0][0], colours(model)
    palette = np.array([to_rgb(named[name]) for name in model.names])
    order = np.argsort(first.nodes_population[: first.num_samples], kind="stable")
    figure.set_figheight(0.9 + len(times) * np.clip(0.8 + 0.14 * len(order), 1.6, 6))
    panels = figure.subplots(len(times), 1, sharex=True, squeeze=False).ravel().tolist()
    is_seen = np.zeros(len(palette), bool)
    for axes, time in zip(panels, times, strict=True):
        pieces = []
        for part, positions in columns:
            piece = np.zeros((len(order), len(positions), 4), np.float32)
            for profile in profiles(part, model, time):
                own, chances = palette.copy(), profile.at(positions)
                own[profile.usual] = 1 - _PALE * (1 - own[profile.usual])
                piece[profile.haplotype, :, :3] = np.clip(chances @ own, 0, 1)
                piece[profile.haplotype, :, 3] = Observed(part).includes(positions)
                is_seen |= chances.any(axis=0)
            pieces.append(piece)
        extent = (*ends, len(order) - 0.5, -0.5)
        image = np.hstack(pieces)[order]
        axes.imshow(image, aspect="auto", interpolation="none", extent=extent, zorder=1)
        title = f"{drawing.number(round(time * units.scale, 2))} {units.name} ago"
        axes.set_title(title + ", in the median" * model.follows, loc="left", fontsize="medium")
        _name_rows(
            axes,
            first.nodes_population[order],
            model,
            np.take(samples.haplotype_names(first), order),
        )
    for name in np.array(model.names)[is_seen].tolist():
        # The leading space keeps matplotlib from hiding a name that starts with an underscore.
        panels[-1].fill([], [], color=named[name], label=f" {samples.shorten(name)}")
    return panels


def _name_rows(axes: Axes, demes: np.ndarray, model: Model, names: np.ndarray) -> None:
    """The haplotypes on the left, if they are few, and their demes on the right."""
    labels = [samples.shorten(name) for name in names.tolist()] * (len(names) <= _MOST_LABELS)
    axes.set_yticks(range(len(labels)), labels, fontsize="x-small")
    present, firsts, counts = np.unique(demes, return_index=True, return_counts=True)
    for row in firsts[1:].tolist():
        axes.axhline(row - 0.5, color="0.2", lw=0.7)
    right = axes.secondary_yaxis("right")
    right.set_yticks(firsts + (counts - 1) / 2, [samples.shorten(model.names[k]) for k in present])
    right.tick_params(length=0)
    margin = 0.02 * len(names)  # in which a genome's contigs show
    axes.set_ylim(len(names) - 0.5 + margin, -0.5 - margin)


def draw_rates(figure: Figure, model: Model, design: Design, table: Table) -> None:
    """Within demes and across them, each beside what the model expects."""
    from arbores_ts._analysis.ancestry.expected_rates import MOST_MODELS, expected_rates

    groups, compared = rate_groups(design)
    groups = groups[-len(compared[-1][1]) :]  # everyone only where one deme is sampled
    ploidy, models = design.posterior._run.record.ploidy, models_of(design.posterior, MOST_MODELS)
    rates = expected_rates(models, ploidy, design.first, design.times, *compared[-1])
    expected = dict(zip(groups, rates, strict=True))
    table_of = {group: _known(table, group) for group in groups}
    sets, indexes = compared[-1]
    pairs = [len(sets[a]) * len(sets[b]) for a, b in indexes]
    groups = [groups[k] for k in np.argsort(np.negative(pairs), kind="stable")]
    kinds = {
        "Within demes": [group for group in groups if not group[1]],
        "Across demes": [group for group in groups if group[1]],
    }
    kinds = {title: own[:MOST_RATES] for title, own in kinds.items() if own}
    figure.set_figheight(4.2)
    panels = figure.subplots(1, len(kinds), sharey=True, squeeze=False).ravel()
    times = design.times * design.units.scale
    ends = (times[1] / 2.5, times[-2] * 2.5) if len(times) > 2 else (1, 10)
    edges, named = times.clip(*ends), colours(model)
    for axes, (title, own) in zip(panels, kinds.items(), strict=True):
        for k, group in enumerate(own):
            colour = drawing.colour(k) if group[1] else named.get(group[0], drawing.colour(k))
            drawing.band(axes, edges, table_of[group], (_title(group), ""), colour)
            axes.stairs(expected[group], edges, baseline=None, color=colour, ls="--", lw=1)
        axes.plot([], [], color="0.3", ls="--", lw=1, label="The model")
        axes.set(xlim=ends, xlabel=f"{design.units.name.capitalize()} ago")
        drawing.logarithmic(axes, "x", sparse=len(kinds) > 1)
        above: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "alignment": "left"}
        axes.legend(title=title, fontsize="small", ncols=2 if own[0][1] else 3, **above)
    panels[0].set_ylabel("Rate per pair per generation")
    shown = [own for groups in kinds.values() for own in groups]
    values = np.concatenate([[table_of[own]["mean"], expected[own]] for own in shown], axis=None)
    top = np.nanmax(values)
    panels[0].set_ylim(max(values[values > 0].min(), top / _RANGE) / 1.5, 1.5 * top)
    drawing.logarithmic(panels[0], "y")


def _known(table: Table, group: tuple[str, str]) -> Table:
    """A group's rows, with no estimates in the windows that most draws leave empty."""
    part = rows(table, (table["group_1"] == group[0]) & (table["group_2"] == group[1]))
    is_known = part["probability"] >= 0.5
    return part | {key: np.where(is_known, part[key], np.nan) for key in ("mean", "lower", "upper")}


def _title(group: tuple[str, str]) -> str:
    names = map(samples.shorten, filter(None, group))
    return " All" if group == (EVERYONE, "") else f" {' and '.join(names)}"
