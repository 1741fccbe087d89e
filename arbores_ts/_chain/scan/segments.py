"""The paper's segments, in two phases within each of which none overlap."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from arbores_ts._core.data.sites import Sites
from arbores_ts._core.model import Model
from arbores_ts._errors import InputError, InputWarning
from arbores_ts._moves.scan.bridge import BOTH, LEFT, RIGHT
from arbores_ts._moves.scan.ranked import MAX_LEAVES
from arbores_ts._problem import MISSING

DEFAULT_LIMIT = 100_000
#: The graph of a scan this large takes up to 3 GB.
_HIGHEST_LIMIT = 10_000_000
#: A stretch at an end of the region that is in no segment of a phase.
IDLE = -1


class Phase(NamedTuple):
    #: The ends of the stretches, from one end of the region to the other.
    cuts: np.ndarray
    #: For each stretch, which of its end trees are fixed; or IDLE.
    fixed: np.ndarray

    def shares(self, size: int) -> np.ndarray:
        """Rank r of a team holds the stretches from `shares[r]` up to `shares[r + 1]`."""
        return -(-np.arange(size + 1) * len(self.fixed) // size)


@dataclass(frozen=True)
class Segments:
    #: The segments with even numbers, and those with odd ones.
    phases: tuple[Phase, Phase]
    #: The most trees that one scan may make.
    limit: int

    @property
    def width(self) -> int:
        """The most segments that can be worked on at once."""
        return max(int((phase.fixed != IDLE).sum()) for phase in self.phases)

    def spans(self, rank: int, size: int) -> list[tuple[int, int]]:
        """What a rank holds in each phase that gives it work, with the site at the right end."""
        ends = [phase.cuts[phase.shares(size)[rank : rank + 2]].tolist() for phase in self.phases]
        return [(left, right + 1) for left, right in ends if left < right]


def select_segments(
    positions: np.ndarray, left: int, right: int, bridge_length: int, limit: int | None = None
) -> Segments:
    """With a knot at every m-th site, segment j runs from knot j - 1 to knot j + 1.

    The first segment starts at the left end of the region, and the last stops at the right end.
    """
    knots = positions[:-1][:: bridge_length // 2].tolist()
    if len(knots) < 2:  # too few sites for a bridge: only the two one-sided segments remain
        knots = positions[[0, -1]].tolist() if len(positions) > 1 else [left, right - 1]
    phases = []
    for parity in range(2):
        inner = knots[1 - parity :: 2]
        fixed = [IDLE if parity else RIGHT, *[BOTH] * (len(inner) - 1)]
        fixed.append(IDLE if inner[-1] == knots[-1] else LEFT)
        cuts = [left, *inner, right]
        skip = int(cuts[1] == left)
        phases.append(Phase(np.array(cuts[skip:]), np.array(fixed[skip:])))
    return Segments((phases[0], phases[1]), limit or DEFAULT_LIMIT)


def check_options(bridge_length: int, limit: int | None) -> None:
    if bridge_length < 3 or bridge_length % 2 == 0:
        raise InputError(
            f"--bridge-length is {bridge_length}: give an odd number of sites, 3 or more"
        )
    if limit is not None and limit > _HIGHEST_LIMIT:
        raise InputError(
            f"--scan-limit is {limit:,}, which could exhaust the memory: give at most "
            f"{_HIGHEST_LIMIT:,}, or a shorter --bridge-length"
        )


def check_scannable(sites: Sites, model: Model) -> None:
    """Refuse input that the scan bridge cannot sample on its own."""
    haplotypes = sites.genotypes.shape[1]
    if haplotypes > MAX_LEAVES:
        raise InputError(
            f"--moves scan lists trees, and can do so for at most {MAX_LEAVES} haplotypes, not "
            f"{haplotypes:,}: use --moves auto, or keep fewer with --samples"
        )
    incomplete = sites.table["position"][(sites.genotypes == MISSING).any(axis=1)]
    if len(incomplete):
        raise InputError(
            f"--moves scan needs every allele of a site, and {len(incomplete):,} site(s) have "
            f"missing data, the first at {incomplete[0]}: use --moves auto, or --mask them"
        )
    if model.contig.rates["genetic"][-1] == 0:
        raise InputError(
            "--moves scan changes trees only by recombinations, and the recombination rate is "
            "zero: use --moves auto"
        )
    if model.errors.recurrence:
        warnings.warn(
            "--moves scan proposes only trees on which one mutation explains each site: add "
            "--mutation-model infinite-sites, or use --moves auto to allow for repeated mutations",
            InputWarning,
            stacklevel=2,
        )
