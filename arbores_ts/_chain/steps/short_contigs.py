"""The step that moves the trees of short contigs, where there are many. Each is one block."""

from dataclasses import dataclass

import numpy as np

from arbores_ts._chain.gap_sites import gap_sites_in
from arbores_ts._chain.keys import derive_key
from arbores_ts._chain.state import State
from arbores_ts._chain.step import Step, StepPlan
from arbores_ts._chain.steps.trees import TreeStep
from arbores_ts._core.batch import Batch
from arbores_ts._core.genealogy.paths import Paths, concatenate
from arbores_ts._moves.last_events import redraw_last_events
from arbores_ts._moves.mixture import MOVES, Mixture


@dataclass(frozen=True)
class ShortContigs(StepPlan):
    mixture: Mixture
    #: By block, the factor on the mixture's threads, or 0 if it is no short contig.
    efforts: np.ndarray
    #: The mean exposure of the stretch whose events are drawn anew.
    exposure: float

    def step(self, state: State) -> Step:
        return _ShortContigs(state, self)


class _ShortContigs(TreeStep):
    moves = (*MOVES, "last events")

    def __init__(self, state: State, plan: ShortContigs) -> None:
        super().__init__(state)
        self._plan, self._efforts = plan, plan.efforts[state.own.start : state.own.stop]

    def run(self, key: int) -> None:
        state, plan, is_short = self.state, self._plan, self._efforts > 0
        if not is_short.any():
            return

        def redraw(some: Batch, part: slice) -> tuple[Paths, int, int]:
            with gap_sites_in(state.gap_sites, some, own_key) as whole:
                return redraw_last_events(whole, is_short[part], plan.exposure, own_key)

        batch, own_key = state.batch(), derive_key(key, "last events")
        paths, tried, accepted = zip(*state.map(redraw, batch), strict=True)
        self.counts[-1] += sum(tried), sum(accepted)
        work = plan.mixture, is_short * len(plan.mixture.passes), self._efforts
        state.blocks, _ = self.update(batch._replace(paths=concatenate(paths)), *work, key)
