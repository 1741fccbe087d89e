"""Rerun the paper's two experiments with the scan bridge alone and with the default moves.

    python scripts/paper/paper_experiments.py KREITMAN 8X24 --out FOLDER

FOLDER gets the runs and the figures. A run that it already holds is continued, not repeated.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from paper_data import add_data_arguments, with_data

import arbores_ts
from arbores_ts._analysis.listings import as_text
from arbores_ts._analysis.paper import figures
from arbores_ts._analysis.paper.summaries import minimum_tmrca, most_probable_structure, tree_ends

CHAINS, THIN = 4, 10
LABELS = {"scan": "Scan alone", "auto": "Default moves"}


def run(experiment, data, moves, arguments):
    """The first tenth of each chain is burn-in."""
    draws = max(round(experiment.sweeps * arguments.scale) // THIN, 10)
    return arbores_ts.sample(
        data,
        **experiment.options,
        moves=moves,
        chains=CHAINS,
        burn_in=draws // 10 * THIN,
        thin=THIN,
        num_samples=draws - draws // 10 + 1,
        seed=arguments.seed,
        threads=1,
        out=arguments.out / f"{experiment.name}-{moves}",
        resume=True,
    )


def misfits(posterior, data):
    """The draws in which one mutation a site does not give the input back."""
    genotypes = np.loadtxt(data, int)[1:].T
    return sum(
        ts.num_mutations != len(genotypes)
        or not np.array_equal(ts.genotype_matrix(alleles=("0", "1")), genotypes)
        for ts in posterior
    )


def describe(posterior, data, tmrcas):
    counts = posterior.trace["recombinations"]
    summary = posterior.summary(counts)
    return {
        "draws that do not fit": f"{misfits(posterior, data)} of {len(posterior)}",
        "fewest, by chain, with burn-in": " ".join(
            f"{chain.trace['recombinations'].min():.0f}" for chain in posterior._started
        ),
        "fewest, by chain": " ".join(f"{count:.0f}" for count in counts.min(axis=1)),
        "mean, by chain": " ".join(f"{count:.1f}" for count in counts.mean(axis=1)),
        "mean recombinations": f"{summary.mean:.1f}",
        "90% interval": f"{summary.lower:.0f} to {summary.upper:.0f}",
        "most": f"{counts.max():.0f}",
        "share at the fewest": f"{(counts == counts.min()).mean():.1%} at {counts.min():.0f}",
        "R-hat, ESS": f"{summary.rhat:.2f}, {summary.ess_bulk:.0f}",
        "mean minimum TMRCA": f"{tmrcas.mean():.3f}",
        "its worst R-hat": f"{posterior.summary(tmrcas).rhat.max():.2f}",
    }


def draw_chains(posterior, stem):
    """Returns what the most probable structure of each chain is."""
    traces = {f"Chain {chain.number}": chain.trace for chain in posterior._started}
    figures.draw_traces(traces).savefig(f"{stem}-traces.png")
    found = [most_probable_structure(posterior[chain, :]) for chain in range(CHAINS)]
    for chain, (trees, _) in enumerate(found):
        trees.dump(f"{stem}-structure-{chain}.trees")
        Path(f"{stem}-structure-{chain}.svg").write_text(figures.draw_structure(trees), "utf-8")
    return {
        "structures' recombinations": " ".join(str(len(tree_ends(s.trees)) - 2) for s in found),
        "structures' draws": " ".join(str(s.draws) for s in found),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_data_arguments(parser)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--scale", type=float, default=1.0, help="times the paper's sweeps")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    # The paper took the singletons out of its data, and kept the rates of the whole.
    warnings.filterwarnings("ignore", "the data's diversity")
    for experiment, data in with_data(arguments):
        stem, columns, pooled = arguments.out / experiment.name, [], {}
        for moves, label in LABELS.items():
            posterior = run(experiment, data, moves, arguments)
            tmrcas = posterior.map(minimum_tmrca)
            pooled[label] = tmrcas.reshape(len(posterior), -1)
            facts = describe(posterior, data, tmrcas) | draw_chains(posterior, f"{stem}-{moves}")
            columns.append({experiment.name: label} | facts)
        figures.draw_tmrcas(pooled, posterior[0].num_samples).savefig(f"{stem}-min-tmrca.png")
        print(as_text([[name, *(c[name] for c in columns)] for name in columns[0]]), end="\n\n")


if __name__ == "__main__":
    main()
