"""Puts the data, the masks, the rates and the population size together."""

import dataclasses
from pathlib import Path

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs import intervals
from arbores_ts._inputs.ancestral import ancestral_alleles, parse_ancestral
from arbores_ts._inputs.demography import constant_size, mean_pair_time, read_sizes
from arbores_ts._inputs.diversity import Variation, measure_variation
from arbores_ts._inputs.formats import open_source
from arbores_ts._inputs.masks import read_masks
from arbores_ts._inputs.options import as_number
from arbores_ts._inputs.phase_sets import link
from arbores_ts._inputs.plausibility import check_plausible
from arbores_ts._inputs.populations import assign_populations
from arbores_ts._inputs.rates import mutation_steps, read_rates, recombination_steps, total_mass
from arbores_ts._inputs.region import parse_region
from arbores_ts._inputs.samples import parse_selection, too_few
from arbores_ts._inputs.screen import Screen
from arbores_ts._inputs.source import Layout, Reading, Source
from arbores_ts._inputs.text import local_file
from arbores_ts._problem import Epochs, Problem, Steps


def read_problem(
    data: object,
    *,
    mutation_rate: object,
    recombination_rate: object,
    population_size: object = None,
    ploidy: object = 2,
    ancestral: object = "auto",
    ancestral_error: object = 0.0,
    region: object = None,
    samples: object = None,
    samples_file: object = None,
    mask: object = None,
    accessible: object = None,
    populations: object = None,
    unphased: object = "error",
    likelihoods: object = False,
    genotype_error: object = 0.0,
) -> Problem:
    """Reads and checks everything that describes the data; docs/inputs.md has the rules.

    Any value may be wrong, and is then an InputError. Options and small files are read before
    the genotypes, so that a mistake in them shows at once.
    """
    copies, error = as_number(ploidy), as_number(ancestral_error)
    if copies is None or not 1 <= copies <= 1000 or copies % 1:
        raise InputError(f"--ploidy is {ploidy!r}; give a whole number from 1")
    if error is None or not 0 <= error <= 0.5:
        raise InputError(f"--ancestral-error is {ancestral_error!r}; give a probability up to 0.5")
    miscall = as_number(genotype_error)
    if miscall is None or not 0 <= miscall < 0.5:
        raise InputError(f"--genotype-error is {genotype_error!r}; give a probability below 0.5")
    if not isinstance(unphased, str) or unphased not in ("sample", "error", "missing"):
        raise InputError(f"--unphased is {unphased!r}; give sample, error or missing")
    if not isinstance(likelihoods, bool | np.bool_):
        raise InputError(f"--likelihoods is {likelihoods!r}; give True or False")
    ancestral = parse_ancestral(ancestral)
    mask = None if mask is None else local_file(mask, "--mask")
    accessible = None if accessible is None else local_file(accessible, "--accessible")
    sizes = None if population_size is None else read_sizes(population_size, int(copies))

    warnings: list[str] = []
    selection = parse_selection(samples, samples_file)
    source = open_source(
        data, parse_region(region), selection, Reading(unphased, bool(likelihoods))
    )
    mutation_rates = read_rates(mutation_rate, "mutation", source.contig, warnings)
    recombination_rates = read_rates(recombination_rate, "recombination", source.contig, warnings)
    masked = read_masks(mask, accessible, source.contig, warnings)
    masked = intervals.union(masked, mutation_rates.unknown())

    screen = Screen(source.label, masked, ancestral_alleles(ancestral, source), source.rules)
    for batch in source.batches():
        screen.add(batch)
    layout = source.layout()
    warnings += layout.warnings
    left, right = layout.left, layout.right
    unobserved = intervals.union(masked, layout.unobserved, *screen.unobserved)
    unobserved = intervals.clip(unobserved, left, right)
    mutation = mutation_steps(mutation_rates, left, right, unobserved)
    recombination = recombination_steps(recombination_rates, left, right, warnings)
    _check_enough(source, layout, screen, unobserved)
    sites = screen.sites(layout, unobserved)
    if likelihoods and sites.likelihoods is None:
        raise InputError(f"{source.label} has no PL or GL values; leave out --likelihoods")
    links = link(sites, layout.haplotype_individual)
    warnings += _record_warnings(screen, ancestral)
    if unknown := intervals.length(intervals.clip(mutation_rates.unknown(), left, right)):
        warnings.append(
            f"{mutation_rates.label} has no rate for {unknown:,} bases, which count as masked"
        )

    variation = measure_variation(sites, layout.haplotype_individual, miscall)
    epochs, origin = sizes or (_size_from(variation, mutation, int(copies)), "diversity")
    population_names, haplotype_population = assign_populations(populations, layout, warnings)
    observed = right - left - intervals.length(unobserved)
    problem = Problem(
        left=left,
        right=right,
        sequence_length=layout.sequence_length,
        contig=source.contig,
        positions=sites.positions,
        genotypes=sites.genotypes,
        alleles=sites.alleles,
        ancestral=sites.ancestral,
        ancestral_error=error,
        individual_names=layout.individual_names,
        haplotype_individual=layout.haplotype_individual,
        population_names=population_names,
        haplotype_population=haplotype_population,
        recombination=recombination,
        mutation=mutation,
        unobserved=unobserved,
        epochs=epochs,
        links=links,
        likelihoods=sites.likelihoods,
        summary={
            "input": source.label,
            "format": source.format,
            "records": screen.records,
            "left_out": screen.left_out,
            "invariant_records": screen.records - len(sites.positions) - screen.num_left_out,
            "variable_sites": len(variation.positions),
            "sites_with_ancestral_allele": int((sites.ancestral == 0).sum()),
            "population_size": mean_pair_time(epochs) / copies,
            "population_size_source": origin,
            "epochs": np.column_stack(
                [epochs.start, epochs.scale / copies, epochs.growth]
            ).tolist(),
            "diversity": variation.differences / observed,
            "observed_bases": observed,
        },
    )
    warnings += check_plausible(problem, variation, source.label)
    return dataclasses.replace(problem, warnings=tuple(warnings))


