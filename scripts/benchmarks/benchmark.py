"""Run this sampler, SINGER and another version on the same simulated inputs, and score each.

    python scripts/benchmarks/benchmark.py FOLDER [--singer PATH] [--other PATH]
        [--workloads n8 n50]

Each chain is one process on one core. A chain that FOLDER already holds is not run again, so give
a new folder for a ratio of speeds. Options after `--` go to `arbores-ts sample`.
"""

import argparse
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import msprime
import numpy as np
import tskit
from scoring import score

SIZE, MUTATION, RECOMBINATION = 10_000, 1.25e-8, 1e-8
#: Haplotypes, length and seed.
WORKLOADS = {
    "n8": (8, 1_000_000, 11),
    "n50": (50, 1_000_000, 12),
    "n200": (200, 250_000, 13),
    "n1000": (1000, 250_000, 14),
}
SINGER_DRAWS = 200
COLUMNS = ("seconds", "megabytes", "rmse", "coverage", "clades", "trees", "ess", "ess_per_s")


def simulate(haplotypes, length, seed, ancestry="hudson"):
    """Without the sites that a VCF of two alleles cannot hold."""
    ts = msprime.sim_ancestry(
        haplotypes // 2,
        sequence_length=length,
        recombination_rate=RECOMBINATION,
        population_size=SIZE,
        model=ancestry,
        random_seed=seed,
    )
    ts = msprime.sim_mutations(ts, MUTATION, random_seed=seed)
    repeated = np.bincount(ts.mutations_site) > 1
    return ts.delete_sites(np.flatnonzero(repeated | (ts.sites_position == 0)))


class Arbores:
    def __init__(self, name, program, options):
        self.name, self.program, self.options = name, program, options

    def command(self, vcf, length, folder, seed, threads=1):
        return [
            *(*self.program, "sample", vcf, "--out", folder / "run"),
            *("--region", f"1:1-{length - 1}", "--ancestral", "ref", "--population-size", SIZE),
            *("--mutation-rate", MUTATION, "--recombination-rate", RECOMBINATION),
            *("--threads", threads, "--seed", seed, *self.options),
        ]

    def draws(self, folder, length):
        return map(tskit.load, sorted(folder.glob("run/chain-0/sample-*.trees")))


class Singer:
    name = "SINGER"

    def __init__(self, program):
        self.program = program

    def command(self, vcf, length, folder, seed):
        return [
            *(self.program, "-input", vcf.with_suffix(""), "-output", folder / "draw"),
            *("-Ne", SIZE, "-m", MUTATION, "-r", RECOMBINATION, "-start", 0, "-end", length),
            *("-polar", 0.99, "-n", SINGER_DRAWS, "-thin", 20, "-seed", seed),
        ]

    def draws(self, folder, length):
        for i in range(SINGER_DRAWS // 4, SINGER_DRAWS):
            times = np.loadtxt(folder / f"draw_nodes_{i}.txt")
            branches = np.loadtxt(folder / f"draw_branches_{i}.txt")
            left, right, parent, child = branches[branches[:, 2] >= 0].T
            inner = times > 0
            times[inner] += 1e-7 * np.arange(inner.sum())  # printed times can tie
            tables = tskit.TableCollection(length)
            tables.nodes.set_columns(flags=(~inner).astype(np.uint32), time=times)
            tables.edges.set_columns(left, right, parent.astype(np.int32), child.astype(np.int32))
            tables.sort()
            yield tables.tree_sequence()


def run_chain(sampler, vcf, length, folder, seed):
    """The CPU seconds and peak megabytes of the whole process."""
    record = folder / "cost.json"
    if not record.exists():
        folder.mkdir(parents=True, exist_ok=True)
        with open(folder / "log.txt", "w") as log:
            command = list(map(str, sampler.command(vcf, length, folder, seed)))
            _, status, usage = os.wait4(subprocess.Popen(command, stdout=log, stderr=log).pid, 0)
        if status:
            sys.exit(f"{sampler.name} failed: see {log.name}")
        record.write_text(json.dumps([usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024]))
    return json.loads(record.read_text())


def measure(sampler, workload, offset, arguments):
    haplotypes, length, seed = WORKLOADS[workload]
    truth, home = (
        simulate(haplotypes, length, seed + offset, arguments.ancestry),
        arguments.folder / f"{workload}-{offset}",
    )
    home.mkdir(parents=True, exist_ok=True)
    vcf = home / "data.vcf"
    vcf.write_text(truth.as_vcf())
    folders = [home / f"{sampler.name}-{chain}" for chain in range(arguments.chains)]
    with ThreadPoolExecutor(arguments.jobs) as pool:
        runs = [
            pool.submit(run_chain, sampler, vcf, length, f, i + 1) for i, f in enumerate(folders)
        ]
    costs = np.array([run.result() for run in runs])
    figures = score(truth, [sampler.draws(folder, length) for folder in folders])
    figures |= {"seconds": costs[:, 0].mean(), "megabytes": costs[:, 1].max()}
    return figures | {"ess_per_s": figures["ess"] / figures["seconds"]}


def show(workload, sampler, offset, figures):
    cells = "".join(f"{figures[column]:10.3f}" for column in COLUMNS)
    print(f"{workload:6}{sampler.name:11}{offset:>7}{cells}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--singer", help="the SINGER program; without it, this sampler runs alone")
    parser.add_argument("--other", help="the arbores-ts command of another installation")
    parser.add_argument("--peer-only", action="store_true", help="leave this version out")
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=list(WORKLOADS)[:3])
    parser.add_argument(
        "--offsets", nargs="+", type=int, default=[0], help="added to the data's seed"
    )
    parser.add_argument("--ancestry", choices=["hudson", "smc_prime"], default="hudson")
    parser.add_argument("--chains", type=int, default=2)
    parser.add_argument("--jobs", type=int, default=1, help="chains to run side by side")
    split = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    arguments = parser.parse_args(sys.argv[1:split])
    options, own = sys.argv[split + 1 :], [sys.executable, "-m", "arbores_ts"]
    samplers = [] if arguments.peer_only else [Arbores("arbores-ts", own, options)]
    samplers += [Arbores("other", [arguments.other], options)] if arguments.other else []
    samplers += [Singer(arguments.singer)] if arguments.singer else []
    print(f"{'input':6}{'sampler':11}{'offset':>7}" + "".join(f"{c:>10}" for c in COLUMNS))
    for workload in arguments.workloads:
        for sampler in samplers:
            rows = []
            for offset in arguments.offsets:
                rows.append(measure(sampler, workload, offset, arguments))
                show(workload, sampler, offset, rows[-1])
            if len(rows) > 1:
                show(workload, sampler, "mean", {c: np.mean([r[c] for r in rows]) for c in COLUMNS})


if __name__ == "__main__":
    main()
