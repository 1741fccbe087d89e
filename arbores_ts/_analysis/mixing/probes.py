"""Read from a run the quantities that are watched, and note where and in whom each lies."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import tskit

from arbores_ts._analysis import samples
from arbores_ts._analysis.draws import _Draw
from arbores_ts._analysis.estimates import load_arviz
from arbores_ts._analysis.mixing.convergence import ALLELE_AGE, LOCAL, Series
from arbores_ts._analysis.mixing.parameter_probes import ParameterProbes, Watched
from arbores_ts._analysis.mixing.phase import NO_PROBES, PHASE, PhaseProbes, choose_probes
from arbores_ts._analysis.observed import Observed
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._parallel.spread import Spread, Task

LOCAL_QUANTITIES = ("tmrca", "branch_length", "pair_tmrca")
POSITIONS = 40

#: A bounded reading has between these numbers of draws, as many as fit in that many bytes.
_FEWEST_READ, _MOST_READ, _BYTES_READ = 100, 400, 2**28

_Pairs = list[tuple[int, int]]


class Reading(NamedTuple):
    series: Series
    #: For each kind, some of the columns `quantity`, `left`, `right`, `time_start`, `time_end`
    #: and `individuals`. The last holds tuples of names.
    labels: Mapping[str, Mapping[str, np.ndarray]]
    observed: Observed
    #: Those of the tasks that were done meanwhile.
    results: list[Any]


class _TreeProbes(NamedTuple):
    """It holds no draw, as it goes to every rank."""

    places: np.ndarray
    #: For each place, a pair of haplotypes with all that a swap of labels makes of it.
    pairs: list[_Pairs]
    #: The sites whose alleles are dated.
    sites: np.ndarray
    phase: PhaseProbes

    @classmethod
    def of(cls, ts: tskit.TreeSequence, places: np.ndarray, phase_sampled: bool) -> "_TreeProbes":
        count, alike, pairs = ts.num_samples, samples.alike(ts, phase_sampled), []
        for k in range(len(places)):
            one = k * count // len(places)
            other = (one + 1 + 7 * k % (count - 1)) % count
            pairs.append([p for p in itertools.product(alike[one], alike[other]) if p[0] != p[1]])
        variable = np.unique(ts.mutations_site[ts.mutations_edge != tskit.NULL])
        wanted = min(len(LOCAL_QUANTITIES) * len(places), len(variable))
        sites = variable[((np.arange(wanted) + 0.5) * len(variable) / max(wanted, 1)).astype(int)]
        return cls(places, pairs, sites, choose_probes(ts, places) if phase_sampled else NO_PROBES)

    def measure(self, ts: tskit.TreeSequence) -> np.ndarray:
        """The local quantities, each at every place; then the ages, and then the phase."""
        local, tree = np.empty((len(LOCAL_QUANTITIES), len(self.places))), tskit.Tree(ts)
        for k, (place, pairs) in enumerate(zip(self.places.tolist(), self.pairs, strict=True)):
            tree.seek(place)
            # An exact sum, which the order of the labels cannot change.
            tmrca = math.fsum(tree.tmrca(*pair) for pair in pairs) / len(pairs)
            local[:, k] = tree.time(tree.root), tree.total_branch_length, tmrca
        return np.concatenate([local.ravel(), _ages(ts)[self.sites], self.phase.measure(ts)])

    def labels(self, ts: tskit.TreeSequence) -> dict[str, dict[str, np.ndarray]]:
        """In the order of `measure`."""
        owners = {node: name for nodes, name in samples.individuals(ts) for node in nodes}

        def named(groups: Sequence[Sequence[int]]) -> np.ndarray:
            names = (tuple(dict.fromkeys(owners[node] for node in nodes)) for nodes in groups)
            return np.fromiter(names, object, len(groups))

        left = np.tile(self.places, len(LOCAL_QUANTITIES))
        pairs = [()] * (len(left) - len(self.pairs)) + [pairs[0] for pairs in self.pairs]
        sites, (first, last) = ts.sites_position[self.sites].astype(int), self.phase.positions.T
        quantity = np.repeat(LOCAL_QUANTITIES, len(self.places)).astype(object)
        local = {"quantity": quantity, "left": left, "right": left + 1, "individuals": named(pairs)}
        phase = {"left": first, "right": last + 1, "individuals": named(self.phase.nodes.tolist())}
        return {LOCAL: local, ALLELE_AGE: {"left": sites, "right": sites + 1}, PHASE: phase}


def read(
    posterior: Posterior,
    spread: Spread,
    *,
    is_bounded: bool,
    positions: int = POSITIONS,
    tasks: Sequence[Task] = (),
) -> Reading:
    """The traces, and the trees of all draws or of a bounded number."""
    observed = Observed(posterior)
    # All other ranks wait meanwhile, so only one draw is read here.
    last = posterior[posterior.num_draws - 1]
    trees = _TreeProbes.of(last, observed.spread(positions), posterior._run.record.phase_sampled)
    labels, chosen = (
        trees.labels(last),
        _thinned(posterior, last.nbytes) if is_bounded else posterior,
    )
    del last
    parameters = ParameterProbes(chosen, observed)
    probe: Callable[[_Draw], Any] = functools.partial(_probe, trees, parameters)
    draws = [draw for chain in chosen._started for draw in chain.draws[: chosen.num_draws]]
    _, *results = spread([load_arviz, *tasks, *(functools.partial(probe, draw) for draw in draws)])
    values, sampled = (
        np.array(part).reshape(chosen.num_chains, chosen.num_draws, -1)
        for part in zip(*results[len(tasks) :], strict=True)
    )
    ends = np.cumsum([len(columns["left"]) for columns in labels.values()])
    parts = zip(labels, np.split(values, ends[:-1], axis=2), strict=True)
    watched = {kind: Watched(part, labels[kind]) for kind, part in parts if part.size}
    watched |= parameters.choose(sampled)
    return Reading(
        _traces(posterior) | {kind: part.values for kind, part in watched.items()},
        {kind: part.labels for kind, part in watched.items()},
        observed,
        results[: len(tasks)],
    )


def _probe(
    trees: _TreeProbes, parameters: ParameterProbes, draw: _Draw
) -> tuple[np.ndarray, np.ndarray]:
    return trees.measure(draw.read()), parameters.measure(draw)


def _ages(ts: tskit.TreeSequence) -> np.ndarray:
    """By site, the middle of the oldest branch that has a mutation, or 0 if none has.

    A mutation's own time is drawn afresh in each draw, and that noise would pass for mixing.
    """
    on_branch = ts.mutations_edge != tskit.NULL
    edges, ages = ts.mutations_edge[on_branch], np.zeros(ts.num_sites)
    middles = (ts.nodes_time[ts.edges_child[edges]] + ts.nodes_time[ts.edges_parent[edges]]) / 2
    np.maximum.at(ages, ts.mutations_site[on_branch], middles)
    return ages


def _traces(posterior: Posterior) -> dict[str, np.ndarray]:
    """At the draws whose row every chain has."""
    if not (traces := posterior.trace):
        return {}
    written = ~np.isnan(list(traces.values())).all(axis=0).any(axis=0)
    kept = written if written.any() else slice(1)
    return {name: values[:, kept, None] for name, values in traces.items()}


def _thinned(posterior: Posterior, bytes_each: int) -> Posterior:
    """Evenly spaced draws, whose effective sample size is no more than that of them all."""
    total = np.clip(_BYTES_READ // bytes_each, _FEWEST_READ, _MOST_READ)
    each = min(max(total // posterior.num_chains, _FEWEST_READ // 2), posterior.num_draws)
    kept = np.linspace(0, posterior.num_draws - 1, each).round().astype(int)
    chains = [chain._replace(draws=[chain.draws[i] for i in kept]) for chain in posterior._chains]
    return Posterior(chains, posterior._run)
