"""Diploids whose call at each site is one of their two alleles, at random.

At any one site that is as good as a haplotype. So they are read and checked as haploids, which
gives the right diversity and spectrum, and only then get their second haplotype.
"""

import dataclasses

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs.individuals.haploids import named
from arbores_ts._inputs.limits import check_size
from arbores_ts._inputs.source import Layout, Reading, Source
from arbores_ts._inputs.text import some
from arbores_ts._problem import NO_ALLELE, NO_LIKELIHOOD, Problem

#: For a read of allele 0, of allele 1 and of none: a row of `Problem.likelihoods`.
_ROWS = np.array([[1, 0.5, 0], [0, 0.5, 1], [NO_LIKELIHOOD] * 3], np.float32)
_UNREAD = (
    "half of a pseudo-haploid individual's private variants are not read, and without a record "
    "they count as invariant; so its own leaf branches come out about a third too short, and "
    "should not be reported"
)


def pseudo_haploid_names(source: Source, reading: Reading) -> list[str]:
    """Those among the kept individuals."""
    if reading.pseudo_haploid is None:
        return []
    if not source.rules.has_individuals:
        raise InputError(
            f"--pseudo-haploid names individuals, and {source.label} ({source.format}) has only "
            "haplotypes; give the calls as a VCF"
        )
    pseudo, haploid = (
        named(selection, source.all_names, source.names, source.label)
        for selection in (reading.pseudo_haploid, reading.haploid)
    )
    if both := [source.names[i] for i in np.flatnonzero(pseudo & haploid)]:
        raise InputError(
            f"--haploid and --pseudo-haploid both name {some(both)}; keep the first for one true "
            "haplotype, and the second for a diploid's allele read at random"
        )
    return [source.names[i] for i in np.flatnonzero(pseudo)]


def pseudo_haplotypes(names: list[str], layout: Layout, label: str) -> np.ndarray:
    """Whether each haplotype, as it was read, is that of one of `names`."""
    if names and layout.haplotype_individual.min() < 0:
        raise InputError(
            f"--pseudo-haploid needs every sample to belong to an individual, and some in {label} "
            "do not; add the individuals, or leave those samples out with --samples"
        )
    chosen = set(names)
    return np.array([name in chosen for name in layout.sample_names], bool)


def as_diploids(problem: Problem, pseudo: np.ndarray, label: str) -> Problem:
    """Doubles the haplotypes that are `pseudo`, and turns their calls into likelihoods."""
    if not pseudo.any():
        return problem
    columns = np.repeat(np.arange(len(pseudo)), 1 + pseudo)
    check_size(label, len(problem.positions), len(columns), likelihoods=True)
    shape = len(problem.positions), len(problem.individual_names), 3
    likelihoods = np.full(shape, NO_LIKELIHOOD, np.float32)
    if problem.likelihoods is not None:
        likelihoods[:] = problem.likelihoods
    # A site that names one allele only marks the calls that are missing in invariant sequence.
    rows = np.flatnonzero(~np.isin(problem.alleles, NO_ALLELE).any(axis=1))
    reads = problem.genotypes[np.ix_(rows, pseudo)]
    likelihoods[np.ix_(rows, problem.haplotype_individual[pseudo])] = _ROWS[reads]
    ages = None if problem.ages is None else problem.ages[columns]
    ancient = 0 if ages is None else int((ages > 0).sum())
    if gaps := problem.gaps:
        gaps = gaps._replace(firsts=gaps.firsts[columns], lasts=gaps.lasts[columns])
    return dataclasses.replace(
        problem,
        gaps=gaps,
        genotypes=problem.genotypes.take(columns, axis=1),
        haplotype_individual=problem.haplotype_individual[columns],
        haplotype_population=problem.haplotype_population[columns],
        likelihoods=likelihoods,
        ages=ages,
        summary=problem.summary | {"ancient_haplotypes": ancient},
        warnings=(*problem.warnings, _UNREAD),
    )
