"""The scaling benchmark: the same run on several numbers of ranks.

    python mpi/scaling.py --ranks 1,2,4,8 chr.vcf --mutation-rate 1.25e-8 --recombination-rate 1e-8

Other arguments go to `arbores-ts sample`. Times cover the sweeps and the writing of samples, not
the start. Efficiency is relative to the first number of ranks. Sizes are the largest of any rank.
"""

import argparse
import json
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

COLUMNS = ("ranks", "s/sweep", "efficiency", "waiting", "state MB", "peak MB", "kB sent/sweep")


def measure(launcher: list[str], ranks: int, arguments: list[str]) -> list[dict[str, Any]]:
    # In the working folder, as every node must see it.
    with tempfile.TemporaryDirectory(prefix="scaling-", dir=".") as folder:
        command = [*launcher, str(ranks), sys.executable, "-m", "arbores_ts", "sample"]
        command += ["--out", folder, "--seed", "1", "--threads", "1", "--quiet", *arguments]
        if status := subprocess.call(command, stdout=subprocess.DEVNULL):
            sys.exit(status)
        return list(json.loads(Path(folder, "job.json").read_text())["ranks"])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("--ranks", default="1,2", help="numbers of ranks, with commas")
    parser.add_argument("--launcher", default="mpirun -n", help="under Slurm, 'srun -n'")
    parser.add_argument("--sweeps", type=int, default=50)
    options, rest = parser.parse_known_args()
    thin = min(options.sweeps, 10)
    length = [
        "--burn-in",
        "0",
        "--thin",
        str(thin),
        "--num-samples",
        str(options.sweeps // thin + 1),
    ]
    print("  ".join(COLUMNS))
    reference = None
    for ranks in map(int, options.ranks.split(",")):
        readings = measure(shlex.split(options.launcher), ranks, length + rest)
        most = {key: max(r[key] for r in readings) for key in readings[0] if key != "moves"}
        seconds = most["seconds"] / most["sweeps"]
        reference = reference or seconds * ranks
        waiting = sum(r["seconds_waiting"] / r["seconds"] for r in readings) / ranks
        row = (
            f"{ranks}",
            f"{seconds:.3g}",
            f"{reference / (seconds * ranks):.0%}",
            f"{waiting:.0%}",
            f"{most['state_bytes'] / 1e6:.3g}",
            f"{most['peak_memory_bytes'] / 1e6:.0f}",
            f"{most['bytes_sent'] / most['sweeps'] / 1e3:.0f}",
        )
        print("  ".join(map(str.rjust, row, map(len, COLUMNS))), flush=True)


if __name__ == "__main__":
    main()
