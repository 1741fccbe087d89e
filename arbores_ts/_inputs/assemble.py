"""Puts the data, the masks, the rates and the population size together."""

import dataclasses
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs import intervals
from arbores_ts._inputs.checks import records
from arbores_ts._inputs.checks.ancestry import ancestry_warnings
from arbores_ts._inputs.checks.ascertainment import ascertainment_warnings
from arbores_ts._inputs.checks.diversity import Variation, measure_variation
from arbores_ts._inputs.checks.plausibility import check_plausible
from arbores_ts._inputs.demography.epochs import constant_size, mean_pair_time, read_sizes
from arbores_ts._inputs.demography.size_files import Units
from arbores_ts._inputs.editions import EDITION, Edition, edition_numbered
from arbores_ts._inputs.genome import uncalled
from arbores_ts._inputs.genome.rates import (
    Rates,
    mutation_steps,
    read_rates,
    recombination_steps,
)
from arbores_ts._inputs.genotypes import gaps
from arbores_ts._inputs.genotypes.ancestral import ancestral_alleles, parse_ancestral
from arbores_ts._inputs.genotypes.formats import open_source
from arbores_ts._inputs.genotypes.links import link, link_warnings
from arbores_ts._inputs.genotypes.overlaps import undescribed
from arbores_ts._inputs.genotypes.screen import Screen
from arbores_ts._inputs.genotypes.sites import Sites
from arbores_ts._inputs.individuals.ages import read_ages
from arbores_ts._inputs.individuals.populations import assign_populations
from arbores_ts._inputs.individuals.pseudo_haploids import (
    as_diploids,
    pseudo_haploid_names,
    pseudo_haplotypes,
)
from arbores_ts._inputs.individuals.samples import parse_individuals, parse_selection, too_few
from arbores_ts._inputs.options import checked_number
from arbores_ts._inputs.pipes import rereadable
from arbores_ts._inputs.region import Region, parse_region
from arbores_ts._inputs.source import Layout, Reading, Source
from arbores_ts._inputs.text import local_file
from arbores_ts._inputs.vcf.records import RegionIsContig
from arbores_ts._problem import Epochs, Gaps, Problem
from arbores_ts._settings import Settings

#: If the samples' ages explain more of the diversity than this, the rest is mostly noise.
_MOST_FROM_AGES = 0.9


class _Options(NamedTuple):
    """Those of `read_problem`, checked as far as they can be without the input."""

    #: For those that need no other form than they were given in.
    settings: Settings
    edition: Edition
    reading: Reading
    generation_time: float | None
    ploidy: int
    ancestral: str | Path
    ancestral_error: float
    masks: list[Path]
    accessible: Path | None


class _Data(NamedTuple):
    layout: Layout
    sites: Sites
    unobserved: np.ndarray
    gaps: Gaps | None
    #: Its part of `Problem.summary`.
    counts: dict[str, object]


def read_problem(data: Any, *, edition: int = EDITION, **keywords: Any) -> Problem:
    """Reads and checks everything that describes the data; docs/inputs.md has the rules.

    The keywords, with their defaults, are those of `Settings` for `Layer.INPUTS`. But a caller that
    does not give `unphased` is taken to need phased data.

    Any value may be wrong, and is then an InputError. Options and small files are read before
    the genotypes, so that a mistake in them shows at once.
    """
    settings = Settings(data, **keywords).checked()
    if not isinstance(settings.likelihoods, bool | np.bool_):
        raise InputError(f"--likelihoods is {settings.likelihoods!r}; give True or False")
    mask, accessible, years = settings.mask, settings.accessible, settings.generation_time
    masks = mask if isinstance(mask, list) else [] if mask is None else [mask]
    reading = Reading(
        parse_region(settings.region),
        parse_selection(settings.samples, settings.samples_file),
        parse_individuals(settings.haploid, "--haploid"),
        settings.unphased or "error",
        bool(settings.likelihoods),
        parse_individuals(settings.pseudo_haploid, "--pseudo-haploid"),
    )
    rules = edition_numbered(edition)
    options = _Options(
        settings,
        rules,
        rules.reading(reading),
        None if years is None else checked_number("generation-time", years),
        int(checked_number("ploidy", settings.ploidy)),
        parse_ancestral(settings.ancestral),
        checked_number("ancestral-error", settings.ancestral_error),
        [local_file(each, "--mask") for each in masks],
        None if accessible is None else local_file(accessible, "--accessible"),
    )
    with rereadable(data) as given:
        try:
            source = open_source(given.data, options.reading, rules.vcf)
        except RegionIsContig:
            name = options.reading.region.text
            options = options._replace(reading=options.reading._replace(region=Region(name, name)))
            source = open_source(given.data, options.reading, rules.vcf)
        problem = _assemble(source, options)
    return dataclasses.replace(
        problem,
        summary={"input": given.reworded(source.label)} | problem.summary,
        warnings=tuple(map(given.reworded, problem.warnings)),
    )


