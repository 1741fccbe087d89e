"""Chooses the model, the blocks and the steps of a sweep, from the input and the options."""

import dataclasses

import numpy as np

from arbores_ts._chain.gap_sites import GapSites
from arbores_ts._chain.layout import Layout, make_layout
from arbores_ts._chain.plan import START_RECURRENCE, Plan
from arbores_ts._chain.scan.passes import Scan
from arbores_ts._chain.scan.segments import check_options, check_scannable, select_segments
from arbores_ts._chain.step import StepPlan
from arbores_ts._chain.steps.conflicts import find_conflicts, unphased_pairs
from arbores_ts._chain.steps.hotspots import Hotspots
from arbores_ts._chain.steps.mask import Mask, without_mutation
from arbores_ts._chain.steps.recombination_map import Map
from arbores_ts._chain.steps.size_history import Sizes, size_prior
from arbores_ts._chain.steps.trees import Blocks, Shift, WideBlocks
from arbores_ts._chain.steps.uncertainty import find_uncertainty, refuse_uncertainty
from arbores_ts._core.data.encode import make_sites, pair_up
from arbores_ts._core.data.feasibility import check_infinite_sites
from arbores_ts._core.model import Model, make_model, with_errors
from arbores_ts._core.prior.sizes import Prior, typical_scale, with_scales
from arbores_ts._errors import InputError
from arbores_ts._moves import recipe
from arbores_ts._moves.parameters.cells import LOGNORMAL_PRIOR, MapPrior
from arbores_ts._moves.thread.workspace import MOST_HAZARD
from arbores_ts._problem import Problem, Steps

#: The burn-in and the thinning of `--moves scan`, in sweeps.
_SCAN_BURN_IN, _SCAN_THIN = 1000, 50
#: An age in scales that is more likely in the wrong unit, and the most hazard that leaves the
#: threads room above a leaf.
_IMPLAUSIBLE_AGE, _OLDEST_LEAF = 25.0, 0.75 * MOST_HAZARD
#: Runs that began before this format doubt calls that all agree, and have lognormal hotspots.
_PRESENT_MODEL_FROM = 3
#: Runs that began before this edition of the input give everyone the same rate of errors.
_OWN_ERRORS_FROM = 5


def _start_model(problem: Problem, exact: Model) -> Model:
    """Each haplotype needs free gaps for its recombinations, so the first must not fill them."""
    ceiling = 0.05 / (typical_scale(exact.prior) * np.log(2 * problem.num_haplotypes))
    capped = Steps(problem.recombination.position, np.minimum(problem.recombination.rate, ceiling))
    problem = dataclasses.replace(problem, recombination=capped)
    if problem.uncalled is not None:  # tiny trees in a gap would be slow to grow
        mutation = without_mutation(problem.mutation, problem.uncalled)
        problem = dataclasses.replace(problem, mutation=mutation)
    lenient = make_model(problem, prime=exact.prior.prime, infinite_sites=False)
    lenient = lenient._replace(prior=exact.prior)
    return lenient if exact.errors.recurrence else with_errors(lenient, recurrence=START_RECURRENCE)


def _default_schedule(model: Model, haplotypes: int, slowness: float) -> tuple[int, int]:
    genetic, exposure = model.contig.rates[-1][["genetic", "exposure"]].tolist()
    ratio = genetic / (exposure - genetic) if exposure > genetic else np.inf
    return recipe.default_schedule(
        haplotypes, genetic * typical_scale(model.prior), ratio, slowness
    )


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
    if len(model.prior.ancient):
        raise InputError(
            "--moves scan ranks the nodes of trees whose leaves are all from the present, and "
            "some samples are ancient: leave it out, or leave out those samples"
        )


def _check_ages(prior: Prior) -> None:
    """A bottleneck can put a sample at a great hazard, though its age is right."""
    age, hazard = (prior.ancient[field].max(initial=0.0) for field in ("time", "hazard"))
    if hazard <= _IMPLAUSIBLE_AGE:
        return
    scale = prior.epochs["scale"][prior.epochs["time"] <= age].max()
    if age > _IMPLAUSIBLE_AGE * scale:
        raise InputError(
            f"a sample is {age:,.0f} generations old, and two lineages take only about "
            f"{scale:,.0f} to join: check the unit of the ages (years need --generation-time) and "
            "the population size"
        )
    if hazard > _OLDEST_LEAF:
        raise InputError(
            f"under this size history, lineages from the present could have joined {hazard:,.0f} "
            f"times over by the age of the oldest sample, and the limit is {_OLDEST_LEAF:.0f}: "
            "raise the smallest sizes, or analyse the ancient samples apart"
        )


