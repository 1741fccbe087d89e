"""What a sweep adds where the haplotypes are in doubt.

The figures gave the most changes in a CPU second at the phases that change least. Their test is
scripts/benchmarks/mixing_trials.py.
"""

import math
from typing import NamedTuple

import numpy as np

from arbores_ts._moves.grain import Grain, Scatter
from arbores_ts._moves.haplotypes.update import (
    CLADE_SWAP,
    CLADE_THREAD,
    HAPLOTYPE_PASS,
    PAIR_SWAP,
    PAIR_THREAD,
    SITE_ALLELES,
    HaplotypeMixture,
)

#: The figures here are for this many haplotypes.
_TUNED_FOR = 40
#: A pair move needs a cut and a point on a short branch, so its scatters are dense near the leaves.
#: Its window is the unit of the passes' lengths.
_GRAIN = Grain(
    window=1.0,
    points=Scatter(per_e_fold=1.2, knee=0.4, tail=0.8),
    cuts=Scatter(per_e_fold=2.5, knee=0.4, tail=0.8),
    atoms=30.0,
    crowding=0.0,
)


class _Pass(NamedTuple):
    """As a HAPLOTYPE_PASS."""

    move: int
    shortest: float = 0.0
    longest: float = 0.0
    share: float = 1.0
    freedom: float = 0.2
    follows_doubt: bool = False


_EVERYWHERE = [
    _Pass(PAIR_THREAD, shortest=0.03, longest=0.3, share=0.02, freedom=1.0),
    _Pass(PAIR_SWAP, shortest=0.01, longest=0.2, share=0.2),
]
_AT_DOUBTS = [
    _Pass(PAIR_THREAD, shortest=0.02, longest=0.2, share=1.1, follows_doubt=True),
    _Pass(PAIR_SWAP, shortest=0.015, longest=0.15, share=6.0, follows_doubt=True),
]
_OF_CLADES = [
    _Pass(CLADE_THREAD, shortest=0.01, longest=0.15),
    *[_Pass(CLADE_SWAP, shortest=0.01, longest=0.15)] * 3,
]
#: The factor on the passes that go everywhere, if likelihoods leave the genotypes in doubt.
_WITH_LIKELIHOODS = 2


def haplotype_mixture(haplotypes: int, has_likelihoods: bool) -> HaplotypeMixture:
    """The phase is least sure on long branches, which shrink more slowly than the typical one."""
    scale = math.sqrt(_TUNED_FOR / haplotypes)
    everywhere = [_Pass(SITE_ALLELES), *_EVERYWHERE] * (_WITH_LIKELIHOODS if has_likelihoods else 1)
    of_clades = _OF_CLADES * max(round(scale), 1)  # among few, most slow phases are shared
    passes = np.array(everywhere + _AT_DOUBTS + of_clades, HAPLOTYPE_PASS)
    passes["low"] *= scale
    passes["high"] *= scale
    passes["share"][passes["move"] != SITE_ALLELES] *= min(scale, 1.0)
    grains = _GRAIN.repeated(len(passes))
    grains["points"] *= max(scale, 1.0)
    return HaplotypeMixture(passes, grains)


def first_phasing_effort(haplotypes: int) -> tuple[int, int]:
    """The passes and their particles. A large sample needs few, and each costs its square."""
    total = 1_000_000 // haplotypes**2
    passes = min(max(total // 2 * 2, 4), 32)
    return passes, min(max(total // passes, 1), 20)


def doubt_period(haplotypes: int) -> int:
    """The burn-in's sweeps between two looks at an individual. A look meets all the others."""
    return max(4, haplotypes // 10)
