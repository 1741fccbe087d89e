"""The invariance test of every move under every model, with many more replicates than the suite's.

python scripts/long_invariance.py [REPLICATES [SEED]]
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from invariance import LIMIT, shifts, worst  # noqa: E402
from single_moves import PASSES, SCENARIOS, make_move  # noqa: E402


def main(replicates: int = 20_000, seed: int = 1) -> bool:
    highest = 0.0
    for model, scenario in SCENARIOS.items():
        for name in PASSES:
            scores, moved = shifts(scenario, make_move(name, scenario), replicates, seed)
            statistic = max(scores, key=lambda key: abs(scores[key]))
            highest = max(highest, worst(scores))
            print(
                f"{model:26} {name:19} moved {moved:4.0%}  z {scores[statistic]:+5.1f} {statistic}"
            )
    print(f"worst |z| {highest:.1f}")
    return bool(highest > LIMIT)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
