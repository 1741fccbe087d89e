"""The statistics of `summarise`: for each, how to measure a draw and what its values mean."""

import itertools
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import tskit

from arbores_ts._analysis import learned, samples
from arbores_ts._analysis.observed import Observed
from arbores_ts._analysis.posterior import SCALARS, Posterior, _Draw
from arbores_ts._analysis.statistics.coalescence import pair_rates
from arbores_ts._errors import InputError, InputWarning

EVERYONE = "all"


class Draw:
    """The parts of a draw that several statistics share, each read when first needed."""

    def __init__(self, saved: _Draw, index: int, posterior: Posterior, observed: Observed) -> None:
        #: Its place among all the draws of the posterior.
        self.index = index
        self._saved, self._posterior, self._observed = saved, posterior, observed

    @cached_property
    def ts(self) -> tskit.TreeSequence:
        return self._saved.read()

    @cached_property
    def parameters(self) -> learned.Parameters:
        return learned.of_draw(self._posterior, self._saved)

    @cached_property
    def squeezed(self) -> tskit.TreeSequence:
        """Its trees over the observed bases."""
        return self._observed.squeeze(self.ts)


class Statistic(NamedTuple):
    #: A draw's values, flat, and NaN where the statistic is not defined in that draw.
    measure: Callable[[Draw], np.ndarray]
    #: The table's columns that say what each value is. Ask after measuring every draw.
    labels: Callable[[], Mapping[str, Any]]
    #: Whether to leave out the values that no draw defines.
    sparse: bool = False


class Design:
    """The windows, groups and time windows that every draw is measured with."""

    def __init__(
        self,
        posterior: Posterior,
        observed: Observed,
        window_size: int | None,
        pairs: samples.Pairs,
        time_windows: Sequence[float] | None,
    ) -> None:
        self.posterior = posterior
        self.first = first = posterior[0]
        self.observed = observed
        self.windows = observed.windows(window_size)
        self.bases = np.diff(observed.count(self.windows))
        #: The windows that hold an observed base, in the coordinates of `Draw.squeezed`.
        self.squeezed_windows = np.unique(observed.count(self.windows))
        self.pairs = samples.choose_pairs(first, pairs)
        self.times = _time_windows(first, time_windows)
        found = samples.populations(first)
        self.populations = [group for group in found if len(group[1]) < first.num_samples]
        #: The sets that have a pair within them.
        self.groups = [(EVERYONE, first.samples())]
        self.groups += [group for group in self.populations if len(group[1]) > 1]

    @property
    def whole_span(self) -> dict[str, int]:
        observed = self.observed
        return {"left": observed.left, "right": observed.right, "observed_bases": observed.bases}

    def windowed(
        self, measure: Callable[[Draw], np.ndarray], groups: Sequence[tuple[str, str]]
    ) -> Statistic:
        """Lay out a statistic that `measure` gives by observed window and by group."""

        def padded(draw: Draw) -> np.ndarray:
            values = np.full((len(groups), len(self.bases)), np.nan)
            values[:, self.bases > 0] = measure(draw).reshape(-1, len(groups)).T
            return values.ravel()

        return Statistic(
            padded,
            lambda: {
                "left": np.tile(self.windows[:-1], len(groups)),
                "right": np.tile(self.windows[1:], len(groups)),
                "observed_bases": np.tile(self.bases, len(groups)),
                **_group_columns(groups, len(self.bases)),
            },
        )


def diversity(design: Design) -> Statistic:
    sets = [members for _, members in design.groups]
    return design.windowed(
        lambda draw: draw.squeezed.diversity(sets, windows=design.squeezed_windows, mode="branch"),
        [(name, "") for name, _ in design.groups],
    )


