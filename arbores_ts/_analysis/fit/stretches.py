"""Choose the stretches that are simulated, and measure each in the data and in its simulations.

The data are the last draw's genotypes, in which calls that were missing are filled in.
"""

import functools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import tskit

from arbores_ts._analysis import learned, uncalled
from arbores_ts._analysis.ancestry.model import model_of, models_of
from arbores_ts._analysis.fit import joint, patterns
from arbores_ts._analysis.fit.loci import Loci
from arbores_ts._analysis.fit.patterns import Sample, Sites
from arbores_ts._analysis.fit.structure import Tally, tally
from arbores_ts._analysis.learned import Parameters, RateMap
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.survey import Part, Survey
from arbores_ts._parallel.spread import Task
from arbores_ts._run.draws.genotypes import mutation_counts, with_hidden_mutations

if TYPE_CHECKING:
    from arbores_ts._analysis.fit.simulation import Pilot, Simulator, Stretch

#: With fewer variable sites, the patterns are too erratic to judge.
FEWEST_SITES = 100
#: The classes of linkage part at about these values of 4Nr.
_DISTANCES = (2, 10, 50)
#: The work of all simulations, in whole stretches, and their number where they are small.
_BUDGET, _MOST_SIMULATIONS = 32, 64
_MOST_STRETCHES, _PARAMETER_DRAWS = 8, 4
#: In a genome of short contigs, up to this many stretches share the work of those whole ones.
_MOST_SHORT = 32


class Sums(NamedTuple):
    """The patterns of one stretch, in the data and in each simulation."""

    seen: np.ndarray
    simulated: list[np.ndarray]
    distances: tuple[float, ...]
    #: That of its longest locus.
    length: int
    has_loci: bool
    #: Those that follow `patterns.NAMES`, if the demography was learned.
    pairs: tuple[joint.Key, ...] = ()


