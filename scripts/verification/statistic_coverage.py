"""How often the 90% intervals of `Posterior.statistic` hold the truth, for each windowed statistic.

    python scripts/verification/statistic_coverage.py [--replicates 20] [--migration 0.0001]

Each replicate is a default run on 8 diploids with four population labels, over 100 kb that start
at 10 Mb, a tenth of it masked, in windows of 10 kb. The labels mean nothing, so the data are from
the model. With `--migration` they are four islands, of which the prior knows nothing. Standard
errors come from the spread between replicates.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import msprime
import numpy as np
import tskit
from interval_coverage import MUTATION_RATE, RECOMBINATION_RATE, SIZE, print_coverage

import arbores_ts

LEFT, LENGTH, WINDOW = 10_000_000, 100_000, 10_000
MASK = f"1\t{LEFT + 35_000}\t{LEFT + 45_000}\n"
STATISTICS: dict[str, dict[str, Any]] = {
    "diversity": {},
    "segregating_sites": {},
    "Tajimas_D": {},
    "allele_frequency_spectrum": {"polarised": True},
    "divergence": {},
    "Fst": {},
    "hudson_fst": {},
    "f2": {},
    "f3": {},
    "f4": {},
    "genetic_relatedness_matrix": {"sample_sets": "individuals"},
    "genealogical_nearest_neighbours": {},
}


def simulate(migration: float | None, seed: int) -> tskit.TreeSequence:
    islands = 1 if migration is None else 4
    ts = msprime.sim_ancestry(
        {k: 8 // islands for k in range(islands)},
        demography=msprime.Demography.island_model([SIZE / islands] * islands, migration or 0),
        sequence_length=LENGTH,
        recombination_rate=RECOMBINATION_RATE,
        model="smc_prime",
        random_seed=seed,
    )
    return msprime.sim_mutations(ts, MUTATION_RATE, random_seed=seed).shift(LEFT)


def count_hits(ts: tskit.TreeSequence, seed: int, folder: Path) -> np.ndarray:
    """For each statistic: the intervals that hold the truth, and all intervals."""
    names = [f"person_{k}" for k in range(8)]
    (folder / "data.vcf").write_text(ts.as_vcf(individual_names=names))
    (folder / "mask.bed").write_text(MASK)
    posterior = arbores_ts.sample(
        folder / "data.vcf",
        mutation_rate=MUTATION_RATE,
        recombination_rate=RECOMBINATION_RATE,
        population_size=SIZE if ts.num_populations == 1 else None,
        region=f"1:{LEFT}-{LEFT + LENGTH - 1}",
        mask=folder / "mask.bed",
        populations={name: "ABCD"[k // 2] for k, name in enumerate(names)},
        ancestral="ref",
        seed=seed,
        threads=1,
    )
    run = posterior._run
    truth = arbores_ts.Posterior._from_memory([[ts]], run.record, run.rates, [{}])
    sets = [list(range(4 * k, 4 * k + 4)) for k in range(4)]
    counts = []
    for name, keywords in STATISTICS.items():
        if name not in list(STATISTICS)[:4]:
            keywords = {"sample_sets": sets} | keywords
        summary = posterior.summary(posterior.statistic(name, windows=WINDOW, **keywords).values)
        true = truth.statistic(name, windows=WINDOW, **keywords).values[0, 0]
        # An end of the interval can be the truth itself, as 0 often is, but for rounding.
        slack = 1e-9 * np.nanmax(abs(true))
        varies = summary.upper - summary.lower > slack
        held = (summary.lower - slack <= true) & (true <= summary.upper + slack)
        counted = varies | (~held & np.isfinite(true))
        counts.append((np.sum(held & counted), np.sum(counted)))
    return np.array(counts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--migration", type=float, help="per generation, between each two islands")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        seeds = range(1, options.replicates + 1)
        counts = [count_hits(simulate(options.migration, k), k, Path(folder)) for k in seeds]
    print_coverage(STATISTICS, counts)


if __name__ == "__main__":
    main()
