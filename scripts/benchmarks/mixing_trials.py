"""The verdict and the CPU time of default runs on data with the flaws of real ones.

    python scripts/benchmarks/mixing_trials.py [--seeds 1 2 3]
        [--kinds unphased hotspots everything]

Each input has 20 diploids, and gets two chains. The columns after the grade are the verdict's ESS,
for both chains together. Exits with status 1 unless every grade is good.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import msprime
import numpy as np

import arbores_ts

RATES = {"mutation_rate": 1.25e-8, "recombination_rate": 1e-8}
LEARN = {"unphased": None, "hotspots": "recombination", "everything": "all"}
SPOT, SPOTS_APART, HOT_SHARE = 2000, 50_000, 0.8
SWITCHES, MISCALLS = 0.02, 0.001


def hot_map(length: int, rng: np.random.Generator) -> msprime.RateMap:
    """One spot lies anywhere in each stretch, so most straddle two cells of the learned map."""
    starts = np.arange(0, length, SPOTS_APART)
    starts += rng.integers(1, SPOTS_APART - SPOT, len(starts))
    masses = rng.dirichlet(np.ones(len(starts))) * HOT_SHARE * length
    factors = np.full(2 * len(starts) + 1, 1 - HOT_SHARE)
    factors[1::2] += masses / SPOT
    edges = [0, *np.column_stack([starts, starts + SPOT]).ravel(), length]
    return msprime.RateMap(position=edges, rate=RATES["recombination_rate"] * factors)


def write_input(kind: str, length: int, seed: int, file: Path) -> None:
    rng, history = np.random.default_rng(seed), msprime.Demography.isolated_model([10_000])
    if kind == "everything":
        history.add_population_parameters_change(800, initial_size=2000)
        history.add_population_parameters_change(5000, initial_size=10_000)
    rate = RATES["recombination_rate"] if kind == "unphased" else hot_map(length, rng)
    ts = msprime.sim_ancestry(
        20, demography=history, sequence_length=length, recombination_rate=rate, random_seed=seed
    )
    ts = msprime.sim_mutations(ts, RATES["mutation_rate"], random_seed=seed)
    calls = (ts.genotype_matrix() > 0).reshape(ts.num_sites, -1, 2)
    if kind == "unphased":
        calls = np.sort(calls)
    if kind == "everything":
        switches = (calls.sum(axis=2) == 1) & (rng.random(calls.shape[:2]) < SWITCHES)
        calls = np.where(switches.cumsum(axis=0)[..., None] % 2, calls[..., ::-1], calls)
        calls ^= rng.random(calls.shape) < MISCALLS
    rows = ["#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT".split() + [f"p{i}" for i in range(20)]]
    for position, pairs in zip(ts.sites_position, calls.astype(int), strict=True):
        cells = [("/" if kind == "unphased" else "|").join(map(str, pair)) for pair in pairs]
        rows.append(["1", f"{position + 1:.0f}", *".AT...", "GT", *cells])
    file.write_text("".join("\t".join(row) + "\n" for row in rows))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--kinds", nargs="+", choices=LEARN, default=list(LEARN))
    parser.add_argument("--length", type=int, default=1_000_000, help="a multiple of 50,000")
    options, grades = parser.parse_args(), set()
    with tempfile.TemporaryDirectory() as folder:
        for kind, seed in ((kind, seed) for kind in options.kinds for seed in options.seeds):
            write_input(kind, options.length, seed, file := Path(folder, "input.vcf"))
            start = time.process_time()
            posterior = arbores_ts.sample(
                file, **RATES, learn=LEARN[kind], ancestral="ref", chains=2, seed=seed, threads=1
            )
            seconds, diagnosis = (time.process_time() - start) / 2, arbores_ts.diagnose(posterior)
            sizes = zip(diagnosis.results["result"], diagnosis.results["ess"], strict=True)
            figures = (f"{name} {ess:.0f}" for name, ess in sizes)
            print(kind, seed, f"{seconds:.0f} s a chain", diagnosis.grade, *figures, sep="\t")
            grades.add(diagnosis.grade)
    return int(grades != {"good"})


if __name__ == "__main__":
    sys.exit(main())
