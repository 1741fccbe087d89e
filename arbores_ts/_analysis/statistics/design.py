"""What the statistics of `summarise` share: a draw, and the windows and groups to measure it in."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import tskit

from arbores_ts._analysis import learned, samples, uncalled
from arbores_ts._analysis.draws import _Draw
from arbores_ts._analysis.observed import Observed
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.statistics.sample_sets import EVERYONE
from arbores_ts._analysis.time_units import TimeUnits
from arbores_ts._errors import InputError

#: Generations. In people it takes in the last few tens of thousands of years.
_IBD_TIME = 1000


class Draw:
    """The parts of a draw that several statistics share, each read when first needed."""

    def __init__(self, saved: _Draw, index: int, posterior: Posterior, observed: Observed) -> None:
        #: Its place among all the draws of the posterior.
        self.index = index
        self.saved, self._posterior, self._observed = saved, posterior, observed

    @cached_property
    def ts(self) -> tskit.TreeSequence:
        return self.saved.read()

    @cached_property
    def parameters(self) -> learned.Parameters:
        return learned.of_draw(self._posterior, self.saved)

    @cached_property
    def arrays(self) -> Mapping[str, np.ndarray]:
        """Its learned parameters that are more than one number."""
        return self.saved.read_parameters()

    @property
    def mutation(self) -> learned.RateMap:
        return uncalled.mutation_map(self._posterior, self.saved)

    @cached_property
    def squeezed(self) -> tskit.TreeSequence:
        """Its trees over the observed bases."""
        return self._observed.squeeze(self.ts)

    def within(self, observed: Observed) -> "Draw":
        narrow = Draw(self.saved, self.index, self._posterior, observed)
        narrow.ts = self.ts
        return narrow


class Pool(NamedTuple):
    """How a statistic is taken over all the parts of a genome."""

    #: The columns that tell its values apart.
    labels: Mapping[str, Any]
    #: What adds up over the parts, from a part's draw and its values.
    totals: Callable[[Draw, np.ndarray], np.ndarray]
    #: The values, from those sums and the number of observed bases.
    finish: Callable[[np.ndarray, int], np.ndarray] = np.divide


class Statistic(NamedTuple):
    #: A draw's values, flat, and NaN where the statistic is not defined in that draw.
    measure: Callable[[Draw], np.ndarray]
    #: The table's columns that say what each value is. Ask after measuring every draw.
    labels: Callable[[], Mapping[str, Any]]
    #: Whether to leave out the values that no draw defines.
    sparse: bool = False
    pool: Pool | None = None
    #: If it is set, the second half of the values goes into the rows' columns of this name.
    beside: str = ""


@dataclass(frozen=True)
class Choices:
    """The keywords of `summarise` that say what to measure."""

    window_size: int | None = None
    pairs: samples.Pairs = "individuals"
    time_windows: Sequence[float] | None = None
    variants: Any = None
    generation_time: float | None = None
    ibd_time: float | None = None
    ibd_length: float = 0


class Design:
    """The windows, groups and time windows that every draw is measured with."""

    def __init__(self, posterior: Posterior, observed: Observed, choices: Choices) -> None:
        self.first = first = posterior[0]
        self._place(posterior, observed, observed.windows(choices.window_size))
        self.pairs = samples.choose_pairs(first, choices.pairs)
        self.variants = choices.variants
        #: Of all the sites, one in so many is dated.
        self.stride = 1
        #: Whether the ages at a sweep peak are marked, which takes a scan.
        self.marks_peaks = True
        #: The statistics that have given their warning. Its copies for other parts share this.
        self.warned: set[str] = set()
        self.units = TimeUnits.of(choices.generation_time)
        #: In generations, as is `ibd_time`.
        self.times = _time_windows(first, choices.time_windows, self.units) / self.units.scale
        given = choices.ibd_time
        self.ibd_time = _IBD_TIME if given is None else given / self.units.scale
        self.ibd_length = choices.ibd_length
        if not (self.ibd_time > 0 and self.ibd_length >= 0):
            raise InputError("the time for IBD must be over 0, and the length 0 or more")
        found = _distinct(samples.populations(first))
        self.populations = [group for group in found if len(group[1]) < first.num_samples]
        #: The sets that have a pair within them.
        self.groups = [(EVERYONE, first.samples())]
        self.groups += [group for group in self.populations if len(group[1]) > 1]

    def _place(self, posterior: Posterior, observed: Observed, windows: np.ndarray) -> None:
        self.posterior, self.observed, self.windows = posterior, observed, windows
        self.bases = np.diff(observed.count(windows))
        #: The windows that hold an observed base, in the coordinates of `Draw.squeezed`.
        self.squeezed_windows = np.unique(observed.count(windows))

    def moved(self, part: Posterior, observed: Observed, windows: np.ndarray) -> "Design":
        """With the same groups and times, for another stretch of the genome."""
        other = copy.copy(self)
        other._place(part, observed, windows)
        return other

    def draws(self) -> Iterator[Draw]:
        for index, saved in enumerate(self.posterior._draws):
            yield Draw(saved, index, self.posterior, self.observed)

    def overall(
        self, measure: Callable[[Draw], np.ndarray], labels: Mapping[str, Any], *pooling: Any
    ) -> Statistic:
        """A statistic without windows. `pooling` is as for `windowed`."""
        columns, bases = span_columns(self.observed) | dict(labels), self.observed.bases
        pool = Pool(labels, *pooling or [lambda _, values: values * bases])
        return Statistic(measure, lambda: columns, pool=pool)

    def windowed(
        self,
        measure: Callable[[Draw], np.ndarray],
        groups: Sequence[tuple[str, ...]],
        *pooling: Any,
    ) -> Statistic:
        """Lay out a statistic that `measure` gives by observed window and by group.

        Unless it is a mean over bases, `pooling` has the `totals` and the `finish` of its `Pool`.
        """

        def totals(_: Draw, values: np.ndarray) -> np.ndarray:
            used = self.bases > 0
            return values.reshape(len(groups), -1)[:, used] @ self.bases[used]

        def padded(draw: Draw) -> np.ndarray:
            values = np.full((len(groups), len(self.bases)), np.nan)
            with np.errstate(divide="ignore", invalid="ignore"):
                values[:, self.bases > 0] = measure(draw).reshape(-1, len(groups)).T
            return values.ravel()

        return Statistic(
            padded,
            lambda: {
                "left": np.tile(self.windows[:-1], len(groups)),
                "right": np.tile(self.windows[1:], len(groups)),
                "observed_bases": np.tile(self.bases, len(groups)),
                **group_columns(groups, len(self.bases)),
            },
            pool=Pool(group_columns(groups), *pooling or [totals]),
        )


def span_columns(observed: Observed) -> dict[str, int]:
    return {"left": observed.left, "right": observed.right, "observed_bases": observed.bases}


def group_columns(groups: Sequence[tuple[str, ...]], repeats: int = 1) -> dict[str, np.ndarray]:
    names = np.repeat(np.array(groups, dtype=object), repeats, axis=0)
    return {f"group_{k + 1}": column for k, column in enumerate(names.T)}


def _distinct(groups: Sequence[tuple[str, np.ndarray]]) -> list[tuple[str, np.ndarray]]:
    """The populations, under names that neither everyone nor another population has."""
    given, named = {name for name, _ in groups}, dict[str, np.ndarray]()
    for name, members in groups:
        if name == EVERYONE or name in named:
            name += " (population)"
            while name in given or name in named:
                name += "'"
        named[name] = members
    return list(named.items())


def _time_windows(
    first: tskit.TreeSequence, given: Sequence[float] | None, units: TimeUnits
) -> np.ndarray:
    """Boundaries from 0 to infinity; by default 1, 2, 5, 10, ... where the nodes are."""
    if given is None:
        ages = first.nodes_time[np.unique(first.edges_parent)] * units.scale
        young, old = np.quantile(ages, [0.01, 0.99])
        powers = range(int(np.floor(np.log10(young))), int(np.floor(np.log10(old))) + 1)
        times = np.array([float(f"{step}e{power}") for power in powers for step in (1, 2, 5)])
        times = times[(young <= times) & (times <= old)]
    else:
        try:
            times = np.array(given, dtype=float, ndmin=1)
        except (ValueError, TypeError):
            times = np.array([np.nan])
        if times.ndim != 1 or not (np.all(times >= 0) and np.all(times[1:] > times[:-1])):
            raise InputError(
                f"the time windows must be increasing numbers of {units.name}, "
                "such as 1000,10000,100000"
            )
    return np.unique(np.concatenate([[0], times, [np.inf]]))
