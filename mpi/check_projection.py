"""Compare the projection with real runs of a small genome on 1 and 2 ranks.

    python mpi/check_projection.py

The real times are by the clock, so the machine must be idle. The costs are measured on a contig
that is not among the genome's. Two ranks cannot show what a network or a shared file system does.
"""

import argparse
import json
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from costs import children_seconds, measure
from rehearsal import Machine, Rehearsal, Target
from simulate import RATES, simulate

from arbores_ts._run.schedule import Schedule

CONTIGS, SAMPLE, HAPLOTYPES, RANKS = (2.1, 1.4, 0.75), 3.0, 50, (1, 2)
SCHEDULE = Schedule(num_samples=20, burn_in=20, thin=4)
#: Those that job.json times.
_IN_THE_LOOP = ("sweeps", "trace", "draws", "checkpoints")


def run(launcher: list[str], files: list[Path], out: Path) -> tuple[float, float, float]:
    """The seconds of the whole command, of its main loop, and of CPU time."""
    options = RATES | SCHEDULE._asdict() | {"seed": 1, "threads": 1, "out": out}
    del options["first_sample"]
    words = [*launcher, sys.executable, "-m", "arbores_ts", "sample", *map(str, files), "--quiet"]
    words += [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    start, before = time.perf_counter(), children_seconds()
    subprocess.run(words, stdout=subprocess.DEVNULL, check=True)
    seconds, readings = time.perf_counter() - start, json.loads((out / "job.json").read_text())
    return seconds, readings["ranks"][0]["seconds"], children_seconds() - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--launcher", default="mpirun -n", help="under Slurm, 'srun -n'")
    launcher = shlex.split(parser.parse_args().launcher)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        costs = measure(folder, SAMPLE, HAPLOTYPES, RANKS, sum(CONTIGS))
        target = Target.of(costs, CONTIGS)._replace(schedule=SCHEDULE)
        files = [simulate(folder / f"{k}.vcf", x, HAPLOTYPES, k) for k, x in enumerate(CONTIGS, 2)]
        print("ranks  projected s  real s  ratio  ratio of the main loop  real CPU s")
        for size in RANKS:
            stages = Rehearsal(costs, target, Machine(), size).run()
            real, loop, cpu = run([*launcher, f"{size}"] * (size > 1), files, folder / f"{size}")
            print(
                f"{size:5}{stages.total():13.1f}{real:8.1f}{stages.total() / real:7.2f}"
                f"{sum(stages[name] for name in _IN_THE_LOOP) / loop:24.2f}{cpu:12.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
