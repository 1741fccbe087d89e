"""Draw a learned model of several demes with its uncertainty, and list its parameters."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from arbores_ts._analysis.ancestry.model import Model
from arbores_ts._analysis.demography.family import RATE, SHARE, SIZE, TIME
from arbores_ts._analysis.demography.findings import Finding
from arbores_ts._analysis.plots import deme_figures, drawing
from arbores_ts._analysis.time_units import TimeUnits

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TITLES = {SIZE: "Size", SHARE: "Share of ancestry", RATE: "Migration per generation"}
#: Inches: for the model, for a parameter, and for the axis under a panel of those.
_MODEL, _ROW, _AXIS = 4.4, 0.19, 0.75
_LONGEST_NAME = 32
#: Migration that moves less than this share of a deme, in all its time, gets no arrows.
FAINTEST = 0.01


def draw(
    figure: Figure, model: Model, found: Sequence[Finding], level: float, units: TimeUnits
) -> None:
    """The typical model, and under it each free parameter beside its prior."""
    free = [each for each in found if not each.is_held]
    kinds = {x.kind: [each for each in free if each.kind == x.kind] for x in free}
    lines = [list(kinds)[k : k + 2] for k in range(0, len(kinds), 2)]
    heights = [_AXIS + _ROW * max(len(kinds[kind]) for kind in line) for line in lines]
    figure.set_figheight(_MODEL + sum(heights) + 0.3)
    whole = figure.add_gridspec(2, height_ratios=[_MODEL, sum(heights)])
    _shade_events(figure.add_subplot(whole[0]), model, kinds.get(TIME, []), level, units)
    grid = whole[1].subgridspec(len(lines), 2, height_ratios=heights)
    for k, (kind, own) in enumerate(kinds.items()):
        axes = figure.add_subplot(grid[k // 2, k % 2])
        _intervals(axes, own, level, units.scale if kind == TIME else 1)
        axes.set_xlabel(_TITLES.get(kind, f"{units.name.capitalize()} ago"))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)


def _shade_events(
    axes: Axes, model: Model, times: Sequence[Finding], level: float, units: TimeUnits
) -> None:
    """Draws the demes, with a band for the interval of each split and pulse."""
    graph = model.graph()
    events = {f"time.{deme.name}" for deme in graph.demes}
    bands = [x for x in times if x.name in events or x.name.startswith("time.pulse.")]
    ends = [each.quantiles(level)[1:] for each in bands]
    changes = [epoch.end_time for deme in graph.demes for epoch in deme.epochs]
    oldest = max(changes + [upper for _, upper in ends if upper > 0])
    flows = [
        fields
        for fields, flow in zip(model.fields["migrations"], graph.migrations, strict=True)
        if flow.rate * (flow.start_time - flow.end_time) >= FAINTEST
    ]
    model = model._replace(fields={**model.fields, "migrations": flows})
    deme_figures.draw_tubes(axes, model, units, oldest)
    for lower, upper in ends:
        axes.axhspan(lower, upper, color="0.5", alpha=0.18, lw=0, zorder=0)


def _intervals(axes: Axes, found: Sequence[Finding], level: float, scale: float) -> None:
    places, own = range(len(found)), drawing.colour(0)
    _, *prior = zip(*(x.quantiles(level, of_prior=True) * scale for x in found), strict=True)
    medians, *ends = zip(*(x.quantiles(level) * scale for x in found), strict=True)
    axes.hlines(places, *prior, color="0.85", lw=7, label=f"Prior {drawing.interval(level)}")
    axes.hlines(places, *ends, color=own, lw=2, label=f"Posterior {drawing.interval(level)}")
    axes.plot(medians, places, "o", ms=4, color=own, label="Median")
    axes.set_yticks(places, [_short(x.name) + " *" * bool(x.doubts) for x in found])
    axes.set_ylim(len(found) - 0.4, -0.6)
    axes.tick_params(labelsize="small")
    axes.set_xscale("log")
    axes.autoscale(axis="x")
    low, high = axes.get_xlim()
    drawing.logarithmic(axes, "x", sparse=high > 50 * low)


def _short(name: str) -> str:
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[-half:]}"


def parameter_rows(found: Sequence[Finding], level: float, units: TimeUnits) -> list[list[str]]:
    """With a row of titles first. Times are in generations, and also in any other `units`."""
    cells = [["Parameter", "Median", drawing.interval(level), "ESS", "Note"]]
    for each in found:
        ess = "-" if math.isnan(each.ess) else f"{math.floor(each.ess):,}"
        clocks = dict.fromkeys([TimeUnits(), units]) if each.kind == TIME else [("", 1)]
        for k, (name, scale) in enumerate(clocks):
            median, lower, upper = map(_figure, each.quantiles(level) * scale)
            estimate = f"{median} {name}".strip(), "" if each.is_held else f"{lower} to {upper}"
            cells.append(["", *estimate, "", ""] if k else [each.name, *estimate, ess, each.note])
    return cells


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
