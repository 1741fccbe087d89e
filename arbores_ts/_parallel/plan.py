"""Everything that the ranks of a run share. It is small, and holds no genotypes."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from arbores_ts._core.feasibility import check_infinite_sites
from arbores_ts._core.model import Model, make_model
from arbores_ts._core.sites import make_sites
from arbores_ts._moves import recipe
from arbores_ts._moves.mixture import Mixture
from arbores_ts._parallel.layout import Layout, default_density, make_layout, typical_scale
from arbores_ts._problem import Problem, Steps

#: Under infinite sites the starting state is first built with this recurrence, and then repaired.
START_RECURRENCE = 1e-6


@dataclass(frozen=True)
class Plan:
    model: Model
    num_haplotypes: int
    layout: Layout
    mixture: Mixture
    burn_in: int
    thin: int
    #: The starting state is built under a more lenient model, on runs of this many blocks.
    start_model: Model
    start_stride: int

    @property
    def left(self) -> int:
        return self.model.left

    @property
    def right(self) -> int:
        return self.model.right

    @property
    def num_blocks(self) -> int:
        return self.layout.num_blocks

    def start_blocks(self) -> np.ndarray:
        """The numbers of the cuts that the starting state is built between."""
        runs = max(self.num_blocks // self.start_stride, 1)
        return np.append(np.arange(runs) * self.start_stride, self.num_blocks)

    def reach(self, rank: int, size: int) -> tuple[int, int]:
        """The stretch whose sites a rank needs: its blocks, however they are shifted."""
        first, last = self.layout.shares(size)[rank : rank + 2]
        if first == last:
            return self.right, self.right
        starts = self.start_blocks()
        start_end = self.layout.cuts(0.0)[starts[starts.searchsorted(last)]]
        return int(self.layout.cuts(-0.5)[first]), int(max(self.layout.cuts(0.5)[last], start_end))


def make_plan(
    problem: Problem,
    *,
    model: str = "smc-prime",
    mutation_model: str = "finite-sites",
    moves: str = "auto",
    block_size: int | None = None,
    bridge_length: int = 5,
    scan_limit: int | None = None,
) -> Plan:
    haplotypes, prime = problem.num_haplotypes, model == "smc-prime"
    infinite = mutation_model == "infinite-sites"
    exact = make_model(problem, prime=prime, infinite_sites=infinite)
    if infinite:
        check_infinite_sites(make_sites(problem), exact)
    layout = make_layout(exact, haplotypes, problem.positions, block_size)

    # Each haplotype needs free gaps for its own recombinations, so the first must not fill them.
    ceiling = 0.05 / (typical_scale(exact) * np.log(2 * haplotypes))
    capped = Steps(problem.recombination.position, np.minimum(problem.recombination.rate, ceiling))
    lenient = make_model(
        dataclasses.replace(problem, recombination=capped), prime=prime, infinite_sites=False
    )
    if infinite:
        lenient = lenient._replace(recurrence=START_RECURRENCE)
    default_blocks = np.diff(exact.rates["position"]) @ default_density(exact, haplotypes)
    stride = int(np.ceil(layout.num_blocks / max(default_blocks, 1)))
    mixture = recipe.default_mixture(haplotypes)
    return Plan(exact, haplotypes, layout, mixture, recipe.BURN_IN, recipe.THIN, lenient, stride)