def _assemble(source: Source, options: _Options) -> Problem:
    warnings: list[str] = []
    settings, edition = options.settings, options.edition
    contig, ploidy = source.contig, options.ploidy
    pseudo_names = pseudo_haploid_names(source, options.reading)
    mutation_rates = read_rates(
        settings.mutation_rate, "mutation", contig, edition.map_table, warnings
    )
    recombination_rates = read_rates(
        settings.recombination_rate, "recombination", contig, edition.map_table, warnings
    )
    sizes = None
    if settings.population_size is not None:
        units = Units(ploidy, mutation_rates.mean(), options.generation_time)
        sizes = read_sizes(settings.population_size, units, edition.size_table, warnings)
    years = options.generation_time
    size_file = sizes is not None and os.path.isfile(sizes[1])
    listed = read_ages(settings.ages, source, years, size_file, warnings)

    layout, sites, unobserved, own, counts = _read_data(source, options, mutation_rates, warnings)
    left, right = layout.left, layout.right
    pseudo = pseudo_haplotypes(pseudo_names, layout, source.label)
    mutation = mutation_steps(mutation_rates, left, right, unobserved)
    recombination = recombination_steps(recombination_rates, left, right, warnings)
    ages = edition.haplotype_ages(listed, layout, source.label, years, warnings)
    links, variation = _link(sites, layout, ages, options, source.label, warnings)
    if sizes is None:
        edition.check_span_for_size(left, right, source.label)
    guess, says_called = None, options.accessible or layout.has_invariant
    if edition.learns_uncalled(settings.learn, bool(says_called), sites.positions, warnings):
        guess = uncalled.first_guess(sites.positions, variation.positions, mutation)
    mass = uncalled.called_mass(mutation, guess)
    epochs, origin = sizes or (_size_from(variation, mass, ploidy), "diversity")
    population_names, members = assign_populations(
        settings.populations, layout, edition.read_populations, warnings
    )
    observed = right - left - intervals.length(unobserved)
    ids, references = (None, None) if sites.labels is None else sites.labels.T
    problem = Problem(
        left=left,
        right=right,
        sequence_length=layout.sequence_length,
        contig=contig,
        positions=sites.positions,
        genotypes=sites.genotypes,
        alleles=sites.alleles,
        ancestral=sites.ancestral,
        ancestral_error=options.ancestral_error,
        individual_names=layout.individual_names,
        haplotype_individual=layout.haplotype_individual,
        population_names=population_names,
        haplotype_population=members,
        recombination=recombination,
        mutation=mutation,
        unobserved=unobserved,
        epochs=epochs,
        links=links,
        likelihoods=sites.likelihoods,
        ages=ages,
        ids=ids if ids is not None and any(ids) else None,
        references=references,
        uncalled=guess,
        gaps=own,
        summary={
            "format": source.format,
            "edition": edition.number,
            **counts,
            "variable_sites": len(variation.positions),
            "sites_with_ancestral_allele": int((sites.ancestral == 0).sum()),
            "population_size": mean_pair_time(epochs) / ploidy,
            "population_size_source": origin,
            "epochs": np.column_stack(
                [epochs.start, epochs.scale / ploidy, epochs.growth]
            ).tolist(),
            "diversity": variation.differences / observed,
            "observed_bases": observed,
            "ancient_haplotypes": 0 if ages is None else int((ages > 0).sum()),
            "oldest_age": 0.0 if ages is None else float(ages.max()),
        },
    )
    warnings += check_plausible(problem, variation, source.label)
    warnings += ascertainment_warnings(problem, variation, layout, pseudo)
    return as_diploids(dataclasses.replace(problem, warnings=tuple(warnings)), pseudo, source.label)


