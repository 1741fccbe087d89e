"""Signs that a base without a record, or a call that is missing, was not what it is taken for."""

import re
from collections import defaultdict

import numpy as np

from arbores_ts._inputs.checks.diversity import Variation
from arbores_ts._inputs.genome.rates import bases_before
from arbores_ts._inputs.text import some
from arbores_ts._problem import MISSING, Problem

#: The lengths that are tried for a short locus, in bases.
_LOCUS_LENGTHS = (50, 100, 150, 300, 600, 1200)
#: The names that Affymetrix and Illumina give to the probes of human, livestock and crop arrays.
_PROBE = re.compile(
    r"(AX|Affx|AFFX|SNP_A|GSA|exm|seq|ARS-BFGL-[A-Z]+|ARS-USMARC|BT[AB]|UA-IFASA|BIEC2|PZE)[-_].+"
    r"|(exm|kgp|BovineHD|ALGA|ASGA|H3GA|DRGA|MARC|GGaluGA|JAX|UNC|SYN)\d+"
    r"|(JHU_|Hapmap\d+-|BICF2|TIGRP2|OAR\w+_|oar3_|Gga_rs|WU_10|snp\d+-scaffold|1kg_|imm_).+"
)
#: Imputed data, which keep some probes' names, have more records than one in this many bases.
_SPARSE = 1000
#: No population has more diversity than this for each base.
_MOST_DIVERSITY = 0.2
#: Missing calls are compared at about this many sites.
_SITES = 4000


def short_loci_warnings(problem: Problem, variation: Variation) -> list[str]:
    """Within loci of some length, variants lie closer than that, and between them far apart, with
    few distances in between. Young trees leave gaps in full sequence too, but the stretches between
    those are of any length."""
    places = bases_before(problem.mutation, variation.positions)
    distances = np.diff(places)
    for length in _LOCUS_LENGTHS:
        apart = distances > 3 * length
        near, far = int(((distances > 3) & (distances <= length)).sum()), int(apart.sum())
        between = int(((distances > length) & ~apart).sum())
        if near < 8 or far < 12 or min(near, far) < 2 * between + 3 * np.sqrt(between):
            continue
        extents = places[np.append(apart, True)] - places[np.append(True, apart)]
        counts = np.diff(np.flatnonzero(np.concatenate([[True], apart, [True]])))
        empty = distances[apart].sum() / distances.sum()
        if empty > 0.75 and np.average(extents <= length, weights=counts) > 0.8:
            return [
                f"the variants lie in {len(extents):,} clusters, most of them under {length:,} "
                f"bases long, with none in {empty:.0%} of the region, so these look like short "
                "loci, as from RAD-seq or capture; the bases between count as invariant, which "
                "makes ages far too young, so give all the sequenced loci, with or without "
                "variants, in --regions-file, or in --accessible to keep them linked"
            ]
    return []


def array_evidence(problem: Problem, observed: int) -> str | None:
    """What the IDs show, which needs no more than one individual. Many arrays name most of their
    sites by rs numbers, which show nothing, and only the rest by their probes."""
    if problem.ids is None or problem.references is None:
        return None
    ids = problem.ids[problem.references != ""]
    chosen = ids[:: 1 + len(ids) // _SITES].tolist()
    probes = [name for name in chosen if _PROBE.fullmatch(name)]
    share = 0.01 if observed > _SPARSE * len(ids) else 0.5
    if len(probes) >= max(3, share * len(chosen)):
        return f"the IDs are those of a genotyping array's probes ({some(probes, 2)})"
    return None


def variants_only_warnings(diversity: float, observed: int) -> list[str]:
    if diversity <= _MOST_DIVERSITY:
        return []
    return [
        f"diversity is {diversity:.2g} per base over the {observed:,} observed, so the invariant "
        "bases seem to be left out, which makes the population size and ages far too large; give "
        "the variants at their true positions, and all that was sequenced in --region and "
        "--accessible"
    ]


def merged_warnings(problem: Problem) -> list[str]:
    """Files that were called apart have no record where all their individuals have REF. So after
    merging, those of one file are missing together, and never all have REF."""
    if problem.references is None:
        return []
    rows = np.flatnonzero(problem.references != "")
    rows = rows[:: 1 + len(rows) // _SITES]
    calls = problem.genotypes[rows]
    if not (calls == MISSING).any():
        return []
    alternative = problem.alleles[rows] != problem.references[rows, None]
    carries = np.where(calls == 0, alternative[:, :1], alternative[:, 1:]) & (calls != MISSING)
    variants = carries.any(axis=1)
    firsts = np.flatnonzero(np.diff(problem.haplotype_individual, prepend=-1))
    absent = np.logical_and.reduceat(calls[variants] == MISSING, firsts, axis=1).T
    carrier = np.logical_or.reduceat(carries[variants], firsts, axis=1).T
    files = defaultdict(list)
    for i, pattern in enumerate(absent):
        files[pattern.tobytes()].append(i)
    merged: list[int] = []
    for members in files.values():
        missing, carried = absent[members[0]], carrier[members].any(axis=0)
        scattered = (missing[1:] & ~missing[:-1]).sum() >= max(10, 0.02 * len(missing))
        if scattered and carried.sum() >= 10 and (~missing & ~carried).sum() <= missing.sum() / 100:
            merged += members
    if not merged:
        return []
    names = some([problem.individual_names[i] for i in sorted(merged)])
    alone = all(len(files[absent[i].tobytes()]) == 1 for i in merged)
    evidence = f"no call of {names} is 0/0" if alone else f"{names} are never all 0/0 together"
    return [
        f"{evidence}, and {absent[merged].mean():.0%} of their calls are missing, as after merging "
        "single-sample files or separate call sets; the missing calls are then mostly REF, so "
        "diversity and ages are distorted; call the samples jointly, or merge with bcftools merge "
        "--missing-to-ref and give the sequence that was called in --accessible"
    ]
