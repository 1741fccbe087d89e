"""The step that samples which sequence was called.

Each block draws the cells that lie within it, and ranks send them to the neighbours in whose reach
they are. Only five counts go to rank 0, which draws the prior's parameters for all.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from arbores_ts._chain.gap_sites import most_cells
from arbores_ts._chain.keys import derive_key
from arbores_ts._chain.layout import Layout
from arbores_ts._chain.state import State
from arbores_ts._chain.step import Arrays, Step, StepPlan
from arbores_ts._core.batch import Batch
from arbores_ts._core.model import Model
from arbores_ts._core.prior.sizes import typical_scale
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
    """The cells of a learned mask. Their edges are the multiples of the `bases` in one."""

    span: tuple[int, int]
    bases: int
    #: A CELL for each.
    cells: np.ndarray
    #: The rows of `[left, right)` that are uncalled at the start.
    initial: np.ndarray
    #: In bases: the values of the stretches' mean length, and the prior mean of their rate.
    lengths: np.ndarray
    mean_rate: float
    least: int = _LEAST_CELLS

    @classmethod
    def of(cls, problem: Problem, model: Model, layout: Layout) -> "Mask":
        assert problem.uncalled is not None
        left, right = span = problem.left, problem.right
        bounds = np.r_[left, problem.unobserved.ravel(), right]
        lengths = np.diff(bounds)
        lengths[1::2] = 0
        length = 2 * typical_scale(model.prior) * np.sum(1 / np.arange(1, problem.num_haplotypes))
        variants = length * np.sum(np.diff(problem.mutation.position) * problem.mutation.rate)
        spacing = float(min(max(lengths.sum() / max(variants, 1e-9), 2), _LONGEST_SPACING))
        block = np.median(np.diff(layout.cuts(0.0)))
        width = max(int(min(_WIDTH * spacing, block / _CELLS_IN_BLOCK)), 1)
        edges = np.arange(left // width, (right - 1) // width + 2) * width
        cells = np.zeros(len(edges) - 1, CELL)
        cells["bases"] = np.diff(np.interp(edges, bounds, np.r_[0, lengths.cumsum()]).round())
        cells["has_record"][problem.positions // width - left // width] = 1
        return cls(span, width, cells, problem.uncalled, _LENGTHS * spacing, 1 / (_APART * spacing))

    @property
    def learned(self) -> list[str]:
        return ["mutation"]

    def step(self, state: State) -> Step:
        return _Mask(state, self)

    def saved(self, parts: Sequence[np.ndarray]) -> Arrays:
        return {"uncalled": self.intervals(np.concatenate(parts))}

    def cell(self, position: int | np.ndarray) -> np.ndarray:
        """The index of a position's cell. That of the span's right end is one past the last."""
        index = position // self.bases - self.span[0] // self.bases
        return np.where(position < self.span[1], index, len(self.cells))

    def states(self, uncalled: np.ndarray) -> np.ndarray:
        """With the cells that lie wholly in these rows of `[left, right)` as uncalled.

        A stretch that is too short is left out, unless a mask or the span's end cuts it short.
        """
        is_uncalled = np.zeros(len(self.cells), bool)
        for left, right in uncalled.tolist():
            first = self.cell(left) + (left > self.span[0] and left % self.bases > 0)
            is_uncalled[first : self.cell(right)] = True
        is_uncalled &= (self.cells["bases"] > 0) & (self.cells["has_record"] == 0)
        states = np.full(len(self.cells), CALLED, np.int8)
        for first, end in _runs(is_uncalled).tolist():
            if end - first >= self.least or not self.cells["bases"][end : end + 1].any():
                states[first:end] = np.minimum(np.arange(end - first) + 1, self.least)
        return states

    def intervals(self, states: np.ndarray) -> np.ndarray:
        """The reverse of `states`."""
        return ((_runs(states != CALLED) + self.span[0] // self.bases) * self.bases).clip(
            *self.span
        )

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
        lefts, rights = prior.cell(state.layout.reaches(state.team.size).T)
        #: By rank.
        self._reaches = np.column_stack([lefts, np.minimum(rights + 1, len(prior.cells))])
        self._first, self._end = self._reaches[rank].tolist()
        self._first_cell = prior.span[0] // prior.bases + self._first
        self._savers = prior.cell(state.layout.cuts(0.0)[state.shares])
        self._saved = slice(*(self._savers[rank : rank + 2] - self._first))
        self._observed = int(prior.cells["bases"].sum())
        states = prior.states(prior.initial)
        self._states = states[self._first : self._end].copy()
        self._rate, self._length = prior.mean_rate, float(np.quantile(prior.lengths, 0.2))
        state.uncalled_bases = int(prior.cells["bases"][states != CALLED].sum())
        state.local_rates.append(self._without_mutation)

    def run(self, key: int) -> None:
        state, prior, key = self.state, self._prior, derive_key(key, "mask")
        chances = Chances(self._rate * prior.bases, prior.stop(self._length), prior.least)
        cells = prior.cells[self._first : self._end], self._states, self._first_cell, prior.bases

        def draw(batch: Batch, _: slice) -> np.ndarray:
            hidden = np.zeros((len(batch.contigs), most_cells(batch, prior.bases)))
            if state.gap_sites:
                hidden = state.gap_sites.log_weights(batch, prior.bases)
            return np.append(*draw_uncalled(batch, *cells, chances, hidden, key))

        counts = np.sum(state.map(draw, state.batch(model=state.model)), axis=0)
        self._share(prior.cell(state.bounds))
        total, drawn = self._team.add_up(counts), None
        if self._team.rank == 0:
            drawn = *prior.draw(total[:4].reshape(2, 2), key), int(total[4])
        self._rate, self._length, state.uncalled_bases = self._team.broadcast(drawn)

    def scalars(self) -> dict[str, float]:
        return {
            "uncalled_share": self.state.uncalled_bases / self._observed,
            "uncalled_rate": self._rate,
            "uncalled_length": self._length,
        }

    def local(self) -> Arrays:
        return {"states": self.part()}

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._rate, self._length = float(arrays["uncalled_rate"]), float(arrays["uncalled_length"])
        self.state.uncalled_bases = round(float(arrays["uncalled_share"]) * self._observed)
        self._states[self._saved] = arrays["states"]
        self._share(self._savers)

    def part(self) -> np.ndarray:
        return self._states[self._saved].copy()

    def _without_mutation(self, batch: Batch) -> Batch:
        rates, rows = local_rates(batch, np.ones(1), 0, self._prior.span[1] + 1)
        batch = batch._replace(rates=rates, rate_rows=rows)
        rates, rows = called_rates(batch, self._states, self._first_cell, self._prior.bases)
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
