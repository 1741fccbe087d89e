"""Whether a pass of the scan bridge after each default sweep gives more effective draws a second.

    python scripts/paper/paper_mixture.py KREITMAN 8X24

Effective draws are the median bulk ESS, over four chains, of the log TMRCA of every pair at ten
positions. The seconds are the CPU time of the moves alone.
"""

import argparse
import dataclasses
import itertools
import sys
import time
import warnings
from pathlib import Path

import msprime
import numpy as np
from paper_data import add_data_arguments, with_data

from arbores_ts._analysis.estimates import estimate
from arbores_ts._chain.chain import Chain
from arbores_ts._chain.scan.passes import Scan
from arbores_ts._chain.scan.segments import select_segments
from arbores_ts._core.data.encode import make_sites
from arbores_ts._core.genealogy.splice import split_path
from arbores_ts._inputs import read_problem
from arbores_ts._parallel.team import Alone

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))

from plans import make_plan  # noqa: E402

CHAINS, POSITIONS = 4, 10
#: Haplotypes, and mutations per recombination. The more of those, the better parsimony does.
SIMULATED = (4, 1), (8, 1), (8, 10), (8, 50), (16, 10)


def simulated(haplotypes, ratio):
    """About 20 recombinations, sampled under the default model."""
    rates = {"recombination_rate": 1e-8, "population_size": 10_000}
    ts = msprime.sim_ancestry(haplotypes // 2, sequence_length=20_000, random_seed=1, **rates)
    ts = msprime.sim_mutations(ts, ratio * 1e-8, random_seed=1)
    problem = read_problem(ts, mutation_rate=ratio * 1e-8, **rates)
    return problem, make_plan(problem)


def published(experiment, data):
    options = experiment.options
    models = {name: options.pop(name) for name in ("model", "mutation_model")}
    problem = read_problem(data, **options)
    return problem, make_plan(problem, **models)


def pair_times(path):
    below, times = [[leaf] for leaf in range(len(path.times) + 1)], {}
    for (one, other), height in zip(path.children.tolist(), path.times.tolist(), strict=True):
        below.append(below[one] + below[other])
        for pair in itertools.product(below[one], below[other]):
            times[min(pair), max(pair)] = height
    return [times[pair] for pair in sorted(times)]


def measure(problem, plan, with_scan, sweeps):
    """Effective draws, seconds, and the share of scans that were accepted."""
    sites, ends = make_sites(problem), (problem.left, problem.right)
    segments = select_segments(sites.table["position"], *ends, bridge_length=5)
    if with_scan:
        plan = dataclasses.replace(plan, steps=(*plan.steps, Scan(segments)))
    places = np.linspace(problem.left, problem.right - 1, POSITIONS + 1).astype(int)
    draws, seconds, scans, accepted = [], 0.0, 0, 0
    for index in range(CHAINS):
        chain = Chain(plan, sites, Alone(), seed=1, index=index)
        chain.start()
        for sweep in range(-(sweeps // 4), sweeps):
            start = time.process_time()
            chain.sweep()
            if sweep >= 0:
                seconds += time.process_time() - start
                draws.append([pair_times(piece) for piece in split_path(chain.state.path, places)])
        if with_scan:
            counts = chain.steps[-1].counts
            scans, accepted = scans + counts[0, 0], accepted + counts[-1, 1]
    ess = estimate(np.log(draws).reshape(CHAINS, sweeps, -1), 0.9).ess_bulk
    return np.median(ess), seconds, accepted / max(scans, 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_data_arguments(parser)
    parser.add_argument("--sweeps", type=int, default=300)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "--moves scan skipped")
    cases = {pair[0].name: published(*pair) for pair in with_data(arguments)}
    cases |= {f"{n} haplotypes, ratio {ratio}": simulated(n, ratio) for n, ratio in SIMULATED}
    print("input, then ESS and ESS a second without the scan and with it, and scans accepted")
    for name, case in cases.items():
        plain, mixed = (measure(*case, scan, arguments.sweeps) for scan in (False, True))
        cells = [f"{ess:7.0f} {ess / seconds:7.1f}" for ess, seconds, _ in (plain, mixed)]
        print(f"{name:26}", *cells, f"{mixed[2]:6.1%}", flush=True)


if __name__ == "__main__":
    main()
