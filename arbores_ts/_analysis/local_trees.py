"""Draw a few local trees, each branch coloured by the posterior support of its clade."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np
import tskit

from arbores_ts._analysis import samples
from arbores_ts._analysis.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

_MOST_LABELS = 60
_MOST_DRAWS = 200


def draw(figure: Figure, posterior: Posterior, places: np.ndarray) -> None:
    """The last draw's tree at each place, and then a colour bar."""
    from matplotlib import cm, colors

    ts = posterior[-1]
    names, weights = _leaves(ts, posterior._run.record.phase_sampled)
    used = posterior[:: -max(1, len(posterior) // _MOST_DRAWS)]
    seen: list[Counter[int]] = [Counter() for _ in places]
    for other in used:
        for counter, place in zip(seen, places, strict=True):
            counter.update(set(_clades(other.at(place), weights).values()))

    figure.set_figheight(1.8 + 0.17 * np.clip(len(names), 8, _MOST_LABELS))
    shades = colors.LinearSegmentedColormap.from_list("support", ["#F0B040", "#3A9AB2", "#0B1F4B"])
    scale = cm.ScalarMappable(colors.Normalize(0, 1), shades)
    panels = figure.subplots(1, len(places), sharex=True, squeeze=False)[0]
    for axes, counter, place in zip(panels, seen, places, strict=True):
        tree = ts.at(place)
        clades = _clades(tree, weights)
        support = {node: counter[clade] / len(used) for node, clade in clades.items()}
        _draw_tree(axes, tree, support, names, scale)
        axes.set_title(f"Position {place:,}", fontsize="medium")
    oldest = max(tree.time(tree.root) for tree in map(ts.at, places))
    # Most nodes are young, and on a linear scale they would merge with the leaves.
    panels[0].set_xscale("function", functions=(lambda t: np.sign(t) * abs(t) ** 0.5, np.square))
    panels[0].set_xticks([0, *(float(f"{share * oldest:.1g}") for share in (0.13, 0.75))])
    panels[0].set_xlim(1.25 * oldest, 0)
    panels[len(panels) // 2].set_xlabel("Generations ago (square-root scale)")
    bar = figure.colorbar(scale, ax=list(panels), location="bottom", shrink=0.4, aspect=35)
    bar.set_label("Posterior probability of the clade")


def _leaves(ts: tskit.TreeSequence, phase_sampled: bool) -> tuple[list[str], list[int]]:
    """Each leaf's label and weight. Haplotypes that can swap between draws have the same."""
    names, alike = samples.haplotype_names(ts), samples.alike(ts, phase_sampled)
    for nodes, name in samples.individuals(ts):
        if len(alike[nodes[0]]) > 1:
            names[nodes[0]] = names[nodes[1]] = name
    return names, [4 ** nodes[0] for nodes in alike]


def _clades(tree: tskit.Tree, weights: list[int]) -> dict[int, int]:
    """The summed weights under each node, which say how many leaves of each label it has."""
    below: dict[int, int] = {}
    for node in tree.postorder().tolist():
        below[node] = sum(below[child] for child in tree.children(node)) or weights[node]
    return below


def _draw_tree(
    axes: Axes, tree: tskit.Tree, support: dict[int, float], names: list[str], scale: ScalarMappable
) -> None:
    from matplotlib.collections import LineCollection

    row: dict[int, float] = {}
    leaves: list[int] = []
    lines, colours = [], []
    for node in tree.nodes(order="minlex_postorder"):
        time, children = tree.time(node), [row[child] for child in tree.children(node)]
        row[node] = float(np.mean(children)) if children else len(leaves)
        colour = scale.cmap(support[node]) if children else "0.65"
        if children:
            lines.append([(time, min(children)), (time, max(children))])
            colours.append(colour)
        else:
            leaves.append(node)
        if node != tree.root:
            lines.append([(time, row[node]), (tree.time(tree.parent(node)), row[node])])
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
