"""The parameters that a chain has reached: its model, and the state of what is learned."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from arbores_ts._chain.keys import derive_key
from arbores_ts._chain.parameters.individual_errors import IndividualRates
from arbores_ts._chain.parameters.mask import MaskSampler, block_model
from arbores_ts._chain.parameters.recombination_map import MapSampler, held_sweeps
from arbores_ts._chain.parameters.size_history import SizeSampler, with_scales
from arbores_ts._chain.plan import Plan
from arbores_ts._core.data.sites import Sites, view_sites
from arbores_ts._core.density import path_totals
from arbores_ts._core.genealogy.path import Path
from arbores_ts._core.genealogy.splice import join_paths
from arbores_ts._core.model import Model
from arbores_ts._moves.parameters.cells import Background
from arbores_ts._parallel.team import Team
from arbores_ts._parallel.threads import Workers

#: The fields of a REGION that change, and their names in the checkpoint.
_REGION = {"deviates": "map_deviates", "heats": "map_heats"}


class Part(NamedTuple):
    """One rank's part of what is learned along the genome."""

    #: Of the cells of the map, and of those of the mask.
    factors: np.ndarray
    states: np.ndarray
    #: These are the same on all ranks.
    individuals: IndividualRates | None


class Parameters:
    """One rank's view of them. All but the properties and `model_on` are collective."""

    def __init__(self, plan: Plan, team: Team, workers: Workers) -> None:
        #: With the given rates: a block's own come from `model_on`.
        self.model = plan.model
        self._plan, self._team, self.gap_sites = plan, team, plan.gap_sites
        priors = plan.uncertainty.individuals if plan.uncertainty else None
        self.individuals = priors.start if priors else None
        self.sizes = plan.size_prior and SizeSampler(plan.size_prior, plan.model, team, workers)
        self.map, self.mask, self._held_sweeps = None, None, held_sweeps(plan.burn_in)
        if plan.cells or plan.mask:
            place = plan.layout.cuts(0.0)[plan.layout.shares(team.size)], plan.reaches(team.size)
            self.map = plan.cells and MapSampler(plan.cells, *place, team, workers)
            self.mask = plan.mask and MaskSampler(plan.mask, *place, team, workers)

    def model_on(self, piece: Path) -> Model:
        model = self.map.localise(self.model, piece) if self.map else self.model
        if self.mask:
            return self.mask.localise(model if self.map else block_model(model, piece), piece)
        return model

    @property
    def are_learned(self) -> bool:
        """Whether the size history, the map or the mask is."""
        return bool(self.sizes or self.map or self.mask)

    @property
    def scalars(self) -> dict[str, float]:
        names = self._plan.uncertainty.priors.means if self._plan.uncertainty else ()
        scalars = {name: getattr(self.model, name) for name in names}
        scalars |= {"false_variants": self.model.false_variants} if self.individuals else {}
        scalars |= {"size_roughness": self.sizes.roughness} if self.sizes else {}
        scalars |= self.map.scalars if self.map else {}
        return scalars | (self.mask.scalars if self.mask else {})

    @property
    def own_factors(self) -> np.ndarray:
        """Those of the cells of the map that this rank owns."""
        return self.map.own_factors.ravel() if self.map else np.empty(0)

    @property
    def own_part(self) -> Part:
        states = self.mask.own_states if self.mask else np.empty(0, np.int8)
        return Part(self.own_factors, states, self.individuals)

    def totals_of(self, piece: Path, sites: Sites, model: Model) -> tuple[float, ...]:
        """`path_totals`, with the hidden mutations of any gaps summed out."""
        own = view_sites(sites, piece.left, piece.right)
        prior, likelihood, *others = path_totals(piece, own, model)
        if self.gap_sites:
            likelihood += self.gap_sites.log_weights(piece, sites, model).sum()
        return prior, likelihood, *others

    def update(
        self,
        pieces: list[Path],
        path: Path | None,
        bounds: np.ndarray,
        sites: Sites,
        sweep: int,
        key: int,
    ) -> Path | None:
        """Draw them given this rank's blocks, which make up its path. Paths end at the `bounds`."""
        if self.mask:
            hidden = None
            if self.gap_sites:
                hidden = functools.partial(
                    self.gap_sites.log_weights, sites=sites, model=self.model
                )
            self.mask.run(pieces, self.model, bounds, derive_key(key, "mask"), hidden)
        if self._plan.cells and not self._plan.cells.prior.is_lognormal:
            pieces = self.shift_hotspots(pieces, sites, derive_key(key, "shifts"))
            path = join_paths(pieces) if pieces else None
        if self.map:
            self.map.run(pieces, self.model, derive_key(key, "map"), sweep < self._held_sweeps)
        if self.sizes:
            self.model = self.sizes.given_times(
                pieces, sites, self.model, self.model_on, derive_key(key, "times"), self.gap_sites
            )
            path, self.model = self.sizes.given_ages(
                pieces, path, self.model, derive_key(key, "ages")
            )
        return path

    def shift_hotspots(self, pieces: list[Path], sites: Sites, key: int) -> list[Path]:
        def log_density(part: Path) -> float:
            return sum(self.totals_of(part, sites, self.model_on(part))[:2])

        return self.map.shift(pieces, log_density, key) if self.map else pieces

    def state(self) -> dict[str, np.ndarray]:
        """On rank 0, all that `restore` needs."""
        state = {name: np.array(value) for name, value in self.scalars.items()}
        if self.individuals:
            state |= self.individuals._asdict()
        if self.sizes:
            state["size_scales"] = self.model.epochs["scale"].copy()
        if self.map and (parts := self._team.gather(self.map.regions)):
            for field, name in _REGION.items():
                state[name] = np.concatenate([part[field] for part in parts])
        if self._plan.mask and self.mask and (states := self._team.gather(self.mask.own_states)):
            state["uncalled"] = self._plan.mask.intervals(np.concatenate(states))
        return state

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """From rank 0's argument."""
        shares: dict[int, dict[str, Any]] = {}
        for rank in range(self._team.size if self._team.rank == 0 else 0):
            shares[rank] = dict(state)
            if self.map:
                shares[rank] |= {n: state[n][self.map.owned[rank]] for n in _REGION.values()}
        own = self._team.exchange(shares, [0])[0]
        rates: dict[str, Any] = {
            name: float(own[name]) for name in self.scalars if name in Model._fields
        }
        self.model = self._plan.model._replace(**rates)
        if self.individuals:
            self.individuals = IndividualRates._make(own[name] for name in IndividualRates._fields)
        if self.sizes and self._plan.size_prior:
            self.model = with_scales(self.model, self._plan.size_prior, own["size_scales"])
            self.sizes.roughness = float(own["size_roughness"])
        if self.map:
            sampled = [float(own[name]) for name in self.map.scalars]
            self.map.background = Background(*sampled, *self.map.background[len(sampled) :])
            for field, name in _REGION.items():
                self.map.regions[field] = own[name]
            self.map.share_factors()
        if self.mask:
            rate, length = float(own["uncalled_rate"]), float(own["uncalled_length"])
            self.mask.restore(own["uncalled"], rate, length)


def learned_arrays(plan: Plan, model: Model, parts: Sequence[Part]) -> dict[str, np.ndarray]:
    """What is saved with a draw, given the parts of all ranks."""
    arrays = parts[0].individuals.saved() if parts[0].individuals else {}
    factors, states = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
    if plan.mask:
        arrays["uncalled"] = plan.mask.intervals(states)
    if plan.size_prior:
        arrays |= {"size_times": plan.size_prior.ages, "size": model.epochs["scale"] / plan.ploidy}
    if plan.cells:
        positions, rates = plan.cells.rate_map(factors)
        arrays |= {"recombination_positions": positions, "recombination_rate": rates}
    return arrays
