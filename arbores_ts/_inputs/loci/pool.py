"""A bounded sample of the loci, laid end to end for the checks that need many sites."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from arbores_ts._genome import joined
from arbores_ts._inputs import intervals
from arbores_ts._inputs.checks.ascertainment import ascertainment_warnings
from arbores_ts._inputs.checks.diversity import Variation, observed_bases
from arbores_ts._inputs.loci.drafting import Totals
from arbores_ts._inputs.source import Layout
from arbores_ts._problem import Problem, Steps

#: The most loci, sites and calls in the pool, and the sites of a locus that are worth taking.
_LOCI, _SITES, _CALLS, _RUN = 2000, 50_000, 20_000_000, 1000
_BY_SITE = (
    *("positions", "genotypes", "alleles", "ancestral"),
    *("links", "likelihoods", "ids", "references"),
)


class Piece(NamedTuple):
    problem: Problem
    #: As in a Variation.
    variants: np.ndarray


def choose_pool(totals: Sequence[Totals], haplotypes: int) -> tuple[set[str], int]:
    """The names of evenly spread loci, and the most sites that are taken from each."""
    budget = max(_RUN, min(_SITES, _CALLS // haplotypes))
    counts = [each.locus.num_sites for each in totals]
    most = max(counts) if sum(counts) <= budget else max(_RUN, budget // len(totals))
    wanted = sum(min(count, most) for count in counts)
    stride = max(-(-wanted // budget), -(-len(totals) // _LOCI))
    return {each.locus.name for each in totals[::stride]}, most


def _until(steps: Steps, right: int) -> Steps:
    count = steps.position.searchsorted(right)
    return Steps(np.append(steps.position[:count], right), steps.rate[:count])


def head(problem: Problem, variation: Variation, sites: int) -> Piece:
    """The span up to so many sites."""
    problem = dataclasses.replace(problem, gaps=None, uncalled=None)
    if len(problem.positions) <= sites:
        return Piece(problem, variation.positions)
    right = int(problem.positions[sites])
    columns: dict[str, Any] = {name: getattr(problem, name) for name in _BY_SITE}
    problem = dataclasses.replace(
        problem,
        right=right,
        recombination=_until(problem.recombination, right),
        mutation=_until(problem.mutation, right),
        unobserved=intervals.clip(problem.unobserved, problem.left, right),
        **columns | {name: rows[:sites] for name, rows in columns.items() if rows is not None},
    )
    return Piece(problem, variation.positions[variation.positions < right])


def pooled_warnings(
    pieces: Sequence[Piece], summary: dict[str, object], layout: Layout, pseudo: np.ndarray
) -> list[str]:
    """`summary` is the whole genome's."""
    problems = [piece.problem for piece in pieces]
    starts = itertools.accumulate((each.right - each.left + 1 for each in problems), initial=0)
    offsets = [start - each.left for start, each in zip(starts, problems, strict=False)]
    problem = dataclasses.replace(joined(problems, offsets), summary=summary)
    variants = np.concatenate([each.variants + x for each, x in zip(pieces, offsets, strict=True)])
    differences = float(str(summary["diversity"])) * observed_bases(problem)
    return ascertainment_warnings(problem, Variation(variants, differences), layout, pseudo)
