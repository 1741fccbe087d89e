"""The public entry point. It imports little, as the command reads its defaults from here."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from arbores_ts._settings import Settings

if TYPE_CHECKING:
    import msprime
    import tskit

    from arbores_ts._analysis.posterior import Posterior

File = str | os.PathLike[str]


def sample(
    data: File | tskit.TreeSequence,
    *,
    mutation_rate: float | File | msprime.RateMap,
    recombination_rate: float | File | msprime.RateMap,
    population_size: Any = None,
    ploidy: int = 2,
    model: str = "smc-prime",
    mutation_model: str = "finite-sites",
    ancestral: File = "auto",
    ancestral_error: float = 0.0,
    region: str | None = None,
    samples: str | Sequence[str] | None = None,
    samples_file: File | None = None,
    mask: File | None = None,
    accessible: File | None = None,
    populations: File | Mapping[str, str] | None = None,
    unphased: str = "error",
    num_samples: int = 100,
    burn_in: int | None = None,
    thin: int | None = None,
    chains: int = 1,
    seed: int | None = None,
    init: File | tskit.TreeSequence | None = None,
    moves: str = "auto",
    block_size: int | None = None,
    bridge_length: int = 5,
    scan_limit: int | None = None,
    threads: int | None = None,
    out: File | None = None,
    resume: bool = False,
    overwrite: bool = False,
    checkpoint_interval: float = 300.0,
    compress: bool = False,
    save_recombinations: bool = False,
    progress: bool = False,
) -> Posterior:
    """Draw ancestral recombination graphs from their posterior, given phased haplotypes.

    The keywords are the options of `arbores-ts sample`, with underscores. Under mpirun every rank
    must make the same call; the ranks share the work, and each gets the whole result.

    Args:
        data: A file of haplotypes, or a tree sequence whose genotypes (never its trees) are used.
        mutation_rate, recombination_rate: Per base pair per generation: a number, a map file or
            an `msprime.RateMap`.
        population_size: Two lineages coalesce at rate 1 / (`ploidy` * size). By default it is
            estimated from the diversity.
        model: The prior, "smc-prime" or "smc".
        mutation_model: "finite-sites", or "infinite-sites" for one mutation a site.
        ancestral: "auto", "ref", "unknown" or a FASTA file.
        ancestral_error: The probability that a stated ancestral allele is wrong.
        region, samples, samples_file: What to analyse, as in bcftools.
        mask, accessible: BED files of the regions without data, or of those with data.
        populations: The population of each individual, as a label for the output.
        unphased: "error", or "missing" to treat unphased heterozygotes as missing.
        num_samples: Draws per chain. Draw i is the state after `burn_in + i * thin` sweeps.
        burn_in, thin: In sweeps. The defaults depend on the data.
        chains: Independent chains, each from its own starting state.
        seed: Fixes the draws, whatever the ranks and threads. By default random, and recorded.
        init: A tree sequence to start from.
        moves: "auto", or "scan" for the paper's algorithm alone.
        block_size: Base pairs in a unit of parallel work.
        bridge_length, scan_limit: The length of a scan bridge, and the bound on its search.
        threads: Per process. By default the cores it may use, or 1 under mpirun.
        out: The run folder. Without one, the draws are kept in memory.
        resume: Continue or extend the run in `out`, or start one if there is none.
        overwrite: Delete the run in `out`, and start again.
        checkpoint_interval: Seconds between checkpoints.
        compress: Write tszip files.
        save_recombinations: Put each recombination in the draw's top-level metadata.
        progress: Write the command's log to standard error.

    Raises:
        InputError: An option or an input is wrong. Nothing was sampled.
        ArboresError: A file could not be written.
        KeyboardInterrupt: A run with `out` got SIGINT, SIGTERM or SIGUSR1, and can be resumed.
    """
    options = dict(locals())
    del options["progress"]
    from arbores_ts._job.run import run

    return run(Settings(**options), progress)
