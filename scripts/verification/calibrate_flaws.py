"""Simulation-based calibration on flawed data, from VCF files and in four blocks.

As in calibrate_features.py, but the haplotypes are unphased, misphased and miscalled, or read at
low depth or once, and no statistic depends on which haplotype of an individual is which. With
--control the sampler takes the calls and their order for the truth.
"""

import argparse
import dataclasses
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import tskit
from calibrate_features import (
    INDIVIDUALS,
    SIZE,
    Feature,
    add_ranks,
    main,
    rank_scores,
    simulate,
    write,
)

import arbores_ts

PLAIN, BLOCKS, NAMES = Feature(), 4, "abcd"
#: The prior mean of the chance that an invariant base is listed, and a read's chance of error.
FALSE_SITES, READ_ERROR = 1e-4, 0.01


@dataclasses.dataclass(frozen=True)
class Flaws:
    is_phased: bool = False
    genotype_error: float = 0.0
    switch_error: float = 0.0
    singleton_error: float = 0.5
    #: The mean number of reads, for likelihoods.
    depth: float = 0.0
    #: Whether the two rates of phase are drawn from their priors, and sampled.
    is_learned: bool = False
    #: The individuals, from the first, whose call is one of their alleles at random.
    pseudo_haploids: int = 0

    def options(self) -> dict[str, Any]:
        rates = {"genotype_error": self.genotype_error, "switch_error": self.switch_error}
        reads = {
            "likelihoods": self.depth > 0,
            "pseudo_haploid": [*NAMES[: self.pseudo_haploids]] or None,
        }
        return rates | reads | {"learn": "phase" * self.is_learned}


FLAWS = {
    "unphased": Flaws(),
    "switches-and-miscalls": Flaws(True, genotype_error=0.01, switch_error=0.1),
    "learned-switches": Flaws(True, genotype_error=0.01, switch_error=0.1, is_learned=True),
    "likelihoods": Flaws(depth=3),
    "pseudo-haploid": Flaws(True, pseudo_haploids=2),
}


def draw_chance(mean: float, rng: np.random.Generator) -> float:
    return rng.beta(0.5, 0.5 * (1 - mean) / mean)


def derived_alleles(ts: tskit.TreeSequence, first: int, positions: np.ndarray) -> np.ndarray:
    """By position, individual and haplotype: 1 where the allele is not the ancestral one."""
    alleles = np.zeros((len(positions), 2 * INDIVIDUALS), int)
    for variant in ts.variants():
        alleles[positions == variant.site.position - first] = variant.genotypes > 0
    return alleles.reshape(len(positions), INDIVIDUALS, 2)


def reported_calls(alleles: np.ndarray, flaws: Flaws, rng: np.random.Generator) -> np.ndarray:
    calls = alleles ^ (rng.random(alleles.shape) < flaws.genotype_error)
    if count := flaws.pseudo_haploids:
        read = rng.integers(2, size=(len(calls), count, 1))
        calls[:, :count] = np.take_along_axis(calls[:, :count], read, axis=2)
        return calls
    if not flaws.is_phased:
        return np.sort(calls)
    singleton = np.isin(calls.sum(axis=(1, 2)), (1, 2 * INDIVIDUALS - 1))[:, None]
    links, dice = (calls.sum(axis=2) == 1) & ~singleton, rng.random(calls.shape[:2])
    turned = (np.cumsum(links & (dice < flaws.switch_error), axis=0) + rng.integers(2)) % 2 == 1
    stray = dice < np.where(np.cumsum(links, axis=0) > 0, flaws.singleton_error, 0.5)
    return np.where((turned ^ (singleton & stray))[..., None], calls[..., ::-1], calls)


def cell(call: np.ndarray, flaws: Flaws, control: bool, rng: np.random.Generator) -> str:
    """With reads, `call` becomes the likeliest genotype, as a statistic may use only the data."""
    mark = "|" if flaws.is_phased or control else "/"
    if not flaws.depth:
        return mark.join(map(str, call))
    depth, chances = rng.poisson(flaws.depth), np.array([READ_ERROR, 0.5, 1 - READ_ERROR])
    alts = rng.binomial(depth, chances[call.sum()])
    logs = alts * np.log10(chances) + (depth - alts) * np.log10(1 - chances)
    best = mark.join(("00", "01", "11")[logs.argmax()] if depth else "..")
    call[:] = (logs.argmax() > 1, logs.argmax() > 0)
    return f"{best}:{','.join(f'{log:.4f}' for log in logs)}"


