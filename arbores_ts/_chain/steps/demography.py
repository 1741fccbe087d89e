"""The step that samples the parameters of a demography.

Rank 0 draws them and makes the tables for all, as processors round differently.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from arbores_ts._chain.gap_sites import gap_sites_in
from arbores_ts._chain.keys import derive_key
from arbores_ts._chain.state import State
from arbores_ts._chain.step import Arrays, Step, StepPlan
from arbores_ts._core.batch import Batch
from arbores_ts._core.genealogy.paths import Paths, concatenate, copy_paths
from arbores_ts._core.prior.deme_tables import Frame, deme_tables
from arbores_ts._core.prior.demes import Demes
from arbores_ts._core.prior.family import demography_at, log_prior_of
from arbores_ts._core.prior.sizes import typical_scale
from arbores_ts._moves.parameters.deme_sums import GROWTH_MOMENTS, deme_sums, shaped, warp_paths
from arbores_ts._moves.parameters.demography import cells_of, draw_parameters, exchange_times
from arbores_ts._moves.parameters.knots import extended_paths, log_priors
from arbores_ts._moves.parameters.time_sums import UNIT
from arbores_ts._problem import PARAMETER, RATE, TIME, Family

#: A warp also bends at times of its own, which are drawn anew for each. These are their medians in
#: coalescent units, and the sd of their logs.
_BENDS, _BEND_SD = 2.0 ** np.arange(-5, 3), 0.5
#: Each time that is no knot gets so many more from its own prior, and may take one's place.
_COPIES = 3
#: The least and the most by which a time moves among fixed trees, in its log.
_LEAST_SLIDE, _MOST_SLIDE = 1e-4, 0.3
_WARPS = 2
#: Rates of migration stay for half of the burn-in, and at most so many sweeps. Otherwise they would
#: take up the start's errors, and a wrong guess at a split.
_EARLY = 100


@dataclass(frozen=True)
class LearnedDemes(StepPlan):
    family: Family
    frame: Frame

    @property
    def learned(self) -> list[str]:
        return ["demography"]

    def step(self, state: State) -> Step:
        return DemographyStep(state, self)


class DemographyStep(Step):
    name = "demography"
    moves = ("time among fixed trees",)

    def __init__(self, state: State, plan: LearnedDemes) -> None:
        super().__init__(state)
        family, self._frame = plan.family._replace(names=None), plan.frame
        self._family, self._names = family, plan.family.names or ()
        self.values = family.parameters["centre"].copy()
        bends = [(TIME, time, _BEND_SD, -1, -1) for time in _BENDS * typical_scale(state.prior)]
        loose, self._sliding = _free_times(family)
        copied = np.repeat(loose, _COPIES)
        self._bends = np.append(family.parameters[copied], np.array(bends, PARAMETER))
        self._pairs = np.column_stack([copied, len(self.values) + np.arange(len(copied))])
        self._bent = family._replace(parameters=np.append(family.parameters, self._bends))
        self._early = self._bent._replace(parameters=self._bent.parameters.copy())
        self._early.parameters["sd"][self._early.parameters["kind"] == RATE] = 0
        self._powers = GROWTH_MOMENTS if np.any(family.epochs[:, 3] != family.epochs[:, 4]) else 1

    def run(self, key: int) -> None:
        for turn in range(_WARPS):
            self.warp(derive_key(key, "warp", turn))
        if len(self._sliding):
            self.slide(derive_key(key, "slide"))

    def scalars(self) -> dict[str, float]:
        return {name: x for name, x in zip(self._names, self.values.tolist(), strict=True) if name}

    def shared(self) -> Arrays:
        return {"values": self.values}

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.take(arrays["values"])

    def take(self, values: np.ndarray) -> None:
        """Collective. The path must fit them."""
        tables = self._tables(values) if self.state.team.rank == 0 else None
        self._take(values, self.state.team.broadcast(tables), self.state.blocks)

    def warp(self, key: int) -> None:
        """Collective. All parameters move, and the path's times follow theirs."""
        state, team, rng = self.state, self.state.team, np.random.default_rng(key % 2**64)
        parents = self._bends["parent"]
        bends = self._bends["centre"] * rng.lognormal(0, self._bends["sd"])
        follows = parents[parents >= 0]
        bends[parents >= 0] *= self.values[follows] / self._family.parameters["centre"][follows]
        values = np.append(self.values, team.broadcast(bends))
        cells, (slices, demes) = cells_of(self._bent, values), self._frame.occupied.shape

        tables = state.prior.demes
        assert tables

        def add_up(batch: Batch, _: slice) -> np.ndarray:
            with gap_sites_in(state.gap_sites, batch, key) as whole:
                return deme_sums(whole, tables, cells.ends, demes, self._powers, key)

        total, drawn = team.add_up(np.sum(state.map(add_up, state.batch()), axis=0)), None
        if team.rank == 0:
            sums = shaped(total / UNIT, len(cells.ends), demes, slices)
            family = self._early if state.sweeps < min(state.burn_in / 2, _EARLY) else self._bent
            exchange_times(family, cells, sums, values, self._pairs, derive_key(key, "exchange"))
            values = draw_parameters(family, cells, sums, values, derive_key(key, "draw"))
            drawn = values, self._tables(values)
        values, new = team.broadcast(drawn)
        blocks = copy_paths(state.blocks)
        warp_paths(blocks, cells.ends, cells_of(self._bent, values).ends)
        self._take(values[: len(self.values)], new, blocks)

    def slide(self, key: int) -> None:
        """Collective. One knot moves, and may pass a time that is held, while the trees stay."""
        state, team, rng = self.state, self.state.team, np.random.default_rng(key % 2**64)
        values, proposal, gain = self.values.copy(), None, 0.0
        if team.rank == 0:
            step = rng.normal() * _LEAST_SLIDE * (_MOST_SLIDE / _LEAST_SLIDE) ** rng.random()
            values[rng.choice(self._sliding)] *= math.exp(step)
            gain = log_prior_of(self._family, values) - log_prior_of(self._family, self.values)
            gain, self.counts[0, 0] = gain + step, self.counts[0, 0] + 1
            proposal = (values, self._tables(values)) if gain > -np.inf else None
        if (proposal := team.broadcast(proposal)) is None:
            return
        values, tables = proposal
        assert state.prior.demes
        homes = state.prior.demes.homes

        def weigh(batch: Batch, _: slice) -> tuple[Paths, np.ndarray]:
            batch = batch._replace(site_rows=np.zeros_like(batch.site_rows))
            paths, prior = extended_paths(batch, homes), batch.prior._replace(demes=tables)
            moved = batch._replace(paths=_in_slices(paths, tables), prior=prior)
            return paths, log_priors(moved, tables.homes) - log_priors(batch, homes)

        paths, changes = zip(*state.map(weigh, state.batch()), strict=True)
        misfits, change = team.add_up(np.sum(changes, axis=0))
        if team.broadcast(not misfits and gain + change / UNIT > -rng.exponential()):
            self.counts[0, 1] += team.rank == 0
            self._take(values, tables, concatenate(paths))

    def _tables(self, values: np.ndarray) -> Demes:
        return deme_tables(self._frame, demography_at(self._family, values))

    def _take(self, values: np.ndarray, tables: Demes, blocks: Paths) -> None:
        self.values, self.state.prior = values, self.state.prior._replace(demes=tables)
        self.state.blocks = _in_slices(blocks, tables)


def _in_slices(paths: Paths, tables: Demes) -> Paths:
    return paths._replace(routes=paths.routes and paths.routes._replace(slices=tables.slices))


def _free_times(family: Family) -> tuple[np.ndarray, np.ndarray]:
    """Those that are no knots; and the knots, if there is a held time that no warp lets pass."""
    own = family.parameters
    is_time, is_free = own["kind"] == TIME, own["sd"] > 0
    is_knot = np.isin(np.arange(len(own)), family.knots)
    is_loose = is_time & is_free & ~is_knot & (own["upper"] < 0)
    must_slide = np.any(is_time & ~is_knot & ~is_loose)
    return np.flatnonzero(is_loose), np.flatnonzero(is_knot & is_free & must_slide)
