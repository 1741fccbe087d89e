"""The demo: python scripts/demo.py FOLDER. `scripts/demo` sets up an environment and runs it."""

import shlex
import subprocess
import sys
from pathlib import Path

import msprime
import numpy as np
import tskit

import arbores_ts

LENGTH, SIZE, MUTATION_RATE, RECOMBINATION_RATE = 200_000, 10_000, 2.5e-8, 1e-8


def simulate() -> tskit.TreeSequence:
    ts = msprime.sim_ancestry(
        5,
        population_size=SIZE,
        sequence_length=LENGTH,
        recombination_rate=RECOMBINATION_RATE,
        random_seed=1,
    )
    ts = msprime.sim_mutations(ts, rate=MUTATION_RATE, random_seed=1)
    return ts.keep_intervals([[1, LENGTH]])  # a VCF has no position 0


def statistics(ts: tskit.TreeSequence) -> dict[str, float]:
    trees = [(tree.time(tree.root), tree.span) for tree in ts.trees() if tree.num_edges]
    root_times, spans = np.transpose(trees)
    return {
        "mean TMRCA of all (generations)": np.average(root_times, weights=spans),
        "mean TMRCA of a pair (generations)": ts.diversity(mode="branch") / 2,
        "local trees": len(trees),
    }


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    truth, vcf, run = simulate(), folder / "simulated.vcf", folder / "demo-run"
    vcf.write_text(truth.as_vcf())
    arguments = ["sample", str(vcf), "--out", str(run), "--overwrite"]
    arguments += (
        f"--mutation-rate {MUTATION_RATE} --recombination-rate {RECOMBINATION_RATE} "
        f"--population-size {SIZE} --region 1:1-{LENGTH - 1} --ancestral ref --chains 2 --seed 1"
    ).split()
    print("$ arbores-ts", shlex.join(arguments), flush=True)
    if status := subprocess.call([sys.executable, "-m", "arbores_ts", *arguments]):
        sys.exit(status)

    posterior = arbores_ts.load(run)
    summary = posterior.summary(lambda ts: list(statistics(ts).values()))
    print(f"\n{'':36}{'truth':>8}{'posterior':>11}   90% interval")
    for i, (name, true) in enumerate(statistics(truth).items()):
        interval = f"{summary.lower[i]:,.0f} to {summary.upper[i]:,.0f}"
        print(f"{name:36}{true:8,.0f}{summary.mean[i]:11,.0f}   {interval}")
    picture = folder / "demo.png"
    arbores_ts.plot(posterior, "tmrca", truth=truth).savefig(picture, dpi=120)
    print(f"\nThe samples are in {run}, and a picture of them in {picture}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
