"""Measure how the time and memory of reading grow with ten times the records.

python scripts/benchmarks/reading_growth.py [RECORDS]

Each file is read in a process of its own, and the cost of a file of 100 records is taken off. The
last lines read the same region, of RECORDS / 2 records, from the small file and the large one.
"""

import ctypes
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import cyvcf2
import numpy as np
import zarr

from arbores_ts._inputs import read_problem

RATES = {"mutation_rate": 1e-8, "recombination_rate": 1e-8, "population_size": 1e4}
PEOPLE, SPACING, CHUNK = 20, 10, 1000
NAMES = [f"s{i}" for i in range(PEOPLE)]
HEADER = (
    '##fileformat=VCFv4.2\n##contig=<ID=1>\n##FORMAT=<ID=GT,Number=1,Type=String,Description="">'
)


def write_vcf(path: Path, calls: np.ndarray, keys: str = "GT", extra: str = "") -> None:
    texts = np.array([f"{a}|{b}{extra}" for a in "01" for b in "01"], object)[calls @ [2, 1]]
    with path.open("w") as file:
        print(HEADER, file=file)
        print(*"#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT".split(), *NAMES, sep="\t", file=file)
        for i, row in enumerate(texts.tolist(), 1):
            file.write("\t".join([f"1\t{SPACING * i}\t.\tA\tT\t.\t.\t.\t{keys}", *row]) + "\n")


def write_weighed(path: Path, calls: np.ndarray) -> None:
    write_vcf(path, calls, "GT:DP:PL", ":4:0,12,80")


def write_indexed(path: Path, calls: np.ndarray) -> None:
    write_vcf(plain := path.with_suffix(".plain"), calls)
    reader = cyvcf2.VCF(str(plain))
    writer = cyvcf2.Writer(str(path), reader, mode="wz")
    for variant in reader:
        writer.write_record(variant)
    writer.close()
    ctypes.CDLL(cyvcf2.cyvcf2.__file__).bcf_index_build(bytes(path), 0)


def write_haps(path: Path, calls: np.ndarray) -> None:
    people = "".join(f"{name} {name} 0\n" for name in NAMES)
    path.with_suffix(".sample").write_text("ID_1 ID_2 missing\n0 0 0\n" + people)
    with path.open("w") as file:
        for i, row in enumerate(calls.reshape(len(calls), -1).tolist(), 1):
            file.write(f"1 . {SPACING * i} A T {' '.join(map(str, row))}\n")


def write_fasta(path: Path, calls: np.ndarray) -> None:
    bases = np.full((2 * PEOPLE, SPACING * len(calls)), ord("A"), np.uint8)
    bases[:, ::SPACING] += 2 * calls.reshape(len(calls), -1).T.astype(np.uint8)
    path.write_bytes(b"".join(b">h%d\n%s\n" % (i, row.tobytes()) for i, row in enumerate(bases)))


def write_zarr(path: Path, calls: np.ndarray) -> None:
    positions = SPACING * np.arange(1, len(calls) + 1)
    parts = np.split(positions, range(CHUNK, len(calls), CHUNK))
    arrays = {
        "sample_id": NAMES,
        "contig_id": ["1"],
        "region_index": [[i, 0, p[0], p[-1], p[-1], len(p)] for i, p in enumerate(parts)],
        "variant_contig": 0 * positions,
        "variant_position": positions,
        "variant_allele": [["A", "T"]] * len(calls),
        "call_genotype": calls,
        "call_genotype_phased": np.ones(calls.shape[:2], bool),
    }
    group = zarr.open_group(path, mode="w", zarr_format=2)
    for name, listed in arrays.items():
        values = np.asarray(listed)
        kind, chunks = str if values.dtype.kind == "U" else values.dtype, (CHUNK, *values.shape[1:])
        group.create_array(name, shape=values.shape, dtype=kind, chunks=chunks)[:] = values


def cost(path: Path, options: dict[str, object], reads: int) -> np.ndarray:
    """CPU seconds a read, in the best of three rounds, and the process's peak megabytes."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        for _ in range(reads):
            read_problem(path, **RATES | options)
        seconds.append((time.process_time() - start) / reads)
    return np.array([min(seconds), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3])


def write(writer: Callable[[Path, np.ndarray], None], path: Path, records: int) -> None:
    writer(path, (np.random.default_rng(1).random((records, PEOPLE, 2)) < 0.2).astype(np.int8))


def main(records: int = 20_000) -> None:
    region = {"region": f"1:{SPACING * records // 4}-{3 * SPACING * records // 4}"}
    cases = [
        ("VCF", write_vcf, {}),
        ("VCF with likelihoods", write_weighed, {"likelihoods": True}),
        ("haps", write_haps, {}),
        ("FASTA", write_fasta, {}),
        ("VCF Zarr", write_zarr, {}),
        ("region of an indexed VCF", write_indexed, region),
        ("region of VCF Zarr", write_zarr, region),
    ]
    print("input\tseconds\ttimes 10\tratio\tMB\ttimes 10\tratio")
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        for name, writer, options in cases:
            costs = []
            for count in (100, records, 10 * records):
                with tempfile.TemporaryDirectory() as folder:
                    pool.apply(write, (writer, path := Path(folder, "input"), count))
                    whole = count == 100 and options is region
                    # Rounds of equal length meet the same noise from other work.
                    reads = 1 if count > records and options is not region else 10
                    chosen = {"region": "1"} if whole else options
                    costs.append(pool.apply(cost, (path, chosen, reads)))
            small, large = costs[1:] - costs[0]
            figures = np.column_stack([small, large, large / small]).ravel()
            print(name, *(f"{figure:.3g}" for figure in figures), sep="\t", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
