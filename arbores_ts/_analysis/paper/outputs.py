"""The files that `arbores-ts paper` writes."""

import functools
import itertools
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from arbores_ts._analysis.paper import figures
from arbores_ts._analysis.paper.summaries import (
    minimum_tmrca,
    minimum_tmrca_between,
    most_probable_structure,
    tree_ends,
)
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.samples import individuals, shorten
from arbores_ts._analysis.summary.tsv import write_tsv
from arbores_ts._errors import InputError
from arbores_ts._run.atomic import dump_trees
from arbores_ts._run.names import TRACE

#: min_tmrca.tsv would pass half a gigabyte.
_MOST_ROWS = 20_000_000
_UNLABELLED = (
    "The phase was sampled, so an individual's haplotypes swap between draws, and the most "
    "probable structure has no meaning: take structure.trees as one likely draw. min_tmrca is by "
    "individual, as the least over their haplotypes."
)


def _write_tmrcas(
    posterior: Posterior, tmrcas: np.ndarray, pairs: Mapping[str, np.ndarray], folder: Path
) -> None:
    chains = posterior._started
    samples = [[draw.number for draw in chain.draws[: posterior.num_draws]] for chain in chains]
    columns = {
        "chain": np.array([chain.number for chain in chains])[:, None, None],
        "sample": np.array(samples)[:, :, None],
        **pairs,
        "min_tmrca": tmrcas,
    }
    table = {key: np.broadcast_to(values, tmrcas.shape).ravel() for key, values in columns.items()}
    with open(folder / "min_tmrca.tsv", "w", encoding="utf-8", newline="") as stream:
        write_tsv(table, stream)


def _by_haplotype(posterior: Posterior, folder: Path) -> list[str]:
    haplotypes, tmrcas = posterior[0].num_samples, posterior.map(minimum_tmrca)
    first, second = np.triu_indices(haplotypes, 1)
    _write_tmrcas(posterior, tmrcas, {"haplotype_1": first, "haplotype_2": second}, folder)
    pooled = {"All chains": tmrcas.reshape(-1, len(first))}
    figures.draw_tmrcas(pooled, haplotypes).savefig(folder / "min_tmrca.png")
    most = figures.MOST_HAPLOTYPES
    return [f"min_tmrca.png shows the first {most} haplotypes."] * (haplotypes > most)


def _by_individual(posterior: Posterior, folder: Path) -> list[str]:
    """For every two individuals, and within each that has several haplotypes."""
    people, most = individuals(posterior[0]), figures.MOST_INDIVIDUALS
    every = itertools.combinations_with_replacement(people, 2)
    pairs = [(one, two) for one, two in every if one != two or len(one.nodes) > 1]
    tmrcas = posterior.map(functools.partial(minimum_tmrca_between, pairs))
    first, second = np.array([(one.name, two.name) for one, two in pairs], object).T
    _write_tmrcas(posterior, tmrcas, {"individual_1": first, "individual_2": second}, folder)
    titles = {
        k: f"{shorten(one.name)}\n{shorten(two.name)}"
        for k, (one, two) in enumerate(pairs)
        if two in people[:most]
    }
    figure = figures.draw_histograms({"All chains": tmrcas.reshape(-1, len(pairs))}, titles)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(folder / "min_tmrca.png")
    return [f"min_tmrca.png shows the first {most} individuals."] * (len(people) > most)


def write_outputs(posterior: Posterior, folder: Path) -> list[str]:
    """Returns what a reader of the files should know."""
    haplotypes, draws = posterior[0].num_samples, posterior.num_chains * posterior.num_draws
    if (rows := draws * haplotypes * (haplotypes - 1) // 2) > _MOST_ROWS:
        raise InputError(
            f"all pairs of {haplotypes:,} haplotypes in {draws:,} draws make {rows:,} rows, and "
            f"the most is {_MOST_ROWS:,}: --discard more draws, or use `arbores-ts summarise`"
        )
    traces = {f"Chain {chain.number}": chain.trace for chain in posterior._started if chain.trace}
    if not traces:
        raise InputError(f"the run has no {TRACE}: restore it, or wait until the run writes it")
    figures.draw_traces(traces).savefig(folder / "traces.png")

    structure = most_probable_structure(posterior)
    with open(folder / "structure.trees", "w+b") as stream:
        dump_trees(structure.trees, stream)
    (folder / "structure.svg").write_text(figures.draw_structure(structure.trees), "utf-8")

    trees = len(tree_ends(structure.trees)) - 1
    notes = [
        f"The most probable structure has {trees - 1:,} recombination(s), and is in "
        f"{structure.draws:,} of {draws:,} draws."
    ]
    if structure.draws == 1:
        notes.append("No structure was drawn twice, so this is the draw of highest density.")
    if phase_sampled := posterior._run.record.phase_sampled:
        notes = [_UNLABELLED]
    if trees > figures.MOST_TREES:
        notes.append(f"structure.svg shows the first {figures.MOST_TREES} trees.")
    return notes + (_by_individual if phase_sampled else _by_haplotype)(posterior, folder)
