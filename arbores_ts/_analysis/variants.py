"""What the input called each site: its ID, and its REF and ALT alleles."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from arbores_ts._analysis.samples import individuals
from arbores_ts._errors import InputError, InputWarning

if TYPE_CHECKING:
    from arbores_ts._analysis.posterior import Posterior

#: The input's alleles at each position, with the reference allele first.
Records = Mapping[int, tuple[str, ...]]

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


def find(known: Variants, wanted: Any, contig: str | None) -> dict[Any, list[int]]:
    """The rows of each item: a position, or a text with an ID, a position or `contig:position`."""
    by_position = {x: [row] for row, x in enumerate(known.position.tolist())}
    by_id: dict[str, list[int]] = {}
    for row in np.flatnonzero(known.id != "").tolist():
        for name in {known.id[row], *known.id[row].split(";")}:
            by_id.setdefault(name, []).append(row)
    found = {}
    for item in (
        wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    ):
        if not isinstance(item, str):
            found[item] = by_position.get(item, [])
            continue
        place, _, digits = item.strip().rpartition(":")
        here = not place or contig is None or same_contig(place, contig)
        placed = by_position.get(int(digits), []) if here and digits.isdecimal() else []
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
    return posterior._run.record.input.get("format") in _WITH_REFERENCE


def find_input(posterior: Posterior) -> str | None:
    """A relative path is also tried from where the run was started, as its --out shows that."""
    settings, folder = posterior.settings, posterior._run.directory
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
    wanted = set(first.sites_position.astype(int).tolist())
    try:
        return read_alleles(data, record.contig, record.span, individuals(first)[0].name, wanted)
    except InputError as error:
        raise InputError(f"give the input of this run with --input, as {error}") from error
