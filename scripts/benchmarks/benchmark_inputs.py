"""Time the readers on large files, and on a tiny tree sequence.

python scripts/benchmarks/benchmark_inputs.py [RECORDS [INDIVIDUALS]]
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import msprime
import numpy as np

from arbores_ts._inputs import read_problem

RATES = {"mutation_rate": 1e-8, "recombination_rate": 1e-8, "population_size": 1e4}


def write_vcf(path: Path, records: int, individuals: int, keys: str, extra: str) -> None:
    haplotypes = np.random.default_rng(1).random((997, individuals, 2)) < 0.2
    calls = ["\t".join(f"{a:d}|{b:d}{extra}" for a, b in row.tolist()) for row in haplotypes]
    names = "\t".join(f"s{i}" for i in range(individuals))
    with path.open("w") as file:
        file.write(f"#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t{names}\n")
        for i in range(records):
            file.write(f"1\t{100 * i + 1}\t.\tA\tT\t.\tPASS\tAA=A\t{keys}\t{calls[i % 997]}\n")


def measure(what: str, data: object, repeats: int = 1, **options: object) -> None:
    start = time.process_time()
    for _ in range(repeats):
        read_problem(data, **RATES | options)
    seconds = (time.process_time() - start) / repeats
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"{what}: {seconds:.3g} CPU s, peak memory so far {peak:.0f} MB")


def main(records: int = 1_000_000, individuals: int = 50) -> None:
    ts = msprime.sim_ancestry(4, population_size=1e4, sequence_length=20_000, random_seed=1)
    ts = msprime.sim_mutations(ts, rate=1.25e-8, random_seed=1)
    measure(f"8 haplotypes by {ts.num_sites} sites in memory", ts, repeats=1000)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "input")
        for keys, extra in [("GT", ""), ("GT:DP:GQ", ":31:99")]:
            write_vcf(path, records, individuals, keys, extra)
            measure(f"VCF of {records:,} records by {individuals} individuals, {keys}", path)
        with path.open("w") as file:
            file.writelines(f"{1 + i % 10}\t{10 * i}\t{10 * i + 5}\n" for i in range(records))
        measure(f"BED of {records:,} intervals on 10 contigs", ts, mask=path, region="1")
        with path.open("w") as file:
            file.writelines(f"1\t{100 * i}\t1.0\t{i / 1e4}\n" for i in range(records // 4))
        measure(f"HapMap file of {records // 4:,} rows", ts, recombination_rate=path)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
