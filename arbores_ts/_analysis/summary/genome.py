"""One table from the runs of several contigs or regions."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from arbores_ts._analysis.layout import contig_of
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.summary import parts
from arbores_ts._analysis.summary.table import Table, summarise
from arbores_ts._analysis.variants import search
from arbores_ts._errors import InputError

#: A run, after the name of its folder as the user gave it; and its part to summarise, if not all.
Named = tuple[str, Posterior, tuple[int, int] | None]


def summarise_each(
    runs: Sequence[Named], variants: Sequence[str] | None = None, **options: Any
) -> Iterator[Table]:
    """The table of each run, or of each of its parts, in turn, so that only one is in memory."""
    if len(runs) == 1:
        yield from _tables(*runs[0][1:], variants=variants, **options)
        return
    _require_disjoint(runs)
    shares = [None] * len(runs) if variants is None else _share_out(variants, runs)
    for (name, posterior, region), own in zip(runs, shares, strict=True):
        if own == []:
            continue
        try:
            for table in _tables(posterior, region, variants=own, **options):
                table["contig"][table["contig"] == ""] = name
                yield table
        except InputError as error:
            raise InputError(f"in {name}: {error}") from error


def _tables(
    posterior: Posterior, region: tuple[int, int] | None, **options: Any
) -> Iterator[Table]:
    if posterior._is_genome:
        yield from parts.tables(posterior, **options)
    else:
        yield summarise(posterior, region=region, **options)


def _share_out(wanted: Sequence[str], runs: Sequence[Named]) -> list[list[str]]:
    """The variants that each run has. Every one must be in some run."""
    shares = search([(posterior, _contig(name, posterior)) for name, posterior, _ in runs], wanted)
    return [list({item: None for found in share for item in found}) for share in shares]


def _contig(name: str, posterior: Posterior) -> str:
    """The folder stands in where the input named no contig."""
    return posterior._run.record.contig or name


def _require_disjoint(runs: Sequence[Named]) -> None:
    """The rows of two runs over the same bases could not be told apart."""
    spans = sorted(
        (contig_of(place) or name, place.locus.left, place.locus.right, name)
        for name, run, _ in runs
        for place in run._run.layout.table
    )
    for (contig, _, end, one), (same, start, _, other) in itertools.pairwise(spans):
        if contig == same and start < end:
            raise InputError(
                f"{one} and {other} both cover position {start:,} of {contig}, so their rows "
                "could not be told apart: give each region once, or summarise them separately"
            )
