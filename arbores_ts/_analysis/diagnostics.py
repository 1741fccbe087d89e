"""Whether a run can be trusted: how its chains mixed, and how its model fits."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import tskit

from arbores_ts._analysis import convergence, samples
from arbores_ts._analysis.estimates import Mixing, load_arviz
from arbores_ts._analysis.fit import check_fit, fit_tasks
from arbores_ts._analysis.observed import Observed
from arbores_ts._analysis.parameter_probes import ParameterProbes, Watched
from arbores_ts._analysis.phase import NO_PROBES, PHASE, PhaseProbes, choose_probes
from arbores_ts._analysis.posterior import Posterior, _Draw
from arbores_ts._errors import InputError
from arbores_ts._parallel.spread import Spread, Task, in_turn

LOCAL_QUANTITIES = ("tmrca", "branch_length", "pair_tmrca")
POSITIONS = 40

#: The verdict reads between these numbers of draws, as many as fit in that many bytes.
_FEWEST_READ, _MOST_READ, _BYTES_READ = 100, 400, 2**28

_Pairs = list[tuple[int, int]]


@dataclass(frozen=True)
class Diagnosis:
    """The result of `diagnose`; printing it gives the verdict.

    `mixed` and `fits` are the two judgements. `table` has a row for each trace, local quantity,
    probe of the phase, and watched epoch or window of the map. `fit` holds the figures behind
    `fits`.
    """

    verdict: str
    mixed: bool
    fits: bool
    table: dict[str, np.ndarray] = field(repr=False)
    fit: dict[str, float] = field(repr=False)

    def __str__(self) -> str:
        return self.verdict


def diagnose(posterior: Posterior, *, positions: int = POSITIONS) -> Diagnosis:
    """Check mixing, in the traces and at `positions` places along the genome, and model fit."""
    if operator.index(positions) < 1:
        raise InputError(f"cannot check {positions} positions: give 1 or more")
    posterior._require_draws()
    posterior = _comparable(posterior)
    return _diagnose(posterior, positions, False, in_turn)


def verdict(posterior: Posterior, spread: Spread = in_turn) -> str:
    """The two lines that end a run. They read a bounded number of draws, and never raise."""
    try:
        posterior._require_draws()
        posterior = _comparable(posterior)
        if not convergence.enough_draws(posterior.num_chains, posterior.num_draws):
            mixing = convergence.too_few(posterior.num_draws, _saved(posterior))
            return f"{mixing}\n{check_fit(posterior, False, spread(fit_tasks(posterior))).line}"
        return _diagnose(posterior, POSITIONS, True, spread).verdict
    except Exception as error:  # the samples are safe, and must not look like a failed run
        return f"Mixing: unknown, as the check failed ({error}). Try `arbores-ts diagnose`."


def advise(posterior: Posterior, spread: Spread) -> tuple[int | None, str]:
    """The closing verdict's `lengthening` and its figures, for a run with enough draws."""
    series = _read_series(posterior, POSITIONS, True, spread).series
    scores = convergence.score(series)
    return convergence.lengthening(series, scores), convergence.main_figures(scores)


class _Reading(NamedTuple):
    series: convergence.Series
    #: What its quantities are: the traces' names, and where the others lie.
    names: list[str]
    observed: Observed
    places: np.ndarray
    probes: PhaseProbes
    watched: dict[str, Watched]
    #: Those of the tasks that were done meanwhile.
    results: list[Any]


def _read_series(
    posterior: Posterior,
    positions: int,
    is_bounded: bool,
    spread: Spread,
    tasks: Sequence[Task] = (),
) -> _Reading:
    """The traces, and the trees of all draws or of a bounded number."""
    observed = Observed(posterior)
    places = observed.spread(positions)
    names, traces = _traces(posterior)
    # All other ranks wait meanwhile, so a draw is read here only where one is needed.
    last = functools.cache(lambda: posterior[posterior.num_draws - 1])
    phase_sampled = posterior._run.record.phase_sampled
    read = _thinned(posterior, lambda: last().nbytes) if is_bounded else posterior
    probes = choose_probes(last(), places) if phase_sampled else NO_PROBES
    last.cache_clear()
    parameters = ParameterProbes(read, observed)
    probe = functools.partial(_probe, places, phase_sampled, probes, parameters)
    draws = [draw for chain in read._started for draw in chain.draws[: read.num_draws]]
    _, *results = spread([load_arviz, *tasks, *(functools.partial(probe, draw) for draw in draws)])
    values, sampled = (
        np.array(part).reshape(read.num_chains, read.num_draws, -1)
        for part in zip(*results[len(tasks) :], strict=True)
    )
    local, watched = len(places) * len(LOCAL_QUANTITIES), parameters.choose(sampled)
    learned = {kind: part.values for kind, part in watched.items()}
    series = convergence.Series(traces, values[..., :local], values[..., local:], learned)
    return _Reading(series, names, observed, places, probes, watched, results[: len(tasks)])


