"""What the input called each site: its ID, and its REF and ALT alleles."""

from __future__ import annotations

import itertools
import os
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from arbores_ts._analysis.contigs import left_out
from arbores_ts._analysis.layout import contig_of
from arbores_ts._analysis.samples import individuals
from arbores_ts._errors import InputError, InputWarning

if TYPE_CHECKING:
    from arbores_ts._analysis.posterior import Posterior

#: The input's alleles at each position, with the reference allele first.
Records = Mapping[int, tuple[str, ...]]
#: The items that a part has, each with the positions of its sites there.
Found = dict[Any, list[int]]

#: The formats of input whose records have a reference allele that need not be the ancestral one.
_WITH_REFERENCE = ("VCF", "BCF", "VCF Zarr", "haps")


class Variants(NamedTuple):
    """A row for each site. A text is empty where the draws do not hold it."""

    position: np.ndarray
    id: np.ndarray
    ref: np.ndarray
    alt: np.ndarray


def variants(posterior: Posterior) -> Variants:
    """From the last draw, as the first ones of a resumed run may be of an earlier format."""
    ts = posterior[-1]
    texts = np.full((3, ts.num_sites), "", object)
    if ts.table_metadata_schemas.site.schema is not None:
        for site in ts.sites():
            texts[:, site.id] = [(site.metadata or {}).get(key, "") for key in ("ID", "REF", "ALT")]
    return Variants(ts.sites_position.astype(np.int64), *texts)


def choose(known: Variants, wanted: Any, contig: str | None) -> np.ndarray:
    """The rows that IDs and positions name, in order along the genome."""
    found = find(known, wanted, contig)
    require_found([item for item, rows in found.items() if not rows], bool(known.id.any()))
    return np.unique([row for rows in found.values() for row in rows])


def find(known: Variants, wanted: Any, contig: str | np.ndarray | None) -> dict[Any, list[int]]:
    """The rows of each item: a position, or a text with an ID, a position or `contig:position`.

    In a genome, `contig` has that of each row, and a position by itself names none.
    """
    needs_contig = isinstance(contig, np.ndarray)
    contigs = np.broadcast_to(np.asarray(contig, object), len(known.position))
    by_position: dict[int, list[int]] = {}
    for row, x in enumerate(known.position.tolist()):
        by_position.setdefault(x, []).append(row)
    by_id: dict[str, list[int]] = {}
    for row in np.flatnonzero(known.id != "").tolist():
        for name in {known.id[row], *known.id[row].split(";")}:
            by_id.setdefault(name, []).append(row)
    found = {}
    for item in _items(wanted):
        if not isinstance(item, str):
            found[item] = [] if needs_contig else by_position.get(item, [])
            continue
        place, _, digits = item.strip().rpartition(":")
        placed = by_position.get(int(digits), []) if digits.isdecimal() else []
        if needs_contig or (place and contig is not None):
            placed = [row for row in placed if place and same_contig(place, contigs[row])]
        named = by_id.get(item.strip(), [])
        if placed and named and placed != named and not place:
            raise InputError(
                f"{item} is both a position, and the ID of the variant at "
                f"{known.position[named[0]]}: write the position as {contig or 1}:POSITION"
            )
        found[item] = named or placed
    if not found:
        raise InputError("the list of variants is empty: give IDs or positions")
    return found


def _items(wanted: Any) -> list[Any]:
    return (
        list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    )


def search(runs: Sequence[tuple[Posterior, str | None]], wanted: Any) -> list[list[Found]]:
    """By run and part. Each run comes with its contig, and every item must be in one of them."""
    items, has_ids = _items(wanted), False
    shares: list[list[Found]] = []
    for posterior, name in runs:
        shares.append([])
        for part in posterior._parts():
            known, layout = variants(part), part._run.layout
            known = Variants(*(column[layout.holds(known.position)] for column in known))
            contigs, own = layout.own(known.position)
            rows = find(
                known._replace(position=own), items, contigs if posterior._is_genome else name
            )
            shares[-1].append({k: known.position[v].tolist() for k, v in rows.items() if v})
            has_ids |= bool(known.id.any())
    seen = {item for run in shares for found in run for item in found}
    missing = [item for item in items if item not in seen]
    genomes = [posterior for posterior, _ in runs if posterior._is_genome]
    if genomes and missing and re.fullmatch(r"[\d,. ]+", str(missing[0])):
        raise InputError(
            f"the run has several contigs, and {missing[0]} names none: write it as "
            f"contig:position, such as {contig_of(genomes[0]._run.table[0])}:{missing[0]}"
        )
    for posterior, _ in runs if missing else ():
        if cause := left_out(posterior._run.record, str(missing[0]).rpartition(":")[0]):
            raise InputError(f"the run has no site for {missing[0]}, as {cause}")
    require_found(missing, has_ids)
    return shares


