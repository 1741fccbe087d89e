"""Simulation-based calibration of each feature of the model, from files through the public API.

msprime simulates a genealogy and its haplotypes. If the sampler is right, any statistic of that
genealogy has a uniform rank among those of the draws. The exit status is 1 if the mean or the
variance of some statistic's ranks is over 4 standard errors from the uniform's.

With --control the sampler is not told of the feature, which shows what the check can detect.
With --unrestricted the data keep the histories that the likelihood leaves out, such as a third
allele. That measures the model's error, not the sampler's.
"""

import argparse
import sys
import tempfile
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msprime
import numpy as np
import tskit

import arbores_ts

INDIVIDUALS, SIZE, LIMIT = 4, 10_000, 4.0

#: (start, value) pairs.
Steps = tuple[tuple[int, float], ...]


@dataclass(frozen=True)
class Feature:
    #: Options that take the place of the right ones under --control.
    control: dict[str, Any] = field(default_factory=dict)
    length: int = 20_000
    mutation: Steps = ((0, 1.25e-8),)
    recombination: Steps = ((0, 1e-8),)
    #: Generations ago, size and growth rate.
    sizes: tuple[tuple[float, float, float], ...] = ((0, SIZE, 0),)
    mask: tuple[tuple[int, int], ...] = ()
    #: The chance that an individual is uncalled at a base. The control calls it as the reference.
    missing: float = 0.0
    #: The chance that the stated ancestral allele is wrong; None if none is stated.
    ancestral_error: float | None = 0.0
    #: Of each individual, in generations.
    ages: tuple[float, ...] = (0,) * INDIVIDUALS


FEATURES = {
    "missing-calls": Feature(
        length=1000, mutation=((0, 2.5e-7),), recombination=((0, 5e-8),), missing=0.2
    ),
    "masks": Feature({"mask": None}, mask=((0, 1500), (7000, 13_000), (16_000, 16_500))),
    "unknown-ancestral": Feature({"ancestral": "ref"}, ancestral_error=None),
    "wrong-ancestral": Feature({"ancestral_error": 0}, ancestral_error=0.15),
    "recombination-map": Feature(
        {"recombination_rate": 1e-8},
        recombination=((0, 5e-9), (4000, 0), (9000, 7e-8), (11_000, 4e-9)),
    ),
    "mutation-map": Feature(
        {"mutation_rate": 1.25e-8}, mutation=((0, 4e-8), (4000, 0), (7000, 4e-9), (14_000, 1e-8))
    ),
    "changing-size": Feature(
        {"population_size": SIZE}, sizes=((0, 50_000, 1e-3), (3000, 4000, 0), (6000, 20_000, 0))
    ),
    "recurrent-mutation": Feature(
        {"mutation_model": "infinite-sites"},
        length=500,
        mutation=((0, 1.25e-6),),
        recombination=((0, 1e-7),),
    ),
    "high-diversity": Feature(
        {"mutation_model": "infinite-sites"},
        length=4000,
        mutation=((0, 2.5e-7),),
        recombination=((0, 5e-8),),
    ),
}


def rate_map(steps: Steps, length: int) -> msprime.RateMap:
    return msprime.RateMap(position=[*(x for x, _ in steps), length], rate=[r for _, r in steps])


def is_modelled(truth: tskit.TreeSequence, called: np.ndarray) -> bool:
    """No site has three alleles, two mutations on a branch, or mutations that leave no trace.

    The likelihood is the chance of the calls and of this, so a genealogy simulated until this
    holds is an exact draw from the posterior.
    """
    for variant in truth.variants():
        nodes = [mutation.node for mutation in variant.site.mutations]
        traceless = len(set(variant.genotypes)) == 1 and called[int(variant.site.position)].all()
        if len(variant.alleles) > 2 or len(set(nodes)) < len(nodes) or traceless:
            return False
    return True


