"""Write a simulated chromosome as a VCF, at human-like rates, for the benchmarks in this folder."""

import argparse
from pathlib import Path

import msprime

RATES = {"mutation_rate": 1.25e-8, "recombination_rate": 1e-8, "population_size": 10_000}


def simulate(vcf: Path, megabases: float, haplotypes: int, seed: int = 1) -> Path:
    """The contig is named after the seed."""
    ts = msprime.sim_ancestry(
        haplotypes // 2,
        sequence_length=round(megabases * 1e6),
        recombination_rate=RATES["recombination_rate"],
        population_size=RATES["population_size"],
        model=msprime.SMCK(k=1),
        random_seed=seed,
    )
    ts = msprime.sim_mutations(ts, rate=RATES["mutation_rate"], random_seed=seed)
    with open(vcf, "w") as stream:
        ts.write_vcf(stream, contig_id=str(seed), site_mask=ts.sites_position == 0)
    return vcf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("vcf", type=Path)
    parser.add_argument("--megabases", type=float, default=50)
    parser.add_argument("--haplotypes", type=int, default=50)
    simulate(**vars(parser.parse_args()))


if __name__ == "__main__":
    main()
