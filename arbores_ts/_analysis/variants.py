"""What the input called each site: its ID, and its REF and ALT alleles."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.samples import individuals
from arbores_ts._errors import InputError, InputWarning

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
