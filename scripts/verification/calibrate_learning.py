"""Simulation-based calibration of learned sizes, a learned map and ancient samples, in four blocks.

As in calibrate_features.py, but whatever is learned is first drawn from its prior as the docs state
it, and its own ranks are checked too. With --control the sampler learns nothing, and has no ages.
"""

import argparse
import dataclasses
import sys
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

import arbores_ts

LENGTH, WIDTH, BLOCKS = 20_000, 2000, 4
AGES = (0, 0, 2000, 12_000)
#: What is learned, and the ages.
CASES = {
    "size": (["size"], Feature().ages),
    "map": (["recombination"], Feature().ages),
    "ancient": ([], AGES),
    "together": (["size", "recombination"], AGES),
}


def draw_sizes(times: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
    roughness = rng.exponential(0.3)
    walk = np.cumsum(rng.normal(0, roughness, len(times)))
    return {"size": SIZE * np.exp(walk - walk.mean() + rng.normal()), "size_roughness": roughness}


def draw_background(rng: np.random.Generator) -> dict[str, Any]:
    level, share = rng.normal(), rng.beta(0.5, 24.5)
    spread = abs(rng.normal(0, 0.2 * np.sqrt(np.pi / 2)))
    shared = {"background_level": level, "background_spread": spread, "hotspot_share": share}
    return shared | {"hotspot_heat": rng.normal(3, 0.7) - level}


def draw_rates(background: dict[str, Any], count: int, rng: np.random.Generator) -> np.ndarray:
    """Base x is at position x + 1, so one more cell holds one base and no gap."""
    (level, spread, share, heat), cells, is_hot = background.values(), np.arange(count), [False]
    deviation = sum(rng.normal(size=count)[cells // group] for group in (4, 16, 64))
    for _ in cells:
        is_hot.append(rng.random() < (0.3 if is_hot[-1] else share))
    heats = is_hot[1:] * (heat + np.log(rng.exponential(size=count)))
    return 1e-8 * np.exp(level + spread * deviation + heats)


def draw_map(rng: np.random.Generator) -> dict[str, Any]:
    background = draw_background(rng)
    return background | {"recombination_rate": draw_rates(background, LENGTH // WIDTH, rng)}


def parameter_statistics(values: dict[str, Any]) -> dict[str, float]:
    found = {name: value for name, value in values.items() if np.ndim(value) == 0}
    if "size" in values:
        logs = np.log(values["size"])
        found |= {f"size {k}": logs[k] for k in range(0, len(logs), 3)}
        found |= {"mean log size": logs.mean(), "size contrast": logs[9] - logs[13]}
    if "recombination_rate" in values:
        rates = values["recombination_rate"][: LENGTH // WIDTH]
        found |= {f"rate {k}": rates[k] for k in (0, 2, 5, 9)}
        found |= {"greatest rate": rates.max(), "rate contrast": rates[3] / rates[4]}
    return found


def make_input(
    feature: Feature,
    learn: list[str],
    times: np.ndarray | None,
    arguments: argparse.Namespace,
    file: Path,
    rng: np.random.Generator,
) -> tuple[Any, dict[str, Any]]:
    """Write a VCF, and return the true genealogy and parameters. A rejection draws both again."""
    called = np.ones((LENGTH, 2 * INDIVIDUALS), bool)
    while True:
        true: dict[str, Any] = {}
        if "size" in learn and times is not None:
            true |= draw_sizes(times, rng)
            sizes = tuple((time, size, 0.0) for time, size in zip(times, true["size"], strict=True))
            feature = dataclasses.replace(feature, sizes=sizes)
        if "recombination" in learn:
            true |= draw_map(rng)
            # msprime's rate at x is that of the gap before base x, and so after position x.
            steps = tuple((k * WIDTH, rate) for k, rate in enumerate(true["recombination_rate"]))
            feature = dataclasses.replace(feature, recombination=steps)
        truth = simulate_once(feature, arguments.model, rng)
        if arguments.unrestricted or is_modelled(truth, called):
            write(file, vcf_rows(feature, truth, called, False, rng))
            return truth, true


def calibrate(case: Any, arguments: argparse.Namespace, folder: Path) -> dict[str, float]:
    (learn, ages), file = case, folder / "data.vcf"
    feature = Feature(length=LENGTH, ages=ages)
    options = {"mutation_rate": 1.25e-8, "recombination_rate": 1e-8, "population_size": SIZE}
    options |= {"region": f"1:1-{LENGTH}", "block_size": LENGTH // BLOCKS, "threads": 1}
    told = {"learn": learn, "ages": {f"s{i}": age for i, age in enumerate(ages)}}
    make_input(feature, [], None, arguments, file, np.random.default_rng(0))
    grids = arbores_ts.sample(file, **options, **told, burn_in=0, num_samples=1).parameters
    options |= {name: getattr(arguments, name) for name in ("model", "burn_in", "thin")}
    options |= {} if arguments.control else told
    ranks: dict[str, list[int]] = defaultdict(list)
    for replicate in range(arguments.replicates):
        rng = np.random.default_rng([arguments.seed, replicate])
        truth, true = make_input(feature, learn, grids.get("size_times"), arguments, file, rng)
        seed = int(rng.integers(2**31))
        draws = arbores_ts.sample(file, **options, num_samples=arguments.draws, seed=seed)
        sites = draws[0].sites_position - 1
        drawn = [statistics(ts, 1, sites) for ts in draws]
        add_ranks(ranks, statistics(truth, 0, sites), drawn, rng)
        if not arguments.control:
            sampled = draws.parameters
            drawn = [{name: sampled[name][0, i] for name in true} for i in range(len(draws))]
            add_ranks(
                ranks, parameter_statistics(true), list(map(parameter_statistics, drawn)), rng
            )
    return rank_scores(ranks, arguments.draws)


if __name__ == "__main__":
    sys.exit(int(main(__doc__, CASES, calibrate)))
