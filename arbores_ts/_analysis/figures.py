"""The report's plots, as matplotlib figures."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import tskit

from arbores_ts._analysis import convergence, local_trees
from arbores_ts._analysis.diagnostics import LOCAL_QUANTITIES, PHASE, Diagnosis, diagnose
from arbores_ts._analysis.estimates import check_level
from arbores_ts._analysis.listings import RATE_TITLES
from arbores_ts._analysis.observed import Observed
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.statistics import EVERYONE
from arbores_ts._analysis.table import Table, rows, summarise
from arbores_ts._errors import InputError
from arbores_ts._run import trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Okabe and Ito's colours, which readers with colour blindness can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
_WIDTH = 9.0
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # names from the input stay text
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_TITLES = {
    trace.LOG_POSTERIOR: "Log posterior",
    trace.LOG_LIKELIHOOD: "Log likelihood",
    trace.RECOMBINATIONS: "Recombinations",
    trace.BRANCH_AREA: "Branch area (generations × bases)",
    "tmrca": "TMRCA",
    "branch_length": "Total branch length",
    "pair_tmrca": "TMRCA of a pair",
    PHASE: "Phase",
    **RATE_TITLES,
}


class Plots:
    """Draws the plots of one run, computing each statistic once."""

    def __init__(
        self,
        posterior: Posterior,
        window_size: int | None,
        level: float,
        truth: tskit.TreeSequence | None = None,
    ) -> None:
        check_level(level)
        posterior._require_draws()
        self.posterior, self.window_size, self.level = posterior, window_size, level
        self.observed = Observed(posterior)
        self.windows = self.observed.windows(window_size)
        self.truth = truth
        self._tables: dict[str, Table] = {}

    @cached_property
    def diagnosis(self) -> Diagnosis:
        return diagnose(self.posterior)

    def prepare(self, *names: str) -> None:
        """Compute several statistics in one pass over the draws."""
        table = summarise(self.posterior, names, window_size=self.window_size, level=self.level)
        self._tables |= {name: rows(table, table["statistic"] == name) for name in names}

    def table(self, name: str) -> Table:
        if name not in self._tables:
            self.prepare(name)
        return self._tables[name]

    def draw(self, kind: str, new_figure: Callable[..., Figure]) -> Figure:
        import matplotlib

        with matplotlib.rc_context(_STYLE):
            figure = new_figure(figsize=(_WIDTH, 3.2), layout="constrained")
            KINDS[kind](self, figure)
        return figure

    def traces(self, figure: Figure) -> None:
        chains, names = self.posterior._started, [*list(_TITLES)[:4], *self.posterior._sampled]
        down = (len(names) + 1) // 2
        figure.set_figheight(2.4 * down)
        panels = figure.subplots(down, 2, sharex=True).ravel()
        if len(names) % 2:
            panels[-1].remove()
            panels[-3].tick_params("x", labelbottom=True)
        for axes, name in zip(panels, names, strict=False):
            for chain, values in zip(chains, self.posterior.trace.get(name, ()), strict=False):
                numbers = [draw.number for draw in chain.draws[: len(values)]]
                style: dict[str, Any] = {"marker": "." if len(values) < 20 else "", "lw": 0.9}
                colour = _colour(chain.number)
                axes.plot(numbers, values, color=colour, label=f"chain {chain.number}", **style)
            axes.set_title(_TITLES[name], loc="left", fontsize="medium")
            axes.yaxis.set_major_formatter(lambda value, _: _number(value))
            axes.locator_params("x", integer=True)
        figure.supxlabel("Draw (after burn-in)", fontsize="medium")
        if 1 < len(chains) <= len(_COLOURS):
            _legend(figure, figure.axes[0])

    def mixing(self, figure: Figure) -> None:
        axes, table = figure.subplots(), self.diagnosis.table
        for k, name in enumerate(LOCAL_QUANTITIES + (PHASE,) * (PHASE in table["quantity"])):
            part = rows(table, table["quantity"] == name)
            axes.plot(
                part["left"], part["ess_bulk"], "os^x"[k], ms=4, c=_colour(k), label=_TITLES[name]
            )
        limit = convergence.MIN_ESS
        axes.axhline(limit, color="black", ls="--", lw=0.9, label=f"Limit ({limit})")
        axes.set_ylabel("Effective draws (bulk ESS)")
        self._along_genome(axes)

    def tmrca(self, figure: Figure) -> None:
        self._windowed(figure, "tmrca", "TMRCA (generations)")

    def diversity(self, figure: Figure) -> None:
        self._windowed(figure, "diversity", "Branch diversity (generations)")

    def recombination_density(self, figure: Figure) -> None:
        self._windowed(figure, "recombination_density", "Recombinations per kb", scale=1000)

    def allele_age(self, figure: Figure) -> None:
        figure.set_figheight(3.6)
        along, ranked = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
        table = self.table("allele_age")
        if self.posterior._run.record.genotypes_sampled:  # leave out what is probably no variant
            _, site = np.unique(table["left"], return_inverse=True)
            table = rows(table, np.bincount(site, table["probability"])[site] >= 0.5)
        likeliest = np.lexsort((-table["probability"], table["left"]))
        table = rows(table, likeliest[np.unique(table["left"][likeliest], return_index=True)[1]])
        table = rows(table, np.argsort(table["mean"]))
        count = len(table["mean"])
        along.set_ylabel("Allele age (generations)")
        if not count:
            along.text(0.5, 0.5, "No variable sites", ha="center", transform=along.transAxes)
            return
        size = float(np.clip(120 / np.sqrt(count), 1, 6))
        dots: dict[str, Any] = {"ms": size, "mew": 0, "color": _colour(0), "rasterized": True}
        along.plot(table["left"], table["mean"], "o", alpha=0.6, **dots)
        shown = np.unique(np.linspace(0, count - 1, 80).round().astype(int))
        part = rows(table, shown)
        ranked.vlines(
            shown + 1, part["lower"], part["upper"], _colour(0), alpha=0.4, label=self._interval
        )
        ranked.plot(shown + 1, part["mean"], "o", ms=3, color=_colour(0), label="Posterior mean")
        ranked.set_xlabel("Site, ranked by age" + (" (80 shown)" if count > 80 else ""))
        ranked.locator_params("x", integer=True, nbins=5)
        _logarithmic(along, "y")
        self._along_genome(along, ranked)

    def coalescence_rate(self, figure: Figure) -> None:
        axes, table = figure.subplots(), self.table("coalescence_rate")
        table = rows(table, (table["group_2"] == "") & (table["probability"] >= 0.5))
        inner = table["time_start"][table["time_start"] > 0]
        ends = (inner.min() / 2.5, inner.max() * 2.5) if len(inner) else (1, 10)
        names = list(dict.fromkeys(table["group_1"]))[: len(_COLOURS)]
        for k, name in enumerate(names):
            part = rows(table, table["group_1"] == name)
            edges = np.clip([*part["time_start"], part["time_end"][-1]], *ends)
            self._band(axes, edges, part, k, name if len(names) > 1 else None)
        axes.set(xlim=ends, xlabel="Generations ago", ylabel="Rate per pair per generation")
        axes.ticklabel_format(axis="y", style="plain", useOffset=False)
        axes.set_ylim(bottom=0)
        _logarithmic(axes, "x")
        _legend(figure, axes)

    def trees(self, figure: Figure) -> None:
        local_trees.draw(figure, self.posterior, self.observed.spread(3))
        for axes in figure.axes[:-1]:
            axes.xaxis.set_major_formatter(lambda value, _: _number(value))

    @property
    def _interval(self) -> str:
        return f"{100 * self.level:g}% interval"

    def _windowed(self, figure: Figure, name: str, label: str, scale: float = 1) -> None:
        axes, count = figure.subplots(), len(self.windows) - 1
        part = rows(self.table(name), np.arange(count))
        self._band(axes, self.windows, part, 0, None, scale)
        tops = part["upper"] * scale
        if self.truth is not None:
            run = self.posterior._run
            known = Posterior._from_memory([[self.truth]], run.record, run.rates, [{}])
            values = summarise(known, name, window_size=self.window_size)["mean"][:count] * scale
            axes.stairs(values, self.windows, baseline=None, color=_colour(1), label="Truth")
            tops = np.fmax(tops, values)
        # One recombination among a handful of observed bases would flatten all the rest.
        top = tops[10 * part["observed_bases"] >= part["observed_bases"].max()].max()
        axes.set_ylim(0, 1.05 * top or 1)
        axes.set_ylabel(label)
        axes.yaxis.set_major_formatter(lambda value, _: _number(value))
        self._along_genome(axes)

    def _band(
        self, axes: Axes, edges: np.ndarray, part: Table, k: int, name: str | None, scale: float = 1
    ) -> None:
        mean, lower, upper = (part[key] * scale for key in ("mean", "lower", "upper"))
        # The leading space keeps matplotlib from hiding a name that starts with an underscore.
        label = "Posterior mean" if name is None else " All" if name == EVERYONE else f" {name}"
        axes.stairs(mean, edges, baseline=None, color=_colour(k), lw=1.5, label=label)
        band = axes.stairs(upper, edges, baseline=lower, fill=True, color=_colour(k), alpha=0.22)
        band.set(linewidth=0, label=self._interval if name is None else "")

    def _along_genome(self, axes: Axes, *others: Axes) -> None:
        observed = self.observed
        span = observed.right - observed.left
        wide = observed.gaps[np.diff(observed.gaps).ravel() >= span / 500]
        for k, (left, right) in enumerate(wide):
            axes.axvspan(left, right, color="0.88", lw=0, zorder=0, label="" if k else "No data")
        unit, name = (1e6, "Mb") if span > 2e5 else (1e3, "kb") if span > 5e3 else (1, "bp")
        axes.xaxis.set_major_formatter(lambda value, _: _number(value / unit))
        axes.locator_params("x", nbins=7)
        axes.set_xlim(observed.left, observed.right)
        contig = f" on {observed.place}" if observed.place else ""
        axes.set_xlabel(f"Position{contig} ({name})")
        if axes.get_yscale() == "linear":
            axes.set_ylim(bottom=0)
        _legend(axes.get_figure(), axes, *others)


KINDS: dict[str, Callable[[Plots, Figure], None]] = {
    method.__name__: method
    for method in (
        Plots.traces,
        Plots.mixing,
        Plots.tmrca,
        Plots.diversity,
        Plots.recombination_density,
        Plots.allele_age,
        Plots.coalescence_rate,
        Plots.trees,
    )
}
_WINDOWED = ("tmrca", "diversity", "recombination_density")


def plot(
    posterior: Posterior,
    kind: str,
    *,
    window_size: int | None = None,
    level: float = 0.9,
    truth: tskit.TreeSequence | None = None,
) -> Figure:
    """One of the report's plots, as a pyplot figure to show, change or save.

    `kind` is traces, mixing, tmrca, diversity, recombination_density, allele_age,
    coalescence_rate or trees. For simulated data, the three windowed plots can also show the
    `truth`: the tree sequence that made the data.
    """
    if kind not in KINDS:
        raise InputError(f"there is no plot {kind!r}: use {', '.join(KINDS)}")
    if truth is not None and kind not in _WINDOWED:
        raise InputError(f"the {kind} plot cannot show the truth: use {', '.join(_WINDOWED)}")
    plots = Plots(posterior, window_size, level, truth)
    if truth is not None and np.ceil(truth.sequence_length) < plots.observed.right:
        raise InputError("the true tree sequence ends before the data do: give the whole of it")
    from matplotlib import pyplot

    return plots.draw(kind, pyplot.figure)


def _colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def _number(value: float) -> str:
    if abs(value) >= 1e9:
        return f"{value / 1e9:,.10g} billion"
    return f"{value:,.10g}" if value == 0 or abs(value) >= 1e-3 else f"{value:.4g}"


def _logarithmic(axes: Axes, which: str) -> None:
    from matplotlib import ticker

    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    axis.set_major_locator(ticker.LogLocator(subs=(1,) if high > 1000 * low else (1, 2, 5)))
    axis.set_major_formatter(lambda value, _: _number(value))
    axis.set_minor_formatter(ticker.NullFormatter())


def _legend(figure: Any, *sources: Axes) -> None:
    entries = [
        pair for axes in sources for pair in zip(*axes.get_legend_handles_labels(), strict=True)
    ]
    if entries:
        figure.legend(*zip(*entries, strict=True), loc="outside upper right", ncols=len(entries))
