"""Limits on size, checked before the memory is asked for."""

import functools
import os
from pathlib import Path

from arbores_ts._errors import InputError

#: Over a hundred times the longest chromosome known, and exact in tskit's float64.
MAX_POSITION = 10**12

# Bytes. Genotypes are held as they are read, joined, and packed for the sampler.
_PER_GENOTYPE = 3
_PER_LIKELIHOOD = 16
_PER_SITE = 200
# An event of the path, and the node and the edges that it becomes in a tree sequence.
_PER_RECOMBINATION = 400


@functools.cache
def memory() -> int:
    """Bytes of memory on this machine, or in this container if that is less."""
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    try:
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total


def check_size(
    label: str, sites: int, haplotypes: int, recombinations: float = 0, likelihoods: bool = False
) -> None:
    per_site = _PER_SITE + (_PER_GENOTYPE + _PER_LIKELIHOOD * likelihoods) * haplotypes
    needed = sites * per_site + _PER_RECOMBINATION * recombinations
    if needed <= memory():
        return
    cause = f"{sites:,} sites by {haplotypes:,} haplotypes"
    remedy = "choose a shorter --region or fewer --samples"
    if recombinations:
        cause += f", with about {recombinations:,.0f} recombinations,"
        remedy += ", and check --recombination-rate and --population-size"
    raise InputError(
        f"{label}: {cause} need about {needed / 1e9:,.1f} GB of memory, "
        f"and there are {memory() / 1e9:,.1f} GB; {remedy}"
    )