def _tree_steps(
    model: Model, haplotypes: int, layout: Layout, is_tall: bool
) -> tuple[Blocks, WideBlocks | None]:
    rates = model.contig.rates
    morgans = np.diff(np.interp(layout.cuts(0.0), rates["position"], rates["genetic"]))
    mixture, wide = recipe.default_mixture(haplotypes, float(morgans.min())), None
    if layout.stride > 1:
        cuts = float(morgans.mean()) * typical_scale(model.prior)
        mixture, wide = recipe.split_mixture(mixture, haplotypes, cuts)
    if is_tall:
        mixture = recipe.with_tall_threads(mixture, haplotypes)
    return Blocks(mixture), WideBlocks(wide) if wide else None


def _scan_steps(
    problem: Problem, model: Model, bridge_length: int, scan_limit: int | None
) -> tuple[StepPlan, ...]:
    """The paper's sweep: a pass of the scan bridge, and then its time step."""
    if problem.gaps:
        raise InputError(
            "--moves scan needs every allele of a base, and some individuals have missing data, "
            f"the first at {problem.gaps.ends.min()}: use --moves auto, or --mask them for everyone"
        )
    sites = make_sites(problem)
    check_scannable(sites, model)
    span = model.contig.left, model.contig.right
    segments = select_segments(sites.table["position"], *span, bridge_length, scan_limit)
    return Scan(segments), Shift(), Blocks(recipe.time_step())


def _slowness(learned: set[str], is_uncertain: bool, has_conflicts: bool) -> float:
    if "recombination" in learned:
        return recipe.UNCERTAIN_WITH_MAP if is_uncertain else recipe.LEARNS_MAP
    if is_uncertain:
        return recipe.UNCERTAIN
    return recipe.HARD if "size" in learned or has_conflicts else 1.0


def make_plan(
    problem: Problem,
    *,
    model: str,
    mutation_model: str,
    moves: str,
    block_size: int | None,
    bridge_length: int,
    scan_limit: int | None,
    learn: str | None,
    genotype_error: float,
    switch_error: float,
    ploidy: int,
    first_format: int,
    edition: int,
) -> Plan:
    """The last two are those with which the run began, as it must keep its posterior."""
    check_options(bridge_length, scan_limit)
    haplotypes, infinite = problem.num_haplotypes, mutation_model == "infinite-sites"
    exact = make_model(problem, prime=model == "smc-prime", infinite_sites=infinite)
    _check_ages(exact.prior)
    learned, is_earlier = _to_learn(learn, problem), first_format < _PRESENT_MODEL_FROM
    rules = not is_earlier, not is_earlier and edition >= _OWN_ERRORS_FROM
    uncertainty = find_uncertainty(problem, learned, genotype_error, switch_error, *rules)
    if moves == "scan":
        _refuse_for_scan(learned, exact)
        refuse_uncertainty(uncertainty, "--moves scan", "it lists the trees that fit them")
    if uncertainty:
        exact = with_errors(exact, **uncertainty.rates)
    if infinite:
        reason = "its starting genealogy must fit each site with one mutation"
        refuse_uncertainty(uncertainty, "--mutation-model infinite-sites", reason)
        check_infinite_sites(make_sites(problem), exact)
    if sizes := size_prior(exact.prior, haplotypes) if "size" in learned else None:
        exact = exact._replace(prior=with_scales(exact.prior, sizes.starts, sizes.centres))
    layout = make_layout(exact, haplotypes, problem.positions, block_size)

    if moves == "scan":
        steps = _scan_steps(problem, exact, bridge_length, scan_limit)
        schedule = _SCAN_BURN_IN, _SCAN_THIN
    else:
        map_prior = LOGNORMAL_PRIOR if is_earlier else MapPrior()
        cells = Map.of(problem, map_prior) if "recombination" in learned else None
        calls = problem.positions, problem.genotypes, unphased_pairs(problem)
        conflicts = find_conflicts(exact, *calls, bool(cells))
        blocks, wide_blocks = _tree_steps(exact, haplotypes, layout, bool(cells or sizes))
        sweep = (
            Shift(),
            conflicts,
            Hotspots(recipe.hotspot_mixture(haplotypes), cells.bases) if cells else None,
            blocks,
            *(uncertainty.steps if uncertainty else ()),
            Mask.of(problem, exact, layout) if "mutation" in learned else None,
            cells,
            Sizes(sizes, int(ploidy)) if sizes else None,
            wide_blocks,
        )
        steps = tuple(step for step in sweep if step)
        slowness = _slowness(learned, bool(uncertainty), bool(conflicts))
        schedule = _default_schedule(exact, haplotypes, slowness)
    lenient, gap_sites = _start_model(problem, exact), GapSites.of(problem, exact)
    return Plan(exact, haplotypes, layout, steps, *schedule, lenient, uncertainty, gap_sites)
