"""One table from the runs of several contigs or regions."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.summary.table import Table, summarise
from arbores_ts._analysis.variants import find, require_found, variants
from arbores_ts._errors import InputError

#: A run, after the name of its folder as the user gave it; and its part to summarise, if not all.
Named = tuple[str, Posterior, tuple[int, int] | None]


def summarise_each(
    runs: Sequence[Named], variants: Sequence[str] | None = None, **options: Any
) -> Iterator[Table]:
    """The table of each run in turn, so that only one is in memory."""
    if len(runs) == 1:
        yield summarise(runs[0][1], region=runs[0][2], variants=variants, **options)
        return
    _require_disjoint(runs)
    shares = [None] * len(runs) if variants is None else _share_out(variants, runs)
    for (name, posterior, region), own in zip(runs, shares, strict=True):
        if own == []:
            continue
        try:
            table = summarise(posterior, region=region, variants=own, **options)
        except InputError as error:
            raise InputError(f"in {name}: {error}") from error
        table["contig"][:] = _contig(name, posterior)
        yield table


def _share_out(wanted: Sequence[str], runs: Sequence[Named]) -> list[list[str]]:
    """The variants that each run has. Every one must be in some run."""
    shares, has_ids = [], False
    for name, posterior, _ in runs:
        known = variants(posterior)
        found = find(known, wanted, _contig(name, posterior))
        shares.append([item for item, rows in found.items() if rows])
        has_ids |= bool(known.id.any())
    seen = {item for share in shares for item in share}
    require_found([item for item in wanted if item not in seen], has_ids)
    return shares


def _contig(name: str, posterior: Posterior) -> str:
    """The folder stands in where the input named no contig."""
    return posterior._run.record.contig or name


def _require_disjoint(runs: Sequence[Named]) -> None:
    """The rows of two runs over the same bases could not be told apart."""
    spans = sorted((_contig(name, run), *run._run.record.span, name) for name, run, _ in runs)
    for (contig, _, end, one), (same, start, _, other) in itertools.pairwise(spans):
        if contig == same and start < end:
            raise InputError(
                f"{one} and {other} both cover position {start:,} of {contig}, so their rows "
                "could not be told apart: give each region once, or summarise them separately"
            )
