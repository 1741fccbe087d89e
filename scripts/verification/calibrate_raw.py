"""Simulation-based calibration on raw calls, from VCF files and in four blocks.

As in calibrate_features.py, but what was called and each individual's errors are drawn from the
manual's priors, and learned. With --control the sampler takes the calls as they are.
"""

import argparse
import functools
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tskit
from calibrate_features import (
    INDIVIDUALS,
    SIZE,
    Feature,
    add_ranks,
    main,
    rank_scores,
    simulate_once,
    statistics,
    write,
)
from calibrate_flaws import FALSE_SITES, NAMES, draw_chance

import arbores_ts
from arbores_ts._chain.layout import make_layout
from arbores_ts._chain.parts import Parts
from arbores_ts._chain.steps.mask import Mask
from arbores_ts._core.model import make_model
from arbores_ts._inputs import read_problem
from arbores_ts._parallel.team import Alone

LENGTH, MUTATION, RECOMBINATION = 40_000, 5e-8, 5e-9
OPTIONS = {"mutation_rate": MUTATION, "recombination_rate": RECOMBINATION, "ancestral": "ref"}
OPTIONS |= {"population_size": SIZE, "region": f"1:1-{LENGTH}"}
HEADER = [*"#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT".split(), *NAMES]
#: From the root's allele to the other, for each kind of change; and their shares at random.
CHANGES, AT_RANDOM = (("CT", "GA"), ("TC", "AG"), ("AT", "CG")), np.array([1, 1, 4]) / 6


class Raw(NamedTuple):
    learn: str
    #: Rows of a BED file for single individuals.
    gaps: tuple[tuple[int, int, int], ...] = ()


GAPS = (0, 0, 30_000), (1, 15_000, 25_000), (2, 18_000, 22_000)
KINDS = {
    "uncalled": Raw("mutation"),
    "uncalled-and-gaps": Raw("mutation", GAPS),
    "uncalled-and-errors": Raw("mutation,errors"),
}


class Rates(NamedTuple):
    """By individual and kind, but for the last three."""

    miscalls: np.ndarray = np.zeros((INDIVIDUALS, 2))
    false_variants: np.ndarray = np.zeros((INDIVIDUALS, 2))
    spectrum: np.ndarray = AT_RANDOM
    false_sites: float = 0.0
    recurrence: float = 1 / 3


class Excluded(Exception):
    """The likelihood leaves this out, so the whole simulation is made again."""


def draw_rates(rng: np.random.Generator) -> Rates:
    means = np.array(
        [draw_chance(1e-3, rng), draw_chance(1e-3, rng), *10 ** rng.uniform(-9, -2, 2)]
    )
    shapes = np.exp(rng.uniform(np.log(0.05), np.log(25), 4))
    chances = rng.beta(shapes, shapes * (1 - means) / means, (INDIVIDUALS, 4)).clip(1e-12)
    others = rng.dirichlet([1] * 3), draw_chance(FALSE_SITES, rng), 1 / 3 + rng.exponential(10)
    return Rates(chances[:, :2], chances[:, 2:], *others)


