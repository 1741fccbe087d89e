"""How finely a thread bridge looks. Any values are exact, and only trade time for mixing.

A *typical thread* is one over the lineages that are expected at its height, in coalescent units.
"""

from typing import NamedTuple

import numpy as np

from arbores_ts._moves.thread.bridge import GRAIN


class Scatter(NamedTuple):
    """Its density in time is flat up to the knee, then 1 / t up to the tail, and then 1 / t²."""

    #: For each factor e of time: points on a lineage, or candidates for a typical thread's cut.
    per_e_fold: float
    #: In typical threads.
    knee: float
    #: In coalescent units beyond the knee.
    tail: float


class Grain(NamedTuple):
    #: A window's length, in the cuts of a typical thread.
    window: float
    points: Scatter
    cuts: Scatter
    #: Half the atoms this many typical threads above the height are on offer.
    atoms: float
    #: Sites closer than this many mean spacings get more candidates between them.
    crowding: float = 1.0
    #: The share of the points that a branch gets if it leads to none of the thread's kin.
    focus: float = 1.0
    #: Whether it is only for lineages that have a choice of demes above the height.
    needs_choice: bool = False
    #: The routes that each point and atom draws, up to MOST_ROUTES. With several, a thread can
    #: change its demes and keep the places that fit the data.
    routes: int = 1

    def repeated(self, count: int = 1) -> np.ndarray:
        """As GRAIN records."""
        row = self.window, *self.points, *self.cuts, self.atoms, self.crowding, self.focus, 0.0
        return np.array([(*row, self.needs_choice, self.routes)] * count, GRAIN)
