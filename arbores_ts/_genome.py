"""Many unlinked contigs of the same individuals, and how they are laid end to end."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from arbores_ts._problem import (
    CONTINUES,
    NO_LIKELIHOOD,
    STARTS,
    UNLINKED,
    Gaps,
    Problem,
    Steps,
)


class Locus(NamedTuple):
    """A contig, or a region of one, that has a genealogy of its own. In its own coordinates."""

    #: Its key in `Posterior.contigs`: the contig's name, or `chrom:start-end`.
    name: str
    contig: str | None
    left: int
    right: int
    sequence_length: float
    num_sites: int


@dataclasses.dataclass(frozen=True)
class Genome:
    """What the readers hand on if there are several loci. Each rank has its own `problems`."""

    #: All of them, in an order that depends on their names and spans alone.
    loci: tuple[Locus, ...]
    #: By index into `loci`. They have the same haplotypes, labels, ages and epochs, and either all
    #: or none has a guess of what is uncalled.
    problems: dict[int, Problem]
    #: As a Problem's, for the whole.
    summary: dict[str, object]
    warnings: tuple[str, ...] = ()


def joined(problems: Sequence[Problem], offsets: Sequence[int]) -> Problem:
    """As one, with each moved right by its offset. Between two there must be a base or more.

    That sequence is unobserved, and has no recombination. The result has no summary or warnings.
    """
    has_links = any(each.links is not None for each in problems)
    has_likelihoods = any(each.likelihoods is not None for each in problems)
    problems = [with_columns(each, has_links, has_likelihoods) for each in problems]
    first, moved = problems[0], list(zip(problems, offsets, strict=True))

    def along(name: str) -> Any:
        parts = [getattr(each, name) for each in problems]
        return None if parts[0] is None else np.concatenate(parts)

    def placed(name: str) -> np.ndarray:
        return np.concatenate([getattr(each, name) + offset for each, offset in moved])

    def labels(name: str) -> np.ndarray | None:
        parts = [(getattr(each, name), len(each.positions)) for each in problems]
        if all(part is None for part, _ in parts):
            return None
        return np.concatenate([np.full(n, "", object) if x is None else x for x, n in parts])

    def steps(name: str) -> Steps:
        parts = [(getattr(each, name), offset) for each, offset in moved]
        position = np.concatenate([part.position + offset for part, offset in parts])
        return Steps(position, np.concatenate([np.append(x.rate, 0.0) for x, _ in parts])[:-1])

    spans = placed("spans")
    ends = np.sort(np.append(placed("unobserved"), spans.ravel()[1:-1])).astype(np.int64)
    points, counts = np.unique(ends, return_counts=True)
    return dataclasses.replace(
        first,
        left=int(spans[0, 0]),
        right=int(spans[-1, 1]),
        sequence_length=float(problems[-1].sequence_length + offsets[-1]),
        contig=first.contig if len(spans) == 1 else None,
        contigs=None if len(spans) == 1 else spans,
        positions=placed("positions"),
        genotypes=along("genotypes"),
        alleles=along("alleles"),
        ancestral=along("ancestral"),
        links=along("links"),
        likelihoods=along("likelihoods"),
        ids=labels("ids"),
        references=labels("references"),
        recombination=steps("recombination"),
        mutation=steps("mutation"),
        unobserved=points[counts % 2 == 1].reshape(-1, 2),
        uncalled=None if first.uncalled is None else placed("uncalled"),
        gaps=joined_gaps([each.gaps for each in problems], offsets),
        summary={},
        warnings=(),
    )


def with_columns(problem: Problem, links: bool, likelihoods: bool) -> Problem:
    """With the same meaning, but with these of its optional arrays spelt out."""
    shape = len(problem.positions), len(problem.individual_names)
    if likelihoods and problem.likelihoods is None:
        unused = np.full((*shape, 3), NO_LIKELIHOOD, np.float32)
        problem = dataclasses.replace(problem, likelihoods=unused)
    if not links or problem.links is not None:
        return problem
    pairs, stated = problem.pairs, np.full(shape, UNLINKED, np.int8)
    is_mixed = problem.genotypes[:, pairs].sum(axis=2) == 1
    before = np.vstack([np.zeros(len(pairs), np.int64), is_mixed.cumsum(axis=0)])
    firsts = problem.positions.searchsorted(problem.spans[:, 0])[problem.contig_of_sites]
    kinds = np.where(before[:-1] == before[firsts], STARTS, CONTINUES)
    stated[:, problem.haplotype_individual[pairs[:, 0]]] = np.where(is_mixed, kinds, UNLINKED)
    return dataclasses.replace(problem, links=stated)


def joined_gaps(parts: Sequence[Gaps | None], offsets: Sequence[int]) -> Gaps | None:
    """Those of stretches that follow each other."""
    moved = [(part, offset) for part, offset in zip(parts, offsets, strict=True) if part]
    if not moved:
        return None
    ends = [
        np.concatenate([x.ends[x.firsts[i] : x.lasts[i]] + offset for x, offset in moved])
        for i in range(len(moved[0][0].firsts))
    ]
    lasts = np.cumsum([len(each) for each in ends])
    return Gaps(np.concatenate(ends), np.append(0, lasts[:-1]), lasts)
