"""Counts how often the labels alone give the right tree, and a random cut shows no split.

It only reads simulated input, and takes about a minute.
"""

import demes
import msprime
import numpy as np

from arbores_ts._inputs import read_problem

MUTATION, RECOMBINATION = 1.25e-8, 1e-8
#: Each deme's size, and its parent and the time of their split; the rate of migration; the diploids
#: in each population; and the bases.
MODELS = {
    "(A,B);": ({"A": (15_000, "R", 3000), "B": (2500, "R", 3000)}, 0, 8, 2e6),
    "(A,B); with migration": ({"A": (8000, "R", 6000), "B": (4000, "R", 6000)}, 4e-5, 6, 3e6),
    "(A,(B,C));": (
        {"A": (14_000, "R", 4000), "BC": (2500, "R", 4000)}
        | {"B": (8000, "BC", 1200), "C": (4000, "BC", 1200)},
        *(0, 5, 2e6),
    ),
}


def graph(rows, rate):
    builder, ends = demes.Builder(), {parent: time for _, parent, time in rows.values()}
    for name, (size, *parent) in ({"R": (10_000,)} | rows).items():
        epoch = {"start_size": size, "end_time": ends.get(name, 0)}
        builder.add_deme(name, ancestors=parent[:1], epochs=[epoch])
    if rate:
        builder.add_migration(demes=["A", "B"], rate=rate)
    return builder.resolve()


def start(model, samples, length, seed, populations=None):
    ts = msprime.sim_ancestry(
        samples,
        demography=msprime.Demography.from_demes(model),
        sequence_length=length,
        recombination_rate=RECOMBINATION,
        random_seed=seed,
    )
    ts = msprime.sim_mutations(ts, MUTATION, model="binary", random_seed=seed)
    rates = {"mutation_rate": MUTATION, "recombination_rate": RECOMBINATION}
    summary = read_problem(ts, **rates, learn="demography", populations=populations).summary
    return summary["demography"]["tree"], demes.Graph.fromdict(summary["demography"]["graph"])


def main():
    for name, (rows, rate, diploids, length) in MODELS.items():
        model, right, clear, ratios = graph(rows, rate), 0, 0, []
        tips = [deme.name for deme in model.demes if not deme.end_time]
        for seed in range(5001, 5101):
            tree, guess = start(model, dict.fromkeys(tips, diploids), length, seed)
            right += tree["newick"] == name.split()[0]
            clear += all(split["is_clear"] for split in tree["splits"])
            ratios += [guess[tip].start_time / model[tip].start_time for tip in tips[:-1]]
        near = np.mean(np.abs(np.log2(ratios)) <= 1)
        print(f"{name} of 100: {right} right, {clear} clear; {near:.0%} of times within twofold")
    rng = np.random.default_rng(7)
    for diploids in (16, 10, 8, 4):
        unclear = 0
        for seed in range(6001, 6201):
            labels = {f"tsk_{i}": "XY"[k % 2] for i, k in enumerate(rng.permutation(diploids))}
            tree, _ = start(graph({}, 0), {"R": diploids}, 2e6, seed, labels)
            unclear += not tree["splits"][0]["is_clear"]
        print(f"{diploids} diploids cut in two: {unclear} of 200 show no split")


if __name__ == "__main__":
    main()
