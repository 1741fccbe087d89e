"""How much of each move a sweep holds. The figures come from scripts/benchmark.py."""

import math

import numpy as np

from arbores_ts._moves.haplotypes.update import (
    HAPLOTYPE_PASS,
    PAIR_SWAP,
    PAIR_THREAD,
    SITE_ALLELES,
    HaplotypeMixture,
)
from arbores_ts._moves.mixture import (
    BRANCH,
    BREAKPOINTS,
    CROSSING,
    CUTS,
    LEAF,
    MUTATIONS,
    PASS,
    SILENT_EVENTS,
    TIMES,
    Mixture,
)
from arbores_ts._moves.thread.bridge import GRAIN

# nodes, points, point knee, point tail, cuts, cut knee, cut tail, atoms, crowding, focus, every_gap
_GRAIN = (24.0, 1.5, 0.8, 2.2, 1.0, 0.5, 2.0, 6.5, 1.0, 1.0, 0.0)
_EVERY = (0.0, 0.0, 1.0)
#: The share of a sweep's time that goes to moves other than the thread bridge.
_UNTHREADED = 0.3
#: The rounds of a sweep. Cuts need not move more often, and ranks wait for each other when they do.
ROUNDS = 2
#: One sweep in so many has a wide phase.
WIDE_PERIOD = 2
_MOST_THREADS = 4.0
#: Among more lineages than this, a thread's points are focused on its kin.
_CROWD = 200
#: A block serves threads among this many times its cuts in lineages; and the least that it must.
_SLACK, _FEW = 1.4, 24
#: The cuts of a megabase at human rates.
_MEGABASE = 200.0
#: The cuts hem a node's time in, so they are drawn again in between.
_RETIME = [(TIMES, 0.0, 0.0, 0.3), (CUTS, *_EVERY)]

_Pass = tuple[int, float, float, float]


def default_schedule(
    haplotypes: int, cuts: float = _MEGABASE, ratio: float = 1.0, is_hard: bool = False
) -> tuple[int, int]:
    """The burn-in and the thinning.

    A sweep threads a smaller share of a larger sample. `cuts` are the region's recombinations on a
    lineage of one coalescent unit: with few, sweeps are cheap and one slow spot weighs much. Totals
    mix slowly at a high `ratio` of recombination to mutation. A run `is_hard` if it samples
    haplotypes or parameters, or has conflicts. A large sample is slow to lose its start's errors.
    Those add up in a long region's totals, whose spread grows only as the root of its length.
    """
    thin = min(max(1.1 * math.sqrt(haplotypes), 3), 20)
    thin *= math.sqrt(min(max(ratio, 1), 6))
    thin = round(max(thin * (1.4 if is_hard else 1), 480 / max(cuts, 20)))
    draws = (20 if is_hard else min(max(haplotypes, 10), 20)) * min(max(haplotypes / 500, 1), 2)
    return round(draws + 10 * math.log(max(cuts / _MEGABASE, 1))) * thin, thin


def _thread_passes(haplotypes: int) -> list[_Pass]:
    """Threads at each height, from the leaves up to the root, an octave to a pass."""
    heights = 2.0 ** np.arange(min(1 - math.ceil(math.log2(haplotypes)), -3), 2)
    most = min(0.4 * math.sqrt(haplotypes), _MOST_THREADS)
    lowest = min(max(0.5 * most, 1.5), haplotypes) / haplotypes
    passes = [(LEAF, 0.0, 0.0, lowest), (BRANCH, heights[0] / 8, heights[0], lowest)]
    for high in heights[1:]:
        threads = min(1.1 / math.sqrt(high), max(most, 1.5))
        passes.append((BRANCH, high / 2, high, min(1.0, threads / _lineages(haplotypes, high))))
    return passes


def _lineages(haplotypes: int, high: float) -> float:
    """Those expected in the octave under a height."""
    return 1 / (1 - (1 - 1 / haplotypes) * math.exp(-high / 3))


def default_mixture(haplotypes: int, morgans: float = 0.0, rounds: int = ROUNDS) -> Mixture:
    """Each round has the threads, with the cheap moves spread between them.

    If each block is at least so many morgans long, the crossing move favours nodes young enough to
    span one. The others soon lie within a block.
    """
    slide = [(BREAKPOINTS, 0.0, 0.0, 2.5 * math.sqrt(haplotypes))]
    slides, retimes = (3, 2) if haplotypes > _CROWD else (5, 3)
    groups = [[one] for one in _thread_passes(haplotypes)], [slide] * slides, [_RETIME] * retimes
    turns = [((i + 0.5) / len(some), group) for some in groups for i, group in enumerate(some)]
    passes = [(MUTATIONS, *_EVERY), (SILENT_EVENTS, *_EVERY)]
    passes += [one for _, group in sorted(turns) for one in group] * rounds
    passes.append((CROSSING, 1.5 / morgans if morgans else 0.0, 0.0, 1.0))
    grains = np.array([_GRAIN] * len(passes), GRAIN)
    for grain, (_, _, high, _) in zip(grains, passes, strict=True):
        lineages = _lineages(haplotypes, high)
        # Few lineages offer few places to join, and short threads few places to cut.
        grain["points"] = min(max(8 / math.sqrt(lineages), 1.2), 3.8)
        grain["cuts"] = min(max(math.sqrt(lineages / 25), 1), 6)
        if lineages > _CROWD:
            grain["points"], grain["cuts"], grain["focus"] = 1.5, 2 * grain["cuts"], 0.1
    return Mixture(np.array(passes, PASS), grains)


