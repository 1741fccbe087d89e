"""The step of a sweep that samples the haplotypes and the error rates, on all ranks at once.

A block may swap an individual's haplotypes at its right end. That relabels everything to its right,
which changes no density, so the blocks work alone and then take the parity of those before them.
"""

import functools
import operator
from typing import Any

import numpy as np

from arbores_ts._chain.gap_sites import block_sites
from arbores_ts._chain.keys import derive_key
from arbores_ts._chain.parameters.individual_errors import IndividualRates
from arbores_ts._chain.parameters.step import Parameters
from arbores_ts._chain.plan import Plan
from arbores_ts._chain.uncertainty import Uncertainty
from arbores_ts._core.data.calls import swap_haplotypes
from arbores_ts._core.data.sites import Sites, view_sites
from arbores_ts._core.genealogy.path import Path
from arbores_ts._core.genealogy.splice import rename_leaves
from arbores_ts._moves.haplotypes.counts import num_counts
from arbores_ts._moves.haplotypes.doubt import update_doubts
from arbores_ts._moves.haplotypes.first_phasing import phase_block
from arbores_ts._moves.haplotypes.recipe import doubt_period, first_phasing_effort
from arbores_ts._moves.haplotypes.update import HAPLOTYPE_MOVES, Update, update_haplotypes
from arbores_ts._parallel.team import Team
from arbores_ts._parallel.threads import Workers

#: In blocks. A rank has the sites of up to half a block on either side of its own.
_MARGIN = 0.25
#: A doubt is the mean of the looks so far, but the latest has at least this weight in it.
_LEAST_WEIGHT = 0.1


class HaplotypeSampler:
    """One rank's part in that step, for one chain."""

    def __init__(self, uncertainty: Uncertainty, sites: Sites, team: Team, workers: Workers):
        self._uncertainty, self._sites = uncertainty, sites
        self._team, self._workers = team, workers
        self._counts = np.zeros((len(HAPLOTYPE_MOVES), 2), np.int64)
        self._stated = sites.table["prior"].copy()

    @property
    def counts(self) -> dict[str, tuple[int, int]]:
        return {
            name: (a, b)
            for name, (a, b) in zip(HAPLOTYPE_MOVES, self._counts.tolist(), strict=True)
        }

    def start(self, plan: Plan, key: int) -> None:
        """Collective. Phase the wide blocks of the starting state, each with a margin."""
        starts, effort = plan.wide_blocks(), first_phasing_effort(plan.num_haplotypes)
        firsts, rank = starts.searchsorted(plan.layout.shares(self._team.size)), self._team.rank
        lows, cuts, highs = (plan.layout.cuts(shift)[starts] for shift in (-_MARGIN, 0.0, _MARGIN))
        mine = range(firsts[rank], firsts[rank + 1])
        views = {i: view_sites(self._sites, cuts[i], cuts[i + 1]) for i in mine}

        def phase(i: int) -> np.ndarray:
            wider = view_sites(self._sites, lows[i], highs[i + 1])
            first = int(wider.table["position"].searchsorted(cuts[i]))
            return phase_block(wider, views[i], first, plan.model, effort, key)

        swaps = self._swaps_before(self._workers.map(phase, mine))
        for view, swapped in zip(views.values(), swaps, strict=True):
            swap_haplotypes(view, swapped)

    def adapt(self, pieces: list[Path], parameters: Parameters, sweep: int) -> None:
        """In the burn-in, find where the phase is in doubt. After the first sweep, by turns."""
        haplotypes = self._sites.haplotypes
        period = doubt_period(len(haplotypes))
        looks, turn = np.divmod(sweep + haplotypes["individual"] % period, period)
        weights = np.maximum(1 / (looks + 1), _LEAST_WEIGHT) * ((turn == 0) | (sweep == 0))

        def update(i: int) -> None:
            sites = view_sites(self._sites, pieces[i].left, pieces[i].right)
            update_doubts(sites, parameters.model_on(pieces[i]), weights)

        if weights[haplotypes["unphased"] > 0].any():
            self._workers.map(update, range(len(pieces)))

    def run(self, pieces: list[Path], parameters: Parameters, key: int) -> list[Path]:
        """Collective. Returns this rank's blocks, and gives the model its new rates."""
        mixture, models = self._uncertainty.mixture, list(map(parameters.model_on, pieces))
        views = [view_sites(self._sites, piece.left, piece.right) for piece in pieces]

        def move(i: int) -> Update:
            with block_sites(parameters.gap_sites, pieces[i], self._sites, models[i], key) as sites:
                return update_haplotypes(pieces[i], sites, models[i], mixture, key)

        updates = self._workers.map(move, range(len(views)))
        swaps, pieces = self._swaps_before([update.swapped for update in updates]), []
        for view, update, swapped in zip(views, updates, swaps, strict=True):
            self._counts += update.counts
            swap_haplotypes(view, swapped)
            labels = np.where(swapped, view.haplotypes["partner"], np.arange(len(swapped)))
            pieces.append(rename_leaves(update.path, labels) if swapped.any() else update.path)
        if self._uncertainty.priors.means:
            errors = [update.errors for update in updates]
            rates, parameters.individuals = self._draw_rates(errors, parameters, key)
            parameters.model = parameters.model._replace(**rates)
            self.weigh(parameters)
        return pieces

    def weigh(self, parameters: Parameters) -> None:
        """Give the sites the rates that the individuals have reached, if each has its own."""
        if (priors := self._uncertainty.individuals) and parameters.individuals:
            priors.weigh(parameters.individuals, parameters.model, self._sites, self._stated)

    def _swaps_before(self, swaps: list[np.ndarray]) -> np.ndarray:
        """Collective. For each of this rank's blocks, the parity of all blocks to its left."""
        parities = np.bitwise_xor.accumulate([np.zeros(len(self._sites.haplotypes), bool), *swaps])
        own = int.from_bytes(np.packbits(parities[-1]).tobytes())
        earlier = functools.reduce(operator.xor, self._team.allgather(own)[: self._team.rank], 0)
        bits = np.frombuffer(earlier.to_bytes((parities.shape[1] + 7) // 8), np.uint8)
        return parities[:-1] ^ np.unpackbits(bits, count=parities.shape[1]).astype(bool)

    def _draw_rates(
        self, errors: list[np.ndarray], parameters: Parameters, key: int
    ) -> tuple[dict[str, Any], IndividualRates | None]:
        """Collective. One rank draws for all, as processors round differently."""
        rows = num_counts(len(self._sites.haplotypes), parameters.individuals is not None)
        total, drawn = self._team.add_up(sum(errors, np.zeros((rows, 2), np.int64))), None
        if self._team.rank == 0:
            uncalled, own = parameters.mask.bases if parameters.mask else 0, parameters.individuals
            rates = self._uncertainty.priors.draw(total, derive_key(key, "rates"), uncalled)
            if (priors := self._uncertainty.individuals) and own:
                own = priors.draw(own, total, uncalled, derive_key(key, "individuals"))
                rates |= priors.scalars(own)
            drawn = rates, own
        return self._team.broadcast(drawn)
