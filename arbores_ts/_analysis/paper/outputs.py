"""The files that `arbores-ts paper` writes."""

from pathlib import Path

import numpy as np

from arbores_ts._analysis.paper import figures
from arbores_ts._analysis.paper.summaries import minimum_tmrca, most_probable_structure, tree_ends
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.tsv import write_tsv
from arbores_ts._errors import InputError
from arbores_ts._run.names import TRACE

#: min_tmrca.tsv would pass half a gigabyte.
_MOST_ROWS = 20_000_000


def _tmrca_table(
    posterior: Posterior, tmrcas: np.ndarray, haplotypes: int
) -> dict[str, np.ndarray]:
    chains, (first, second) = posterior._started, np.triu_indices(haplotypes, 1)
    samples = [[draw.number for draw in chain.draws[: posterior.num_draws]] for chain in chains]
    columns = {
        "chain": np.array([chain.number for chain in chains])[:, None, None],
        "sample": np.array(samples)[:, :, None],
        "haplotype_1": first,
        "haplotype_2": second,
        "min_tmrca": tmrcas,
    }
    return {name: np.broadcast_to(values, tmrcas.shape).ravel() for name, values in columns.items()}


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
    structure.trees.dump(folder / "structure.trees")
    (folder / "structure.svg").write_text(figures.draw_structure(structure.trees), "utf-8")

    tmrcas = posterior.map(minimum_tmrca)
    with open(folder / "min_tmrca.tsv", "w", encoding="utf-8", newline="") as stream:
        write_tsv(_tmrca_table(posterior, tmrcas, haplotypes), stream)
    pooled = {"All chains": tmrcas.reshape(draws, -1)}
    figures.draw_tmrcas(pooled, haplotypes).savefig(folder / "min_tmrca.png")

    trees = len(tree_ends(structure.trees)) - 1
    notes = [
        f"The most probable structure has {trees - 1:,} recombination(s), and is in "
        f"{structure.draws:,} of {draws:,} draws."
    ]
    if structure.draws == 1:
        notes.append("No structure was drawn twice, so this is the draw of highest density.")
    if trees > figures.MOST_TREES:
        notes.append(f"structure.svg shows the first {figures.MOST_TREES} trees.")
    if haplotypes > figures.MOST_HAPLOTYPES:
        notes.append(f"min_tmrca.png shows the first {figures.MOST_HAPLOTYPES} haplotypes.")
    return notes
