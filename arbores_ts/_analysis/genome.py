"""One table from the runs of several contigs or regions."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.table import Table, summarise
from arbores_ts._errors import InputError

#: A run, after the name of its folder as the user gave it.
Named = tuple[str, Posterior]


def summarise_each(runs: Sequence[Named], **options: Any) -> Iterator[Table]:
    """The table of each run in turn, so that only one is in memory."""
    if len(runs) == 1:
        yield summarise(runs[0][1], **options)
        return
    _require_disjoint(runs)
    for name, posterior in runs:
        try:
            table = summarise(posterior, **options)
        except InputError as error:
            raise InputError(f"in {name}: {error}") from error
        table["contig"][:] = _contig(name, posterior)
        yield table


def _contig(name: str, posterior: Posterior) -> str:
    """The folder stands in where the input named no contig."""
    return posterior._run.record.contig or name


def _require_disjoint(runs: Sequence[Named]) -> None:
    """The rows of two runs over the same bases could not be told apart."""
    spans = sorted((_contig(name, run), *run._run.record.span, name) for name, run in runs)
    for (contig, _, end, one), (same, start, _, other) in itertools.pairwise(spans):
        if contig == same and start < end:
            raise InputError(
                f"{one} and {other} both cover position {start:,} of {contig}, so their rows "
                "could not be told apart: give each region once, or summarise them separately"
            )
