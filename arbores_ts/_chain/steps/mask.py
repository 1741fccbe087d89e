"""The step that samples which sequence was called.

Each block draws the cells that lie within it, and ranks send them to the neighbours in whose reach
they are. Only five counts go to rank 0, which draws the prior's parameters for all.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from arbores_ts._chain.gap_sites import most_cells
from arbores_ts._chain.keys import derive_key
from arbores_ts._chain.layout import Layout
from arbores_ts._chain.parts import Parts
from arbores_ts._chain.state import State
from arbores_ts._chain.step import Arrays, Step, StepPlan
from arbores_ts._core.batch import Batch
from arbores_ts._core.prior.sizes import Prior, typical_scale
from arbores_ts._moves.parameters.cell_sums import local_rates
from arbores_ts._moves.parameters.uncalled import (
    CALLED,
    CELL,
    Chances,
    called_rates,
    draw_uncalled,
)
from arbores_ts._problem import Problem, Steps

#: These three are in *spacings*: the bases that are expected between two variants. A cell's width.
_WIDTH = 0.5
#: The values that the mean length of an uncalled stretch can take, all equally likely.
_LENGTHS = np.geomspace(10, 600, 256)
#: The called sequence between two of them, at the prior mean of their rate.
_APART = 400.0
#: In bases, the most that a spacing is taken to be; and the fewest cells in a typical block.
_LONGEST_SPACING, _CELLS_IN_BLOCK = 20_000, 48
#: The fewest cells of an uncalled stretch. Real variants come in clusters, and the spaces between
#: them would all pass for short gaps, at the cost of ever taller trees.
_LEAST_CELLS = 16


@dataclass(frozen=True)
class Mask(StepPlan):
    """The cells of a learned mask. Their edges are the multiples of the `bases` in one.

    They are numbered through all contigs, and each contig's end with one that holds no base.
    """

    #: Rows of the ends of all the genome's contigs.
    contigs: np.ndarray
    bases: int
    #: A CELL and a starting state for each that is held, and the number of the first of those.
    cells: np.ndarray
    initial: np.ndarray
    first: int
    #: Of the genome: its observed bases, and those that are uncalled at the start.
    observed: int
    uncalled: int
    #: In bases: the values of the stretches' mean length, and the prior mean of their rate.
    lengths: np.ndarray
    mean_rate: float
    least: int = _LEAST_CELLS

    @classmethod
    def of(cls, parts: Parts, prior: Prior, layout: Layout) -> dict[int, "Mask"]:
        """Collective. For each of this rank's parts."""
        length = 2 * typical_scale(prior) * np.sum(1 / np.arange(1, parts.example.num_haplotypes))
        mass = parts.total(lambda x: np.sum(np.diff(x.mutation.position) * x.mutation.rate))
        observed = parts.total(lambda problem: problem.observed_bases)
        spacing = float(min(max(observed / max(length * mass, 1e-9), 2), _LONGEST_SPACING))
        blocks = np.diff(layout.spans())[layout.is_cut() | (len(layout.contigs) == 1)]
        block = np.median(blocks) if len(blocks) else np.inf
        width = max(int(min(_WIDTH * spacing, block / _CELLS_IN_BLOCK)), 1)
        none = np.empty(0, CELL), np.empty(0, np.int8), 0
        prior_of_stretches = _LENGTHS * spacing, 1 / (_APART * spacing)
        blank = cls(layout.contigs, width, *none, observed, 0, *prior_of_stretches)
        masks = {k: blank.holding(problem) for k, problem in parts.own.items()}
        uncalled = sum(parts.gather({k: mask.uncalled for k, mask in masks.items()}))
        return {k: replace(mask, uncalled=uncalled) for k, mask in masks.items()}

    def holding(self, problem: Problem) -> "Mask":
        """With the cells of this part. Those that lie wholly in its guess start as uncalled.

        A stretch that is too short is left out, unless a mask or a contig's end cuts it short.
        """
        assert problem.uncalled is not None
        first, last = self.cell(np.array([problem.left, problem.right])).tolist()
        bounds = np.r_[problem.left, problem.unobserved.ravel(), problem.right]
        lengths, cells = np.diff(bounds), np.zeros(last + 1 - first, CELL)
        lengths[1::2] = 0
        before = np.interp(
            self.edges(np.arange(first, last + 1)), bounds, np.r_[0, lengths.cumsum()]
        )
        cells["bases"][:-1] = np.diff(before.round())
        cells["has_record"][self.cell(problem.positions) - first] = 1

        lefts, rights = problem.uncalled.T
        starts = self.cell(lefts) + (self.edges(self.cell(lefts)) < lefts)
        is_uncalled, states = np.zeros(len(cells), bool), np.full(len(cells), CALLED, np.int8)
        for start, end in (np.column_stack([starts, self.cell(rights)]) - first).tolist():
            is_uncalled[start:end] = True
        for start, end in _runs(is_uncalled & (cells["bases"] > 0) & (cells["has_record"] == 0)):
            if end - start >= self.least or cells["bases"][end] == 0:
                states[start:end] = np.minimum(np.arange(end - start) + 1, self.least)
        uncalled = int(cells["bases"][states != CALLED].sum())
        return replace(self, cells=cells, initial=states, first=first, uncalled=uncalled)

    @property
    def learned(self) -> list[str]:
        return ["mutation"]

    def step(self, state: State) -> Step:
        return _Mask(state, self)

    def along(self, parts: Sequence["Mask"]) -> "Mask":
        cells = np.concatenate([self.cells[:0], *(part.cells for part in parts)], dtype=CELL)
        initial = np.concatenate([self.initial[:0], *(part.initial for part in parts)])
        return replace(self, cells=cells, initial=initial, first=parts[0].first if parts else 0)

    def saved(self, parts: Sequence[np.ndarray], origin: int) -> Arrays:
        runs = _runs(np.concatenate(parts) != CALLED)
        return {"uncalled": self.edges(runs + self.first) - origin}

    @functools.cached_property
    def firsts(self) -> np.ndarray:
        """The number of each contig's first cell, and then of all cells."""
        counts = np.diff((self.contigs - (0, 1)) // self.bases)[:, 0] + 2
        return np.append(0, counts.cumsum())

    def origins(self, positions: np.ndarray) -> np.ndarray:
        """For the contig of each, how far `position // bases` exceeds the number of the cell."""
        contigs = self._contig(positions)
        return self.contigs[contigs, 0] // self.bases - self.firsts[contigs]

    def cell(self, positions: np.ndarray) -> np.ndarray:
        """The number of each one's cell. From a contig's right end on, that is its empty one."""
        contigs = self._contig(positions)
        inside = positions // self.bases - self.origins(positions)
        return np.where(positions < self.contigs[contigs, 1], inside, self.firsts[contigs + 1] - 1)

    def edges(self, cells: np.ndarray) -> np.ndarray:
        """The reverse of `cell`: where each begins, within its contig."""
        contigs = self.firsts.searchsorted(cells, "right") - 1
        lefts, rights = self.contigs[contigs, 0], self.contigs[contigs, 1]
        return ((cells - self.firsts[contigs] + lefts // self.bases) * self.bases).clip(
            lefts, rights
        )

    def reaches(self, spans: np.ndarray) -> np.ndarray:
        """For each span, the cells from its left end to its right, as far as its contigs go."""
        ends = self.firsts[self._contig(np.maximum(spans[:, 1] - 1, spans[:, 0])) + 1]
        firsts, lasts = self.cell(spans.T)
        return np.column_stack([firsts, np.minimum(lasts + 1, ends)])

    def _contig(self, positions: np.ndarray) -> np.ndarray:
        return self.contigs[:, 0].searchsorted(positions, "right") - 1

    def stop(self, length: Any) -> Any:
        """The chance of stopping at a cell that gives this mean length."""
        return 1 / (length / self.bases - self.least + 1)

    def draw(self, steps: np.ndarray, key: int) -> tuple[float, float]:
        """For each base, the rate at which uncalled stretches start; and their mean length."""
        rng, mean = np.random.default_rng(key % 2**64), self.bases * self.mean_rate
        (stays, starts), (stops, goes_on) = steps.tolist()
        start = rng.beta(0.5 + starts, 0.5 / mean - 0.5 + stays)
        logs = stops * np.log(self.stop(self.lengths)) + goes_on * np.log1p(
            -self.stop(self.lengths)
        )
        length = self.lengths[np.argmax(logs + rng.gumbel(size=len(logs)))]
        return min(max(start, 1e-300), math.nextafter(1, 0)) / self.bases, float(length)


def _runs(is_set: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(is_set, prepend=False, append=False)).reshape(-1, 2)


def without_mutation(mutation: Steps, uncalled: np.ndarray) -> Steps:
    position = np.union1d(mutation.position, uncalled)
    rate = mutation.rate[mutation.position.searchsorted(position[:-1], "right") - 1]
    return Steps(position, rate * (uncalled.ravel().searchsorted(position[:-1], "right") % 2 == 0))


class _Mask(Step):
    """A rank saves the cells of its unshifted blocks, and keeps those in its reach up to date."""

    name = "mask"

    def __init__(self, state: State, prior: Mask) -> None:
        super().__init__(state)
        self._prior, self._team, rank = prior, state.team, state.team.rank
        #: By rank.
        self._reaches = prior.reaches(state.layout.reaches(state.team.size))
        self._first, self._end = self._reaches[rank].tolist()
        self._savers = prior.cell(state.layout.cuts(0.0)[state.shares])
        self._saved = slice(*(self._savers[rank : rank + 2] - self._first))
        held = slice(self._first - prior.first, self._end - prior.first)
        self._cells, self._states = prior.cells[held], prior.initial[held].copy()
        self._rate, self._length = prior.mean_rate, float(np.quantile(prior.lengths, 0.2))
        state.uncalled_bases = prior.uncalled
        state.local_rates.append(self._without_mutation)

    def run(self, key: int) -> None:
        state, prior, key = self.state, self._prior, derive_key(key, "mask")
        chances = Chances(self._rate * prior.bases, prior.stop(self._length), prior.least)

        def draw(batch: Batch, _: slice) -> np.ndarray:
            hidden = np.zeros((len(batch.contigs), most_cells(batch, prior.bases)))
            if state.gap_sites:
                hidden = state.gap_sites.log_weights(batch, prior.bases)
            cells = self._cells, self._states, self._origins(batch), prior.bases
            return np.append(*draw_uncalled(batch, *cells, chances, hidden, key))

        counts = np.sum(state.map(draw, state.batch(model=state.model)), axis=0)
        self._share(prior.cell(state.bounds))
        total, drawn = self._team.add_up(counts), None
        if self._team.rank == 0:
            drawn = *prior.draw(total[:4].reshape(2, 2), key), int(total[4])
        self._rate, self._length, state.uncalled_bases = self._team.broadcast(drawn)

    def scalars(self) -> dict[str, float]:
        return {
            "uncalled_share": self.state.uncalled_bases / self._prior.observed,
            "uncalled_rate": self._rate,
            "uncalled_length": self._length,
        }

    def local(self) -> Arrays:
        return {"states": self._states[self._saved].copy()}

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._rate, self._length = float(arrays["uncalled_rate"]), float(arrays["uncalled_length"])
        self.state.uncalled_bases = round(float(arrays["uncalled_share"]) * self._prior.observed)
        self._states[self._saved] = arrays["states"]
        self._share(self._savers)

    def part(self, left: int, right: int) -> np.ndarray:
        cells = self._prior.cell(np.array([left, right])) + (0, 1) - self._first
        return self._states[slice(*cells.clip(self._saved.start, self._saved.stop))].copy()

    def _origins(self, batch: Batch) -> np.ndarray:
        return self._prior.origins(batch.paths.spans[:, 0]) + self._first

    def _without_mutation(self, batch: Batch) -> Batch:
        rates, rows = local_rates(batch, np.ones(1), 0, self._prior.contigs[-1, 1] + 1)
        batch = batch._replace(rates=rates, rate_rows=rows)
        rates, rows = called_rates(batch, self._states, self._origins(batch), self._prior.bases)
        return batch._replace(rates=rates, rate_rows=rows)

    def _share(self, drawn: np.ndarray) -> None:
        """Collective. Rank r has drawn the cells from `drawn[r]` up to `drawn[r + 1]`."""
        rank = self._team.rank
        sent = self._reaches.clip(drawn[rank], drawn[rank + 1]) - self._first
        due = np.column_stack([drawn[:-1], drawn[1:]]).clip(self._first, self._end) - self._first
        readers, sources = (
            np.flatnonzero(np.diff(parts)[:, 0] > 0).tolist() for parts in (sent, due)
        )
        outgoing = {reader: self._states[slice(*sent[reader])] for reader in readers}
        for source, states in self._team.exchange(outgoing, sources).items():
            self._states[slice(*due[source])] = states