def simulate_once(feature: Feature, model: str, rng: np.random.Generator) -> tskit.TreeSequence:
    demography = msprime.Demography.isolated_model([SIZE])
    for start, size, growth in feature.sizes:
        demography.add_population_parameters_change(start, initial_size=size, growth_rate=growth)
    truth = msprime.sim_ancestry(
        [msprime.SampleSet(1, time=age) for age in feature.ages],
        demography=demography,
        recombination_rate=rate_map(feature.recombination, feature.length),
        model=model.replace("-", "_"),
        random_seed=rng.integers(1, 2**31),
    ).simplify()
    rates = rate_map(feature.mutation, feature.length)
    return msprime.sim_mutations(truth, rate=rates, random_seed=rng.integers(1, 2**31))


def simulate(
    feature: Feature, model: str, unrestricted: bool, rng: np.random.Generator
) -> tuple[tskit.TreeSequence, np.ndarray]:
    """The true genealogy, and for each base and haplotype whether it is called."""
    called = (rng.random((feature.length, INDIVIDUALS)) >= feature.missing).repeat(2, axis=1)
    while True:
        truth = simulate_once(feature, model, rng)
        if unrestricted or is_modelled(truth, called):
            return truth, called


def vcf_rows(
    feature: Feature,
    truth: tskit.TreeSequence,
    called: np.ndarray,
    control: bool,
    rng: np.random.Generator,
) -> list[list[Any]]:
    """A record for each unmasked base that varies or has a missing call. Base x has POS x + 1."""
    variants = {int(variant.site.position): variant for variant in truth.variants()}
    names = [f"s{i}" for i in range(INDIVIDUALS)]
    rows: list[list[Any]] = [[*"#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT".split(), *names]]
    # The first base has a record in any case, as a VCF must have one that can be used.
    first = next(x for x in range(feature.length) if all(not a <= x < b for a, b in feature.mask))
    for x in sorted({first, *variants, *np.flatnonzero(~called.all(axis=1)).tolist()}):
        if any(left <= x < right for left, right in feature.mask):
            continue
        bases = variants[x].states() if x in variants else np.full(2 * INDIVIDUALS, "A")
        alleles, info = list(dict.fromkeys(bases[called[x]])) or ["A"], "."
        if len(alleles) == 2 and feature.ancestral_error is not None:
            stated = variants[x].site.ancestral_state
            if rng.random() < feature.ancestral_error:
                stated = alleles[alleles[0] == stated]
            info = f"AA={stated}"
        calls = [
            alleles.index(base) if is_called else "0" if control else "."
            for base, is_called in zip(bases, called[x], strict=True)
        ]
        pairs = [f"{a}|{b}" for a, b in zip(calls[::2], calls[1::2], strict=True)]
        alternatives = ",".join(alleles[1:]) or "."
        rows.append([1, x + 1, ".", alleles[0], alternatives, ".", ".", info, "GT", *pairs])
    return rows


def write(path: Path, rows: Any) -> Path:
    path.write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))
    return path


def sampler_options(feature: Feature, folder: Path) -> dict[str, Any]:
    def intervals(steps: Steps) -> Any:
        rates = rate_map(steps, feature.length)
        return zip(rates.left.astype(int) + 1, rates.right.astype(int) + 1, rates.rate, strict=True)

    sizes = [("time", "size", "growth"), *feature.sizes]
    return {
        "region": f"1:1-{feature.length}",
        "mutation_rate": write(folder / "mutation.tsv", intervals(feature.mutation)),
        "recombination_rate": write(folder / "recombination.tsv", intervals(feature.recombination)),
        "population_size": write(folder / "sizes.tsv", sizes),
        "mask": write(folder / "mask.bed", [(1, *interval) for interval in feature.mask]),
        "ancestral_error": feature.ancestral_error or 0,
    }