def statistics(
    ts: tskit.TreeSequence, first: int, alleles: np.ndarray, calls: np.ndarray
) -> dict[str, float]:
    heights = ts.nodes_time[ts.edges_parent] - ts.nodes_time[ts.edges_child]
    signs, called = (np.diff(each)[..., 0].T for each in (alleles, calls))
    values = {
        "trees": len(np.unique(ts.edges_left)),
        "branch area": heights @ (ts.edges_right - ts.edges_left),
        "derived alleles": alleles.sum(),
        "heterozygotes": (signs != 0).sum(),
        "wrong genotypes": (alleles.sum(axis=2) != calls.sum(axis=2)).sum(),
        "neighbours in phase": sum(row[row != 0][1:] @ row[row != 0][:-1] for row in signs),
        "switches": sum((np.diff(row[row != 0]) != 0).sum() for row in signs * called),
        "imbalance of an individual": abs(signs[0].sum()),
    }
    for name, position in ("first", 0), ("middle", PLAIN.length // 2), ("last", PLAIN.length - 1):
        tree = ts.at(first + position)
        values[f"{name} root time"] = tree.time(tree.root)
        values[f"{name} time of an individual"] = tree.tmrca(0, 1)
        values[f"{name} least time of two"] = min(tree.tmrca(a, b) for a in (0, 1) for b in (2, 3))
    return values


def make_input(
    flaws: Flaws, arguments: argparse.Namespace, file: Path, rng: np.random.Generator
) -> tuple[tskit.TreeSequence, np.ndarray, np.ndarray, np.ndarray]:
    """Write a VCF, and return the truth, the listed bases, their alleles and their calls."""
    listed = np.zeros(PLAIN.length, bool)
    while not listed.any():
        truth, _ = simulate(PLAIN, arguments.model, arguments.unrestricted, rng)
        if flaws.genotype_error or flaws.depth or flaws.pseudo_haploids:
            listed = rng.random(PLAIN.length) < draw_chance(FALSE_SITES, rng)
        listed[truth.sites_position.astype(int)] = True
    positions = np.flatnonzero(listed)
    alleles = derived_alleles(truth, 0, positions)
    # A base that is listed in error has either allele, whichever is called ancestral.
    alleles[~np.isin(positions, truth.sites_position) & (rng.random(len(positions)) < 0.5)] = 1
    calls = reported_calls(alleles, flaws, rng)
    rows = [[*"#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT".split(), *NAMES]]
    for x, row in zip(positions, calls, strict=True):
        cells = [cell(call, flaws, arguments.control, rng) for call in row]
        rows.append([1, x + 1, *".AT...", "GT:GL" if flaws.depth else "GT", *cells])
    write(file, rows)
    return truth, positions, alleles, calls


def calibrate(given: Flaws, arguments: argparse.Namespace, folder: Path) -> dict[str, float]:
    options = {name: getattr(arguments, name) for name in ("model", "burn_in", "thin")}
    options |= {"mutation_rate": PLAIN.mutation[0][1], "population_size": SIZE, "ancestral": "ref"}
    options |= {"recombination_rate": PLAIN.recombination[0][1], "region": f"1:1-{PLAIN.length}"}
    options |= {"block_size": PLAIN.length // BLOCKS, "num_samples": arguments.draws, "threads": 1}
    options |= {} if arguments.control else given.options()
    ranks: dict[str, list[int]] = defaultdict(list)
    for replicate in range(arguments.replicates):
        rng, flaws, rates = np.random.default_rng([arguments.seed, replicate]), given, {}
        if given.is_learned:
            rates = {
                n: draw_chance(getattr(given, n), rng) for n in ("switch_error", "singleton_error")
            }
            flaws = dataclasses.replace(given, **rates)
        truth, positions, alleles, calls = make_input(flaws, arguments, folder / "data.vcf", rng)
        draws = arbores_ts.sample(folder / "data.vcf", **options, seed=int(rng.integers(2**31)))
        true = statistics(truth, 0, alleles, calls)
        drawn = [statistics(ts, 1, derived_alleles(ts, 1, positions), calls) for ts in draws]
        for name in () if arguments.control else rates:
            true[name] = rates[name]
            for values, rate in zip(drawn, draws.parameters[name][0], strict=True):
                values[name] = rate
        add_ranks(ranks, true, drawn, rng)
    return rank_scores(ranks, arguments.draws)


if __name__ == "__main__":
    sys.exit(int(main(__doc__, FLAWS, calibrate)))
