"""The peak memory of `arbores-ts summarise`, as the number of draws grows.

    python scripts/verification/summary_memory.py [--haplotypes 20] [--length 1000000]

Ten draws are sampled, and linked under further names to stand in for a long run. Exits with
status 1 if 1,000 draws add a tenth of their own size to the peak.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

MEGABYTE = 10**6
SAMPLED, COUNTS = 10, (10, 100, 1000)
SAMPLE = f"""
import sys
sys.path.insert(0, sys.argv[1])
from interval_coverage import sample, simulate
ts = simulate({{haplotypes}}, {{length}}, 1)
sample(ts, 1, burn_in=0, thin=1, num_samples={SAMPLED}, out="run")
"""


def run(folder: str, *command: str) -> int:
    """Peak resident bytes. A child's count starts from its parent's, so this imports little."""
    child = subprocess.Popen([sys.executable, *command], cwd=folder)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit(f"failed: {' '.join(command)}")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--haplotypes", type=int, default=20)
    parser.add_argument("--length", type=int, default=1_000_000)
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        run(folder, "-c", SAMPLE.format(**vars(options)), str(Path(__file__).absolute().parent))
        files = [Path(folder, f"run/chain-0/sample-{i:06d}.trees") for i in range(max(COUNTS))]
        peaks = []
        print("draws\tdraws_mb\tpeak_mb")
        for count in COUNTS:
            for i, file in enumerate(files[:count]):
                if not file.exists():
                    file.hardlink_to(files[i % SAMPLED])
            held = sum(file.stat().st_size for file in files[:count])
            peaks.append(run(folder, *"-m arbores_ts summarise run --out summary.tsv".split()))
            print(f"{count}\t{held / MEGABYTE:.0f}\t{peaks[-1] / MEGABYTE:.0f}", flush=True)
    return int(peaks[-1] - peaks[0] > held / 10)


if __name__ == "__main__":
    sys.exit(main())
