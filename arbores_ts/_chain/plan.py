"""Everything that the ranks of a run share. It is small, and holds no genotypes."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from arbores_ts._chain.layout import Layout, default_density, make_layout, typical_scale
from arbores_ts._chain.scan.segments import (
    Segments,
    check_options,
    check_scannable,
    select_segments,
)
from arbores_ts._chain.uncertainty import Uncertainty, find_uncertainty, refuse_uncertainty
from arbores_ts._core.encode import make_sites
from arbores_ts._core.feasibility import check_infinite_sites
from arbores_ts._core.model import Model, make_model
from arbores_ts._core.sites import Sites
from arbores_ts._moves import recipe
from arbores_ts._moves.mixture import Mixture
from arbores_ts._problem import Problem, Steps

#: Under infinite sites the starting state is first built with this recurrence, and then repaired.
START_RECURRENCE = 1e-6
#: The burn-in and the thinning of `--moves scan`, in sweeps.
_SCAN_BURN_IN, _SCAN_THIN = 1000, 50


@dataclass(frozen=True)
class Plan:
    model: Model
    num_haplotypes: int
    layout: Layout
    mixture: Mixture
    burn_in: int
    thin: int
    #: The starting state is built under this more lenient model.
    start_model: Model
    #: The blocks that make up one of the default length. Such a run is a *wide* block.
    stride: int
    #: With segments, a sweep is the paper's: a pass of the scan bridge, and then the time step.
    segments: Segments | None = None
    #: What is sampled besides the genealogy.
    uncertainty: Uncertainty | None = None

    @property
    def left(self) -> int:
        return self.model.left

    @property
    def right(self) -> int:
        return self.model.right

    @property
    def num_blocks(self) -> int:
        """The most ranks that can have work at once."""
        return max(self.layout.num_blocks, self.segments.width if self.segments else 0)

    def sites(self, problem: Problem) -> Sites:
        return self.uncertainty.sites(problem) if self.uncertainty else make_sites(problem)

    def wide_blocks(self, offset: int = 0) -> np.ndarray:
        """The numbers of the cuts that end wide blocks. A rank has those that start in its own."""
        blocks = self.layout.num_blocks
        inner = np.arange(1, blocks // self.stride) * self.stride + offset % self.stride
        return np.concatenate([[0], inner, [blocks]])

    def reach(self, rank: int, size: int) -> tuple[int, int]:
        """The stretch whose sites a rank needs: its blocks, however shifted, and its segments."""
        spans = self.segments.spans(rank, size) if self.segments else []
        first, last = self.layout.shares(size)[rank : rank + 2]
        if first < last:
            end = self.layout.cuts(0.5)[min(last + 2 * (self.stride - 1), self.layout.num_blocks)]
            spans.append((int(self.layout.cuts(-0.5)[first]), int(end)))
        lefts, rights = zip(*spans or [(self.right, self.right)], strict=True)
        return min(lefts), min(max(rights), self.right)


def _start_model(problem: Problem, exact: Model) -> Model:
    """Each haplotype needs free gaps for its recombinations, so the first must not fill them."""
    ceiling = 0.05 / (typical_scale(exact) * np.log(2 * problem.num_haplotypes))
    capped = Steps(problem.recombination.position, np.minimum(problem.recombination.rate, ceiling))
    problem = dataclasses.replace(problem, recombination=capped)
    lenient = make_model(problem, prime=exact.prime, infinite_sites=False)
    return lenient if exact.recurrence else lenient._replace(recurrence=START_RECURRENCE)


def make_plan(
    problem: Problem,
    *,
    model: str = "smc-prime",
    mutation_model: str = "finite-sites",
    moves: str = "auto",
    block_size: int | None = None,
    bridge_length: int = 5,
    scan_limit: int | None = None,
    learn: str | None = None,
    genotype_error: float = 0.0,
    switch_error: float = 0.0,
) -> Plan:
    check_options(bridge_length, scan_limit)
    haplotypes, prime = problem.num_haplotypes, model == "smc-prime"
    infinite = mutation_model == "infinite-sites"
    exact = make_model(problem, prime=prime, infinite_sites=infinite)
    uncertainty = find_uncertainty(problem, (learn or "").split(","), genotype_error, switch_error)
    if moves == "scan":
        refuse_uncertainty(uncertainty, "--moves scan", "it lists the trees that fit them")
    if uncertainty:
        exact = exact._replace(**uncertainty.rates)
    if infinite:
        reason = "its starting genealogy must fit each site with one mutation"
        refuse_uncertainty(uncertainty, "--mutation-model infinite-sites", reason)
        check_infinite_sites(make_sites(problem), exact)
    layout = make_layout(exact, haplotypes, problem.positions, block_size)

    lenient = _start_model(problem, exact)
    default_blocks = np.diff(exact.rates["position"]) @ default_density(exact, haplotypes)
    stride = int(np.ceil(layout.num_blocks / max(default_blocks, 1)))
    morgans = np.diff(np.interp(layout.cuts(0.0), exact.rates["position"], exact.rates["genetic"]))
    mixture = recipe.default_mixture(haplotypes, float(morgans.min()))
    schedule = recipe.default_schedule(haplotypes)
    plan = Plan(exact, haplotypes, layout, mixture, *schedule, lenient, stride, None, uncertainty)
    if moves != "scan":
        return plan
    sites = make_sites(problem)
    check_scannable(sites, exact)
    positions = sites.table["position"]
    segments = select_segments(positions, plan.left, plan.right, bridge_length, scan_limit)
    return dataclasses.replace(plan, segments=segments, burn_in=_SCAN_BURN_IN, thin=_SCAN_THIN)
