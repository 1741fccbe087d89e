"""Puts the data, the masks, the rates and the population size together."""

import numpy as np

from arbores_ts._inputs import intervals
from arbores_ts._inputs.formats import open_source
from arbores_ts._inputs.region import parse_region
from arbores_ts._inputs.samples import parse_selection
from arbores_ts._inputs.screen import Screen
from arbores_ts._problem import Epochs, Problem, Steps


def read_problem(
    data,
    *,
    mutation_rate,
    recombination_rate,
    population_size=None,
    ploidy=2,
    ancestral="auto",
    ancestral_error=0.0,
    region=None,
    samples=None,
    samples_file=None,
    mask=None,
    accessible=None,
    populations=None,
    unphased="error",
):
    if mask or accessible or populations:
        raise NotImplementedError
    source = open_source(
        data, parse_region(region), parse_selection(samples, samples_file), unphased
    )
    choose = {
        "auto": lambda b: b.ancestral,
        "ref": lambda b: [a[0] for a in b.alleles],
        "unknown": lambda b: [None] * len(b.alleles),
    }[ancestral]
    screen = Screen(source.label, intervals.NOTHING, choose, source.format != "tree sequence")
    for batch in source.batches():
        screen.add(batch)
    layout = source.layout()
    left, right = layout.left, layout.right
    unobserved = intervals.clip(intervals.union(layout.unobserved, *screen.unobserved), left, right)
    sites = screen.sites(layout.columns, unobserved)
    edges = np.unique(np.concatenate([[left, right], unobserved.ravel()]))
    mutation = Steps(
        edges, np.where(intervals.contains(unobserved, edges[:-1]), 0.0, float(mutation_rate))
    )
    observed = right - left - intervals.length(unobserved)
    ones, zeros = (sites.genotypes == 1).sum(1), (sites.genotypes == 0).sum(1)
    diversity = float(
        (2 * ones * zeros / np.maximum((ones + zeros) * (ones + zeros - 1), 1)).sum() / observed
    )
    size = (
        diversity / (2 * ploidy * float(mutation_rate))
        if population_size is None
        else float(population_size)
    )
    return Problem(
        left,
        right,
        layout.sequence_length,
        source.contig,
        *sites,
        float(ancestral_error),
        layout.individual_names,
        layout.haplotype_individual,
        (),
        np.full(len(layout.columns), -1, np.int32),
        Steps(np.array([left, right]), np.array([float(recombination_rate)])),
        mutation,
        unobserved,
        Epochs(np.zeros(1), np.array([ploidy * size]), np.zeros(1)),
        {
            "input": source.label,
            "format": source.format,
            "records": screen.records,
            "left_out": screen.left_out,
            "population_size": size,
            "population_size_source": "diversity" if population_size is None else "given",
            "diversity": diversity,
            "observed_bases": observed,
        },
        tuple(layout.warnings),
    )
