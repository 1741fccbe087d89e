"""Draw a learned size history, map and mask."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from arbores_ts._analysis import learned, uncalled
from arbores_ts._analysis.observed import Observed
from arbores_ts._analysis.plots import drawing
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.summary.table import Table
from arbores_ts._analysis.time_units import TimeUnits
from arbores_ts._errors import InputError

if TYPE_CHECKING:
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
    if len(epochs := learned.given(posterior).epochs):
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
    figure: Figure, posterior: Posterior, table: Table, labels: tuple[str, str], truth: Any
) -> None:
    """`truth` is an `msprime.RateMap`, or None."""
    axes, windows = figure.subplots(), np.append(table["left"], table["right"][-1])
    shown = {key: _positive(table[key]) for key in ("mean", "lower", "upper")}
    drawing.band(axes, windows, shown, labels)
    others = [(learned.given(posterior).recombination, _GIVEN | {"label": "Given"})]
    if truth is not None:
        style: dict[str, Any] = {"color": drawing.colour(1), "label": "Truth"}
        others.append((learned.RateMap(truth.position, truth.rate), style))
    for rates, style in others:
        axes.stairs(_positive(rates.means(windows)), windows, baseline=None, **style)
    axes.set_ylabel("Rate per base per generation")
    if np.any(table["mean"] > 0):
        _logarithmic_y(axes)
    drawing.along_genome(Observed(posterior, (windows[0], windows[-1])), axes)


def draw_mask(figure: Figure, posterior: Posterior, observed: Observed) -> None:
    if not uncalled.learns_mask(posterior):
        raise InputError("the mask plot needs a run with --learn mutation")
    position, chance = uncalled.chances(posterior).between(observed.left, observed.right)
    axes = figure.subplots()
    axes.stairs(chance, position + observed.left, fill=True, color=drawing.colour(0))
    axes.axhline(0.5, **_GIVEN)
    axes.set(ylim=(0, 1.02), ylabel="Probability of not being called")
    drawing.along_genome(observed, axes)


def _coalescences(posterior: Posterior) -> np.ndarray:
    """The mean number in each epoch, over a few draws."""
    times, counts = learned.epoch_ends(posterior), []
    for ts in posterior[:: -max(1, len(posterior) // _MOST_DRAWS)]:
        counts.append(np.histogram(ts.nodes_time[np.unique(ts.edges_parent)], times)[0])
    return np.mean(counts, axis=0)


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
