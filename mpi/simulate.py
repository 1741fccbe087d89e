"""Write a simulated chromosome as a VCF, at human-like rates, for the benchmarks in this folder."""

import argparse

import msprime

RATES = {"mutation_rate": 1.25e-8, "recombination_rate": 1e-8, "population_size": 10_000}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("vcf")
    parser.add_argument("--megabases", type=float, default=50)
    parser.add_argument("--haplotypes", type=int, default=50)
    options = parser.parse_args()
    ts = msprime.sim_ancestry(
        options.haplotypes // 2,
        sequence_length=round(options.megabases * 1e6),
        recombination_rate=RATES["recombination_rate"],
        population_size=RATES["population_size"],
        model=msprime.SMCK(k=1),
        random_seed=1,
    )
    ts = msprime.sim_mutations(ts, rate=RATES["mutation_rate"], random_seed=1)
    with open(options.vcf, "w") as stream:
        ts.write_vcf(stream, site_mask=ts.sites_position == 0)


if __name__ == "__main__":
    main()
