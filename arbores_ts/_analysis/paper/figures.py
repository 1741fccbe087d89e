"""The paper's figures. Each compares any number of labelled chains or runs."""

import itertools
import math
from collections.abc import Mapping

import numpy as np
import tskit
from matplotlib.figure import Figure

from arbores_ts._analysis.paper.summaries import tree_ends
from arbores_ts._run.trace import LOG_POSTERIOR, RECOMBINATIONS, SWEEP

#: Drawings beyond these sizes could not be read.
MOST_HAPLOTYPES, MOST_INDIVIDUALS, MOST_TREES = 10, 9, 16
_BINS = 40


def draw_traces(traces: Mapping[str, Mapping[str, np.ndarray]]) -> Figure:
    """A column for each trace, with the log posterior over the number of recombinations."""
    figure = Figure(figsize=(2 + 3 * min(len(traces), 8), 5), layout="constrained")
    panels = figure.subplots(2, len(traces), sharex="col", sharey="row", squeeze=False)
    for (upper, lower), (label, trace) in zip(panels.T, traces.items(), strict=True):
        upper.plot(trace[SWEEP], trace[LOG_POSTERIOR], lw=0.6)
        lower.step(trace[SWEEP], trace[RECOMBINATIONS], where="post", lw=0.6)
        upper.set_title(label)
        lower.set_xlabel("Sweep")
        lower.locator_params(integer=True, min_n_ticks=1, nbins=6)
    panels[0, 0].set_ylabel("Log posterior (unnormalised)")
    panels[1, 0].set_ylabel("Recombinations")
    return figure


def draw_tmrcas(runs: Mapping[str, np.ndarray], haplotypes: int) -> Figure:
    """A histogram for each pair of the first haplotypes. Each run is by draw and pair."""
    pairs = enumerate(itertools.combinations(range(haplotypes), 2))
    return draw_histograms(runs, {k: str(pair) for k, pair in pairs if pair[1] < MOST_HAPLOTYPES})


def draw_histograms(runs: Mapping[str, np.ndarray], shown: Mapping[int, str]) -> Figure:
    """`shown` has the title of each column to draw."""
    across = min(len(shown), 7)
    down = math.ceil(len(shown) / across)
    figure = Figure(figsize=(2.5 + 1.7 * across, 1.2 + 1.5 * down), layout="constrained")
    for place, (column, title) in enumerate(shown.items(), start=1):
        axes = figure.add_subplot(down, across, place)
        edges = np.linspace(0, max(run[:, column].max() for run in runs.values()), _BINS + 1)
        for label, run in runs.items():
            axes.stairs(*np.histogram(run[:, column], edges, density=True), label=label)
        axes.set_title(title, fontsize="medium", parse_math=False)
        axes.set_yticks([])
        axes.locator_params("x", nbins=3)
    figure.supxlabel("Minimum TMRCA over the region (generations)", fontsize="medium")
    if len(runs) > 1:
        entries = figure.axes[0].get_legend_handles_labels()
        figure.legend(*entries, loc="outside upper right", ncols=len(runs), frameon=False)
    return figure


def draw_structure(ts: tskit.TreeSequence) -> str:
    """The first trees side by side, as SVG, over the positions at which they start."""
    ends = tree_ends(ts)[: MOST_TREES + 1]
    bare = ts.delete_sites(np.arange(ts.num_sites))
    oldest = max(tree.time(tree.root) for tree in map(bare.at, ends[:-1]))
    step = float(f"{oldest / 4:.1g}")
    return str(
        bare.draw_svg(
            size=(100 + (len(ends) - 1) * (30 + 16 * ts.num_samples), 340),
            x_lim=(ends[0], ends[-1]),
            x_scale="treewise",
            x_label="Position",
            y_axis=True,
            y_ticks={time: f"{time:g}" for time in np.arange(0, oldest, step)},
            max_time=oldest,
            node_labels={leaf: str(leaf) for leaf in ts.samples()},
        )
    )
