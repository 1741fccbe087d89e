"""Draw the frequency spectrum, and how the individuals are related."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from arbores_ts._analysis import learned, samples
from arbores_ts._analysis.observed import Observed
from arbores_ts._analysis.plots import drawing
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.summary.table import Table

if TYPE_CHECKING:
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_MOST_DRAWS = 20
_MOST_LABELS = 50


def draw_spectrum(
    figure: Figure,
    posterior: Posterior,
    region: tuple[int, int] | None,
    table: Table,
    labels: tuple[str, str],
) -> None:
    """The branch spectrum of everyone as numbers of sites, beside the sites' own."""
    axes, copies, per_generation = figure.subplots(), table["copies"], 0
    for part in posterior._parts():
        observed, rates = Observed(part, region), part._run.rates
        mutation = learned.RateMap(rates.mutation_position, rates.mutation_rate)
        per_generation += np.diff(mutation.mass(observed.intervals)).sum()
    drawing.band(axes, np.append(copies, copies[-1] + 1) - 0.5, table, labels, scale=per_generation)
    sites = posterior[:: -max(1, len(posterior) // _MOST_DRAWS)].statistic(
        "allele_frequency_spectrum",
        windows=region and [observed.left, observed.right],
        mode="site",
        polarised=True,
        span_normalise=False,
    )
    counts = sites.values.reshape(-1, len(copies) + 2).mean(axis=0)[1:-1]
    axes.plot(copies, counts, "o", ms=3, color=drawing.colour(1), label="Sites")
    neutral = per_generation * table["mean"].sum() / np.sum(1 / copies) / copies
    axes.plot(copies, neutral, color="0.3", ls="--", lw=0.9, label="Constant size")
    axes.set(xlabel="Copies of the derived allele", ylabel="Sites")
    axes.set_ylim(bottom=0)
    axes.locator_params("x", integer=True)
    drawing.legend(figure, axes)


def draw_gnn(figure: Figure, posterior: Posterior, table: Table) -> None:
    axes, (order, names) = figure.subplots(), _by_population(posterior)
    shares = table["mean"].reshape(len(order), -1)[order]
    bottom = np.zeros(len(order))
    for k, (name, share) in enumerate(zip(table["group_2"], shares.T, strict=False)):
        hatch = ("", "//", "..", "xx")[k // len(drawing.COLOURS) % 4]
        label = f" {samples.shorten(name)}"  # matplotlib hides one that starts with an underscore
        axes.bar(
            range(len(order)), share, 0.9, bottom, color=drawing.colour(k), hatch=hatch, label=label
        )
        bottom += share
    axes.set(xlim=(-0.6, len(order) - 0.4), ylim=(0, 1), ylabel="Share of nearest neighbours")
    _name_ticks(axes.xaxis, names, 90)
    drawing.legend(figure, axes)


def draw_relatedness(figure: Figure, posterior: Posterior, table: Table) -> None:
    order, names = _by_population(posterior)
    matrix, pairs = np.empty((len(order), len(order))), np.triu_indices(len(order))
    matrix[pairs] = matrix.T[pairs] = table["mean"]
    # An individual's relatedness to itself would take up the whole scale.
    np.fill_diagonal(matrix, np.nan)
    limit = np.nanmax(abs(matrix), initial=0) or 1
    figure.set_figheight(np.clip(2.5 + 0.13 * len(order), 3.2, 7.5))
    axes = figure.subplots()
    image = axes.imshow(
        matrix[np.ix_(order, order)], "RdBu_r", vmin=-limit, vmax=limit, interpolation="none"
    )
    _name_ticks(axes.xaxis, names, 90)
    _name_ticks(axes.yaxis, names, 0)
    figure.colorbar(image, ax=axes).set_label("Branch relatedness (generations)")


def _by_population(posterior: Posterior) -> tuple[np.ndarray, list[str]]:
    """An order of the individuals that keeps each population together, and their names in it."""
    ts = posterior._example[0]
    people = samples.individuals(ts)
    order = np.argsort([ts.nodes_population[one.nodes[0]] for one in people], kind="stable")
    return order, [samples.shorten(people[k].name) for k in order]


def _name_ticks(axis: Axis, names: list[str], rotation: float) -> None:
    labels = names if len(names) <= _MOST_LABELS else []
    axis.set_ticks(range(len(labels)), labels, rotation=rotation, fontsize="small")
    if not labels:
        axis.set_label_text("Individuals, by population")
