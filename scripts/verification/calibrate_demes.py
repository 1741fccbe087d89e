"""Simulation-based calibration of a learned demography, in four blocks.

As in calibrate_features.py, but each parameter is first drawn from its prior as the docs state it,
and its own rank is checked too. With --control the sampler is given a guess that is twice too old.
msprime's migration is continuous, so this tests the grid as well.
"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import demes
import msprime
import numpy as np
from calibrate_features import (
    INDIVIDUALS,
    Feature,
    add_ranks,
    is_modelled,
    main,
    rank_scores,
    statistics,
    vcf_rows,
    write,
)
from scipy.special import expit, logit

import arbores_ts

LENGTH, BLOCKS = 16_000, 4
RATES = {"mutation_rate": 1.25e-8, "recombination_rate": 1e-8}
Values = dict[str, float]


def _split(values: Values, first: dict[str, float]) -> demes.Builder:
    builder = demes.Builder()
    builder.add_deme("R", epochs=[{"start_size": values["size.R"], "end_time": values["time.A"]}])
    builder.add_deme("A", ancestors=["R"], epochs=[first])
    builder.add_deme("B", ancestors=["R"], epochs=[{"start_size": values["size.B"]}])
    return builder


def with_pulse(values: Values) -> demes.Graph:
    builder = _split(values, {f"{end}_size": values[f"size.A.{end}"] for end in ("start", "end")})
    time, share = values["time.pulse.B.A"], values["pulse.B.A"]
    builder.add_pulse(sources=["B"], dest="A", time=time, proportions=[share])
    return builder.resolve()


def with_migration(values: Values) -> demes.Graph:
    builder = _split(values, {"start_size": values["size.A"]})
    builder.add_migration(source="B", dest="A", rate=values["migration.B.A"])
    return builder.resolve()


class Case(NamedTuple):
    graph: Callable[[Values], demes.Graph]
    centres: Values
    #: For each individual, its deme and its age.
    people: tuple[tuple[str, int], ...] = (("A", 0), ("A", 0), ("B", 0), ("B", 0))


_SPLIT = {"time.A": 6000.0, "size.R": 5000.0, "size.B": 2500.0}
_PULSE = {"time.pulse.B.A": 1500.0, "pulse.B.A": 0.25}
CASES = {
    "pulse": Case(
        with_pulse,
        _SPLIT | _PULSE | {"size.A.start": 3000.0, "size.A.end": 8000.0},
        (("A", 0), ("A", 0), ("B", 0), ("B", 1200)),
    ),
    "migration": Case(with_migration, _SPLIT | {"size.A": 6000.0, "migration.B.A": 3e-5}),
}


def draw_values(centres: Values, rng: np.random.Generator) -> Values:
    def draw(kind: str, centre: float) -> float:
        if kind == "pulse":
            return float(expit(rng.normal(logit(centre), 1.5)))
        return centre * rng.lognormal(0, 1.5 if kind == "migration" else 1.0)

    return {name: draw(name.split(".")[0], centre) for name, centre in centres.items()}


def simulate(case: Case, rng: np.random.Generator) -> tuple[Any, Values]:
    """The true genealogy and parameters. A rejection draws both again."""
    while True:
        true = draw_values(case.centres, rng)
        if true["time.A"] <= max(true.get("time.pulse.B.A", 0), *(x for _, x in case.people)):
            continue
        truth = msprime.sim_ancestry(
            [msprime.SampleSet(1, population=deme, time=age) for deme, age in case.people],
            demography=msprime.Demography.from_demes(case.graph(true)),
            sequence_length=LENGTH,
            recombination_rate=RATES["recombination_rate"],
            model="smc_prime",
            random_seed=rng.integers(1, 2**31),
        ).simplify()
        seed = rng.integers(1, 2**31)
        truth = msprime.sim_mutations(truth, rate=RATES["mutation_rate"], random_seed=seed)
        if is_modelled(truth, np.ones((LENGTH, 2 * INDIVIDUALS), bool)):
            return truth, true


def calibrate(case: Case, arguments: argparse.Namespace, folder: Path) -> dict[str, float]:
    factors = {name: 1 + arguments.control * name.startswith("time") for name in case.centres}
    guess = case.graph({name: x * factors[name] for name, x in case.centres.items()})
    options = RATES | {"demography": guess, "learn": "demography", "threads": 1}
    options |= {"region": f"1:1-{LENGTH}", "block_size": LENGTH // BLOCKS}
    options |= {"burn_in": arguments.burn_in, "thin": arguments.thin}
    for column, name in enumerate(("populations", "ages")):
        options[name] = {f"s{i}": person[column] for i, person in enumerate(case.people)}
    ranks: dict[str, list[int]] = defaultdict(list)
    called = np.ones((LENGTH, 2 * INDIVIDUALS), bool)
    for replicate in range(arguments.replicates):
        rng = np.random.default_rng([arguments.seed, replicate])
        truth, true = simulate(case, rng)
        rows = vcf_rows(Feature(length=LENGTH), truth, called, False, rng)
        file, seed = write(folder / "data.vcf", rows), int(rng.integers(2**31))
        draws = arbores_ts.sample(file, **options, num_samples=arguments.draws, seed=seed)
        sites, trace = draws[0].sites_position - 1, draws.trace
        drawn = [
            statistics(ts, 1, sites) | {name: trace[name][0, i] for name in true}
            for i, ts in enumerate(draws)
        ]
        add_ranks(ranks, statistics(truth, 0, sites) | true, drawn, rng)
    return rank_scores(ranks, arguments.draws)


if __name__ == "__main__":
    sys.exit(int(main(__doc__, CASES, calibrate)))
