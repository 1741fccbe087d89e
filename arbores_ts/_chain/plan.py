"""Everything that the ranks of a run share. It is small, and holds no genotypes."""

import dataclasses
import itertools
from dataclasses import dataclass
from typing import cast

import numpy as np

from arbores_ts._chain.conflicts import find_conflicts, unphased_pairs
from arbores_ts._chain.gap_sites import GapSites
from arbores_ts._chain.layout import Layout, make_layout, typical_scale, wide_stride
from arbores_ts._chain.parameters.mask import MaskPrior, without_mutation
from arbores_ts._chain.parameters.recombination_map import Cells
from arbores_ts._chain.parameters.size_history import size_prior, with_scales
from arbores_ts._chain.scan.segments import (
    Segments,
    check_options,
    check_scannable,
    select_segments,
)
from arbores_ts._chain.stretches import Stretches
from arbores_ts._chain.uncertainty import Uncertainty, find_uncertainty, refuse_uncertainty
from arbores_ts._core.data.encode import make_sites, pair_up
from arbores_ts._core.data.feasibility import check_infinite_sites
from arbores_ts._core.data.sites import Sites
from arbores_ts._core.model import Model, make_model
from arbores_ts._errors import InputError
from arbores_ts._moves import recipe
from arbores_ts._moves.mixture import Mixture
from arbores_ts._moves.parameters.cells import LOGNORMAL_PRIOR, MapPrior
from arbores_ts._moves.parameters.sizes import SizePrior
from arbores_ts._moves.thread.workspace import OLDEST
from arbores_ts._problem import Problem, Steps

#: Under infinite sites the starting state is first built with this recurrence, and then repaired.
START_RECURRENCE = 1e-6
#: The burn-in and the thinning of `--moves scan`, in sweeps.
_SCAN_BURN_IN, _SCAN_THIN = 1000, 50
#: In coalescent units: an age that is more likely in the wrong unit, and the most that leaves the
#: threads room above it.
_IMPLAUSIBLE_AGE, _OLDEST_LEAF = 25.0, 0.75 * OLDEST
#: Runs that began before this format doubt calls that all agree, and have lognormal hotspots.
_PRESENT_MODEL_FROM = 3
#: Runs that began before this edition of the input give everyone the same rate of errors.
_OWN_ERRORS_FROM = 5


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
    #: The blocks that make up a *wide* one, and what a sweep does to those if that is several.
    stride: int
    wide_mixture: Mixture | None
    #: With segments, a sweep is the paper's: a pass of the scan bridge, and then the time step.
    segments: Segments | None = None
    #: What is sampled besides the genealogy.
    uncertainty: Uncertainty | None = None
    size_prior: SizePrior | None = None
    cells: Cells | None = None
    mask: MaskPrior | None = None
    #: Stretches that get more work than the rest, and the work for those that a map makes hot.
    conflicts: Stretches | None = None
    hotspot_mixture: Mixture | None = None
    #: The scale of an epoch over its size.
    ploidy: int = 2
    gap_sites: GapSites | None = None

    @property
    def learned(self) -> list[str]:
        """In the words of --learn."""
        rates = self.uncertainty.priors.means if self.uncertainty else {}
        parts = {"errors": "genotype_error" in rates, "phase": "switch_error" in rates}
        parts |= {"recombination": bool(self.cells), "size": bool(self.size_prior)}
        parts["mutation"] = bool(self.mask)
        return [name for name, is_learned in parts.items() if is_learned]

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

    def reaches(self, size: int) -> list[tuple[int, int]]:
        """The span whose sites each rank needs: its blocks, however shifted, and its segments."""
        lows, highs, reaches = self.layout.cuts(-0.5), self.layout.cuts(0.5), []
        for rank, (first, last) in enumerate(itertools.pairwise(self.layout.shares(size))):
            spans = self.segments.spans(rank, size) if self.segments else []
            if first < last:
                end = highs[min(last + 2 * (self.stride - 1), self.layout.num_blocks)]
                spans.append((int(lows[first]), int(end)))
            lefts, rights = zip(*spans or [(self.right, self.right)], strict=True)
            reaches.append((min(lefts), min(max(rights), self.right)))
        return reaches


def _start_model(problem: Problem, exact: Model) -> Model:
    """Each haplotype needs free gaps for its recombinations, so the first must not fill them."""
    ceiling = 0.05 / (typical_scale(exact) * np.log(2 * problem.num_haplotypes))
    capped = Steps(problem.recombination.position, np.minimum(problem.recombination.rate, ceiling))
    problem = dataclasses.replace(problem, recombination=capped)
    if problem.uncalled is not None:  # tiny trees in a gap would be slow to grow
        mutation = without_mutation(problem.mutation, problem.uncalled)
        problem = dataclasses.replace(problem, mutation=mutation)
    lenient = make_model(problem, prime=exact.prime, infinite_sites=False)
    lenient = lenient._replace(epochs=exact.epochs, ancient=exact.ancient)
    return lenient if exact.recurrence else lenient._replace(recurrence=START_RECURRENCE)


def _default_schedule(model: Model, haplotypes: int, slowness: float) -> tuple[int, int]:
    genetic, exposure = model.rates[-1][["genetic", "exposure"]].tolist()
    ratio = genetic / (exposure - genetic) if exposure > genetic else np.inf
    return recipe.default_schedule(haplotypes, genetic * typical_scale(model), ratio, slowness)