def _reasons(screen: Screen) -> str:
    return ", ".join(f"{reason}: {count:,}" for reason, count in screen.left_out.items())


def _check_enough(source: Source, layout: Layout, screen: Screen, unobserved: np.ndarray) -> None:
    if source.rules.needs_a_site and screen.num_left_out == screen.records:
        raise InputError(
            f"{source.label} has no usable site, as every record is left out ({_reasons(screen)}); "
            "give called SNPs that pass their filters, in a region that is not masked"
        )
    if len(layout.columns) < 2:
        raise too_few(source.label, len(layout.columns))
    if intervals.length(unobserved) == layout.right - layout.left:
        raise InputError(
            f"all of {source.label} from {layout.left:,} to {layout.right - 1:,} is masked or "
            "missing; check --mask, --accessible and --region"
        )


def _record_warnings(screen: Screen, ancestral: str | Path) -> list[str]:
    warnings = []
    masked = screen.left_out.get("masked", 0)
    if 2 * (screen.num_left_out - masked) > screen.records - masked:
        warnings.append(f"most records are left out ({_reasons(screen)})")
    stated, foreign = screen.ancestry["stated"], screen.ancestry["foreign"]
    if foreign >= 5 and 4 * foreign > stated + foreign:
        warnings.append(
            f"{foreign:,} of {stated + foreign:,} stated ancestral alleles are not at their sites, "
            "and count as unknown; check their assembly, strand and coordinates"
        )
    elif isinstance(ancestral, Path) and not stated:
        warnings.append(f"--ancestral {ancestral} gives the ancestral allele of no variant")
    return warnings


def _size_from(variation: Variation, mutation: Steps, ploidy: int) -> Epochs:
    """Two haplotypes differ at 2 x ploidy x size x the mutation rate summed over observed bases."""
    if variation.differences == 0 or total_mass(mutation) == 0:
        raise InputError(
            "the population size cannot be estimated without variants and a mutation rate above "
            "0; give --population-size"
        )
    return constant_size(variation.differences / (2 * ploidy * total_mass(mutation)), ploidy)