def _diagnose(posterior: Posterior, positions: int, is_bounded: bool, spread: Spread) -> Diagnosis:
    series, names, observed, places, probes, watched, results = _read_series(
        posterior, positions, is_bounded, spread, fit_tasks(posterior)
    )
    scores = convergence.score(series)
    enough = convergence.enough_draws(posterior.num_chains, posterior.num_draws)
    mixed = enough and scores.mixed
    fit = check_fit(posterior, mixed, results)
    if enough:
        mixing = convergence.describe(series, scores, _saved(posterior), names, fit.good)
    else:
        mixing = convergence.too_few(posterior.num_draws, _saved(posterior))

    rows, lagging = functools.partial(_rows, observed), scores.lagging
    local, (first, second) = np.repeat(LOCAL_QUANTITIES, len(places)), probes.positions.T
    left = np.tile(places, len(LOCAL_QUANTITIES))
    parts = [
        rows(names, scores.traces, lagging[0]),
        rows(local.tolist(), scores.local, lagging[1], left=left, right=left + 1),
        rows(PHASE, scores.phase, lagging[2], left=first, right=second + 1),
    ]
    for kind, part in watched.items():
        parts.append(rows(kind, scores.learned[kind], scores.learned_lagging(kind), **part.labels))
    table = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    return Diagnosis(f"{mixing}\n{fit.line}", mixed, fit.good, table, fit.figures)


def _rows(
    observed: Observed,
    quantity: str | list[str],
    scores: Mixing,
    lagging: np.ndarray,
    **labels: np.ndarray,
) -> dict[str, np.ndarray]:
    columns = {
        "quantity": np.array(quantity, object),
        "left": observed.left,
        "right": observed.right,
        **scores._asdict(),
        "lagging": lagging,
        "time_start": np.nan,
        "time_end": np.nan,
    }
    return {key: np.broadcast_to(value, len(lagging)) for key, value in (columns | labels).items()}


def _pairs(ts: tskit.TreeSequence, num_places: int, phase_sampled: bool) -> list[_Pairs]:
    """For each place, another pair of haplotypes, with all that a swap of labels makes of it."""
    count, alike, pairs = ts.num_samples, samples.alike(ts, phase_sampled), []
    for k in range(num_places):
        one = k * count // num_places
        other = (one + 1 + 7 * k % (count - 1)) % count
        pairs.append([(a, b) for a, b in itertools.product(alike[one], alike[other]) if a != b])
    return pairs


def _probe(
    places: np.ndarray,
    phase_sampled: bool,
    phase: PhaseProbes,
    parameters: ParameterProbes,
    draw: _Draw,
) -> tuple[np.ndarray, np.ndarray]:
    """The local quantities, each at every place, and then the phase; and the parameters."""
    values = np.empty((len(LOCAL_QUANTITIES), len(places)))
    ts = draw.read()
    tree, pairs = tskit.Tree(ts), _pairs(ts, len(places), phase_sampled)
    for k, place in enumerate(places.tolist()):
        tree.seek(place)
        # An exact sum, which the order of the labels cannot change.
        tmrca = math.fsum(tree.tmrca(*pair) for pair in pairs[k]) / len(pairs[k])
        values[:, k] = tree.time(tree.root), tree.total_branch_length, tmrca
    return np.concatenate([values.ravel(), phase.measure(ts)]), parameters.measure(draw)


def _traces(posterior: Posterior) -> tuple[list[str], np.ndarray]:
    """The traces by chain, draw and name, up to the last draw whose row every chain has."""
    trace = posterior.trace
    values = np.empty((posterior.num_chains, posterior.num_draws, len(trace)))
    for k, column in enumerate(trace.values()):
        values[..., k] = column
    written = ~np.isnan(values).all(axis=2).any(axis=0)
    return list(trace), values[:, written] if written.any() else values


def _comparable(posterior: Posterior) -> Posterior:
    """Leave out chains so far behind that cutting the rest to their length would lose most."""
    longest = max(len(chain.draws) for chain in posterior._chains)
    chains = [chain for chain in posterior._chains if 2 * len(chain.draws) >= longest]
    return Posterior(chains, posterior._run)


def _thinned(posterior: Posterior, bytes_each: Callable[[], int]) -> Posterior:
    """Evenly spaced draws, whose effective sample size is no more than that of them all."""
    total = _FEWEST_READ
    if posterior.num_chains * posterior.num_draws > total:
        total = np.clip(_BYTES_READ // bytes_each(), _FEWEST_READ, _MOST_READ)
    each = min(max(total // posterior.num_chains, _FEWEST_READ // 2), posterior.num_draws)
    kept = np.linspace(0, posterior.num_draws - 1, each).round().astype(int)
    chains = [chain._replace(draws=[chain.draws[i] for i in kept]) for chain in posterior._chains]
    return Posterior(chains, posterior._run)


def _saved(posterior: Posterior) -> int:
    """The --num-samples that the run has reached, counting draws that were sliced off."""
    last = max(draw.number for chain in posterior._chains for draw in chain.draws)
    return last + 1 - posterior._run.record.first_sample