def haplotype_mixture(haplotypes: int, has_soft_sites: bool) -> HaplotypeMixture:
    """What a sweep adds where the haplotypes are in doubt.

    Short windows are accepted most. The phase is least sure on long branches, which do not shrink
    as fast as the typical one does in a larger sample.
    """
    scale = math.sqrt(40 / haplotypes)
    passes = [
        (SITE_ALLELES, 0.0, 0.0, 1.0 if has_soft_sites else 0.7, 0.0),
        (PAIR_THREAD, 0.03 * scale, 0.3 * scale, 0.25 * min(scale, 1.0), 1.0),
        (PAIR_SWAP, 0.006 * scale, 0.12 * scale, 0.9 * min(scale, 1.0), 1.0),
    ]
    points = 1.2 * max(scale, 1.0)
    grain = np.array([(1.0, points, 1.0, 1.5, 0.9, 1.7, 2.7, 3.0, 0.0, 1.0, 0.0)], GRAIN)
    return HaplotypeMixture(np.array(passes * ROUNDS, HAPLOTYPE_PASS), grain)


def first_phasing_effort(haplotypes: int) -> tuple[int, int]:
    """The passes and their particles. A large sample needs few, and each costs its square."""
    total = 1_000_000 // haplotypes**2
    passes = min(max(total // 2 * 2, 4), 32)
    return passes, min(max(total // passes, 1), 20)


def split_mixture(short: Mixture, haplotypes: int, cuts: float) -> tuple[Mixture, Mixture]:
    """From the default, the mixtures for blocks of so many cuts and for wide ones.

    Among k lineages a node spans about k cuts, and no bridge can remove one that spans its block.
    So wide blocks get low threads too. Fewer ranks have work there, so a large sample gets fewer.
    In short blocks those still mend what the data rule out, which is most of a burn-in. If blocks
    are too short even for the high threads, they lose the low ones, and wide blocks get all.
    """
    wide, most = _one_round(haplotypes), max(_SLACK * cuts, _FEW)
    is_low, is_thread = _threads_among(wide, haplotypes, most), _threads_among(wide, haplotypes, 0)
    wide.passes["share"][is_low] *= min(max(500 / haplotypes, 0.7), 2.0)
    is_wide = is_low | (wide.passes["move"] == MUTATIONS)
    is_wide[np.flatnonzero(wide.passes["move"] == TIMES)[1]] = True
    if _SLACK * cuts >= _FEW:
        return short, _select(wide, is_wide)
    short = _select(short, ~_threads_among(short, haplotypes, most))
    return short, _select(wide, is_wide | is_thread)


def _threads_among(mixture: Mixture, haplotypes: int, fewest: float) -> np.ndarray:
    """Whether each pass is a thread among more lineages than this."""
    lineages = np.array([_lineages(haplotypes, high) for high in mixture.passes["high"]])
    return np.isin(mixture.passes["move"], (LEAF, BRANCH)) & (lineages > fewest)


def _select(mixture: Mixture, kept: np.ndarray) -> Mixture:
    return Mixture(mixture.passes[kept], mixture.grains[kept])


def conflict_mixture(haplotypes: int, rounds: int) -> Mixture:
    """For a short stretch with many events, whose trees are tall and held tight by the data."""
    passes, grains = _one_round(haplotypes)
    for field in ("points", "cuts", "point_tail", "cut_tail"):
        grains[field] *= 1.7
    return Mixture(np.tile(passes, rounds * ROUNDS), np.tile(grains, rounds * ROUNDS))


def _one_round(haplotypes: int) -> Mixture:
    """Without the crossing nodes."""
    mixture = default_mixture(haplotypes, rounds=1)
    return _select(mixture, mixture.passes["move"] != CROSSING)


def thread_effort(haplotypes: int, length: float) -> float:
    """The factor on the threads' shares that gives a block of this length a whole one's work."""
    if haplotypes > _CROWD:  # much of a thread's work is on its first tree, whatever its length
        return float(length**-0.8)
    return (1 / length - _UNTHREADED) / (1 - _UNTHREADED)


def time_step() -> Mixture:
    """What follows a pass of the scan bridge. No scan proposes the silent events of SMC'."""
    passes = [(move, *_EVERY) for move in (SILENT_EVENTS, MUTATIONS, TIMES, CROSSING)]
    return Mixture(np.array(passes, PASS), np.array([_GRAIN] * len(passes), GRAIN))


def start_grain(haplotypes: int) -> np.ndarray:
    """For adding one more haplotype. With no old thread to keep, it needs many more candidates.

    The first few make the top of the trees. Without short windows and high cuts, they come out
    too young wherever there are no data.
    """
    nodes, points = min(max(haplotypes / 10, 2), 12), min(max(200 / haplotypes, 6), 8)
    cuts = 60 if haplotypes < 6 else min(max(haplotypes / 2, 12), 100)
    cut_tail = min(max(20 / haplotypes, 0.5), 4)
    atoms, focus = (100, 0.1) if haplotypes > _CROWD else (10, 1)
    return np.array([(nodes, points, 0.2, 1.5, cuts, 0.2, cut_tail, atoms, 1, focus, 0)], GRAIN)


def repair_mixture(haplotypes: int, stalled: int) -> Mixture:
    """For a starting state that must come to explain each site with one mutation. Not exact.

    While it stalls, it looks at ever younger times: a young clade may be in the way, and too large
    a population size makes every clade young.
    """
    passes, grains = _one_round(haplotypes)
    passes["share"][passes["move"] != BREAKPOINTS] = 1.0
    grains["every_gap"], grains["atoms"], grains["focus"] = 1.0, 1e6, 1.0
    grains["nodes"] = 4 * (1 + stalled)
    for knee in ("point_knee", "cut_knee"):
        grains[knee] /= 10 ** (stalled // 3 % 5)
    for height in ("low", "high"):
        passes[height] /= 4 ** (stalled % 7)
    return Mixture(passes, grains)
