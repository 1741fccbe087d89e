"""Simulate stretches of the genome under a run's sizes, rates, mask and sample."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import msprime
import numpy as np
import tskit
from numpy.typing import ArrayLike

from arbores_ts._analysis.ancestry.for_msprime import as_demography, sample_sets
from arbores_ts._analysis.ancestry.model import Model
from arbores_ts._analysis.fit.patterns import Sample, Sites
from arbores_ts._analysis.fit.unlinked import unlinked
from arbores_ts._analysis.learned import Parameters, RateMap

#: A whole stretch has this many recombinations and mutations, or this value of rate times TMRCA,
#: whose square is the cost of msprime's coalescent. Or it has a mixture of the two.
_EVENTS, _DEPTH = 10_000, 1200
#: Or it has this many loci, however short.
_LOCI = 200
_MOST_STEPS = 2000
_PILOT_TREES = 32


class Stretch(NamedTuple):
    left: int
    right: int
    #: The work of simulating it, where a whole stretch has 1.
    cost: float


class Pilot(NamedTuple):
    """What a few trees say of the model: their mean length, height and diversity."""

    length: float
    height: float
    diversity: float
    #: Hardly a lineage gets this far, but a vast size out there would have no end of events.
    end: float

    @classmethod
    def of(cls, models: Sequence[dict[str, Any]]) -> "Pilot":
        each = _PILOT_TREES // len(models)
        pilots = [
            (ts.first().total_branch_length, ts.max_root_time, ts.diversity(mode="branch"))
            for seed, options in enumerate(models, start=1)
            for ts in msprime.sim_ancestry(**options, num_replicates=each, random_seed=seed)
        ]
        length, height, diversity = np.mean(pilots, axis=0)
        return cls(length, height, diversity, 5 * np.max(pilots, axis=0)[1])

    def cost(self, genetic: np.ndarray, exposure: np.ndarray, breaks: np.ndarray) -> np.ndarray:
        """In whole stretches, of sequence with these summed rates and so many further loci."""
        events = (genetic + exposure) * self.length / _EVENTS
        return events + genetic * self.height / _DEPTH + breaks / _LOCI


class Simulator:
    """The fitted model: one set of parameters, or several draws of them."""

    def __init__(
        self,
        parameters: Sequence[Parameters],
        mutation: RateMap,
        sample: Sample,
        ploidy: int,
        breaks: ArrayLike = (),
        pilot: Pilot | None = None,
        models: Sequence[Model] = (),
    ) -> None:
        """A new locus begins at each of the `breaks`. Another part's `pilot` saves making one.

        `models` of several demes take the place of the parameters' epochs, in turn.
        """
        self._parameters, self._mutation, self._breaks = parameters, mutation, np.asarray(breaks)
        self.sample = sample
        given = [as_demography(model) for model in models]
        haplotypes = sample_sets(models[0] if models else None, sample.populations, sample.ages)
        self._options = [
            {
                "samples": haplotypes,
                "demography": given[k % len(given)] if given else _demography(own.epochs),
                "ploidy": ploidy,
                "record_provenance": False,
            }
            for k, own in enumerate(parameters)
        ]
        self.pilot = pilot or Pilot.of(self._options)

    def stretches(self, left: int, right: int, most: int) -> list[Stretch]:
        """The span in parts of equal work, or at most `most` of those from where there are data."""
        maps = (self._mutation, self._parameters[0].recombination)
        points = np.unique(
            np.concatenate([self._breaks, *(m.position for m in maps)]).clip(left, right)
        )
        genetic, exposure = self._genetic(points), self._mutation.mass(points)
        cost = self.pilot.cost(genetic, exposure, self._breaks.searchsorted(points, "right"))
        levels = np.linspace(cost[0], cost[-1], int(min(cost[-1] - cost[0], right - left)) + 2)
        ends = np.unique(np.r_[left, np.interp(levels[1:-1], cost, points).round(), right])
        shares = (np.arange(most) + 0.5) / most
        mass, costs = np.interp(ends, points, exposure), np.diff(np.interp(ends, points, cost))
        chosen = np.unique(np.searchsorted(mass, mass[0] + shares * (mass[-1] - mass[0])) - 1)
        return [Stretch(int(ends[k]), int(ends[k + 1]), min(costs[k], 1)) for k in chosen]

    def scaled_rate(self, stretches: Sequence[Stretch]) -> float:
        """The mean of 4Nr for a base, where 4N is the mean branch length between two haplotypes."""
        ends = np.array([stretch[:2] for stretch in stretches])
        return float(
            self.pilot.diversity * np.diff(self._genetic(ends)).sum() / np.diff(ends).sum()
        )

    def mutation(self, stretch: Stretch) -> RateMap:
        return _coarse(self._mutation, stretch)

    def breaks(self, stretch: Stretch) -> np.ndarray:
        """From the stretch's start."""
        is_inside = (stretch.left < self._breaks) & (self._breaks < stretch.right)
        return self._breaks[is_inside] - stretch.left

    def replicates(self, stretch: Stretch, count: int, seed: int) -> Iterator[Sites]:
        """With positions from the stretch's start. The sets of parameters take turns."""
        mutation, sets = msprime.RateMap(**self.mutation(stretch)._asdict()), len(self._options)
        seeds = iter(np.random.default_rng(seed).integers(1, 2**31, sets + count))
        for k in range(min(sets, count)):
            for ts in self._genealogies(k, stretch, len(range(k, count, sets)), next(seeds)):
                ts = msprime.sim_mutations(
                    ts, mutation, random_seed=next(seeds), record_provenance=False
                )
                yield Sites(ts.sites_position, ts.genotype_matrix(isolated_as_missing=False))

    def _genealogies(
        self, k: int, stretch: Stretch, count: int, seed: int
    ) -> Iterator[tskit.TreeSequence]:
        rates = _coarse(self._parameters[k].recombination, stretch)
        options = self._options[k] | {"end_time": self.pilot.end}
        if len(breaks := self.breaks(stretch)):
            return unlinked(options, rates, breaks, self.pilot.diversity, count, seed)
        options["recombination_rate"] = msprime.RateMap(**rates._asdict())
        return iter(msprime.sim_ancestry(**options, num_replicates=count, random_seed=seed))

    def _genetic(self, positions: np.ndarray) -> np.ndarray:
        return np.mean([own.recombination.mass(positions) for own in self._parameters], axis=0)


def _demography(epochs: np.ndarray) -> msprime.Demography:
    (_, size, growth), *older = epochs.tolist()
    demography = msprime.Demography.isolated_model([size], growth_rate=[growth])
    for start, size, growth in older:
        demography.add_population_parameters_change(start, initial_size=size, growth_rate=growth)
    return demography


def _coarse(rates: RateMap, stretch: Stretch) -> RateMap:
    """The stretch's own map. A mask of very many holes, which is slow, becomes a lower rate."""
    own = rates.between(stretch.left, stretch.right)
    if len(own.rate) <= _MOST_STEPS:
        return own
    windows = np.unique(np.linspace(0, own.position[-1], _MOST_STEPS + 1).round())
    return RateMap(windows, own.means(windows).clip(min=0))
