"""Draw a few local trees, each branch coloured by the posterior support of its clade."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import tskit

from arbores_ts._analysis import samples
from arbores_ts._analysis.clades import Support
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.time_units import TimeUnits

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

_MOST_LABELS = 60
_MOST_DRAWS = 200


class Panel(NamedTuple):
    #: The draw's place in the order of iteration.
    draw: int
    position: float
    title: str


def along(places: np.ndarray) -> list[Panel]:
    """The last draw's tree at each place."""
    return [Panel(-1, place, f"Position {place:,}") for place in places.tolist()]


def at(posterior: Posterior, position: float) -> list[Panel]:
    """The trees of three evenly spaced draws."""
    draws = np.unique(np.linspace(0, len(posterior) - 1, 3).round().astype(int))
    return [Panel(k, position, f"Position {position:,.0f}, draw {k}") for k in draws.tolist()]


def draw(figure: Figure, posterior: Posterior, shown: Sequence[Panel], units: TimeUnits) -> None:
    """The panels' trees side by side, and then a colour bar."""
    from matplotlib import cm, colors

    used = posterior[:: -max(1, len(posterior) // _MOST_DRAWS)]
    support = Support(used, [panel.position for panel in shown])
    names = support.names
    figure.set_figheight(1.8 + 0.17 * np.clip(len(names), 8, _MOST_LABELS))
    shades = colors.LinearSegmentedColormap.from_list("support", ["#F0B040", "#3A9AB2", "#0B1F4B"])
    scale = cm.ScalarMappable(colors.Normalize(0, 1), shades)
    panels = figure.subplots(1, len(shown), sharex=True, squeeze=False)[0]
    oldest = 0.0
    for axes, (index, position, title) in zip(panels, shown, strict=True):
        tree = posterior[index].at(position)
        _draw_tree(axes, tree, support.of(tree, position), names, scale, units)
        axes.set_title(title, fontsize="medium")
        oldest = max(oldest, tree.time(tree.root) * units.scale)
    # Most nodes are young, and on a linear scale they would merge with the leaves.
    panels[0].set_xscale("function", functions=(lambda t: np.sign(t) * abs(t) ** 0.5, np.square))
    panels[0].set_xticks([0, *(float(f"{share * oldest:.1g}") for share in (0.13, 0.75))])
    panels[0].set_xlim(1.25 * oldest, 0)
    panels[len(panels) // 2].set_xlabel(f"{units.name.capitalize()} ago (square-root scale)")
    bar = figure.colorbar(scale, ax=list(panels), location="bottom", shrink=0.4, aspect=35)
    bar.set_label("Posterior probability of the clade")


def _draw_tree(
    axes: Axes,
    tree: tskit.Tree,
    support: dict[int, float],
    names: list[str],
    scale: ScalarMappable,
    units: TimeUnits,
) -> None:
    from matplotlib.collections import LineCollection

    row: dict[int, float] = {}
    leaves: list[int] = []
    lines, colours = [], []
    for node in tree.nodes(order="minlex_postorder"):
        time, children = (
            tree.time(node) * units.scale,
            [row[child] for child in tree.children(node)],
        )
        row[node] = float(np.mean(children)) if children else len(leaves)
        colour = scale.cmap(support[node]) if children else "0.65"
        if children:
            lines.append([(time, min(children)), (time, max(children))])
            colours.append(colour)
        else:
            leaves.append(node)
        if node != tree.root:
            lines.append(
                [(time, row[node]), (tree.time(tree.parent(node)) * units.scale, row[node])]
            )
            colours.append(colour)
    labelled = len(leaves) <= _MOST_LABELS
    axes.add_collection(LineCollection(lines, colors=colours, linewidths=1.6 if labelled else 0.7))
    axes.set_ylim(len(leaves) - 0.4, -0.6)
    axes.spines["left"].set_visible(False)
    axes.yaxis.tick_right()
    axes.tick_params("y", length=0, labelsize="small")
    axes.tick_params("x", labelsize="small")
    labels = [samples.shorten(names[leaf]) for leaf in leaves] if labelled else []
    axes.set_yticks(range(len(labels)), labels)
