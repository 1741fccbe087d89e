"""How far each pattern of the data lies from those of the simulations."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import tskit

from arbores_ts._analysis import learned, uncalled
from arbores_ts._analysis.fit import patterns
from arbores_ts._analysis.fit.patterns import Sample, Sites
from arbores_ts._analysis.fit.structure import Structure, shuffle_populations
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._parallel.spread import Task, in_turn
from arbores_ts._run.draws.genotypes import mutation_counts, with_hidden_mutations

if TYPE_CHECKING:
    from arbores_ts._analysis.fit.simulation import Simulator

#: With fewer variable sites, the patterns are too erratic to judge.
FEWEST_SITES = 100
#: The classes of linkage part at about these values of 4Nr.
_DISTANCES = (2, 10, 50)
#: The work of all simulations, in whole stretches, and their number where they are small.
_BUDGET, _MOST_SIMULATIONS = 32, 64
_MOST_STRETCHES, _PARAMETER_DRAWS, _COMBINATIONS = 8, 4, 2000


class Pattern(NamedTuple):
    seen: float
    expected: float
    #: Standard deviations of the simulations, with the sign of `seen - expected`.
    deviations: float


class Comparison(NamedTuple):
    #: By name, those that the sample and the span allow.
    patterns: dict[str, Pattern] = {}
    #: Where the classes of linkage part, in bases.
    distances: tuple[float, ...] = ()
    #: No two sites that were compared are further apart than this.
    reach: float = np.inf
    #: None unless the individuals are of several populations.
    structure: Structure | None = None


class _Sums(NamedTuple):
    """The patterns of one stretch, in the data and in each simulation."""

    seen: np.ndarray
    simulated: list[np.ndarray]
    distances: tuple[float, ...]
    length: int


def compare(posterior: Posterior) -> Comparison:
    """The data are the last draw's genotypes, in which calls that were missing are filled in.

    The seeds are fixed, so that a run always gets the same verdict.
    """
    return combine(in_turn(stretch_tasks(posterior)))


def stretch_tasks(posterior: Posterior) -> list[Task]:
    """The work of `compare`: a task for each stretch that there may be, and one for Fst."""
    stretches = _Stretches(posterior)
    tasks = [functools.partial(_Stretches.measure, stretches, k) for k in range(_MOST_STRETCHES)]
    return [*tasks, functools.partial(_Stretches.structure, stretches)]


def combine(results: Sequence[Any]) -> Comparison:
    """From the results of `stretch_tasks`."""
    *sums, structure = results
    if not (parts := [part for part in sums if part]):
        return Comparison(structure=structure)
    count = min(len(part.simulated) for part in parts)  # unlike processors may round it apart
    seen = np.sum([part.seen for part in parts], axis=0)
    simulated = np.array([part.simulated[:count] for part in parts])
    reach = max(part.length for part in parts)
    return Comparison(_pool(seen, simulated), parts[0].distances, reach, structure)


class _Stretches:
    """What the tasks have in common is made when first needed, once in each process."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior

    def measure(self, k: int) -> _Sums | None:
        """None if there are not that many stretches, or if nothing can be compared."""
        if self._fitted is None:
            return None
        ts, sample, simulator = self._fitted
        stretches = simulator.stretches(*self._posterior._run.record.span, _MOST_STRETCHES)
        if k >= len(stretches):
            return None
        rate = simulator.scaled_rate(stretches)
        distances = tuple(float(f"{d / rate:.1g}") if rate else np.inf for d in _DISTANCES)
        cost = sum(stretch.cost for stretch in stretches) / len(stretches)
        total = _BUDGET / max(cost, _BUDGET / _MOST_SIMULATIONS)
        stretch = stretches[k]
        terms = sample, simulator.mutation(stretch), np.array(distances)
        seen = patterns.measure(_sites(ts, sample, stretch.left, stretch.right), *terms)
        replicates = simulator.replicates(stretch, int(total / len(stretches)), seed=k)
        simulated = [patterns.measure(sites, *terms) for sites in replicates]
        return _Sums(seen, simulated, distances, stretch.right - stretch.left)

    def structure(self) -> Structure | None:
        return shuffle_populations(self._last, _variable(self._last))

    @functools.cached_property
    def _last(self) -> tskit.TreeSequence:
        return with_hidden_mutations(self._posterior._draws[-1].read())

    @functools.cached_property
    def _fitted(self) -> "tuple[tskit.TreeSequence, Sample, Simulator] | None":
        posterior, run = self._posterior, self._posterior._run
        if not len(learned.given(posterior).epochs):
            return None
        if len(_variable(ts := self._last)) < FEWEST_SITES:
            return None
        from arbores_ts._analysis.fit.simulation import Simulator

        varies = learned.learns_size(posterior) or learned.learns_map(posterior)
        chains = [chain.draws for chain in posterior._started]
        later = [draw for draws in chains for draw in draws[len(draws) // 2 :]]
        chosen = patterns.evenly(len(later), _PARAMETER_DRAWS if varies else 1)
        sample = Sample.of(ts)
        simulator = Simulator(
            [learned.of_draw(posterior, later[k]) for k in chosen],
            uncalled.mutation_map(posterior, posterior._draws[-1]),
            sample,
            run.record.ploidy,
        )
        return ts, sample, simulator


def _variable(ts: tskit.TreeSequence) -> np.ndarray:
    """The sites with a mutation under the root. In part of a cohort, most sites may have none."""
    return np.flatnonzero(mutation_counts(ts))


def _sites(ts: tskit.TreeSequence, sample: Sample, left: int, right: int) -> Sites:
    sites = _variable(ts)
    sites = sites[slice(*np.searchsorted(ts.sites_position[sites], [left, right]))]
    genotypes = np.empty((len(sites), len(sample.nodes)), np.int32)
    variant = tskit.Variant(ts, sample.nodes, isolated_as_missing=False)
    for site, row in zip(sites.tolist(), genotypes, strict=True):
        variant.decode(site)
        row[:] = variant.genotypes
    return Sites(ts.sites_position[sites] - left, genotypes)


def _pool(seen: np.ndarray, simulated: np.ndarray) -> dict[str, Pattern]:
    """Set the data's sums against those of a replicate of each stretch, in many combinations."""
    stretches, count = simulated.shape[:2]
    picks = np.random.default_rng(1).integers(count, size=(_COMBINATIONS, stretches))
    sums = simulated[np.arange(stretches), picks].sum(axis=1)
    # Resampling understates the spread, and the mean has an error of its own.
    widen = ((count + 1) / (count - 1)) ** 0.5
    sites = seen[1, patterns.NAMES.index(patterns.COMMON)]
    found = {}
    for k, name in enumerate(patterns.NAMES):
        defined = sums[:, 1, k] > 0
        if not seen[1, k] or defined.mean() < 0.9:
            continue
        value, ratios = seen[0, k] / seen[1, k], sums[defined, 0, k] / sums[defined, 1, k]
        # One gap by chance must not stand out merely because no simulation had any.
        least = patterns.GAP / max(sites, 1) if name == patterns.GAPS else 0
        spread = widen * np.hypot(ratios.std(), least)
        if spread > 1e-9:  # a tiny sample may have only one possible value
            deviations = (value - ratios.mean()) / spread
            found[name] = Pattern(float(value), float(ratios.mean()), float(deviations))
    return found