def tmrca(design: Design) -> Statistic:
    def measure(draw: Draw) -> np.ndarray:
        ts, windows = draw.squeezed, design.squeezed_windows
        roots = [tree.root for tree in ts.trees()]
        breakpoints = ts.breakpoints(as_array=True)
        area = np.concatenate([[0], np.cumsum(ts.nodes_time[roots] * np.diff(breakpoints))])
        return np.diff(np.interp(windows, breakpoints, area)) / np.diff(windows)

    return design.windowed(measure, [(EVERYONE, "")])


def pair_tmrca(design: Design) -> Statistic:
    """For two individuals, the mean over their pairs of haplotypes."""
    _warn_of_labels(design)
    members = sorted({member.nodes for pair in design.pairs for member in pair})
    sets, number = list(map(list, members)), {nodes: k for k, nodes in enumerate(members)}
    indexes = np.array([(number[a.nodes], number[b.nodes]) for a, b in design.pairs])
    options: dict[str, Any] = {"windows": design.squeezed_windows, "mode": "branch"}
    # The path between two haplotypes starts at their own ages.
    start = np.array([design.first.nodes_time[nodes].mean() for nodes in sets])[indexes].mean(1)

    def measure(draw: Draw) -> np.ndarray:
        if len(indexes) > len(sets):  # the whole matrix is then the cheaper
            matrix = draw.squeezed.divergence_matrix(sets, **options)
            return matrix[:, indexes[:, 0], indexes[:, 1]] / 2 + start
        return draw.squeezed.divergence(sets, indexes.tolist(), **options) / 2 + start

    return design.windowed(measure, [(a.name, b.name) for a, b in design.pairs])


def divergence(design: Design) -> Statistic | None:
    return _between(design, design.populations, tskit.TreeSequence.divergence)


def fst(design: Design) -> Statistic | None:
    return _between(design, design.groups[1:], tskit.TreeSequence.Fst)


def recombination_density(design: Design) -> Statistic:
    def measure(draw: Draw) -> np.ndarray:
        observed, used = design.observed, design.bases > 0
        starts = np.ceil(draw.ts.breakpoints(as_array=True))
        starts = starts[(starts > observed.left) & observed.includes(starts)]
        return np.diff(np.searchsorted(starts, design.windows))[used] / design.bases[used]

    return design.windowed(measure, [(EVERYONE, "")])


def allele_age(design: Design) -> Statistic:
    """Two values for each site, one for each allele; a draw defines that of its derived allele.

    The derived allele is the one that the root lacks, and its age is that of the oldest
    mutation within the tree. Which allele it is can change from draw to draw, and a draw in
    which the site does not vary defines neither.
    """
    positions = design.first.sites_position
    reference = design.first.sites_ancestral_state
    alleles = np.stack([reference, reference], axis=1)

    def measure(draw: Draw) -> np.ndarray:
        ts = draw.ts
        if not np.array_equal(ts.sites_position, positions):
            raise InputError("the draws differ in their sites: keep each run in its own folder")
        within = np.flatnonzero(ts.mutations_edge != tskit.NULL)
        sites, first = np.unique(ts.mutations_site[within], return_index=True)
        oldest = within[first]  # tskit keeps a site's mutations in order of time
        derived = ts.mutations_derived_state[oldest]
        column = (derived != reference[sites]).astype(int)
        alleles[sites, column] = derived
        ages = np.full(alleles.shape, np.nan)
        ages[sites, column] = ts.mutations_time[oldest]
        return ages.ravel()

    left = np.repeat(positions, 2).astype(np.int64)
    return Statistic(
        measure,
        lambda: {
            "left": left,
            "right": left + 1,
            "observed_bases": 1,
            "allele": alleles.ravel().astype(object),
        },
        sparse=True,
    )


