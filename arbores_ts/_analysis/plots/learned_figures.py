"""Draw a learned size history, map and mask."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from arbores_ts._analysis import learned
from arbores_ts._analysis.plots import drawing
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.summary.table import Table
from arbores_ts._analysis.time_units import TimeUnits

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Even if they were seen directly, so few would leave a size in doubt by half of itself.
FEW_COALESCENCES = 10
_MOST_DRAWS = 10
_GIVEN: dict[str, Any] = {"color": "0.3", "ls": "--", "lw": 0.9}


def draw_history(
    figure: Figure,
    posterior: Posterior,
    table: Table,
    labels: tuple[str, str],
    truth: Any,
    units: TimeUnits,
) -> None:
    """`truth` is an `msprime.Demography`, or None. The table's times are in `units`."""
    axes, inner = figure.subplots(), table["time_start"][1:]
    ends = (inner[0] / 2, inner[-1] * 2) if len(inner) else (1, 10)
    edges = np.concatenate([ends[:1], inner, ends[1:]])
    drawing.band(axes, edges, table, labels)
    shown = np.geomspace(edges[0], edges[-1], 500)
    times = shown / units.scale
    if len(epochs := learned.given_epochs(posterior)):
        start, size, growth = epochs[np.searchsorted(epochs[:, 0], times, side="right") - 1].T
        axes.plot(shown, size * np.exp(-growth * (times - start)), label="Prior's centre", **_GIVEN)
    if truth is not None:
        sizes = truth.debug().population_size_trajectory(times)[:, 0]
        axes.plot(shown, sizes, color=drawing.colour(1), lw=1.2, label="Truth")
    # Between epochs that have many, a lack of coalescences is itself evidence of a large size.
    many = _coalescences(posterior) >= FEW_COALESCENCES
    inside = np.logical_or.accumulate(many) & np.logical_or.accumulate(many[::-1])[::-1]
    few = np.concatenate([[False], ~inside, [False]])
    for k, (left, right) in enumerate(edges[np.diff(few)].reshape(-1, 2)):
        label = "" if k else f"Under {FEW_COALESCENCES} coalescences an epoch"
        axes.axvspan(left, right, fc="0.93", ec="0.7", hatch="//", lw=0, zorder=0, label=label)
    axes.set(xlim=ends, xlabel=f"{units.name.capitalize()} ago", ylabel="Population size")
    drawing.logarithmic(axes, "x")
    _logarithmic_y(axes)
    drawing.legend(figure, axes)


def draw_map(
    axes: Axes, table: Table, labels: tuple[str, str], given: np.ndarray, truth: Any
) -> None:
    """`given` has the windows' given rates. `truth` is an `msprime.RateMap`, or None."""
    windows = np.append(table["left"], table["right"][-1])
    shown = {key: _positive(table[key]) for key in ("mean", "lower", "upper")}
    drawing.band(axes, windows, shown, labels)
    others = [(given, _GIVEN | {"label": "Given"})]
    if truth is not None:
        style: dict[str, Any] = {"color": drawing.colour(1), "label": "Truth"}
        others.append((learned.RateMap(truth.position, truth.rate).means(windows), style))
    for rates, style in others:
        axes.stairs(_positive(rates), windows, baseline=None, **style)
    axes.set_ylabel("Rate per base per generation")
    if np.any(table["mean"] > 0):
        _logarithmic_y(axes)


def draw_mask(axes: Axes, chance: np.ndarray, edges: np.ndarray, label: str) -> None:
    axes.stairs(chance, edges, fill=True, color=drawing.colour(0))
    axes.axhline(0.5, **_GIVEN)
    axes.set(ylim=(0, 1.02), ylabel=label)


def _coalescences(posterior: Posterior) -> np.ndarray:
    """The mean number in each epoch, over a few draws."""
    times, some = (
        learned.epoch_ends(posterior),
        posterior[:: -max(1, len(posterior) // _MOST_DRAWS)],
    )
    draws = (ts for part in some._parts() for ts in part)
    counts = [np.histogram(ts.nodes_time[np.unique(ts.edges_parent)], times)[0] for ts in draws]
    return np.sum(counts, axis=0) / len(some)


def _positive(rates: np.ndarray) -> np.ndarray:
    """A rate of 0 has no place on a log scale, and leaves a gap."""
    return np.where(rates > 0, rates, np.nan)


def _logarithmic_y(axes: Any) -> None:
    """With room for a factor of ten, so that noise on a flat curve does not look like change."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    room = max(10 * low / high, 1.5) ** 0.5
    axes.set_ylim(low / room, high * room)
    drawing.logarithmic(axes, "y")
