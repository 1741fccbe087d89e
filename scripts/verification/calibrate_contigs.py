"""Simulation-based calibration of several contigs that share a learned size, or a map's prior.

As in calibrate_learning.py. The first contig is in three blocks, and a locus may have no record.
"""

import argparse
import dataclasses
import sys
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from calibrate_features import (
    INDIVIDUALS,
    SIZE,
    Feature,
    add_ranks,
    is_modelled,
    main,
    rank_scores,
    simulate_once,
    statistics,
    vcf_rows,
    write,
)
from calibrate_learning import WIDTH, draw_background, draw_rates, draw_sizes, parameter_statistics

import arbores_ts

#: What is learned, and the contigs' lengths. The first three have their genealogies ranked.
CASES = {
    "size": ("size", [12_000, 4000, 600, 2000, 600]),
    "loci": ("size", [12_000, *[200] * 100]),
    "map": ("recombination", [12_000, 4000, 2000, 2000]),
}


def simulate(
    case: Any, times: np.ndarray, model: str, rng: np.random.Generator
) -> tuple[list[Any], dict[str, Any]]:
    """The true genealogies and parameters. A rejection draws all again."""
    learn, lengths = case
    while True:
        features = [Feature(length=length) for length in lengths]
        if learn == "size":
            true = draw_sizes(times, rng)
            sizes = tuple((time, size, 0.0) for time, size in zip(times, true["size"], strict=True))
            features = [dataclasses.replace(each, sizes=sizes) for each in features]
        else:
            true = draw_background(rng)
            for i, each in enumerate(features):
                rates = enumerate(draw_rates(true, each.length // WIDTH, rng))
                steps = tuple((k * WIDTH, rate) for k, rate in rates)
                features[i] = dataclasses.replace(each, recombination=steps)
        truths = [simulate_once(each, model, rng) for each in features]
        if all(is_modelled(ts, called(ts)) for ts in truths):
            return truths, true


def called(ts: Any) -> np.ndarray:
    return np.ones((int(ts.sequence_length), 2 * INDIVIDUALS), bool)


def write_vcf(file: Path, truths: list[Any], rng: np.random.Generator) -> None:
    rows = []
    for i, ts in enumerate(truths):
        header, *own = vcf_rows(Feature(length=int(ts.sequence_length)), ts, called(ts), False, rng)
        rows += [[f"c{i}", *row[1:]] for row in own if i == 0 or row[4] != "."]
    write(file, [header, *rows])


def calibrate(case: Any, arguments: argparse.Namespace, folder: Path) -> dict[str, float]:
    warnings.simplefilter("ignore", arbores_ts.InputWarning)
    (learn, lengths), file = case, folder / "data.vcf"
    regions = write(folder / "loci.bed", [(f"c{i}", 0, end) for i, end in enumerate(lengths)])
    options = {"mutation_rate": 1.25e-8, "recombination_rate": 1e-8, "population_size": SIZE}
    options |= {"regions_file": regions, "block_size": lengths[0] // 3, "threads": 1}
    rng = np.random.default_rng(0)
    write_vcf(file, [simulate_once(Feature(length=end), "smc", rng) for end in lengths], rng)
    first = arbores_ts.sample(file, **options, learn="size", burn_in=0, num_samples=1)
    options |= {name: getattr(arguments, name) for name in ("model", "burn_in", "thin")}
    options |= {} if arguments.control else {"learn": learn}
    ranks: dict[str, list[int]] = defaultdict(list)
    for replicate in range(arguments.replicates):
        rng = np.random.default_rng([arguments.seed, replicate])
        truths, true = simulate(case, first.parameters["size_times"], arguments.model, rng)
        write_vcf(file, truths, rng)
        seed = int(rng.integers(2**31))
        run = arbores_ts.sample(file, **options, num_samples=arguments.draws, seed=seed)
        for i, (truth, draws) in enumerate(zip(truths[:3], run.contigs.values(), strict=False)):
            sites = draws[0].sites_position - 1
            values = [statistics(truth, 0, sites), *(statistics(ts, 1, sites) for ts in draws)]
            own, *drawn = ({f"{i}: {k}": v for k, v in each.items()} for each in values)
            add_ranks(ranks, own, drawn, rng)
        if not arguments.control:
            sampled = run.parameters
            drawn = [{name: sampled[name][0, i] for name in true} for i in range(len(run))]
            add_ranks(ranks, parameter_statistics(true), [*map(parameter_statistics, drawn)], rng)
    return rank_scores(ranks, arguments.draws)


if __name__ == "__main__":
    sys.exit(int(main(__doc__, CASES, calibrate)))
