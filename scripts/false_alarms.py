"""Count the readers' warnings on clean simulations, and on the same data with a known flaw.

python scripts/false_alarms.py [INPUTS [FIRST_SEED]]
"""

import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import msprime
import numpy as np

from arbores_ts._inputs import read_problem

MUTATION = 1.25e-8
#: A warning is known by these words.
WARNINGS = {
    "thinned": "array or thinned",
    "rare variants": "rare variants",
    "inbred": "almost no heterozygotes",
    "left out": "are left out",
    "no reads": "DP=0",
    "low depth": "low depth",
}


def demography(kind: int, rng: np.random.Generator) -> msprime.Demography:
    """Constant, growing, through a bottleneck, three islands, or two populations that parted."""
    size = 10 ** rng.uniform(3.3, 4.5)
    if kind == 3:
        return msprime.Demography.island_model([size / 3] * 3, rng.uniform(0.3, 3) / size)
    if kind == 4:
        model = msprime.Demography.isolated_model([size, size / 4, size])
        model.add_population_split(size * rng.uniform(0.1, 1), derived=[0, 1], ancestral=2)
        return model
    model = msprime.Demography.isolated_model([size])
    if kind == 1:
        model = msprime.Demography.isolated_model([20 * size], growth_rate=[np.log(40) / 800])
        model.add_population_parameters_change(800, growth_rate=0)
    if kind == 2:
        model.add_population_parameters_change(500, initial_size=size / 10)
        model.add_population_parameters_change(1000, initial_size=size)
    return model


def simulate(seed: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Positions, calls by site, individual and haplotype, and the recombination rate."""
    rng, kind = np.random.default_rng(seed), seed % 5
    people, recombination = rng.choice([4, 10, 24, 50]), rng.choice([2e-9, 1e-8, 1e-8, 2e-8])
    demes = {3: 3, 4: 2}.get(kind, 1)
    ts = msprime.sim_ancestry(
        dict(enumerate(np.bincount(np.arange(people) % demes).tolist())),
        demography=demography(kind, rng),
        sequence_length=rng.choice([1e5, 3e5, 1e6, 2e6]),
        recombination_rate=recombination,
        random_seed=seed,
    )
    ts = msprime.sim_mutations(ts, MUTATION, model="binary", random_seed=seed)
    return ts.sites_position.astype(int), ts.genotype_matrix().reshape(-1, people, 2), recombination


def flawed(
    positions: np.ndarray, calls: np.ndarray
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """The name of each flaw, the sites that it leaves, and the calls."""
    copies, every = calls.sum(axis=(1, 2)), np.arange(len(positions))
    minor = np.minimum(copies, calls[0].size - copies)
    common = every[minor > max(1, 0.05 * calls[0].size)]
    yield "none", every, calls
    yield "none, unphased", every, np.sort(calls)
    yield "no singletons", every[minor > 1], calls
    spaced = [0]
    for site in every:
        spaced += [site] * int(positions[site] >= positions[spaced[-1]] + 5000)
    yield "5 kb apart or more", np.array(spaced), calls
    rng = np.random.default_rng(1)
    yield "a random tenth", every[rng.random(len(every)) < 0.1], calls
    yield "a tenth of the common", common[rng.random(len(common)) < 0.1], calls
    for name, step in (("all inbred", 1), ("half inbred", 2), ("one inbred", 1000)):
        inbred = calls.copy()
        inbred[:, ::step, 1] = inbred[:, ::step, 0]
        yield name, every, inbred


def write_vcf(path: Path, positions: np.ndarray, calls: np.ndarray, mark: str, deep: bool) -> None:
    """With `deep`, each call has the DP and PL of about 30 reads."""
    codes = 2 * calls[:, :, 0] + calls[:, :, 1]
    likelihoods = ["0,90,900", "400,0,400", "400,0,400", "900,90,0"]
    texts = [f"{i // 2}{mark}{i % 2}" + f":30:{pl}" * deep for i, pl in enumerate(likelihoods)]
    names = "\t".join(f"s{i}" for i in range(calls.shape[1]))
    lines = [f"#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t{names}"]
    for position, row in zip(positions, np.array(texts, object)[codes].tolist(), strict=True):
        lines.append("\t".join([f"1\t{position}\t.\tA\tT\t.\t.\t.\tGT" + ":DP:PL" * deep, *row]))
    path.write_text("\n".join(lines))


def main(inputs: int = 100, first_seed: int = 1) -> None:
    counts: dict[str, Counter[str]] = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "input.vcf")
        for seed in range(first_seed, first_seed + inputs):
            positions, true_calls, recombination = simulate(seed)
            for flaw, sites, calls in flawed(positions, true_calls):
                found = counts.setdefault(flaw, Counter())
                if np.count_nonzero(np.ptp(calls[sites], axis=(1, 2))) < 2:
                    continue
                unphased = "unphased" in flaw
                write_vcf(path, positions[sites], calls[sites], "|/"[unphased], unphased)
                warnings = read_problem(
                    path,
                    mutation_rate=MUTATION,
                    recombination_rate=recombination,
                    unphased="sample",
                ).warnings
                kinds = [kind for kind, words in WARNINGS.items() if words in " ".join(warnings)]
                found.update(["inputs", *kinds, *["any of these"] * bool(kinds)])
                if kinds and flaw.startswith("none"):
                    print(f"False alarm at seed {seed}:", *warnings)
    columns = ["inputs", *WARNINGS, "any of these"]
    print("flaw", *columns, sep="\t")
    for flaw, found in counts.items():
        print(flaw, *(found[column] for column in columns), sep="\t")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