def by_part(posterior: Posterior, wanted: Any) -> list[list[int]]:
    """The sites that are named in each part of a genome, by their positions in its files."""
    (shares,) = search([(posterior, None)], wanted)
    return [[x for positions in found.values() for x in positions] for found in shares]


def position_of(posterior: Posterior, text: str) -> int:
    """That of a variant's ID, or of `contig:position`, which need not be a site."""
    known, contig = variants(posterior), posterior._run.record.contig
    positions = known.position[find(known, text, contig)[text]].tolist()
    if len(positions) > 1:
        raise InputError(
            f"{text} is the ID of {len(positions):,} sites: give a position, such as {positions[0]}"
        )
    if positions:
        return int(positions[0])
    place, _, digits = text.strip().replace(",", "").rpartition(":")
    require_found([] if digits.isdecimal() else [text], bool(known.id.any()))
    if place and contig and not same_contig(place, contig):
        raise InputError(f"{text} is not on the run's contig, {contig}: choose a position there")
    return int(digits)


def require_found(missing: Sequence[Any], has_ids: bool) -> None:
    if missing:
        more = f" and {len(missing) - 5:,} more" if len(missing) > 5 else ""
        remedy = "check them against the input" if has_ids else "give positions, as it holds no IDs"
        raise InputError(
            f"the run has no site for {', '.join(map(str, missing[:5]))}{more}: {remedy}. A record "
            "that was masked, left out or outside the region is no site"
        )


def same_contig(one: str, other: str) -> bool:
    return one.removeprefix("chr") == other.removeprefix("chr")


def has_reference(posterior: Posterior) -> bool:
    formats = str(posterior._run.record.input.get("format")).split(", ")
    return any(name in _WITH_REFERENCE for name in formats)


def are_complete(posterior: Posterior, known: Variants) -> bool:
    """Whether the draws hold every REF that the input has. No genome is of an earlier format."""
    return bool(known.ref.any()) or "contigs" in posterior._run.record.input


def find_input(posterior: Posterior) -> str | None:
    """A relative path is also tried from where the run was started, as its --out shows that."""
    settings, folder = posterior.settings, posterior._run.directory
    if not isinstance(settings.get("data") or "-", str):  # several files
        return None
    data, out = os.path.expanduser(settings.get("data") or "-"), Path(settings.get("out") or "")
    places = [Path()]
    if folder and out.parts and not out.is_absolute():
        parts = folder.resolve().parts
        if parts[-len(out.parts) :] == out.parts:
            places.insert(0, Path(*parts[: -len(out.parts)]))
    # What was a pipe then is another's pipe or terminal now.
    if data == "-" or data.startswith(("/dev/stdin", "/dev/fd/", "/proc/")):
        return None
    found = (place / data for place in places)
    return next((str(path) for path in found if os.path.isfile(path) or os.path.isdir(path)), None)


def read_records(posterior: Posterior, data: str | None) -> Records | None:
    from arbores_ts._inputs.reference_alleles import read_alleles

    record, first = posterior._run.record, posterior[0]
    if not has_reference(posterior):
        return None
    if data is None:
        warnings.warn(
            f"the run's input, {record.settings['data']}, is not to be found, so REF is the "
            "ancestral allele, and need not be the reference genome's; give the input with --input",
            InputWarning,
            stacklevel=1,
        )
        return None
    positions, name = first.sites_position.astype(int), individuals(first)[0].name
    found: dict[int, tuple[str, ...]] = {}
    try:
        for contig, group in itertools.groupby(
            posterior._run.layout.table, lambda x: x.locus.contig
        ):
            loci = list(group)
            offsets = {
                x - place.offset: place.offset
                for place in loci
                for x in positions[slice(*positions.searchsorted(place.span))].tolist()
            }
            if offsets or not posterior._run.table:
                span = loci[0].locus.left, loci[-1].locus.right
                own = read_alleles(data, contig, span, name, offsets)
                found |= {x + offsets[x]: alleles for x, alleles in own.items()}
        return found
    except InputError as error:
        raise InputError(f"give the input of this run with --input, as {error}") from error
