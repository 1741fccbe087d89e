"""Compare the boundaries of blocks and ranks with the middles of blocks, over simulated data.

    mpirun -n 2 python scripts/verification/no_seams.py

The exit status is 1 if the density of breakpoints or the error in TMRCA differs by four standard
errors. --stitch samples each block on its own instead, to show that seams would be found.
"""

import argparse
import sys
import warnings
from pathlib import Path

from arbores_ts import InputWarning
from arbores_ts._parallel.launcher import is_first_process, join_job

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests" / "chain"))
import seams  # noqa: E402


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    sizes = {"replicates": 100, "haplotypes": 8, "block-size": 40_000}
    for name, default in (sizes | {"burn-in": 60, "thin": 4, "num-samples": 10}).items():
        parser.add_argument(f"--{name}", type=int, default=default, help=f"default: {default}")
    parser.add_argument("--stitch", action="store_true")
    warnings.simplefilter("ignore", InputWarning)  # short regions stray from the expected diversity
    with join_job() as world:
        ranks = max(world.size, 2)
    rows = seams.compare(ranks=ranks, **vars(parser.parse_args()))
    if is_first_process():
        print(f"{'':38}{'at boundaries':>14}{'elsewhere':>11}{'z':>7}")
        for boundaries, quantity, at, elsewhere, z in rows:
            print(f"{quantity:20}{boundaries:18}{at:14.3f}{elsewhere:11.3f}{z:+7.1f}", flush=True)
        sys.exit(not all(abs(row.z) < 4 for row in rows))


if __name__ == "__main__":
    main()
