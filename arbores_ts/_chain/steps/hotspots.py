"""The step that gives extra work to the hotspots of a learned map."""

from dataclasses import dataclass

import numpy as np

from arbores_ts._chain.keys import derive_key
from arbores_ts._chain.state import State
from arbores_ts._chain.step import Step, StepPlan
from arbores_ts._chain.steps.trees import TreeStep
from arbores_ts._core.batch import Batch
from arbores_ts._core.prior.sizes import typical_scale
from arbores_ts._moves.hotspots import find_hotspots
from arbores_ts._moves.mixture import Mixture
from arbores_ts._moves.recipe import HOTSPOT_ROUNDS

#: A hot cell has at least this many cuts.
_LEAST_CUTS = 1.0
#: On each side, in mutations and cuts on a lineage of one coalescent unit.
_FLANK = 0.75
#: The hottest are slowest, and weigh most in the totals. A stretch gets a round for so many cuts,
#: or in a small population for the genetic length of so many average cells.
_CUTS_PER_ROUND, _CELLS_PER_ROUND = 7.0, 24.0
#: In a span under so many bases one hotspot weighs more, and gets up to so many times the rounds.
_SHORT, _MOST_FOR_SHORT = 1e6, 3.0


@dataclass(frozen=True)
class Hotspots(StepPlan):
    #: Of HOTSPOT_ROUNDS.
    mixture: Mixture
    #: The bases in a cell of the map.
    cell: int
    #: Those of the genome, and its length in morgans as it was given.
    bases: int
    morgans: float

    def step(self, state: State) -> Step:
        return _Hotspots(state, self)

    def find(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the stretches, and their numbers of passes."""
        scale, bases = typical_scale(batch.prior), self.bases
        spans, lengths = find_hotspots(batch, _LEAST_CUTS / (self.cell * scale), _FLANK / scale)
        in_cell = self.cell * self.morgans / bases * scale
        per_round = min(_CUTS_PER_ROUND, _CELLS_PER_ROUND * in_cell) or np.inf
        factor = min(max(_SHORT / bases, 1), _MOST_FOR_SHORT)
        rounds = factor * np.minimum(lengths * scale / per_round, HOTSPOT_ROUNDS / _MOST_FOR_SHORT)
        passes = np.rint(rounds).astype(np.int64) * (len(self.mixture.passes) // HOTSPOT_ROUNDS)
        return spans[passes > 0].ravel(), passes[passes > 0]


class _Hotspots(TreeStep):
    def __init__(self, state: State, plan: Hotspots) -> None:
        super().__init__(state)
        self._plan = plan

    def run(self, key: int) -> None:
        batch, plan = self.state.batch(), self._plan
        ends, passes = plan.find(batch)
        self.update_stretches(batch, ends, plan.mixture, passes, derive_key(key, "hotspots"))
