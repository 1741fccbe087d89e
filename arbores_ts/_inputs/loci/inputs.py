"""The files and tree sequences that were given, and what a first look at each shows."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import tskit

from arbores_ts._errors import InputError
from arbores_ts._inputs.genome.contigs import contig_key
from arbores_ts._inputs.genotypes.formats import LIKE_VCF, as_vcf, open_source, recognise
from arbores_ts._inputs.individuals.samples import Selection
from arbores_ts._inputs.region import Region
from arbores_ts._inputs.source import Reading
from arbores_ts._inputs.text import shown
from arbores_ts._inputs.vcf import htslib
from arbores_ts._inputs.vcf.indexes import read_index
from arbores_ts._inputs.vcf.padding import Record
from arbores_ts._inputs.vcf.records import VcfRecords
from arbores_ts._inputs.vcf.vcf_zarr import whole_store

#: Everyone, and everywhere.
EVERYTHING = Reading(Region(), Selection(), None, "sample", False)
_ENDING = re.compile(r"(?<=.)(\.[^.]+?)?(\.(b?gz|bz2|xz|zst))?$", re.IGNORECASE)


class Input(NamedTuple):
    data: object
    label: str
    #: That of its contig, if its format names none.
    name: str


class Survey(NamedTuple):
    label: str
    #: As from `recognise`.
    kind: str
    names: list[str]
    #: Those that are known to have records, each with its share of the file's bytes.
    contigs: dict[str, float]
    #: It has no other contigs, and any of them can be read without the rest.
    is_complete: bool
    size: int
    #: Its contig is named by the user or by the file's name.
    is_nameless: bool = False

    @property
    def is_like_vcf(self) -> bool:
        return self.kind in LIKE_VCF

    def without_index(self) -> "Survey":
        is_indexed = self.is_complete and self.kind in ("VCF", "BCF")
        return self._replace(is_complete=False) if is_indexed else self


def as_inputs(data: object) -> list[Input]:
    if isinstance(data, dict):
        items: list[tuple[str | None, object]] = [(str(key), each) for key, each in data.items()]
    else:
        items = [(None, each) for each in (data if isinstance(data, list | tuple) else [data])]
    if not items:
        raise InputError("the list of inputs is empty; check the pattern that made it")
    inputs = []
    for i, (name, each) in enumerate(items):
        if isinstance(each, str | os.PathLike):
            path = Path(os.path.expanduser(os.fsdecode(each)))
            inputs.append(Input(each, str(path), name or _ENDING.sub("", path.name, count=1)))
        else:
            label = f"tree sequence {name or i}" if len(items) > 1 else "the tree sequence"
            inputs.append(Input(each, label, name or str(i)))
    return inputs


def contig_of(record: Record) -> str:
    return record[2][0].strip(' "')


def alike(label: str, first: str, second: str) -> str:
    return (
        f"{label} has the contigs {shown(first)} and {shown(second)}, whose names count as one; "
        "rename one of them, or give them one spelling if they are one contig"
    )


def _shares(label: str, counts: Iterable[tuple[str, int]], size: int) -> dict[str, float]:
    present = {name: count for name, count in counts if count}
    keys: dict[str, str] = {}
    for name in present:
        if (twin := keys.setdefault(contig_key(name), name)) != name:
            raise InputError(alike(label, twin, name))
    total = sum(present.values())
    return {name: size * count / total for name, count in present.items()}


def _indexed_contigs(kind: str, path: Path) -> list[tuple[str, int]]:
    index = htslib.trusted_index(path)
    if index is None or (found := read_index(index, path.stat().st_size)) is None:
        return []
    names, counts, _ = found
    names = htslib.Queries(path, index).contigs() if kind == "BCF" else names
    return list(zip(names, counts, strict=True)) if len(names) == len(counts) else []


def _of_vcf(kind: str, path: Path, wants_regions: bool) -> Survey:
    label = str(path)
    if kind == "Zarr":
        store = whole_store(path, EVERYTHING)[1]
        counts = store.sizes()
        size = sum(counts.values()) * len(store.all_names) // 1000
        return Survey(
            label, kind, store.all_names, _shares(label, counts.items(), size), True, size
        )
    file, size = VcfRecords(as_vcf(kind, path, EVERYTHING), EVERYTHING), path.stat().st_size
    first = next(iter(file.everything()), None)
    if first is None:
        return Survey(label, kind, file.names, {}, False, size)
    if kind != "haps" and file.may_use_index:
        shares = _shares(label, _indexed_contigs(kind, path), size)
        if contig_of(first) in shares and (wants_regions or len(shares) > 1):
            return Survey(label, kind, file.names, shares, True, size)
    return Survey(label, kind, file.names, {contig_of(first): size}, False, size)


def survey(given: Input, wants_regions: bool) -> Survey:
    """An index is used where it can save time: for several contigs, or for regions."""
    if isinstance(given.data, tskit.TreeSequence):
        kind, size = "trees", given.data.num_sites * given.data.num_samples
    else:
        kind, path = recognise(given.data)
        if kind in LIKE_VCF:
            return _of_vcf(kind, path, wants_regions)
        size = path.stat().st_size
    source = open_source(given.data, EVERYTHING, label=given.label)
    contigs = {source.contig or given.name: float(size)}
    return Survey(source.label, kind, source.all_names, contigs, True, size, not source.contig)


def all_contigs(given: Input, found: Survey) -> Iterable[str]:
    """Those that have records. Without an index, that takes a pass over the file."""
    if found.is_complete:
        return found.contigs
    file = VcfRecords(as_vcf(*recognise(given.data), EVERYTHING), EVERYTHING)
    return dict.fromkeys(map(contig_of, file.everything()))
