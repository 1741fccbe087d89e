"""What the options and the input leave in doubt, and so what the chain samples besides trees."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from arbores_ts._chain.parts import Parts
from arbores_ts._chain.step import StepPlan
from arbores_ts._chain.steps.error_rates import ErrorPriors, ErrorRates, prior_means
from arbores_ts._chain.steps.haplotypes import Haplotypes
from arbores_ts._chain.steps.individual_errors import IndividualPriors
from arbores_ts._core.data.encode import make_sites, soft_sites
from arbores_ts._core.data.sites import Sites
from arbores_ts._errors import InputError
from arbores_ts._moves.haplotypes.recipe import haplotype_mixture
from arbores_ts._problem import Problem


@dataclass(frozen=True)
class Uncertainty:
    #: Whether any call may be wrong, and any stated phase.
    miscalls: bool
    switches: bool
    #: Whether the draws differ in the phase of some individual, and in genotypes that were called.
    phase: bool
    genotypes: bool
    #: The fields of the Errors at the start.
    rates: dict[str, float]
    #: Whether calls that all agree are taken as right. Their sites then cost a sweep nothing.
    trusts_fixed: bool
    #: The steps that sample what is in doubt.
    steps: tuple[StepPlan, ...]
    #: The HAPLOTYPE rows of the whole genome.
    haplotypes: np.ndarray

    def sites(self, problem: Problem) -> Sites:
        return make_sites(
            problem,
            miscalls=self.miscalls,
            switches=self.switches,
            trusts_fixed=self.trusts_fixed,
            elsewhere=self.haplotypes,
        )


def find_uncertainty(
    parts: Parts,
    learn: Collection[str],
    genotype_error: float,
    switch_error: float,
    trusts_fixed: bool,
    by_individual: bool,
) -> Uncertainty | None:
    """Collective. None for haplotypes that are certain. All parts have the same kinds of calls."""
    problem = parts.example
    miscalls, switches = (
        genotype_error > 0 or "errors" in learn,
        switch_error > 0 or "phase" in learn,
    )
    if not (miscalls or switches) and problem.links is None and problem.likelihoods is None:
        return None
    if switches and len(problem.pairs) == 0:
        option = "--learn phase" if "phase" in learn else "--switch-error"
        raise InputError(
            f"{option} applies to diploid individuals, and the input has none: drop it"
        )
    trusts_fixed = trusts_fixed and problem.likelihoods is None

    def survey(part: Problem) -> tuple[np.ndarray, np.ndarray]:
        sites = make_sites(part, miscalls=miscalls, switches=switches, trusts_fixed=trusts_fixed)
        counts = part.observed_bases, soft_sites(part, miscalls).sum(), sites.table["soft"].sum()
        return sites.haplotypes, np.array(counts)

    rows, counts = zip(*parts.each(survey), strict=True)
    haplotypes, (observed, listed, sampled) = rows[0].copy(), np.sum(counts, axis=0).tolist()
    for flag in ("unphased", "linked"):
        haplotypes[flag] = np.max([each[flag] for each in rows], axis=0)
    phase, genotypes, fixed = bool(haplotypes["unphased"].any()), listed > 0, listed - sampled
    means = prior_means(learn, genotype_error, switch_error, genotypes)
    priors = ErrorPriors(means, observed - listed, fixed, fixed * problem.num_haplotypes)
    rates = {"genotype_error": float(genotype_error), "switch_error": float(switch_error)} | means
    mixture = haplotype_mixture(problem.num_haplotypes, problem.likelihoods is not None)
    individuals = None
    if by_individual and "errors" in learn:
        individuals = IndividualPriors.of(parts, trusts_fixed, means["genotype_error"])
        rates |= individuals.scalars(individuals.start)
    doubts = miscalls, switches, phase, genotypes
    steps = Haplotypes(mixture), *([ErrorRates(priors, individuals)] if means else [])
    return Uncertainty(*doubts, rates, trusts_fixed, steps, haplotypes)


def refuse_uncertainty(uncertainty: Uncertainty | None, option: str, reason: str) -> None:
    """For an option that needs certain haplotypes."""
    if uncertainty is None:
        return
    doubt, remedy = "the input is not wholly phased", "give phased haplotypes"
    if uncertainty.miscalls or uncertainty.switches or uncertainty.genotypes:
        doubt = "the options leave them in doubt"
        remedy = "drop --learn, --likelihoods, --genotype-error and --switch-error"
    raise InputError(
        f"{option} needs certain haplotypes, as {reason}, and {doubt}: leave it out, or {remedy}"
    )
