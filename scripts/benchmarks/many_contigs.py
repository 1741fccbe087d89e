"""The same 2 Mb as one contig, as ten, and as 2,000 loci: the cost, and the learned size history.

Ten diploids have been through a European bottleneck. Each input gets two default chains of
`--learn size` on one core, in a process of its own. `error` is the root mean square error of the
log size, and `band` the mean width of its 90% interval, from 200 to 50,000 generations.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import msprime
import numpy as np

import arbores_ts

LENGTH, MUTATION_RATE, RECOMBINATION_RATE = 2_000_000, 1.25e-8, 1e-8
TIMES = np.geomspace(200, 50_000, 40)


def bottleneck() -> msprime.Demography:
    """After Gutenkunst et al. (2009)."""
    history = msprime.Demography.isolated_model([29_700], growth_rate=[0.004])
    history.add_population_parameters_change(848, initial_size=2100, growth_rate=0)
    history.add_population_parameters_change(5600, initial_size=12_300)
    history.add_population_parameters_change(8800, initial_size=7300)
    return history


def write_input(contigs: int, seed: int, vcf: Path, bed: Path) -> None:
    length, header, records = LENGTH // contigs, [], []
    replicates = msprime.sim_ancestry(
        10,
        demography=bottleneck(),
        sequence_length=length,
        recombination_rate=RECOMBINATION_RATE,
        num_replicates=contigs,
        random_seed=seed,
    )
    for k, ts in enumerate(replicates, 1):
        ts = msprime.sim_mutations(ts, MUTATION_RATE, random_seed=seed * contigs + k)
        text = ts.as_vcf(contig_id=f"c{k}", position_transform=lambda x: np.add(x, 1))
        header = [line for line in text.splitlines(True) if line.startswith("#CHROM")]
        records += [line for line in text.splitlines(True) if not line.startswith("#")]
    vcf.write_text("".join(header + records))
    bed.write_text("".join(f"c{k}\t0\t{length}\n" for k in range(1, contigs + 1)))


def measure(contigs: int, seed: int, folder: Path) -> str:
    vcf, bed, out = folder / "input.vcf", folder / "loci.bed", folder / "run"
    write_input(contigs, seed, vcf, bed)
    words = ["sample", vcf, "--regions-file", bed, "--out", out, "--seed", seed]
    words += ["--mutation-rate", MUTATION_RATE, "--recombination-rate", RECOMBINATION_RATE]
    words += "--learn size --ancestral ref --chains 2 --threads 1".split()
    start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    line = [sys.executable, "-m", "arbores_ts", *map(str, words)]
    subprocess.run(line, capture_output=True, check=True)
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - start

    posterior = arbores_ts.load(out)
    epochs = np.searchsorted(posterior.parameters["size_times"], TIMES, side="right") - 1
    sizes = np.log(posterior.parameters["size"][..., epochs]).reshape(-1, len(TIMES))
    truth = np.log(bottleneck().debug().population_size_trajectory(TIMES)[:, 0])
    error = np.sqrt(np.mean((sizes.mean(axis=0) - truth) ** 2))
    band = np.diff(np.quantile(sizes, [0.05, 0.95], axis=0), axis=0).mean()
    files = sum(path.is_file() for path in out.rglob("*"))
    return (
        f"{seconds:.1f}\t{error:.2f}\t{band:.2f}\t{files}\t{arbores_ts.diagnose(posterior).grade}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--contigs", type=int, nargs="+", default=[1, 10, 2000])
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    options = parser.parse_args()
    print("seed\tcontigs\tCPU s\terror\tband\tfiles\tgrade")
    for seed in options.seeds:
        for contigs in options.contigs:
            with tempfile.TemporaryDirectory() as folder:
                print(seed, contigs, measure(contigs, seed, Path(folder)), sep="\t", flush=True)


if __name__ == "__main__":
    main()