@functools.cache
def mask_prior(folder: Path) -> Mask:
    """Only for its cells' width and its table of lengths, which no record bears on."""
    file = write(folder / "one.vcf", [HEADER, [1, 1, *".AT...", "GT", *["0|1"] * INDIVIDUALS]])
    problem = read_problem(file, **OPTIONS, learn="mutation")
    model = make_model(problem, prime=True, infinite_sites=False)
    layout = make_layout(model, problem.num_haplotypes, problem.positions, LENGTH // 4)
    return Mask.of(Parts(Alone(), {0: problem}), model.prior, layout)[0]


def draw_mask(prior: Mask, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, float]]:
    """Whether each base is called, and the parameters."""
    start, length = draw_chance(prior.bases * prior.mean_rate, rng), rng.choice(prior.lengths)
    states = [0]
    for pick in rng.random(len(prior.cells) - 1):
        chance = {0: start, prior.least: 1 - prior.stop(length)}.get(states[-1], 1)
        states.append(min(states[-1] + 1, prior.least) * (pick < chance))
    called = np.array(states[1:])[np.arange(1, LENGTH + 1) // prior.bases] == 0
    share = float(np.sum(~called) / LENGTH)
    return called, {
        "uncalled_rate": start / prior.bases,
        "uncalled_length": length,
        "uncalled_share": share,
    }


def mutated_bases(
    ts: tskit.TreeSequence, called: np.ndarray, c: float, rng: np.random.Generator
) -> Iterator[tuple[int, np.ndarray]]:
    """Each with its derived alleles, by the weights that the manual gives for a recurrence c."""
    for tree in ts.trees():
        nodes = np.array([u for u in tree.nodes() if u != tree.root])
        means = MUTATION * np.array([tree.branch_length(u) for u in nodes])
        none = np.exp(-means.sum())
        some = (np.prod(1 + c * means) - 1) / c * none * np.exp(-(c - 1 / 3) * means.sum() / 2)
        bases = np.arange(*map(int, tree.interval))
        picks = rng.random(len(bases := bases[called[bases]]))
        if np.any(picks >= none + some):
            raise Excluded
        for x in bases[picks >= none].tolist():
            chosen, alleles = [], np.zeros(ts.num_samples, int)
            while not len(chosen):
                chosen = nodes[rng.random(len(nodes)) < c * means / (1 + c * means)]
            for node in chosen:
                alleles[list(tree.samples(node))] ^= 1
            yield x, alleles


def records(
    ts: tskit.TreeSequence, raw: Raw, called: np.ndarray, rates: Rates, rng: np.random.Generator
) -> list[list[Any]]:
    found = {
        x: (rates.spectrum, alleles, True)
        for x, alleles in mutated_bases(ts, called, rates.recurrence, rng)
    }
    is_false = rng.random(LENGTH) < rates.false_sites
    is_false[list(found)] = False
    false = [(x, AT_RANDOM, None) for x in np.flatnonzero(is_false & called).tolist()]
    for x, i, kind in np.argwhere(
        rng.random((LENGTH, INDIVIDUALS, 2)) < rates.false_variants
    ).tolist():
        shares = [0, 0.2, 0.8] if kind else [1, 0, 0]
        false += [(x, np.array(shares), 2 * i + rng.integers(2))] * int(called[x])
    for x, shares, leaf in false:
        if x in found:
            raise Excluded
        found[x] = shares, (np.arange(2 * INDIVIDUALS) == leaf).astype(int), leaf is not None
    rows = []
    for x, (shares, shown, varies) in sorted(found.items()):
        change = rng.choice(CHANGES[rng.choice(3, p=shares)])
        columns = [int(change[:: 1 - 2 * allele] not in CHANGES[0]) for allele in shown]
        calls = shown ^ (
            rng.random(len(shown)) < rates.miscalls.repeat(2, axis=0)[range(len(shown)), columns]
        )
        if not varies and rng.random() < 0.5:  # either allele of a false site is called ancestral
            change, calls = change[::-1], 1 - calls
        lacking = [i for i, left, right in raw.gaps if left <= x < right]
        seen = np.delete(calls.reshape(-1, 2), lacking, axis=0)
        if np.ptp(seen) == 0 and lacking:
            continue
        if np.ptp(seen) == 0 and varies:
            raise Excluded
        rows.append(
            [
                1,
                x + 1,
                ".",
                *change,
                *"...",
                "GT",
                *map("{0[0]}|{0[1]}".format, calls.reshape(-1, 2)),
            ]
        )
    if not rows:
        raise Excluded
    return rows


def make_input(
    raw: Raw, model: str, folder: Path, rng: np.random.Generator
) -> tuple[tskit.TreeSequence, dict[str, float]]:
    """Write the VCF, and return the true genealogy and parameters."""
    feature = Feature(length=LENGTH, mutation=((0, 0),), recombination=((0, RECOMBINATION),))
    while True:
        ts, (called, true) = simulate_once(feature, model, rng), draw_mask(mask_prior(folder), rng)
        rates = draw_rates(rng) if "errors" in raw.learn else Rates()
        try:
            write(folder / "data.vcf", [HEADER, *records(ts, raw, called, rates, rng)])
        except Excluded:
            continue
        if "errors" in raw.learn:
            arrays = dict(
                zip(
                    ("individual_genotype_error", "individual_false_variants", "mutation_spectrum"),
                    rates,
                    strict=False,
                )
            )
            true |= flat(arrays) | {
                "false_sites": rates.false_sites,
                "recurrence": rates.recurrence,
            }
        return ts, true


def flat(arrays: dict[str, np.ndarray]) -> dict[str, float]:
    """Those of the first individual, and the sums over all."""
    values = {}
    for name, array in arrays.items():
        parts = {"first": array[0], "sum": array.sum(axis=0)} if array.ndim > 1 else {"": array}
        values |= {f"{name} {key} {k}": x for key, row in parts.items() for k, x in enumerate(row)}
    return values


def calibrate(raw: Raw, arguments: argparse.Namespace, folder: Path) -> dict[str, float]:
    options = OPTIONS | {name: getattr(arguments, name) for name in ("model", "burn_in", "thin")}
    options |= {"block_size": LENGTH // 4, "num_samples": arguments.draws, "threads": 1}
    if not arguments.control:
        bed = write(
            folder / "gaps.bed", [(1, left, right, NAMES[i]) for i, left, right in raw.gaps]
        )
        options |= {"learn": raw.learn, "mask": bed if raw.gaps else None}
    ranks: dict[str, list[int]] = defaultdict(list)
    for replicate in range(arguments.replicates):
        rng, none = np.random.default_rng([arguments.seed, replicate]), np.empty(0)
        truth, rates = make_input(raw, arguments.model, folder, rng)
        draws = arbores_ts.sample(folder / "data.vcf", **options, seed=int(rng.integers(2**31)))
        drawn, learned = [statistics(ts, 1, none) for ts in draws], draws.parameters
        for k, values in enumerate(drawn if learned else ()):
            values |= {name: learned[name][0, k] for name in rates.keys() & learned.keys()}
            values |= flat(
                {
                    name: x[0, k]
                    for name, x in learned.items()
                    if name.startswith("individual") or "spectrum" in name
                }
            )
        add_ranks(ranks, statistics(truth, 0, none) | (rates if learned else {}), drawn, rng)
    return rank_scores(ranks, arguments.draws)


if __name__ == "__main__":
    sys.exit(int(main(__doc__, KINDS, calibrate)))
