"""What `diagnose` says of runs that are too short, that disagree, and that are long.

    python scripts/verification/verdict_trials.py [--replicates 10] [--haplotypes 20]
        [--length 50000]

Exits with status 1 if a short or a disagreeing run passes or has its local times called usable,
or if a long one fails.
"""

import argparse
import sys
import warnings
from collections import Counter

import tskit
from interval_coverage import MUTATION_RATE, judgements, sample, simulate

import arbores_ts


def trials(ts: tskit.TreeSequence, seed: int) -> dict[str, arbores_ts.Posterior]:
    short = sample(ts, seed, burn_in=0, thin=1, num_samples=40)
    long = sample(ts, seed, chains=2, num_samples=200)
    # A chain with another target stands in for one that is caught in another mode.
    with warnings.catch_warnings(action="ignore", category=arbores_ts.InputWarning):
        other = sample(ts, seed + 1, mutation_rate=2 * MUTATION_RATE)
    both = arbores_ts.Posterior([*other._chains, long._chains[0]], other._run)
    return {"short": short, "disagreeing": both, "long": long}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--haplotypes", type=int, default=20)
    parser.add_argument("--length", type=int, default=50_000)
    options = parser.parse_args()

    counts: Counter[tuple[str, str]] = Counter()
    mistakes = 0
    for seed in range(1, options.replicates + 1):
        ts = simulate(options.haplotypes, options.length, seed)
        for kind, posterior in trials(ts, seed).items():
            diagnosis = arbores_ts.diagnose(posterior)
            vouched = diagnosis.results["grade"][0] == "good"
            counts[kind, judgements(diagnosis)[0] + ", local times usable" * vouched] += 1
            mistakes += diagnosis.mixed != (kind == "long") or (vouched and kind != "long")
    print("run\tverdict\treplicates")
    for (kind, judgement), count in sorted(counts.items()):
        print(kind, judgement, count, sep="\t")
    return int(mistakes > 0)


if __name__ == "__main__":
    sys.exit(main())