def _link(
    sites: Sites,
    layout: Layout,
    ages: np.ndarray | None,
    options: _Options,
    label: str,
    warnings: list[str],
) -> tuple[np.ndarray | None, Variation]:
    """The links of phase, and the variation among the calls that linking leaves."""
    individual, edition = layout.haplotype_individual, options.edition
    error = options.settings.genotype_error
    variation = measure_variation(sites, individual, error, ages)
    linked, lost = link(sites, layout, edition.chain_of_links), 0
    if linked.half_calls:
        rest = measure_variation(sites, individual, error, ages)
        lost = len(variation.positions) - len(rest.positions)
        variation = edition.without_half_calls(variation, rest)
    warnings += link_warnings(linked, label, lost)
    return linked.links, variation


def _read_data(source: Source, options: _Options, mutation: Rates, warnings: list[str]) -> _Data:
    """Passes the records through the masks and the screen."""
    masks = options.edition.read_masks(options.masks, options.accessible, source, warnings)
    masked = intervals.union(masks.everyone, mutation.unknown())
    screen = Screen(
        source.label, masked, ancestral_alleles(options.ancestral, source), source.rules
    )
    for batch in source.batches():
        gaps.hide(batch, masks.own, len(source.names))
        screen.add(batch)
    layout = source.layout()
    warnings += layout.warnings
    span = layout.left, layout.right
    own, owners = gaps.joined(masks.own, layout.gaps), layout.columns % len(source.names)
    lost = [layout.unobserved, gaps.without_a_pair(own, owners), *screen.unobserved]
    unobserved = intervals.clip(intervals.union(masked, *lost), *span)
    if screen.spans:
        bases = layout.right - layout.left - intervals.length(unobserved)
        hidden = undescribed(np.array(screen.spans), screen.positions(), bases)
        unobserved = intervals.union(unobserved, intervals.clip(hidden, *span))
    mutation.over(*span)  # A map that misses the span is the first thing to mend.
    _check_enough(source, layout, screen, unobserved)

    sites = screen.sites(layout, unobserved)
    if options.reading.likelihoods and sites.likelihoods is None:
        raise InputError(f"{source.label} has no PL or GL values, nor LPL; leave out --likelihoods")
    observed = intervals.clip(intervals.complement(unobserved), *span)
    sites, lacking, listed = options.edition.place_gaps(
        sites, own, owners, layout.haplotype_individual, observed, source.label
    )
    warnings += records.loss_warnings(screen)
    warnings += records.mask_warnings(screen, layout, masks.everyone)
    warnings += records.unlisted_warnings(layout, unobserved, source.label)
    warnings += records.reference_warnings(layout, options.ancestral, source.label)
    warnings += ancestry_warnings(np.concatenate(screen.ancestry), options.ancestral)
    if unknown := intervals.length(intervals.clip(mutation.unknown(), *span)):
        warnings.append(
            f"{mutation.label} has no rate for {unknown:,} bases, which count as masked"
        )
    counts: dict[str, object] = {
        "records": screen.records,
        "left_out": screen.left_out,
        "invariant_records": screen.records - listed - screen.num_left_out,
    }
    return _Data(layout, sites, unobserved, lacking, counts)


def _check_enough(source: Source, layout: Layout, screen: Screen, unobserved: np.ndarray) -> None:
    if source.rules.needs_a_site and screen.num_left_out == screen.records:
        remedy = "give called SNPs that pass their filters, in a region that is not masked"
        if "masked" in screen.left_out:
            remedy += f" ({records.SWAPPED_MASKS})"
        if "no calls" in screen.left_out:
            remedy = layout.remedy or remedy
        raise InputError(
            f"{source.label} has no usable site, as every record is left out "
            f"({records.reasons(screen.left_out)}); {remedy}"
        )
    if len(layout.columns) < 2:
        raise too_few(source.label, len(layout.columns))
    if intervals.length(unobserved) == layout.right - layout.left:
        raise InputError(
            f"all of {source.label} from {layout.left:,} to {layout.right - 1:,} is masked or "
            "missing; check --mask, --accessible and --region"
        )


def _size_from(variation: Variation, mass: float, ploidy: int) -> Epochs:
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