def _to_learn(learn: str | None, problem: Problem) -> set[str]:
    """`all` is whatever the input has to learn. Its reader has settled that for `mutation`."""
    always, words = {"errors", "recombination", "size"}, set((learn or "").split(","))
    if learn == "all" or words >= always | {"phase"}:
        words = always | ({"phase"} if len(pair_up(problem.haplotype_individual)) else set())
    return words - {"", "mutation"} | (set() if problem.uncalled is None else {"mutation"})


def _refuse_for_scan(learn: set[str], model: Model) -> None:
    if learned := sorted(learn & {"mutation", "recombination", "size"}):
        raise InputError(
            "--moves scan is the paper's algorithm, which takes the size and the rates as given: "
            f"leave it out, or drop {' and '.join(learned)} from --learn"
        )
    if len(model.ancient):
        raise InputError(
            "--moves scan ranks the nodes of trees whose leaves are all from the present, and "
            "some samples are ancient: leave it out, or leave out those samples"
        )


def _check_ages(model: Model) -> None:
    """A bottleneck can put a sample many coalescent units back, though its age is right."""
    age, time = (model.ancient[field].max(initial=0.0) for field in ("age", "time"))
    if time <= _IMPLAUSIBLE_AGE:
        return
    scale = model.epochs["scale"][model.epochs["age"] <= age].max()
    if age > _IMPLAUSIBLE_AGE * scale:
        raise InputError(
            f"a sample is {age:,.0f} generations old, and two lineages take only about "
            f"{scale:,.0f} to join: check the unit of the ages (years need --generation-time) and "
            "the population size"
        )
    if time > _OLDEST_LEAF:
        raise InputError(
            f"under this size history, lineages from the present could have joined {time:,.0f} "
            f"times over by the age of the oldest sample, and the limit is {_OLDEST_LEAF:.0f}: "
            "raise the smallest sizes, or analyse the ancient samples apart"
        )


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
    ploidy: int = 2,
    first_format: int = _PRESENT_MODEL_FROM,
) -> Plan:
    """`first_format` is that in which the run began, as it must keep its posterior."""
    check_options(bridge_length, scan_limit)
    haplotypes, prime = problem.num_haplotypes, model == "smc-prime"
    infinite = mutation_model == "infinite-sites"
    exact = make_model(problem, prime=prime, infinite_sites=infinite)
    _check_ages(exact)
    learned, is_earlier = _to_learn(learn, problem), first_format < _PRESENT_MODEL_FROM
    edition = cast(int, problem.summary.get("edition", _OWN_ERRORS_FROM))
    rules = not is_earlier, not is_earlier and edition >= _OWN_ERRORS_FROM
    uncertainty = find_uncertainty(problem, learned, genotype_error, switch_error, *rules)
    if moves == "scan":
        _refuse_for_scan(learned, exact)
        refuse_uncertainty(uncertainty, "--moves scan", "it lists the trees that fit them")
    if uncertainty:
        exact = exact._replace(**uncertainty.rates)
    if infinite:
        reason = "its starting genealogy must fit each site with one mutation"
        refuse_uncertainty(uncertainty, "--mutation-model infinite-sites", reason)
        check_infinite_sites(make_sites(problem), exact)
    if prior := size_prior(exact, haplotypes) if "size" in learned else None:
        exact = with_scales(exact, prior, prior.centres)
    layout = make_layout(exact, haplotypes, problem.positions, block_size)

    lenient = _start_model(problem, exact)
    stride = wide_stride(exact, haplotypes, layout.num_blocks)
    morgans = np.diff(np.interp(layout.cuts(0.0), exact.rates["position"], exact.rates["genetic"]))
    mixture = recipe.default_mixture(haplotypes, float(morgans.min()))
    wide = None
    if stride > 1:
        cuts = float(morgans.mean()) * typical_scale(exact)
        mixture, wide = recipe.split_mixture(mixture, haplotypes, cuts)
    if learned & {"recombination", "size"}:
        mixture = recipe.with_tall_threads(mixture, haplotypes)
    conflicts = None
    if moves != "scan":
        calls = problem.positions, problem.genotypes, unphased_pairs(problem)
        conflicts = find_conflicts(exact, *calls, "recombination" in learned)
    is_hard = "size" in learned or conflicts
    slowness = recipe.UNCERTAIN if uncertainty else recipe.HARD if is_hard else 1.0
    if "recombination" in learned:
        slowness = recipe.UNCERTAIN_WITH_MAP if uncertainty else recipe.LEARNS_MAP
    schedule = _default_schedule(exact, haplotypes, slowness)
    plan = Plan(
        exact, haplotypes, layout, mixture, *schedule, lenient, stride, wide, None, uncertainty
    )
    if moves != "scan":
        map_prior = LOGNORMAL_PRIOR if is_earlier else MapPrior()
        cells = Cells.of(problem, map_prior) if "recombination" in learned else None
        hot = recipe.hotspot_mixture(haplotypes) if cells else None
        return dataclasses.replace(
            plan,
            size_prior=prior,
            cells=cells,
            mask=MaskPrior.of(problem, exact, layout) if "mutation" in learned else None,
            conflicts=conflicts,
            hotspot_mixture=hot,
            ploidy=int(ploidy),
            gap_sites=GapSites.of(problem, exact),
        )
    if problem.gaps:
        raise InputError(
            "--moves scan needs every allele of a base, and some individuals have missing data, "
            f"the first at {problem.gaps.ends.min()}: use --moves auto, or --mask them for everyone"
        )
    sites = make_sites(problem)
    check_scannable(sites, exact)
    positions = sites.table["position"]
    segments = select_segments(positions, plan.left, plan.right, bridge_length, scan_limit)
    return dataclasses.replace(plan, segments=segments, burn_in=_SCAN_BURN_IN, thin=_SCAN_THIN)
