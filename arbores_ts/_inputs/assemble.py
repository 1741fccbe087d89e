"""Puts the data, the masks, the rates and the population size together."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs.checks.ascertainment import ascertainment_warnings
from arbores_ts._inputs.checks.diversity import Variation
from arbores_ts._inputs.checks.plausibility import check_plausible
from arbores_ts._inputs.demography.divergence import Blocks, Sums
from arbores_ts._inputs.demography.epochs import constant_size, mean_pair_time
from arbores_ts._inputs.demography.graphs import Model
from arbores_ts._inputs.demography.placement import place
from arbores_ts._inputs.demography.population_tree import (
    Populations,
    checked_populations,
    make_start,
)
from arbores_ts._inputs.demography.structure import make_structure
from arbores_ts._inputs.editions import EDITION
from arbores_ts._inputs.genome import uncalled
from arbores_ts._inputs.genome.rates import total_mass
from arbores_ts._inputs.genotypes.formats import open_source
from arbores_ts._inputs.individuals.populations import numbered, population_labels
from arbores_ts._inputs.individuals.pseudo_haploids import as_diploids
from arbores_ts._inputs.locus import Draft, screen_records, settle
from arbores_ts._inputs.pipes import rereadable
from arbores_ts._inputs.region import Region
from arbores_ts._inputs.request import Options, parse_options
from arbores_ts._inputs.side_files import SideFiles
from arbores_ts._inputs.source import Layout
from arbores_ts._inputs.vcf.records import RegionIsContig
from arbores_ts._problem import Demography, Epochs, Family, Problem

#: If the samples' ages explain more of the diversity than this, the rest is mostly noise.
_MOST_FROM_AGES = 0.9
#: Loci of a regions file that are shorter than this are taken to have been called throughout.
_SHORT_LOCUS = 10_000


class Shared(NamedTuple):
    """What all the loci of an input have in common."""

    epochs: Epochs
    population_names: tuple[str, ...]
    haplotype_population: np.ndarray
    #: The part of `Problem.summary` that is of the sizes.
    summary: dict[str, Any]
    #: The mean generations from the older of two haplotypes until they join.
    pair_time: float
    demography: Demography | None = None
    family: Family | None = None


def read_problem(data: Any, *, edition: int = EDITION, **keywords: Any) -> Problem:
    """Reads and checks everything that describes one contig; docs/inputs.md has the rules.

    The keywords, with their defaults, are those of `Settings` for `Layer.INPUTS`. But a caller that
    does not give `unphased` is taken to need phased data.

    Any value may be wrong, and is then an InputError. Options and small files are read before
    the genotypes, so that a mistake in them shows at once.
    """
    options = parse_options(data, edition, keywords)
    if options.settings.regions_file is not None:
        raise InputError("--regions-file does not apply here, as one contig is read; use --region")
    with rereadable(options.settings.data) as given:
        problem = read_contig(given.data, options)
    return dataclasses.replace(
        problem,
        summary=problem.summary | {"input": given.reworded(str(problem.summary["input"]))},
        warnings=tuple(map(given.reworded, problem.warnings)),
    )


def read_contig(data: object, options: Options) -> Problem:
    try:
        source = open_source(data, options.reading, options.edition.vcf)
    except RegionIsContig:
        name = options.reading.region.text
        options = options._replace(reading=options.reading._replace(region=Region(name, name)))
        source = open_source(data, options.reading, options.edition.vcf)
    sides = SideFiles(options)
    return complete(settle(screen_records(source, options, sides), options), options, sides)


def no_likelihoods(label: str) -> InputError:
    return InputError(f"{label} has no PL or GL values, nor LPL; leave out --likelihoods")


def says_called(options: Options, has_invariant: bool, typical_row: float | None) -> bool:
    """Whether the input does. `typical_row` is the median length in a regions file."""
    is_short = typical_row is not None and typical_row < _SHORT_LOCUS
    return bool(
        options.accessible or has_invariant or (is_short and "all" in options.settings.learned)
    )


def complete(draft: Draft, options: Options, sides: SideFiles) -> Problem:
    """A locus that is analysed alone."""
    read, edition, variation = draft.read, options.edition, draft.variation
    layout, positions = read.layout, draft.sites.positions
    if options.reading.likelihoods and draft.sites.likelihoods is None and read.screen.records:
        raise no_likelihoods(read.label)
    warnings = list(read.rates.warnings)
    sizes = sides.sizes(read.rates.means[0], warnings)
    warnings += read.warnings
    if sizes is None and not options.has_demes:
        edition.check_span_for_size(layout.left, layout.right, read.label)
    row = layout.right - layout.left if read.is_listed else None
    guess, is_stated = None, says_called(options, layout.has_invariant, row)
    if edition.learns_uncalled(options.settings.learn, is_stated, positions, warnings):
        guess = uncalled.first_guess(positions, variation.positions, draft.mutation)
    mass = uncalled.called_mass(draft.mutation, guess)
    if options.makes_model:
        branch, genetic = variation.differences / (mass or 1), total_mass(draft.recombination)
        blocks = Blocks.of([len(positions)], [genetic], branch)
        sums = empty_sums(layout, blocks, read.label, options)
        sums.add(0, draft.sites.genotypes)
        shared = shared_on_tree(layout, draft.ages, sums, mass, read.label, options, warnings)
    elif options.model is None:
        sizes = sizes or (size_from(variation, mass, options.ploidy), "diversity")
        shared = shared_by(layout, *sizes, options, warnings)
    else:
        shared = shared_in_demes(layout, draft.ages, read.label, options, warnings)
    problem = as_problem(draft, shared, guess, options)
    warnings += check_plausible(problem, variation, shared.pair_time, read.label)
    warnings += ascertainment_warnings(problem, variation, layout, draft.pseudo)
    problem = dataclasses.replace(problem, warnings=tuple(map(str, warnings)))
    return as_diploids(problem, draft.pseudo, read.label)


def shared_by(
    layout: Layout, epochs: Epochs, origin: str, options: Options, warnings: list[str]
) -> Shared:
    populations, pair_time = numbered(_labels(layout, options, warnings)), mean_pair_time(epochs)
    summary = _summary_of_sizes(epochs, pair_time, origin, options.ploidy)
    return Shared(epochs, *populations, summary, pair_time)


def shared_in_demes(
    layout: Layout, ages: np.ndarray | None, label: str, options: Options, warnings: list[str]
) -> Shared:
    """As `shared_by`, under --demography. `label` is that of the input."""
    model, years = options.model, options.generation_time
    assert model is not None
    if ages is None:
        ages = np.zeros(len(layout.columns))
    elif years and model.generation_time not in (None, years):
        warnings.append(
            f"--generation-time is {years:g}, and {model.label} has a generation_time of "
            f"{model.generation_time:g}; each turns its own years into generations, so give the "
            "same in both if the ages are to keep their places among the model's events"
        )
    own = label if options.settings.populations is None else None
    demes = place(model, layout.sample_names, _labels(layout, options, warnings), ages, own)
    return _shared_under(model, demes, ages, options, warnings)


def empty_sums(layout: Layout, blocks: Blocks, label: str, options: Options) -> Sums:
    """To which the loci are added for `shared_on_tree`."""
    populations = _populations(layout, label, options, [])
    return Sums(blocks, populations.numbers, layout.haplotype_individual)


def shared_on_tree(
    layout: Layout,
    ages: np.ndarray | None,
    sums: Sums,
    mass: float,
    label: str,
    options: Options,
    warnings: list[str],
) -> Shared:
    """As `shared_in_demes`, under a model made from the data. `mass` is as in `size_from`."""
    ages = np.zeros(len(layout.columns)) if ages is None else ages
    populations = _populations(layout, label, options, warnings)
    start = make_start(populations, sums, mass, ages, options.ploidy, options.earlier, warnings)
    shared = _shared_under(start.model, start.demes(populations), ages, options, warnings)
    shared.summary["demography"]["tree"] = start.record
    return shared._replace(population_names=start.population_names)


def _populations(layout: Layout, label: str, options: Options, warnings: list[str]) -> Populations:
    own = label if options.settings.populations is None else None
    labels = _labels(layout, options, warnings)
    return checked_populations(layout.sample_names, labels, own, options.tree, warnings)


def _shared_under(
    model: Model, demes: np.ndarray, ages: np.ndarray, options: Options, warnings: list[str]
) -> Shared:
    ploidy = options.ploidy
    demography, epochs, pair_time, record, family = make_structure(
        model, ploidy, demes, ages, options.earlier, warnings, options.learning
    )
    summary = _summary_of_sizes(epochs, pair_time, "demography", ploidy) | {"demography": record}
    return Shared(epochs, model.names, demes, summary, pair_time, demography, family)


def _labels(layout: Layout, options: Options, warnings: list[str]) -> list[str | None]:
    table, read = options.settings.populations, options.edition.read_populations
    return population_labels(table, layout.sample_names, layout.populations, read, warnings)


def _summary_of_sizes(epochs: Epochs, pair_time: float, origin: str, ploidy: int) -> dict[str, Any]:
    return {
        "population_size": pair_time / ploidy,
        "population_size_source": origin,
        "epochs": np.column_stack([epochs.start, epochs.scale / ploidy, epochs.growth]).tolist(),
    }


def as_problem(draft: Draft, shared: Shared, guess: np.ndarray | None, options: Options) -> Problem:
    """Unchecked, and with one haplotype for each pseudo-haploid individual."""
    read, sites, ages, observed = draft.read, draft.sites, draft.ages, draft.observed
    layout = read.layout
    ids, references = (None, None) if sites.labels is None else sites.labels.T
    return Problem(
        left=layout.left,
        right=layout.right,
        sequence_length=layout.sequence_length,
        contig=read.contig,
        positions=sites.positions,
        genotypes=sites.genotypes,
        alleles=sites.alleles,
        ancestral=sites.ancestral,
        ancestral_error=options.ancestral_error,
        individual_names=layout.individual_names,
        haplotype_individual=layout.haplotype_individual,
        population_names=shared.population_names,
        haplotype_population=shared.haplotype_population,
        recombination=draft.recombination,
        mutation=draft.mutation,
        unobserved=draft.unobserved,
        epochs=shared.epochs,
        links=draft.links,
        likelihoods=sites.likelihoods,
        ages=ages,
        ids=ids if ids is not None and any(ids) else None,
        references=references,
        uncalled=guess,
        gaps=draft.gaps,
        demography=shared.demography,
        family=shared.family,
        summary={
            "input": read.label,
            "format": read.format,
            "edition": options.edition.number,
            **draft.counts,
            "variable_sites": len(draft.variation.positions),
            "sites_with_ancestral_allele": int((sites.ancestral == 0).sum()),
            **shared.summary,
            "diversity": draft.variation.differences / observed,
            "observed_bases": observed,
            "ancient_haplotypes": 0 if ages is None else int((ages > 0).sum()),
            "oldest_age": 0.0 if ages is None else float(ages.max()),
        },
    )


def size_from(variation: Variation, mass: float, ploidy: int) -> Epochs:
    """Two haplotypes differ at `mass`, the mutation rate summed over called bases, times the branch
    between them: 2 x ploidy x size, and the difference in their ages."""
    if variation.differences == 0 or mass == 0:
        raise InputError(
            "the population size cannot be estimated without variants and a mutation rate above "
            "0; give --population-size"
        )
    from_ages = variation.age_gap * mass
    if from_ages > _MOST_FROM_AGES * variation.differences:
        raise InputError(
            f"the ages alone would make two haplotypes differ at {from_ages:.3g} sites, and they "
            f"differ at {variation.differences:.3g}, so the population size cannot be estimated; "
            "check the unit of the ages and --mutation-rate, or give --population-size"
        )
    size = (variation.differences - from_ages) / (2 * ploidy * mass)
    return constant_size(size, ploidy)
