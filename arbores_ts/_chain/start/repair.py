"""Bring a starting state to explain each site with one mutation. This is no MCMC move."""

from bisect import bisect_left

from arbores_ts._chain.keys import derive_key
from arbores_ts._chain.plan import START_RECURRENCE, Plan
from arbores_ts._chain.start.long_nodes import choose_parting, part_nodes
from arbores_ts._chain.state import State
from arbores_ts._chain.steps.trees import TreeStep
from arbores_ts._core.data.feasibility import REMEDY
from arbores_ts._core.density import first_misfits
from arbores_ts._core.genealogy.paths import listed
from arbores_ts._core.model import Model, with_errors
from arbores_ts._errors import InputError
from arbores_ts._moves.mixture import Mixture
from arbores_ts._moves.recipe import repair_mixture

#: Attempts in a row that may fail to repair a site before the data are refused.
_PATIENCE = 200


def misfits(state: State) -> list[int]:
    """Collective. For each block that has one, the first site that its trees cannot explain."""
    mine = first_misfits(state.batch(model=state.model)).tolist()
    return [site for sites in state.team.allgather(mine) for site in sites if site >= 0]


class _Repair(TreeStep):
    """Moves under a lenient model, on the blocks with a site that the exact one cannot fit."""

    def __init__(self, state: State, lenient: Model, mixture: Mixture) -> None:
        super().__init__(state)
        self._lenient, self._mixture = lenient, mixture

    def run(self, key: int) -> None:
        state, mixture = self.state, self._mixture
        passes = (first_misfits(state.batch(model=state.model)) >= 0) * len(mixture.passes)
        batch = state.batch(model=self._lenient)
        state.blocks, _ = self.update(batch, mixture, passes, self.efforts(), key)
        state.check(model=self._lenient)


def _part_long_nodes(state: State, sites: list[int]) -> None:
    mine = [
        choose_parting(piece, state.sites, state.model, site)
        for piece in listed(state.blocks)
        for site in sites[bisect_left(sites, piece.left) : bisect_left(sites, piece.right)]
    ]
    state.path = part_nodes(state.path, list(filter(None, mine)), state.model, state.team)


def repair(plan: Plan, state: State) -> None:
    """Collective. Make second mutations ever dearer, until no site needs one."""
    attempt, stalled, known = 0, 0, set[int]()
    while sites := misfits(state):
        stalled = stalled + 1 if known.issuperset(sites) else 0
        known.update(sites)
        if stalled > _PATIENCE:
            raise InputError(
                f"found no genealogy on which the site at {sites[0]} mutates only once, with "
                f"at most one recombination between adjacent bases: {REMEDY}"
            )
        if stalled % 3 == 2:
            _part_long_nodes(state, sites)
        lenient = with_errors(plan.start_model, recurrence=START_RECURRENCE ** (1 + attempt % 3))
        state.recut(state.shift_in(-1 - attempt))
        step = _Repair(state, lenient, repair_mixture(plan.num_haplotypes, stalled))
        step.run(derive_key(state.key, attempt, "repair"))
        attempt += 1
    state.recut(0.0)
