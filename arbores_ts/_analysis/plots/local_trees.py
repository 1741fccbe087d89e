"""Draw a few local trees, each branch coloured by the posterior support of its clade.

Where the position is a site, its mutations and the carriers of the derived allele are marked.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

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
_MARKS: dict[str, Any] = {"color": "#C2185B", "ls": "", "clip_on": False, "zorder": 3}


class Panel(NamedTuple):
    #: The draw's place in the order of iteration.
    draw: int
    position: float
    title: str


def along(places: np.ndarray) -> list[Panel]:
    """The last draw's tree at each place."""
    return [Panel(-1, place, f"Position {place:,}") for place in places.tolist()]


def at(posterior: Posterior, position: float) -> list[Panel]:
    """The trees of three evenly spaced draws, numbered as their files are."""
    has_chains = posterior._run.record.num_chains > 1
    names = [
        f"\nchain {chain.number}, draw {draw.number}" if has_chains else f", draw {draw.number}"
        for chain in posterior._chains
        for draw in chain.draws
    ]
    draws = np.unique(np.linspace(0, len(posterior) - 1, 3).round().astype(int))
    return [Panel(k, position, f"Position {position:,.0f}{names[k]}") for k in draws.tolist()]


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
        row = _draw_tree(axes, tree, support.of(tree, position), names, scale, units)
        _mark_site(axes, tree, position, row, units)
        axes.set_title(title, fontsize="medium")
        oldest = max(oldest, tree.time(tree.root) * units.scale)
    # Most nodes are young, and on a linear scale they would merge with the leaves.
    panels[0].set_xscale("function", functions=(lambda t: np.sign(t) * abs(t) ** 0.5, np.square))
    panels[0].set_xticks([0, *(float(f"{share * oldest:.1g}") for share in (0.13, 0.75))])
    panels[0].set_xlim(1.25 * oldest, 0)
    panels[len(panels) // 2].set_xlabel(f"{units.name.capitalize()} ago (square-root scale)")
    bar = figure.colorbar(scale, ax=list(panels), location="bottom", shrink=0.4, aspect=35)
    bar.set_label("Posterior probability of the clade")
    if marks := next((axes.lines for axes in panels if axes.lines), None):
        figure.set_figheight(figure.get_figheight() + 0.5)
        figure.legend(handles=list(marks), loc="outside upper right", ncols=2)


def _draw_tree(
    axes: Axes,
    tree: tskit.Tree,
    support: dict[int, float],
    names: list[str],
    scale: ScalarMappable,
    units: TimeUnits,
) -> dict[int, float]:
    """Returns each node's row."""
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
    return row


def _mark_site(
    axes: Axes, tree: tskit.Tree, position: float, row: dict[int, float], units: TimeUnits
) -> None:
    """As in an allele's age, the derived allele is the one that the root lacks."""
    site = next((site for site in tree.sites() if site.position == position), None)
    if site is None:
        return
    alleles = dict.fromkeys(tree.nodes(), site.ancestral_state)
    places = []
    for mutation in site.mutations:  # those above come first
        if mutation.node != tree.root:
            places.append((mutation.time * units.scale, row[mutation.node]))
            axes.annotate(
                f"{alleles[mutation.node]}>{mutation.derived_state}",
                places[-1],
                (0, 5),
                textcoords="offset points",
                ha="center",
                size="small",
                color=_MARKS["color"],
            )
        alleles |= dict.fromkeys(tree.nodes(mutation.node), mutation.derived_state)
    if not places:
        return
    carriers = [leaf for leaf in tree.samples() if alleles[leaf] != alleles[tree.root]]
    times = [tree.time(leaf) * units.scale for leaf in carriers]
    rows = [row[leaf] for leaf in carriers]
    axes.plot(*zip(*places, strict=True), marker="X", ms=8, mec="w", label="Mutation", **_MARKS)
    axes.plot(times, rows, marker="o", ms=4, label="Carrier of the derived allele", **_MARKS)
    for k, label in enumerate(axes.get_yticklabels()):
        if k in rows:
            label.set(color=_MARKS["color"], weight="bold")
