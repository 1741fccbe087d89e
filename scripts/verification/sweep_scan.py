"""How often the scan finds a sweep, how closely, and how often it finds one where there is none.

    python scripts/verification/sweep_scan.py [--replicates 20] [--first-seed 1] [--cases NAME ...]

Each input has 20 diploids over 1 Mb, and gets one short chain. A sweep has brought an allele in the
middle to 70% today. The width and the distances are medians for the top peak, in kb.
"""

import argparse
import warnings
from typing import Any, NamedTuple

import msprime
import numpy as np
import tskit
from fit_trials import BOTTLENECK, CONSTANT, MUTATION_RATE, RECOMBINATION_RATE, history

import arbores_ts

LENGTH, SITE, NEAR = 1_000_000, 500_000, 50_000


class Case(NamedTuple):
    selection: float = 0
    epochs: list = CONSTANT
    #: The run's sizes: given, learned, or one that is taken from the diversity.
    sizes: str = "given"
    ancient_ages: tuple[int, ...] = ()


CASES = {
    "strong": Case(0.06),
    "strong-learned": Case(0.06, sizes="learned"),
    "weak": Case(0.01),
    "neutral": Case(),
    "ancient": Case(ancient_ages=(300, 1500, 2000, 4000)),
    "bottleneck-learned": Case(epochs=BOTTLENECK, sizes="learned"),
    "bottleneck-ignored": Case(epochs=BOTTLENECK, sizes="diversity"),
}


def simulate(case: Case, seed: int) -> tskit.TreeSequence:
    models: list[Any] = ["hudson"]
    if case.selection:
        rise = {"start_frequency": 5e-5, "end_frequency": 0.7, "s": case.selection}
        models.insert(0, msprime.SweepGenicSelection(position=SITE, dt=1e-6, **rise))
    ages = [0] * (20 - len(case.ancient_ages)) + [*case.ancient_ages]
    ts = msprime.sim_ancestry(
        [msprime.SampleSet(1, time=age) for age in ages],
        demography=history(case.epochs),
        sequence_length=LENGTH,
        recombination_rate=RECOMBINATION_RATE,
        model=models,
        random_seed=seed,
    )
    return msprime.sim_mutations(ts, MUTATION_RATE, random_seed=seed)


def trial(case: Case, seed: int) -> list[float]:
    """The number of peaks, and whether the fit names a sweep first. Then the top peak's figures."""
    run = arbores_ts.sample(
        simulate(case, seed),
        mutation_rate=MUTATION_RATE,
        recombination_rate=RECOMBINATION_RATE,
        population_size=history(case.epochs) if case.sizes == "given" else None,
        learn="size" if case.sizes == "learned" else None,
        num_samples=20,
        thin=4,
        seed=seed,
        threads=1,
    )
    peaks = arbores_ts.summarise(run, "sweep_peak")
    if not len(peaks["mean"]):
        return [0, 0, np.nan, np.nan, np.nan]
    is_named = "likely cause is a selective sweep" in arbores_ts.diagnose(run).verdict
    left, right, site = (peaks[x][peaks["mean"].argmax()] for x in ("left", "right", "best_site"))
    miss = max(left - SITE, SITE - (right - 1), 0)
    return [len(peaks["mean"]), is_named, miss, right - left, abs(float(site or "nan") - SITE)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    options = parser.parse_args()
    warnings.simplefilter("ignore", arbores_ts.InputWarning)
    print("case\twith a peak\tnamed by the fit\tholds the site\twithin 50 kb\twidth\tto best site")
    for name in options.cases:
        seeds = range(options.first_seed, options.first_seed + options.replicates)
        count, named, miss, *lengths = np.transpose([trial(CASES[name], seed) for seed in seeds])
        row = [np.sum(count > 0), int(named.sum())]
        if CASES[name].selection and count.any():
            row += [np.sum(miss == 0), np.sum(miss <= NEAR)]
            row += [round(np.nanmedian(each) / 1000) for each in lengths]
        print(name, *row, sep="\t", flush=True)


if __name__ == "__main__":
    main()
