"""The invariance test of the scan bridge alone, with many more replicates than the suite's.

python scripts/paper/paper_invariance.py [REPLICATES [SEED]]
"""

import sys
from pathlib import Path

TESTS = Path(__file__).resolve().parents[2] / "tests"
sys.path[:0] = [str(TESTS), str(TESTS / "moves" / "scan")]

from invariance import LIMIT, shifts, worst  # noqa: E402
from scan_moves import SCENARIOS, make_move  # noqa: E402


def main(replicates: int = 20_000, seed: int = 2) -> bool:
    failed = False
    for name, scenario in SCENARIOS.items():
        scores, moved = shifts(scenario, make_move(scenario), replicates, seed)
        print(f"{name:50} moved {moved:4.0%}  worst |z| {worst(scores):.1f}", flush=True)
        failed |= bool(worst(scores) > LIMIT)
    return failed


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
