"""What a sweep adds where gene flow gives lineages a choice of demes.

scripts/benchmarks/populations.py tests these figures.
"""

import math

import numpy as np

from arbores_ts._core.prior.demes import Demes
from arbores_ts._core.prior.sizes import Prior, hazards_of
from arbores_ts._moves.grain import Grain, Scatter
from arbores_ts._moves.mixture import BRANCH, LEAF, MUTATIONS, PASS, ROUTES, Mixture
from arbores_ts._moves.recipe import RETIME, Pass
from arbores_ts._moves.thread.workspace import MOST_ROUTES

#: A thread must change a whole stretch to change its ancestry, so these pools are dense.
_GRAIN = Grain(
    window=24.0,
    points=Scatter(per_e_fold=10.0, knee=1.0, tail=2.2),
    cuts=Scatter(per_e_fold=4.0, knee=0.2, tail=2.0),
    atoms=100.0,
    needs_choice=True,
)
#: For a deme that stays apart for so many coalescent units, whose lineages join high in the trees.
#: A tract can then change its deme and keep most of its joins.
_LONG_APART = 0.4
_TALL_GRAIN = _GRAIN._replace(
    points=Scatter(per_e_fold=14.0, knee=20.0, tail=4.0),
    cuts=Scatter(per_e_fold=8.0, knee=1.0, tail=4.0),
    atoms=1000.0,
    routes=MOST_ROUTES,
)
#: The threads in a pass, for each root of the haplotypes that have a choice.
_THREADS_PER_ROOT = 0.9
#: The figures are for so many haplotypes. With more, a lineage has fewer points.
_TUNED_FOR = 24
_MOST_SWAPS = 6
#: The factor on a pulse's chance in the start: from a sampled deme, and from a distant ghost.
_RELUCTANCE, _EAGERNESS = 0.003, 20.0
#: A wide block holds so many tracts of the youngest flow, in at most so many blocks.
_TRACTS, _MOST_BLOCKS = 5.0, 12


def has_flow(prior: Prior) -> bool:
    return prior.demes is not None and len(prior.demes.swaps) > 0


def usual_chances(prior: Prior, demes: Demes) -> np.ndarray:
    """For each haplotype, that of its usual route."""
    ages = np.zeros(len(demes.homes))
    ages[prior.ancient["leaf"]] = prior.ancient["time"]
    own = demes.slices[demes.slices["start"].searchsorted(ages, "right") - 1]
    return demes.periods["stays"][own["first"] + ((demes.homes & own["field"]) >> own["shift"])]


def _swap_hazards(prior: Prior, demes: Demes, end: str, slice_: str) -> np.ndarray:
    return hazards_of(prior, demes.slices[end][demes.swaps[slice_]])


def _is_long_apart(prior: Prior, demes: Demes) -> bool:
    starts = _swap_hazards(prior, demes, "start", "first")
    return bool(np.any(_swap_hazards(prior, demes, "end", "last") - starts > _LONG_APART))


def flow_mixture(prior: Prior, demes: Demes) -> Mixture:
    """Threads from under the times of the flows, and swaps of demes."""
    haplotypes, choosing = len(demes.homes), int(np.sum(usual_chances(prior, demes) < 1))
    starts = _swap_hazards(prior, demes, "start", "first")
    share = min(_THREADS_PER_ROOT / math.sqrt(max(choosing, 1)), 1.0)
    low, high = starts.min(), starts.max()
    passes = [Pass(LEAF, share=share), Pass(BRANCH, max(low, high / 4) / 8, high, share)]
    passes.append(Pass(ROUTES, share=min(len(demes.swaps), _MOST_SWAPS)))
    grains = _GRAIN.repeated(len(passes))
    if _is_long_apart(prior, demes):
        grains = _TALL_GRAIN.repeated(len(passes))
    grains["points"] *= min(math.sqrt(_TUNED_FOR / haplotypes), 1)
    return Mixture(np.array(passes, PASS), grains)


def wide_flow_mixture(prior: Prior, demes: Demes) -> Mixture:
    """A young tract and its node can outlast a block. They need the node times too."""
    passes, grains = flow_mixture(prior, demes)
    passes = np.array([Pass(MUTATIONS), *passes.tolist(), *RETIME], PASS)
    return Mixture(passes, np.concatenate([grains[:1], grains, grains[:2]]))


def flow_stride(demes: Demes, morgans: float) -> int:
    """For blocks of this length."""
    youngest = demes.slices["start"][demes.swaps["first"].min()]
    return math.ceil(min(_TRACTS / max(youngest * morgans, 1e-9), _MOST_BLOCKS) - 0.25) or 1


def _start_factors(prior: Prior, demes: Demes) -> np.ndarray:
    """On the chance of each move.

    A haplotype whose relatives are yet to be added takes a pulse from a sampled deme too readily.
    They then follow it, and hold each other there. A tract from a distant ghost is the other way
    round: a false one is soon lost, and a missed one is slow to appear.
    """
    slices, chances = demes.slices, demes.moves["chance"]
    is_sampled = np.zeros(len(demes.periods), bool)
    is_sampled[slices["first"] + ((demes.homes[:, None] & slices["field"]) >> slices["shift"])] = 1
    sources, labels = np.nonzero((chances > 0) & (chances < chances.max(axis=1, keepdims=True)))
    dests = slices["first"][slices["first"].searchsorted(sources, "right")] + labels
    pairs = demes.periods["deme"][np.column_stack([sources, dests])]
    _, kinds, counts = np.unique(pairs, axis=0, return_inverse=True, return_counts=True)
    factors, eagerness = np.ones(chances.shape), _EAGERNESS if _is_long_apart(prior, demes) else 1
    own = np.where(is_sampled[dests], _RELUCTANCE, eagerness)
    factors[sources, labels] = np.where(counts[kinds] == 1, own, 1.0)
    return factors


def for_start(prior: Prior, demes: Demes) -> Demes:
    moves = demes.moves.copy()
    moves["chance"] *= _start_factors(prior, demes)
    return demes._replace(moves=moves)


def seeks_ghost(prior: Prior) -> bool:
    """Whether the start looks for the tracts of a distant ghost."""
    return prior.demes is not None and bool(np.any(_start_factors(prior, prior.demes) > 1))


def dense_start(grain: np.ndarray, haplotypes: int, has_ghost: bool) -> np.ndarray:
    """From `start_grain`. A tract that the start misplaces is slow to mend."""
    grain, fewer = grain.copy(), min(math.sqrt(_TUNED_FOR / haplotypes), 1)
    grain["nodes"], grain["atoms"], grain["point_knee"] = 12, 1000, 1.0
    grain["points"] = np.maximum(grain["points"], 14 * fewer)
    grain["cuts"] = np.maximum(grain["cuts"], 30)
    grain["point_tail"] = grain["cut_tail"] = 4.0
    if has_ghost:  # its lineages are cut often, and high up
        grain["routes"], grain["cuts"], grain["cut_knee"] = 2, 100, 2.0
        grain["points"] = np.maximum(grain["points"], 30 * fewer)
    return grain
