"""Each individual's rates of miscalls and of false variants, and the spectrum of true mutations.

Both rates are apart for C to T and G to A, as in ancient DNA, and for all other changes.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from arbores_ts._chain.keys import derive_key
from arbores_ts._chain.parts import Parts
from arbores_ts._core.data.calls import weigh_sites
from arbores_ts._core.data.encode import damaged_alleles, fixed_sites, soft_sites
from arbores_ts._core.data.sites import EVEN_SPECTRUM, Sites
from arbores_ts._core.model import Model
from arbores_ts._moves.haplotypes import counts as rows
from arbores_ts._moves.parameters.shared_rates import SharedPrior, draw_shared
from arbores_ts._problem import MISSING, Problem

_MISCALLS = slice(rows.MISCALLS, rows.MISCALLS + 2)
_FALSE_VARIANTS = slice(rows.FALSE_VARIANTS, rows.FALSE_VARIANTS + 2)
#: From one individual having nearly all the errors, to rates that differ by a fifth.
_SHAPES = 0.05, 25.0
#: The mean rate of false variants is log-uniform, from none in a genome to more than true ones.
_FALSE_PRIOR = SharedPrior(0.0, 1.0, 1e-9, 1e-2, *_SHAPES)
_FIRST_FALSE_VARIANTS = 1e-7
#: A weight with a false variant is over the chance of a miscall, and a dozen must not overflow.
_LEAST_CHANCE = 1e-12


class IndividualRates(NamedTuple):
    """The fields are the names in the checkpoint."""

    #: By individual, the chances in the order of a haplotype's rows of the counts.
    error_chances: np.ndarray
    #: For each of those, the mean and the shape of its prior.
    error_priors: np.ndarray
    #: The share of each kind of change among mutations.
    mutation_spectrum: np.ndarray

    def saved(self) -> dict[str, np.ndarray]:
        """What goes with a draw."""
        return {
            "individual_genotype_error": self.error_chances[:, _MISCALLS],
            "individual_false_variants": self.error_chances[:, _FALSE_VARIANTS],
            "mutation_spectrum": self.mutation_spectrum,
        }


@dataclass(frozen=True)
class IndividualPriors:
    #: For each haplotype, its individual. One that has none is its own, after the others.
    owners: np.ndarray
    #: The observed bases, and by individual the share of them that is outside its own gaps.
    bases: int
    coverage: np.ndarray
    #: For both columns: the sites that the blocks leave out, and the share of all calls.
    fixed_sites: np.ndarray
    call_shares: np.ndarray
    #: For each row of the counts.
    shared: tuple[SharedPrior, ...]
    start: IndividualRates

    @classmethod
    def of(cls, parts: Parts, trusts_fixed: bool, miscalls: float) -> "IndividualPriors":
        """Collective. `miscalls` is a prior mean."""
        individuals = parts.example.haplotype_individual
        alone = individuals.max() + 1 + np.arange(len(individuals))
        _, firsts, owners = np.unique(
            np.where(individuals < 0, alone, individuals), return_index=True, return_inverse=True
        )
        counts = parts.each(lambda problem: _count(problem, owners, trusts_fixed))
        total = _Counts._make(map(sum, zip(*counts, strict=True)))
        bases, hidden, fixed = total.bases, total.hidden[firsts], total.fixed
        share = total.at_risk / max(total.calls, 1)
        miscall_prior = SharedPrior(0.5, 0.5 * (1 - miscalls) / miscalls, 0.0, 1.0, *_SHAPES)

        means = np.repeat([miscalls, _FIRST_FALSE_VARIANTS], 2)
        chances, coverage = np.tile(means, (len(firsts), 1)), 1 - hidden / bases
        excess = _damage_excess(total.private, total.variants) / np.maximum(bases * coverage, 1)
        chances[:, rows.FALSE_VARIANTS] += np.minimum(excess, _FALSE_PRIOR.most_mean)
        priors = np.column_stack([means, np.ones(len(means))])
        start = IndividualRates(chances, priors, np.array(EVEN_SPECTRUM))
        shared = miscall_prior, miscall_prior, _FALSE_PRIOR, _FALSE_PRIOR
        return cls(owners, bases, coverage, fixed, np.array([share, 1 - share]), shared, start)

    def draw(
        self, old: IndividualRates, counts: np.ndarray, uncalled: int, key: int
    ) -> IndividualRates:
        """Given the counts of all blocks, and the bases that a learned mask takes for uncalled."""
        by_haplotype = counts[rows.HAPLOTYPES :].reshape(-1, rows.OWN_ROWS, 2).astype(float)
        by_haplotype[:, _MISCALLS, 1] += self.fixed_sites
        totals = np.zeros((len(self.coverage), rows.OWN_ROWS, 2))
        np.add.at(totals, self.owners, by_haplotype)
        totals[:, _FALSE_VARIANTS, 1] = (self.coverage * (self.bases - uncalled))[:, None]
        errors, trials = np.ascontiguousarray(totals.T)
        trials, before = np.maximum(trials, errors), zip(self.shared, old.error_priors, strict=True)
        priors = np.array(
            [
                draw_shared(prior, errors[k], trials[k], mean, shape, derive_key(key, k))
                for k, (prior, (mean, shape)) in enumerate(before)
            ]
        )
        rng, (means, shapes) = np.random.default_rng(key % 2**64), priors.T
        chances = rng.beta(shapes + errors.T, shapes * (1 - means) / means + (trials - errors).T)
        spectrum = rng.dirichlet(1 + counts[rows.SPECTRUM : rows.HAPLOTYPES, 0])
        return IndividualRates(chances.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE), priors, spectrum)

    def scalars(self, rates: IndividualRates) -> dict[str, float]:
        """The fields of the Errors that they set."""
        miscalls = rates.error_chances[:, _MISCALLS] * self.call_shares
        hazards = -np.log1p(-rates.error_chances[:, _FALSE_VARIANTS]) * self.coverage[:, None]
        return {
            "genotype_error": math.fsum(miscalls.flat) / len(miscalls),
            "false_variants": max(math.fsum(hazards.flat), _LEAST_CHANCE),
        }

    def weigh(self, rates: IndividualRates, model: Model, sites: Sites, stated: np.ndarray) -> None:
        """Give the sites these rates. `stated` are their priors as the input has them."""
        own, ploidies = rates.error_chances[self.owners], np.bincount(self.owners)[self.owners]
        sites.haplotypes["miscalls"] = own[:, _MISCALLS] / model.errors.genotype_error
        odds = own[:, _FALSE_VARIANTS] / (1 - own[:, _FALSE_VARIANTS])
        sites.haplotypes["false_variants"] = odds / ploidies[:, None]
        weigh_sites(sites, model, stated, rates.mutation_spectrum)


class _Counts(NamedTuple):
    """Those that add up over the parts of a genome. A pair is of damage and of other changes."""

    bases: int
    #: By haplotype, the bases in its gaps.
    hidden: np.ndarray
    calls: int
    at_risk: int
    #: Pairs: the sites that the blocks leave out; each individual's own variants; and all variants.
    fixed: np.ndarray
    private: np.ndarray
    variants: np.ndarray


def _count(problem: Problem, owners: np.ndarray, trusts_fixed: bool) -> _Counts:
    damaged, is_derived = damaged_alleles(problem.alleles), problem.genotypes == 1
    at_risk = ((problem.genotypes == damaged[:, None]) & (damaged >= 0)[:, None]).sum(axis=1)
    is_fixed = soft_sites(problem, True) & fixed_sites(problem) & trusts_fixed
    carriers = is_derived.sum(axis=1)
    few = np.flatnonzero((carriers == 1) | (carriers == 2))
    first = owners[is_derived[few].argmax(axis=1)]
    is_own = first == owners[::-1][is_derived[few, ::-1].argmax(axis=1)]
    private = np.zeros((owners.max() + 1, 2))
    np.add.at(private, (first[is_own], (damaged[few[is_own]] != 0).astype(int)), 1)
    return _Counts(
        problem.observed_bases,
        problem.gaps.lengths() if problem.gaps else np.zeros(len(owners)),
        int(np.sum(problem.genotypes != MISSING)),
        int(at_risk.sum()),
        np.bincount(at_risk[is_fixed] == 0, minlength=2),
        private,
        np.bincount(damaged[carriers > 0] != 0, minlength=2),
    )


def _damage_excess(private: np.ndarray, variants: np.ndarray) -> np.ndarray:
    """Each individual's private changes from C to T and G to A, beyond what its others predict.

    From a rate near 0, the chain could take long to find a damaged individual.
    """
    damage, others = variants - private.sum(axis=0) + 1
    expected = (private[:, 1] + 1) * damage / others
    return np.maximum(private[:, 0] - expected - 3 * np.sqrt(expected), 0)
