"""Holds the data against the rates and the population size, before hours are spent on them."""

import math
from typing import Any

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs.checks.diversity import Variation, observed_bases
from arbores_ts._inputs.genome.rates import bases_before, mass_before, total_mass
from arbores_ts._inputs.genome.uncalled import called_mass
from arbores_ts._inputs.limits import check_size
from arbores_ts._problem import Problem, Steps

#: A stretch without variants is suspect from this many observed bases, if it also has this many
#: times the mutation rate that typically lies between two variants.
_GAP_BASES, _GAP_FACTOR = 10_000, 100
#: With fewer variants than this, seen or expected, chance alone gives a threefold disagreement.
_FEW = 5
#: The priors of a demography's learned sizes allow for a guess that is off by this much.
_LEARNED_FACTOR = 8


def check_rate_at_variants(steps: Steps, variation: Variation, label: str) -> None:
    frozen = steps.rate[steps.position.searchsorted(variation.positions, side="right") - 1] == 0
    if frozen.any():
        raise InputError(
            f"{label} has a variant at position {variation.positions[frozen][0]:,}, where "
            "--mutation-rate is 0, so the data are impossible; give a rate above 0, or --mask it"
        )


def size_warnings(
    seen: float, expected: float, variants: int, bases: int, has_ages: bool, demography: Any
) -> list[str]:
    """`seen` and `expected` are differences between two haplotypes. `demography` is the
    record of that, or None."""
    has_demes = demography is not None
    sds = [x["sd"] for x in (demography or {}).get("parameters", ()) if x["kind"] == "size"]
    factor = _LEARNED_FACTOR if (is_learned := bool(sds) and all(sds)) else 3
    if max(expected, variants) < _FEW or expected / factor <= seen <= factor * expected:
        return []
    if is_learned:
        return [
            f"the data's diversity is {seen / bases:.3g} per base, but the centres of the "
            f"demography's priors imply {expected / bases:.3g}, and from so far they pull on what "
            f"is learned; check --mutation-rate, --ploidy, {'the ages, ' * has_ages}the mask and "
            "the sizes in --demography"
        ]
    model = "--demography and the" if has_demes else "the population size and"
    return [
        f"the data's diversity is {seen / bases:.3g} per base, but {model} mutation rate imply "
        f"{expected / bases:.3g}; check both, {'--populations, ' * has_demes}--ploidy, "
        f"{'the ages, ' * has_ages}the mask and that no variants were left out"
        + ", or leave out --population-size to estimate it"
        * (not has_demes)
    ]


def expected_tree_length(pair_time: float, haplotypes: int) -> float:
    """Watterson's, with the harmonic number approximated."""
    return 2 * pair_time * (math.log(haplotypes - 0.5) + np.euler_gamma)


def crowding_warnings(recombinations: float, bases: int) -> list[str]:
    if recombinations <= bases / 2:
        return []
    return [
        f"the population size and recombination rate imply {recombinations / bases:.3g} "
        "recombinations a base, but the model allows one at most, and sampling will be slow; "
        "check that the rate is per base and generation"
    ]


def gap_warnings(problem: Problem, variation: Variation, tree_length: float) -> list[str]:
    if problem.uncalled is not None or problem.right - problem.left < _GAP_BASES:
        return []
    lefts = np.concatenate([[problem.left], variation.positions + 1])
    rights = np.append(variation.positions, problem.right)
    if (rights - lefts).max() < _GAP_BASES:
        return []
    mass = mass_before(problem.mutation, rights) - mass_before(problem.mutation, lefts)
    bases = bases_before(problem.mutation, rights) - bases_before(problem.mutation, lefts)
    typical = np.median(mass) if len(mass) > 10 else 1 / tree_length
    gaps = np.flatnonzero((bases >= _GAP_BASES) & (mass > _GAP_FACTOR * typical))
    if not len(gaps):
        return []
    prefix = "" if problem.contig is None else f"{problem.contig}:"
    longest = sorted(gaps[np.argsort(-bases[gaps], kind="stable")[:3]])
    named = ", ".join(
        f"{prefix}{lefts[i]}-{rights[i] - 1} ({bases[i]:,.0f} unmasked bases)" for i in longest
    )
    more = f" and {len(gaps) - 3:,} shorter stretches" if len(gaps) > 3 else ""
    return [
        f"there are no variants in {named}{more}; such sequence counts as invariant and makes "
        "the trees there young, so if it was not called, give it in --mask, or use --learn "
        "mutation"
    ]


def check_plausible(
    problem: Problem, variation: Variation, pair_time: float, label: str
) -> list[str]:
    """Refuses what is impossible or too large, and gives warnings for what is unlikely."""
    check_rate_at_variants(problem.mutation, variation, label)
    tree_length = expected_tree_length(pair_time, problem.num_haplotypes)
    recombinations = tree_length * total_mass(problem.recombination)
    bases = problem.right - problem.left
    check_size(label, len(problem.positions), problem.num_haplotypes, min(recombinations, bases))
    expected = (2 * pair_time + variation.age_gap) * called_mass(problem.mutation, problem.uncalled)
    counts = len(variation.positions), observed_bases(problem)
    kinds = problem.ages is not None, problem.summary.get("demography")
    return [
        *size_warnings(variation.differences, expected, *counts, *kinds),
        *gap_warnings(problem, variation, tree_length),
        *crowding_warnings(recombinations, bases),
    ]
