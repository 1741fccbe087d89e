"""Time the whole command on one core, on two ranks and on two threads, in turn.

    python scripts/benchmarks/two_cores.py [--rounds 3] [--workload n50] [--offset 0]

The input is one of the benchmark's. Options after `--` go to `arbores-ts sample`. Times are by the
clock, from the launch to the verdict. The CPU time of two threads over that of one shows how far
the machine's own speed changed between those runs.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from benchmark import WORKLOADS, Arbores, simulate


def timed(command):
    """Seconds by the clock, and of CPU."""
    start, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(list(map(str, command)), stdout=subprocess.DEVNULL, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.perf_counter() - start, sum(after[:2]) - sum(before[:2])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--workload", choices=WORKLOADS, default="n50")
    parser.add_argument("--offset", type=int, default=0, help="added to the data's seed")
    split = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    arguments = parser.parse_args(sys.argv[1:split])
    options = ["--quiet", "--overwrite", *sys.argv[split + 1 :]]
    sampler = Arbores("arbores-ts", [sys.executable, "-m", "arbores_ts"], options)
    haplotypes, length, seed = WORKLOADS[arguments.workload]
    print("round  one core s  2 ranks s  2 threads s  ranks' gain  threads' gain  CPU ratio")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        vcf = Path(folder, "data.vcf")
        vcf.write_text(simulate(haplotypes, length, seed + arguments.offset).as_vcf())
        single, double = (sampler.command(vcf, length, Path(folder), 1, k) for k in (1, 2))
        for number in range(1, arguments.rounds + 1):
            ranks, one = timed(["mpirun", "-n", 2, *single]), timed(single)
            rows.append([one, ranks, timed(double)])
            show(number, np.array(rows[-1]))
    show("mean", np.mean(rows, axis=0))


def show(name, times):
    one, ranks, threads = times[:, 0]
    print(
        f"{name:>5}{one:12.1f}{ranks:11.1f}{threads:13.1f}{one / ranks:13.2f}{one / threads:15.2f}"
        f"{times[2, 1] / times[0, 1]:11.2f}",
        flush=True,
    )


if __name__ == "__main__":
    main()