class _Plan(NamedTuple):
    """What all stretches of a run have in common."""

    pilot: "Pilot"
    distances: tuple[float, ...]
    replicates: int

    @classmethod
    def of(cls, pilot: "Pilot", scaled_rate: float, costs: list[float]) -> "_Plan":
        distances = (float(f"{d / scaled_rate:.1g}") if scaled_rate else np.inf for d in _DISTANCES)
        total = _BUDGET / max(sum(costs) / len(costs), _BUDGET / _MOST_SIMULATIONS)
        return cls(pilot, (*distances,), max(int(total / len(costs)), _BUDGET // _MOST_STRETCHES))


def stretch_tasks(survey: Survey) -> list[Task]:
    """Each gives the `Sums` of a stretch, the `Tally` of a part, or None."""
    held, tasks = _Held(), list[Task]()
    # Individuals of different demes are not exchangeable, so their labels cannot be shuffled.
    shuffles = model_of(survey.posterior) is None
    if not survey.posterior._is_genome:
        (part,) = survey.parts
        tasks += [functools.partial(_of_contig, held, part, k) for k in range(_MOST_STRETCHES)]
        return tasks + [functools.partial(_tally, held, part, 1)] * shuffles
    plan, wanted = _plan_genome(survey)
    for part in survey.chosen:
        if plan and part.number in wanted:
            slots, count = wanted[part.number]
            for k in range(count):
                tasks.append(functools.partial(_of_part, held, part, plan, slots, k, len(tasks)))
        share = survey.weights[part.number] / survey.weights.sum()
        tasks += [functools.partial(_tally, held, part, share)] * shuffles
    return tasks


class _Fitted:
    """A part's last draw and its model, with the loci moved together. Each is made when needed."""

    def __init__(self, part: Part, pilot: "Pilot | None" = None) -> None:
        self.posterior, self.loci, self._pilot = part.open(), Loci(part.spans), pilot

    @functools.cached_property
    def last(self) -> tskit.TreeSequence:
        return with_hidden_mutations(self.posterior._draws[-1].read())

    @functools.cached_property
    def parameters(self) -> list[Parameters]:
        posterior = self.posterior
        varies = (
            learned.learns_size(posterior) or learned.learns_map(posterior) or posterior._demography
        )
        chains = [chain.draws for chain in posterior._started]
        later = [draw for draws in chains for draw in draws[len(draws) // 2 :]]
        chosen = patterns.evenly(len(later), _PARAMETER_DRAWS if varies else 1)
        drawn = (learned.of_draw(posterior, later[k]) for k in chosen)
        return [Parameters(epochs, self.loci.moved_map(rates)) for epochs, rates in drawn]

    @functools.cached_property
    def mutation(self) -> RateMap:
        return self.loci.moved_map(uncalled.mutation_map(self.posterior, self.posterior._draws[-1]))

    @functools.cached_property
    def simulator(self) -> "Simulator":
        from arbores_ts._analysis.fit.simulation import Simulator

        model = self.parameters, self.mutation, Sample.of(self.last)
        ploidy = self.posterior._run.record.ploidy
        models = models_of(self.posterior, len(self.parameters))
        return Simulator(*model, ploidy, self.loci.bounds[1:-1], self._pilot, models)

    def stretches(self, most: int) -> "list[Stretch]":
        left, right = self.loci.bounds[[0, -1]].tolist()
        return self.simulator.stretches(left, right, most)

    def measure(self, stretch: "Stretch", plan: _Plan, seed: int) -> Sums:
        simulator, (left, right, _) = self.simulator, stretch
        breaks, distances = simulator.breaks(stretch), np.array(plan.distances)
        terms = simulator.sample, simulator.mutation(stretch), distances, breaks
        start, end = self.loci.restored(np.array([left, right])).tolist()
        positions, genotypes = _sites(self.last, simulator.sample, start, end)
        model = model_of(self.posterior)
        pairs = joint.keys(simulator.sample, model.names) if model and model.is_learned else ()

        def sums(sites: Sites) -> np.ndarray:
            own = patterns.measure(sites, *terms)
            return np.hstack([own, joint.measure(sites, simulator.sample)]) if pairs else own

        seen = sums(Sites(self.loci.moved(positions + start) - left, genotypes))
        replicates = simulator.replicates(stretch, plan.replicates, seed)
        simulated = [sums(sites) for sites in replicates]
        longest = int(np.diff(breaks, prepend=0, append=right - left).max())
        return Sums(seen, simulated, plan.distances, longest, len(breaks) > 0, pairs)


class _Held:
    """Keeps the part that it opened last, so that a process opens each once for all its tasks."""

    def __init__(self) -> None:
        self._held: dict[int, _Fitted] = {}

    def open(self, part: Part, pilot: "Pilot | None" = None) -> _Fitted:
        if part.number not in self._held:
            self._held = {part.number: _Fitted(part, pilot)}
        return self._held[part.number]


def _of_contig(held: _Held, part: Part, k: int) -> Sums | None:
    """None if there are not that many stretches, or if nothing can be compared."""
    fitted = held.open(part)
    if not _knows_model(fitted.posterior):
        return None
    if len(_variable(fitted.last)) < FEWEST_SITES:
        return None
    simulator, stretches = fitted.simulator, fitted.stretches(_MOST_STRETCHES)
    if k >= len(stretches):
        return None
    costs = [stretch.cost for stretch in stretches]
    plan = _Plan.of(simulator.pilot, simulator.scaled_rate(stretches), costs)
    return fitted.measure(stretches[k], plan, k)


def _of_part(held: _Held, part: Part, plan: _Plan, slots: int, k: int, seed: int) -> Sums | None:
    fitted = held.open(part, plan.pilot)
    stretches = fitted.stretches(slots)
    return fitted.measure(stretches[k], plan, seed) if k < len(stretches) else None


def _tally(held: _Held, part: Part, share: float) -> Tally | None:
    ts = held.open(part).last
    return tally(ts, _variable(ts), share, part.length / np.ptp(part.spans))


def _plan_genome(survey: Survey) -> tuple[_Plan | None, dict[int, tuple[int, int]]]:
    """And by part, its number of evenly spaced places, and of the stretches that those fall on."""
    sites = survey.posterior._run.record.input["num_sites"]
    if sites < FEWEST_SITES or not _knows_model(survey.posterior):
        return None, {}
    parts = survey.chosen
    tasks = [functools.partial(_masses, part) for part in parts]
    pilot, *masses = survey.spread([functools.partial(_pilot, survey.smallest), *tasks])
    genetic, exposure = np.transpose(masses)
    costs = pilot.cost(genetic, exposure, np.array([len(part.spans) - 1 for part in parts]))
    by_part = {part.number: cost for part, cost in zip(parts, costs * (exposure > 0), strict=True)}
    for number in range(_MOST_SHORT, _MOST_STRETCHES - 1, -1):
        wanted, each = {}, []
        for part, slots in survey.share_out(number):
            if cost := by_part[part.number]:
                wanted[part.number] = slots, min(slots, pieces := int(cost) + 1)
                each += [cost / pieces] * min(slots, pieces)
        if sum(each) <= _MOST_STRETCHES:
            break
    rate = pilot.diversity * genetic.sum() / sum(part.length for part in parts)
    return _Plan.of(pilot, rate, each) if each else None, wanted


def _knows_model(posterior: Posterior) -> bool:
    return len(learned.given_epochs(posterior)) > 0 or model_of(posterior) is not None


def _pilot(part: Part) -> "Pilot":
    return _Fitted(part).simulator.pilot


def _masses(part: Part) -> tuple[float, float]:
    """The sums of its recombination rate and of its mutation rate."""
    fitted = _Fitted(part)
    ends = fitted.loci.bounds[[0, -1]]
    genetic = np.mean([np.ptp(own.recombination.mass(ends)) for own in fitted.parameters])
    return float(genetic), float(np.ptp(fitted.mutation.mass(ends)))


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