def coalescence_rate(design: Design) -> Statistic:
    sets = [members for _, members in design.populations]
    names = [name for name, _ in design.populations]
    indexes = [
        (a, b)
        for a, b in itertools.combinations_with_replacement(range(len(sets)), 2)
        if a != b or len(sets[a]) > 1
    ]
    groups = [(EVERYONE, "")] + [(names[a], names[b] if a != b else "") for a, b in indexes]

    def measure(draw: Draw) -> np.ndarray:
        rates = list(pair_rates(draw.squeezed, design.times, [design.first.samples()], [(0, 0)]))
        if indexes:
            rates += list(pair_rates(draw.squeezed, design.times, sets, indexes))
        return np.concatenate(rates)

    return Statistic(
        measure,
        lambda: {
            **design.whole_span,
            "time_start": np.tile(design.times[:-1], len(groups)),
            "time_end": np.tile(design.times[1:], len(groups)),
            **_group_columns(groups, len(design.times) - 1),
        },
    )


def size(design: Design) -> Statistic | None:
    if not learned.learns_size(design.posterior):
        return None
    times = learned.epoch_ends(design.posterior)
    return Statistic(
        lambda draw: draw.parameters.epochs[:, 1],
        lambda: {**design.whole_span, "time_start": times[:-1], "time_end": times[1:]},
    )


def recombination_rate(design: Design) -> Statistic | None:
    """Over all of a window's bases, as linkage across a mask tells of the rate within it."""
    if not learned.learns_map(design.posterior):
        return None
    windows = design.windows
    return Statistic(
        lambda draw: draw.parameters.recombination.means(windows),
        lambda: {"left": windows[:-1], "right": windows[1:], "observed_bases": design.bases},
    )


def parameter(name: str, design: Design) -> Statistic | None:
    if name not in design.posterior._sampled:
        return None
    values = design.posterior._by_draw(name)
    return Statistic(lambda draw: values[[draw.index]], lambda: design.whole_span)


#: A builder gives None where the run lacks the populations or the parameter that it needs.
STATISTICS: dict[str, Callable[[Design], Statistic | None]] = {
    build.__name__: build
    for build in (
        diversity,
        tmrca,
        pair_tmrca,
        divergence,
        fst,
        allele_age,
        recombination_density,
        coalescence_rate,
        size,
        recombination_rate,
    )
}
STATISTICS |= {name: partial(parameter, name) for name in SCALARS}


def _warn_of_labels(design: Design) -> None:
    """Of pairs whose value changes when an individual's two haplotypes swap."""
    alike = samples.alike(design.first, design.posterior._run.record.phase_sampled)
    for one, other in design.pairs:
        nodes = {*one.nodes, *other.nodes}
        if not all(nodes.issuperset(alike[node]) for node in nodes):
            warnings.warn(
                "the phase was sampled, so an individual's haplotypes swap between draws, and the "
                f"TMRCA of {one.name} and {other.name} has no meaning unless the input fixed their "
                "phase: give pairs of individuals, as --pairs NAME:NAME or --pairs between",
                InputWarning,
                stacklevel=5,
            )
            return


def _between(
    design: Design, groups: Sequence[tuple[str, np.ndarray]], method: Callable[..., np.ndarray]
) -> Statistic | None:
    sets = [members for _, members in groups]
    indexes = list(itertools.combinations(range(len(groups)), 2))
    if not indexes:
        return None
    return design.windowed(
        lambda draw: method(
            draw.squeezed, sets, indexes, windows=design.squeezed_windows, mode="branch"
        ),
        [(groups[a][0], groups[b][0]) for a, b in indexes],
    )


def _group_columns(groups: Sequence[tuple[str, str]], repeats: int) -> dict[str, np.ndarray]:
    names = np.repeat(np.array(groups, dtype=object), repeats, axis=0)
    return {"group_1": names[:, 0], "group_2": names[:, 1]}


def _time_windows(first: tskit.TreeSequence, given: Sequence[float] | None) -> np.ndarray:
    """Boundaries from 0 to infinity; by default 1, 2, 5, 10, ... where the nodes are."""
    if given is None:
        ages = first.nodes_time[np.unique(first.edges_parent)]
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
                "the time windows must be increasing numbers of generations, "
                "such as 1000,10000,100000"
            )
    return np.unique(np.concatenate([[0], times, [np.inf]]))
