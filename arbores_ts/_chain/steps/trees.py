"""The steps that move the trees: in each block, in slow stretches of one, and in wide blocks."""

from dataclasses import dataclass

import numpy as np

from arbores_ts._chain.exchange import redistribute
from arbores_ts._chain.gap_sites import gap_sites_in
from arbores_ts._chain.keys import derive_key
from arbores_ts._chain.state import State
from arbores_ts._chain.step import Step, StepPlan
from arbores_ts._chain.steps.crossing import move_crossing_nodes, pooled
from arbores_ts._core.batch import Batch, with_paths
from arbores_ts._core.genealogy.paths import Paths, concatenate
from arbores_ts._core.genealogy.splice import cut, join, overlaps, pieces_of
from arbores_ts._moves.mixture import CROSSING, MOVES, Mixture, update_blocks
from arbores_ts._moves.recipe import WIDE_PERIOD, thread_effort


class TreeStep(Step):
    """Any step that gives pieces of the path to `update_blocks`. It has no state."""

    name, moves = "trees", MOVES

    def update(
        self, batch: Batch, mixture: Mixture, passes: np.ndarray, efforts: np.ndarray, key: int
    ) -> tuple[Paths, np.ndarray]:
        """The new pieces, and their partial sums for crossing nodes."""

        def update(some: Batch, part: slice) -> tuple[Paths, np.ndarray, np.ndarray]:
            with gap_sites_in(self.state.gap_sites, some, key) as whole:
                return update_blocks(whole, mixture, passes[part], efforts[part], key)

        paths, sums, counts = zip(*self.state.map(update, batch), strict=True)
        self.counts += sum(counts)
        return concatenate(paths), pooled(sums)

    def update_stretches(
        self, batch: Batch, ends: np.ndarray, mixture: Mixture, passes: np.ndarray, key: int
    ) -> None:
        """Give each stretch so many passes, with its part in each block as a block of its own.

        The `ends` are in order. They must not depend on the trees or the haplotypes.
        """
        blocks = batch.paths
        if not (len(blocks.spans) and len(ends)):
            return
        outer = blocks.spans[0, 0], blocks.spans[-1, 1]
        spans, owners = overlaps(blocks.spans, np.union1d(outer, ends.clip(*outer)))
        stretches, is_inside = np.divmod(ends.searchsorted(spans[:, 0], "right"), 2)
        counts = np.append(passes, 0)[stretches] * is_inside * (np.diff(spans)[:, 0] > 1)
        if counts.any():
            pieces = with_paths(batch, pieces_of(blocks, spans, owners), owners)
            moved, _ = self.update(pieces, mixture, counts, np.ones(len(counts)), key)
            self.state.stretches = join(moved)

    def efforts(self) -> np.ndarray:
        """The shift changes the lengths of a contig's end blocks, but not their work."""
        state, leaves = self.state, self.state.sites.genotypes.shape[1]
        ends = (thread_effort(leaves, 1 + sign * state.shift) for sign in (1, -1))
        return np.array([1.0, *ends])[state.layout.stretching[state.own.start : state.own.stop]]


class Shift(StepPlan):
    """Move the cuts between the blocks, whose trees no other step can change."""

    def step(self, state: State) -> Step:
        return _Shift(state)


class _Shift(Step):
    name = "shift"

    def run(self, key: int) -> None:
        self.state.recut(self.state.shift_in(self.state.sweeps))


@dataclass(frozen=True)
class Blocks(StepPlan):
    """The passes of a mixture on each block, and then the nodes that cross blocks."""

    mixture: Mixture
    #: If short contigs have a mixture of their own: that, and by block its effort, or else 0.
    short: tuple[Mixture, np.ndarray] | None = None

    def step(self, state: State) -> Step:
        return _Blocks(state, self)


class _Blocks(TreeStep):
    def __init__(self, state: State, plan: Blocks) -> None:
        super().__init__(state)
        self._mixture, self._passes = (
            plan.mixture,
            np.full(len(state.own), len(plan.mixture.passes)),
        )
        self._short = None
        if plan.short and (efforts := plan.short[1][state.own.start : state.own.stop]).any():
            self._short = plan.short[0], (efforts > 0) * len(plan.short[0].passes), efforts
            self._passes[efforts > 0] = 0

    def run(self, key: int) -> None:
        state, batch = self.state, self.state.batch()
        if self._short:
            batch = batch._replace(paths=self.update(batch, *self._short, key)[0])
        state.blocks, sums = self.update(batch, self._mixture, self._passes, self.efforts(), key)
        if len(state.layout.inner):
            state.check()
            self.counts[CROSSING, 1] += move_crossing_nodes(state, sums, key)


@dataclass(frozen=True)
class WideBlocks(StepPlan):
    """Thread runs of short blocks as one, as no bridge can remove a node that spans its own."""

    mixture: Mixture

    def step(self, state: State) -> Step:
        return _WideBlocks(state, self.mixture)


class _WideBlocks(TreeStep):
    def __init__(self, state: State, mixture: Mixture) -> None:
        super().__init__(state)
        self._mixture = mixture

    def run(self, key: int) -> None:
        state, team, key = self.state, self.state.team, derive_key(key, "wide")
        if state.sweeps % WIDE_PERIOD:
            return
        starts = state.layout.wide_blocks(derive_key(key, "offset"))
        cuts, firsts = state.cuts[starts], starts.searchsorted(state.shares)
        paths = redistribute(team, state.stretches, state.bounds, cuts[firsts], state.sites)
        pieces = cut(paths, cuts[firsts[team.rank] : firsts[team.rank + 1] + 1])
        count = len(pieces.spans)
        work = self._mixture, np.full(count, len(self._mixture.passes)), np.ones(count)
        pieces, _ = self.update(state.batch(pieces), *work, key)
        state.check(pieces)
        state.stretches = redistribute(team, join(pieces), cuts[firsts], state.bounds, state.sites)
