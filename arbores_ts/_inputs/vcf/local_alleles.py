"""Fields that are of a sample's own few alleles, and not of all the record's (VCF 4.5, 1.6.2).

LAA lists the local ALT alleles, after an implied REF. Hail and bio2zarr list all of them, in LA.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs.source import ABSENT
from arbores_ts._inputs.text import shown
from arbores_ts._inputs.vcf.calls import CallDecoder, Calls
from arbores_ts._inputs.vcf.sample_fields import SampleFields, format_keys
from arbores_ts._problem import MISSING

LISTS, LIKELIHOODS, CALLS = ("LAA", "LA"), ("LPL", "LGL"), ("LGT", "LPGT")
#: The usual cause of local fields that do not fit their record.
REMEDY = "use the file as the caller wrote it, before any alleles were split or trimmed"


def unpadded(text: str) -> list[str]:
    """A sample's list may be filled up with dots, to the length of the longest."""
    parts = text.split(",")
    while parts and parts[-1] in (".", ""):
        parts.pop()
    return parts


def is_from_bcftools(header_line: str) -> bool:
    """Whether the line declares LAA in the words of `bcftools merge`."""
    return header_line.startswith("##FORMAT=<ID=LAA,") and "subset of alternate" in header_line


def without_leftovers(laa: str, values: str) -> str:
    """`bcftools merge` fills up a short LAA with whatever was in its memory. The number of a
    diploid's `values` shows where the list ends."""
    alternatives = (math.isqrt(8 * len(unpadded(values)) + 1) - 3) // 2
    return ",".join(laa.split(",")[:alternatives])


@functools.lru_cache(maxsize=4096)
def listed(laa: str, la: str, count: int) -> tuple[int, ...]:
    """The local alleles, as indexes into the record's `count`. ValueError says what is wrong."""
    key, text = ("LA", la) if unpadded(la) and not unpadded(laa) else ("LAA", laa)
    alleles = [int(p) if p.isdecimal() and len(p) < 6 else count for p in unpadded(text)]
    if key == "LAA" and alleles[:1] != [0]:  # Drafts of the specification listed REF too.
        alleles.insert(0, 0)
    if max(alleles) >= count or len(set(alleles)) < len(alleles):
        raise ValueError(f"has an {key} of {shown(text)}, which is no list of the record's alleles")
    return tuple(alleles)


@functools.lru_cache(maxsize=256)
def _renamed(keys: str, local: tuple[str, ...], replacing: bool) -> str:
    """A FORMAT in which these keys have lost their L: always, or unless that name is taken."""
    names = format_keys(keys)
    for key in local:
        if key in names and (replacing or key[1:] not in names):
            names = [{key: key[1:], key[1:]: ""}.get(name, name) for name in names]
    return ":".join(names)


def under_usual_names(fields: SampleFields) -> SampleFields:
    """For readers to whom it does not matter which alleles a field is of."""
    if not fields.has(*LIKELIHOODS, *CALLS):
        return fields
    return fields.named([_renamed(keys, LIKELIHOODS + CALLS, False) for keys in fields.formats])


def with_local_calls(
    calls: Calls,
    fields: SampleFields,
    counts: list[int],
    decoder: CallDecoder,
    names: list[str],
    error: Callable[[int, str], InputError],
) -> Calls:
    """These calls, with LGT where GT has none. `counts` has each record's number of alleles."""
    rows = fields.rows_with("LGT")
    formats = [_renamed(fields.formats[row], ("LGT",), True) for row in rows]
    columns = [str(fields.columns[row]) for row in rows]
    local = decoder.decode(formats, columns, lambda k, why: error(rows[k], why))
    slots = max(calls.alleles.shape[1], local.alleles.shape[1])
    calls, local = calls.widened(slots), local.widened(slots)
    for k, row in enumerate(rows):
        cells = zip(*fields.values(row, *LISTS), local.alleles[k].T.tolist(), strict=True)
        for i, (laa, la, call) in enumerate(cells):
            try:
                if max(call) >= 0:
                    local.alleles[k, :, i] = _in_record(laa, la, counts[row], tuple(call))
            except ValueError as fault:
                raise error(row, f"sample {shown(names[i])} {fault}; {REMEDY}") from None
    stated = calls.called[rows]
    differ = (np.sort(calls.alleles[rows], axis=1) != np.sort(local.alleles, axis=1)).any(axis=1)
    for k, i in np.argwhere(stated & local.called & differ)[:1].tolist():
        raise error(rows[k], f"sample {shown(names[i])} has a GT unlike its LGT; {REMEDY}")
    taken = ~stated & (local.called | (local.ploidy > calls.ploidy[rows]))
    calls.alleles[rows] = np.where(taken[:, None], local.alleles, calls.alleles[rows])
    calls.ploidy[rows] = np.where(taken, local.ploidy, calls.ploidy[rows])
    calls.unphased[rows] = np.where(taken, local.unphased, calls.unphased[rows])
    return calls


@functools.lru_cache(maxsize=4096)
def _in_record(laa: str, la: str, count: int, call: tuple[int, ...]) -> tuple[int, ...]:
    alleles = listed(laa, la, count)
    if max(call) >= len(alleles):
        raise ValueError("has an LGT that names more alleles than its LAA or LA lists")
    return tuple(slot if slot in (MISSING, ABSENT) else alleles[slot] for slot in call)
