"""Sweeps per CPU second of `--moves scan` and of the authors' C program, at bridge length 5.

    python scripts/paper/paper_speed.py KREITMAN 8X24 --arbores PATH

Each figure is for whole processes, start-up included, that save their state after every sweep.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from paper_data import add_data_arguments, with_data


def cpu_seconds(words, folder):
    def spent():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = spent()
    # At 30 sites the C program waits for a key.
    done = subprocess.run(list(map(str, words)), cwd=folder, input=b"\n", capture_output=True)
    if done.returncode:
        sys.exit(f"{words[0]} failed: {done.stderr.decode(errors='replace')}")
    return spent() - before


def time_theirs(program, experiment, data, iterations, seed):
    with tempfile.TemporaryDirectory() as folder:
        rows = (" ".join(line.split()) for line in data.read_text().splitlines())
        Path(folder, "data.txt").write_text("\n".join(filter(None, rows)))  # single spaces only
        rates = experiment.theta / 2, experiment.rho / 2
        seconds = cpu_seconds([program, "data.txt", iterations, *rates, seed, "out"], folder)
        return len(Path(folder, "out/mrca.txt").read_text().splitlines()), seconds


def time_ours(experiment, data, sweeps, seed):
    options = experiment.options | {"moves": "scan", "bridge_length": 5, "threads": 1}
    options |= {"burn_in": 0, "thin": 1, "num_samples": sweeps + 1, "seed": seed, "out": "out"}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, "-m", "arbores_ts", "sample", data.resolve(), *flags]
        return sweeps, cpu_seconds(words, folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_data_arguments(parser)
    parser.add_argument("--arbores", type=Path, required=True, help="the compiled C program")
    parser.add_argument("--iterations", type=int, default=600, help="of the C program, each seed")
    parser.add_argument("--sweeps", type=int, default=1000, help="of arbores-ts, each seed")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2])
    arguments = parser.parse_args()
    program = arguments.arbores.resolve()
    for experiment, data in with_data(arguments):
        time_ours(experiment, data, 1, 1)  # compiles, the first time
        runs = {"C": [], "arbores-ts": []}
        for seed in arguments.seeds:
            runs["C"].append(time_theirs(program, experiment, data, arguments.iterations, seed))
            runs["arbores-ts"].append(time_ours(experiment, data, arguments.sweeps, seed))
        speeds = []
        for name, results in runs.items():
            sweeps, seconds = map(sum, zip(*results, strict=True))
            speeds.append(sweeps / seconds)
            print(
                f"{experiment.name}, {name}: {sweeps} sweeps, {seconds:.1f} s, {speeds[-1]:.3g}/s"
            )
        print(f"{experiment.name}: ratio {speeds[1] / speeds[0]:.0f}", flush=True)


if __name__ == "__main__":
    main()