def statistics(ts: tskit.TreeSequence, first: int, sites: np.ndarray) -> dict[str, float]:
    """Of a genealogy that starts at position `first`; `sites` count from there."""
    length = ts.sequence_length - first
    heights = ts.nodes_time[ts.edges_parent] - ts.nodes_time[ts.edges_child]
    breakpoints = np.unique(ts.edges_left)[1:] - first
    values = {
        "trees": len(breakpoints),
        "trees in the middle fifth": (abs(breakpoints / length - 0.5) < 0.1).sum(),
        "branch area": heights @ (ts.edges_right - ts.edges_left),
    }
    tree = tskit.Tree(ts)
    for name, position in ("first", 0), ("middle", length // 2), ("last", length - 1):
        tree.seek(first + position)
        values[f"{name} root time"] = tree.time(tree.root)
        values[f"{name} time of a pair"] = tree.tmrca(0, 2)
        values[f"{name} leaf branch"] = tree.branch_length(1)
    # These depend on the imputed calls, the drawn ancestral alleles and the fit to the data.
    positions, branches = ts.sites_position[ts.mutations_site], []
    used = np.isin(positions - first, sites)
    for position, node in sorted({*zip(positions[used], ts.mutations_node[used], strict=True)}):
        tree.seek(position)
        if node != tree.root:
            branches.append((tree.num_samples(node), np.log(tree.branch_length(node))))
    carriers, log_lengths = np.reshape(branches, (-1, 2)).sum(axis=0)
    return values | {"mutations": len(branches), "carriers": carriers, "fit": log_lengths}


def calibrate(feature: Feature, arguments: argparse.Namespace, folder: Path) -> dict[str, float]:
    options = sampler_options(feature, folder) | (feature.control if arguments.control else {})
    options |= {name: getattr(arguments, name) for name in ("model", "burn_in", "thin")}
    ranks: dict[str, list[int]] = defaultdict(list)
    for replicate in range(arguments.replicates):
        rng = np.random.default_rng([arguments.seed, replicate])
        truth, called = simulate(feature, arguments.model, arguments.unrestricted, rng)
        data = write(folder / "data.vcf", vcf_rows(feature, truth, called, arguments.control, rng))
        seed = int(rng.integers(2**31))
        draws = arbores_ts.sample(
            data, **options, num_samples=arguments.draws, seed=seed, threads=1
        )
        sites = draws[0].sites_position - 1
        add_ranks(
            ranks, statistics(truth, 0, sites), [statistics(ts, 1, sites) for ts in draws], rng
        )
    return rank_scores(ranks, arguments.draws)


def add_ranks(
    ranks: dict[str, list[int]],
    true: dict[str, float],
    drawn: list[dict[str, float]],
    rng: np.random.Generator,
) -> None:
    """The rank of each true value among the draws', with ties broken at random."""
    for name, value in true.items():
        others = np.array([each[name] for each in drawn])
        ranks[name].append(rng.integers((others < value).sum(), (others <= value).sum() + 1))


def rank_scores(ranks: dict[str, list[int]], draws: int) -> dict[str, float]:
    """The z-scores of the mean and of the variance of each statistic's ranks."""
    scores, uniform = {}, np.arange(draws + 1) - draws / 2
    for name, found in ranks.items():
        for moment, power in ("mean", 1), ("variance", 2):
            excess = np.mean((np.array(found) - draws / 2) ** power) - np.mean(uniform**power)
            scores[f"{name}, {moment}"] = excess * np.sqrt(len(found)) / np.std(uniform**power)
    return scores


def main(description: str | None, features: dict[str, Any], calibrate: Callable[..., Any]) -> bool:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("features", nargs="*", help=f"by default all: {', '.join(features)}")
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--model", choices=["smc", "smc-prime"], default="smc-prime")
    parser.add_argument("--burn-in", type=int, default=100)
    parser.add_argument("--thin", type=int, default=20)
    parser.add_argument("--draws", type=int, default=15)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--control", action="store_true")
    parser.add_argument("--unrestricted", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.features) - set(features):
        parser.error(f"no feature {', '.join(unknown)}; choose from {', '.join(features)}")
    warnings.simplefilter("ignore", arbores_ts.InputWarning)
    failed = False
    for name in arguments.features or features:
        start = time.process_time()
        with tempfile.TemporaryDirectory() as folder:
            scores = calibrate(features[name], arguments, Path(folder))
        worst = max(scores, key=lambda key: abs(scores[key]))
        failed |= abs(scores[worst]) > LIMIT
        seconds = time.process_time() - start
        print(
            f"{name:20} worst z {scores[worst]:+5.1f}  {worst:36} {seconds:4.0f} CPU s", flush=True
        )
    return failed


if __name__ == "__main__":
    sys.exit(int(main(__doc__, FEATURES, calibrate)))
