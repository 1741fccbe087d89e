"""Summarise a run of several contigs, in one pass over the draws of each part in turn."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from arbores_ts._analysis import layout, variants
from arbores_ts._analysis.estimates import check_level
from arbores_ts._analysis.observed import Observed
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.statistics.allele_ages import DATES
from arbores_ts._analysis.statistics.catalogue import SHARED, WHOLE_SPAN
from arbores_ts._analysis.statistics.design import Choices, Design, Draw, Pool, Statistic
from arbores_ts._analysis.summary.table import (
    Table,
    Tabulator,
    build,
    choose,
    joined,
    require_bases,
    rows,
)

#: A contig with this share of the genome has its own rows of the statistics without windows.
_LONG = 0.01
#: A plot dates about this many sites at most.
MOST_SITES = 20_000


def tables(
    posterior: Posterior,
    statistics: str | Iterable[str] | None = None,
    *,
    level: float = 0.9,
    diagnostics: bool = False,
    **choices: Any,
) -> Iterator[Table]:
    """Contig by contig in their own coordinates, and then the genome's rows, which name none."""
    summary = Summary(posterior, statistics, Choices(**choices), level, diagnostics)
    for part, table in summary.of_parts():
        contigs = part._run.layout
        kept = np.flatnonzero(contigs.holds(table["left"]))
        table = rows(table, kept[np.argsort(contigs.index(table["left"][kept]), kind="stable")])
        contig, left = contigs.own(table["left"])
        yield table | {
            "contig": contig,
            "left": left,
            "right": table["right"] - table["left"] + left,
        }
    yield from summary.of_genome()


def window_size(posterior: Posterior, given: int | None) -> int:
    return layout.window_size(given, posterior._run.record.span[1], layout.GENOME_WINDOWS)


class Summary:
    """`of_parts` adds up what `of_genome` needs, and so comes first."""

    def __init__(
        self,
        posterior: Posterior,
        statistics: str | Iterable[str] | None,
        choices: Choices,
        level: float,
        diagnostics: bool = False,
        *,
        for_plots: bool = False,
    ) -> None:
        """`for_plots` joins short contigs into windows, and dates only some of the sites."""
        check_level(level)
        posterior._require_draws()
        self._posterior, self._for_plots = posterior, for_plots
        self._size = window_size(posterior, choices.window_size)
        self._whole_under = layout.SHORT_CONTIG if choices.window_size is None else 0
        self._names = choose(statistics, choices.variants is not None)
        example = posterior._example
        self._design = design = Design(example, Observed(example), choices)
        if for_plots:
            design.stride = posterior._run.record.input["num_sites"] // MOST_SITES + 1
            design.marks_peaks = False
        self._tabulate = Tabulator(posterior, design.units, level, diagnostics)
        self._shared = build({k: v for k, v in self._names.items() if k in SHARED}, design)
        self._dated = None
        if choices.variants is not None:
            self._dated = variants.by_part(posterior, choices.variants)
        #: By statistic: how it is pooled, and each draw's totals so far.
        self._pools: dict[str, tuple[Pool, np.ndarray]] = {}
        self._bases = 0

    def of_parts(self) -> Iterator[tuple[Posterior, Table]]:
        """In the parts' coordinates."""
        for k, part in enumerate(self._posterior._parts()):
            observed, contigs = Observed(part), part._run.layout
            self._bases += observed.bases
            if self._for_plots:
                windows = contigs.joined_windows(self._size)
            else:
                windows = contigs.windows(self._size, self._whole_under)
            design = self._design.moved(part, observed, windows)
            design.variants = self._dated and self._dated[k]
            names = {name: asked for name, asked in self._names.items() if name not in SHARED}
            if design.variants == []:
                names = {name: asked for name, asked in names.items() if name not in DATES}
            if observed.bases and (chosen := build(names, design)):
                yield from self._of_part(design, chosen)

    def of_genome(self) -> Iterator[Table]:
        require_bases(self._bases)
        chosen = self._shared | {name: self._pooled(*own) for name, own in self._pools.items()}
        if chosen:
            ordered = {name: chosen[name] for name in self._names if name in chosen}
            table = self._tabulate.measured(ordered, self._design)
            table["contig"][:], table["observed_bases"][:] = "", self._bases
            table["left"][:], table["right"][:] = self._posterior._run.record.span
            yield table

    def _pooled(self, pool: Pool, totals: np.ndarray) -> Statistic:
        def measure(draw: Draw) -> np.ndarray:
            with np.errstate(divide="ignore", invalid="ignore"):
                return pool.finish(totals[draw.index], self._bases)

        return Statistic(measure, lambda: pool.labels)

    def _of_part(
        self, design: Design, chosen: dict[str, Statistic]
    ) -> Iterator[tuple[Posterior, Table]]:
        part, spanning = design.posterior, {name: True for name in chosen if name in WHOLE_SPAN}
        long = self._long_contigs(design) if spanning else []
        # A contig that is the whole part is measured once, for its own rows and for the genome's.
        is_whole = bool(long) and len(part._run.layout.table) == 1
        inner = [] if is_whole else [(own.observed, build(spanning, own)) for own in long]
        # Each with its place in `inner`, if it is of one of those.
        listed: list[tuple[str, Statistic, int | None]] = []
        for name, statistic in chosen.items():
            if is_whole or name not in spanning:
                listed.append((name, statistic, None))
            else:
                listed += [(name, own[name], k) for k, (_, own) in enumerate(inner)]

        def values() -> Iterator[list[np.ndarray]]:
            for draw in design.draws():
                found = {name: statistic.measure(draw) for name, statistic in chosen.items()}
                for name, statistic in chosen.items():
                    if statistic.pool:
                        totals = statistic.pool.totals(draw, found[name])
                        self._add(name, statistic.pool, draw.index, totals)
                narrow = [draw.within(observed) for observed, _ in inner]
                yield [found[name] if k is None else x.measure(narrow[k]) for name, x, k in listed]

        if each := self._tabulate([(name, statistic) for name, statistic, _ in listed], values()):
            yield part, joined(each)

    def _long_contigs(self, design: Design) -> list[Design]:
        contigs, least = design.posterior._run.layout, _LONG * self._posterior._run.record.span[1]
        spans = [contigs.table[k].span for k in np.flatnonzero(contigs.lengths >= least).tolist()]
        each = [design.observed.within(*span) for span in spans if not self._for_plots]
        return [
            design.moved(design.posterior, own, np.array([own.left, own.right]))
            for own in each
            if own.bases
        ]

    def _add(self, name: str, pool: Pool, index: int, totals: np.ndarray) -> None:
        if name not in self._pools:
            self._pools[name] = pool, np.zeros((len(self._posterior), *totals.shape))
        self._pools[name][1][index] += totals
