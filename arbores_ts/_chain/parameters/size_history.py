"""The step of a sweep that samples the size history, on all ranks at once.

Rank 0 draws for all, as processors round differently.
"""

import math
from collections.abc import Callable

import numpy as np

from arbores_ts._chain.gap_sites import GapSites, block_sites
from arbores_ts._chain.keys import derive_key
from arbores_ts._chain.layout import typical_scale
from arbores_ts._core.data.sites import Sites
from arbores_ts._core.genealogy.path import EVENT, Path
from arbores_ts._core.model import Model, times_of, with_epochs
from arbores_ts._moves.parameters.sizes import (
    RUNGS,
    Ladders,
    SizePrior,
    draw_given_ages,
    draw_given_times,
)
from arbores_ts._moves.parameters.time_sums import (
    COUNT,
    INTEGRAL,
    UNIT,
    join_sums,
    keep_ages,
    mark_sums,
)
from arbores_ts._parallel.team import Team
from arbores_ts._parallel.threads import Workers
from arbores_ts._problem import Epochs

#: Epochs start at these multiples of the powers of ten, so runs on other contigs share them.
_STARTS = (100, 147, 215, 316, 464, 681)
_LOG_STEP = math.log(10) / len(_STARTS)


def size_prior(model: Model, haplotypes: int) -> SizePrior:
    """On a grid over the times at which lineages join, and centred on the model's own history."""
    scale = typical_scale(model)
    youngest, oldest = scale / min(max(4 * haplotypes, 100), 2000), 32 * scale
    oldest += model.ancient["age"].max(initial=0.0)
    powers = range(math.floor(math.log10(youngest)), math.ceil(math.log10(oldest)) + 1)
    starts = np.array([float(f"{start}e{power - 2}") for power in powers for start in _STARTS])
    ages = np.array([0.0, *starts[(youngest <= starts) & (starts <= oldest)]])
    ends = np.append(ages, 2 * ages[-1])
    with np.errstate(divide="ignore"):
        centres = np.diff(ends) / np.diff(times_of(model.epochs, ends))
    return SizePrior(ages, np.clip(centres, scale / 1e4, scale * 1e4))


def with_scales(model: Model, prior: SizePrior, scales: np.ndarray) -> Model:
    return with_epochs(model, Epochs(prior.ages, scales, np.zeros(len(scales))))


class SizeSampler:
    """One rank's part in that step, for one chain. The scales themselves are the model's."""

    def __init__(self, prior: SizePrior, given: Model, team: Team, workers: Workers) -> None:
        self._prior, self._team, self._workers = prior, team, workers
        self.roughness = prior.mean_roughness
        self._scale = typical_scale(given)
        #: About the cuts and mutations of an epoch, whatever the state.
        self._marks = 2 * _LOG_STEP * self._scale * float(given.rates["exposure"][-1])
        # An ancient leaf must keep both its time and its age, and so must the ends of its epoch.
        epochs = prior.ages.searchsorted(given.ancient["age"], "right") - 1
        self._is_held = np.isin(np.arange(len(prior.ages)), [0, *epochs, *(epochs + 1)])

    def given_times(
        self,
        pieces: list[Path],
        sites: Sites,
        model: Model,
        model_on: Callable[[Path], Model],
        key: int,
        gap_sites: GapSites | None = None,
    ) -> Model:
        """Collective. The path stays as it is, and so its ages change."""
        if self._is_held.all():
            return model
        times, rungs = self._team.broadcast(self._ladders(model, key))
        knots, places = np.unique(times, return_inverse=True)

        def add_up(i: int) -> np.ndarray:
            with block_sites(gap_sites, pieces[i], sites, local := model_on(pieces[i]), key) as own:
                return mark_sums(pieces[i], own, local, knots, self._scale, key)

        sums, scales = self._total(add_up, len(pieces), len(knots)), None
        if self._team.rank == 0:
            under = (np.cumsum(sums, axis=1) - sums)[:, places.reshape(times.shape)]
            ladders = Ladders(times, under[COUNT] * 1.0, under[INTEGRAL] / (UNIT * self._scale))
            state = self._prior, model.epochs["scale"].copy(), self.roughness
            scales = draw_given_times(*state, ladders, rungs, derive_key(key, "draw"))
        return with_scales(model, self._prior, self._team.broadcast(scales))

    def given_ages(
        self, pieces: list[Path], path: Path | None, model: Model, key: int
    ) -> tuple[Path | None, Model]:
        """Collective. `path` is the pieces joined, and comes back with its ages as they were."""
        knots, drawn = model.epochs["time"].copy(), None
        sums = self._total(lambda i: join_sums(pieces[i], model, knots), len(pieces), len(knots))
        if self._team.rank == 0:
            state = self._prior, model.epochs["scale"].copy(), self.roughness
            drawn = draw_given_ages(*state, sums[COUNT] * 1.0, sums[INTEGRAL] / UNIT, key)
        scales, self.roughness = self._team.broadcast(drawn)
        new = with_scales(model, self._prior, scales)
        if path is not None:
            events = np.frombuffer(bytearray(path.events.tobytes()), EVENT)
            for field in ("cut", "time"):
                events[field] = keep_ages(events[field].copy(), model.epochs, new.epochs)
            path = path._replace(
                times=keep_ages(path.times, model.epochs, new.epochs), events=events
            )
        return path, new

    def _ladders(self, model: Model, key: int) -> tuple[np.ndarray, np.ndarray]:
        """The times on offer for each epoch's start, and its own rung. Any spacing is exact."""
        rng = np.random.default_rng(derive_key(key, "ladders") % 2**64)
        spacing = 0.2 * 8 ** rng.random() * _LOG_STEP / math.sqrt(2 * self._marks + 25)
        rungs = rng.integers(RUNGS, size=len(model.epochs))
        steps = np.arange(RUNGS) - rungs[:, None]
        steps[self._is_held] = 0
        return model.epochs["time"][:, None] * np.exp(spacing * steps), rungs

    def _total(self, sums: Callable[[int], np.ndarray], blocks: int, slices: int) -> np.ndarray:
        own = sum(self._workers.map(sums, range(blocks)), np.zeros((2, slices), np.int64))
        return self._team.add_up(own)
