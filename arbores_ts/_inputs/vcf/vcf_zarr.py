"""The records of a VCF Zarr store. Only the chunks that are asked for are read."""

import contextlib
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs.genome.contigs import contig_key
from arbores_ts._inputs.limits import MAX_POSITION
from arbores_ts._inputs.region import Region
from arbores_ts._inputs.source import Reading
from arbores_ts._inputs.text import some
from arbores_ts._inputs.vcf import (
    annotations,
    likelihoods,
    local_alleles,
    phase_sets,
    reference_blocks,
)
from arbores_ts._inputs.vcf.padding import Record
from arbores_ts._inputs.vcf.records import VcfInput, header_line, nothing_in_region
from arbores_ts._inputs.vcf.stored_calls import FILL, NO_VALUE, StoredCalls, spelt
from arbores_ts._inputs.vcf.surveys import depth


def is_zarr(path: Path) -> bool:
    """A folder, or a zip archive of one, that holds the positions of variants."""
    if path.is_dir():
        return (path / "variant_position").is_dir()
    with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return any(name.startswith("variant_position/") for name in archive.namelist())
    return False


def _floats_as_text(values: np.ndarray) -> np.ndarray:
    """Floats as text, since only the bits of a NaN say whether it is missing or padding."""
    if values.dtype.kind != "f":
        return values
    bits = values.view(f"u{values.itemsize}")
    texts = values.astype(str).astype(object)
    texts[np.isnan(values)] = "."
    texts[np.isnan(values) & (bits & 3 == 2)] = ""
    return texts


def _has_value(values: np.ndarray) -> np.ndarray:
    """For each record."""
    given = values >= 0 if values.dtype.kind == "i" else (values != ".") & (values != "")
    return given.reshape(len(values), -1).max(axis=1)


class Store:
    def __init__(self, path: Path, reading: Reading) -> None:
        import zarr

        self._path, self._reading = path, reading
        stores = zarr.storage
        kind = stores.LocalStore if path.is_dir() else stores.ZipStore
        self._store = kind(path.absolute(), read_only=True)
        self._group = zarr.open_group(self._store, mode="r")
        self._arrays: dict[str, Any] = {}
        if self._array("call_genotype") is None and self._array("call_LGT") is None:
            raise InputError(f"{path} has no call_genotype; give a VCF Zarr store with genotypes")
        self.all_names = self._labels("sample_id", "samples")
        self._kept = np.array(reading.selection.indexes(self.all_names, str(path)))
        self.contigs = self._labels("contig_id", "contigs")
        self._filters = np.array(self._labels("filter_id", "filters"), object)
        self._index = self._read_index()
        self._last: tuple[int, Any, list[Record]] = -1, (), []

    def _array(self, name: str) -> Any:
        if name not in self._arrays:
            self._arrays[name] = self._group.get(name)
        return self._arrays[name]

    def _labels(self, name: str, attribute: str) -> list[str]:
        """Early versions of the format keep some of them in an attribute."""
        array = self._array(name)
        labels: Any = self._group.attrs.get(attribute, []) if array is None else array[:].tolist()
        return [label.decode() if isinstance(label, bytes) else str(label) for label in labels]

    def _read_index(self) -> np.ndarray:
        """For each contig of each chunk: chunk, contig, first and last position, greatest end."""
        if (stored := self._array("region_index")) is not None:
            return stored[:, :5].astype(np.int64)
        rows = []
        for chunk in range(self._array("variant_position").cdata_shape[0]):
            contigs, positions, ends = self._places(chunk)
            for contig in np.unique(contigs):
                own, reach = positions[contigs == contig], ends[contigs == contig].max()
                rows.append([chunk, contig, own.min(), own.max(), reach])
        return np.array(rows, np.int64).reshape(-1, 5)

    def _rows(self, chunk: int) -> slice:
        size = self._array("variant_position").chunks[0]
        return slice(chunk * size, (chunk + 1) * size)

    def _places(self, chunk: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The contig, the position and the last position of each record of a chunk."""
        rows, lengths = self._rows(chunk), self._array("variant_length")
        positions = self._array("variant_position")[rows].astype(np.int64)
        ends = positions if lengths is None else positions + lengths[rows] - 1
        if self._array("call_LEN") is not None:
            blocks = self._array("call_LEN").oindex[rows, self._kept].max(axis=1)
            ends = np.maximum(ends, positions + blocks - 1)
        return self._array("variant_contig")[rows], positions, np.maximum(ends, positions)

    def choose_contig(self) -> int:
        """-1 if the region's contig has no records."""
        present, wanted = np.unique(self._index[:, 1]).tolist(), self._reading.region.contig
        if wanted is not None:
            present = [i for i in present if contig_key(self.contigs[i]) == contig_key(wanted)]
        elif len(present) > 1:
            names = some([self.contigs[i] for i in present])
            raise InputError(f"{self._path} has the contigs {names}; choose one with --region")
        return next(iter(present), -1)

    def header(self, contigs: Iterable[int]) -> Iterator[tuple[int, str]]:
        stored = self._array("contig_length")
        lengths = [0] * len(self.contigs) if stored is None else stored[:].tolist()
        for i in contigs:
            length = f",length={lengths[i]}" * (lengths[i] > 0)
            yield 0, f"##contig=<ID={self.contigs[i]}{length}>"
        if (lists := self._array("call_LAA")) is not None:
            yield 0, f'##FORMAT=<ID=LAA,Description="{lists.attrs.get("description", "")}">'
        yield 0, header_line([self.all_names[i] for i in self._kept])

    def _chunks(self, contig: int, left: int, right: int) -> list[int]:
        index = self._index[self._index[:, 1] == contig]
        # The stored greatest end can overflow the type of the positions, and may ignore LEN.
        unsure = (index[:, 4] < index[:, 3]) | (self._array("call_LEN") is not None)
        reach = np.where(unsure, right, index[:, 4])
        return np.unique(index[(index[:, 2] < right) & (reach >= left), 0]).tolist()

    def _records(self, chunk: int, places: Any, inside: np.ndarray) -> Iterator[Record]:
        rows = self._rows(chunk).start + inside
        contigs, positions = (each[inside].tolist() for each in places[:2])
        parts = contigs, positions, self._fixed(rows), self._calls(rows)
        for contig, position, fixed, calls in zip(*parts, strict=True):
            yield 0, position, [self.contigs[contig], str(position), *fixed, *calls]

    def sizes(self) -> dict[str, int]:
        """The contigs that have records, in order, and the bases that those span."""
        sizes: dict[str, int] = {}
        for _, number, first, last, _ in self._index.tolist():
            sizes[self.contigs[number]] = sizes.get(self.contigs[number], 0) + abs(last - first) + 1
        return sizes

    def near(self, contig: int, region: Region) -> Iterator[Record]:
        """For one of many regions. A chunk is decoded whole, and once for all that it holds."""
        left, right = region.left or 0, region.right or MAX_POSITION + 1
        with _faults_named(self._path):
            for chunk in self._chunks(contig, left, right):
                if self._last[0] != chunk:
                    places = self._places(chunk)
                    everything = np.arange(len(places[0]))
                    self._last = chunk, places, list(self._records(chunk, places, everything))
                _, (contigs, positions, ends), records = self._last
                inside = (contigs == contig) & (positions < right) & (ends >= left)
                yield from (records[i] for i in np.flatnonzero(inside).tolist())

    def records(self, contig: int) -> Iterator[Record]:
        region, index = self._reading.region, self._index
        left, right = region.left or 0, region.right or MAX_POSITION + 1
        found = False
        for chunk in self._chunks(contig, left, right):
            contigs, positions, ends = places = self._places(chunk)
            inside = np.flatnonzero((contigs == contig) & (positions < right) & (ends >= left))
            if len(inside):
                found = True
                yield from self._records(chunk, places, inside)
        if not found:
            extents: dict[str, list[int]] = {}
            for _, number, first, last, _ in index.tolist():
                extents.setdefault(self.contigs[number], [first, last])[1] = last
            raise nothing_in_region(self._path, region, extents)

    def _read(self, name: str, rows: np.ndarray) -> Any:
        """These records of an array, for the kept samples; None if the store lacks it."""
        if (array := self._array(name)) is None:
            return None
        span = slice(int(rows[0]), int(rows[-1]) + 1)
        values = array.oindex[span, self._kept] if name.startswith("call_") else array[span]
        values = values[rows - rows[0]]
        return values.astype(str) if values.dtype.kind == "S" else _floats_as_text(values)

    def _fixed(self, rows: np.ndarray) -> Iterator[tuple[str, ...]]:
        """From ID to INFO."""
        filters = self._read("variant_filter", rows)
        info = {
            key: values.tolist()
            for key in annotations.KEYS
            if (values := self._read(f"variant_{key}", rows)) is not None
        }
        ids = self._read("variant_id", rows)
        for i, alleles in enumerate(self._read("variant_allele", rows).tolist()):
            known = ";".join(
                key if values[i] is True else f"{key}={spelt(values[i])}"
                for key, values in info.items()
            )
            verdict = "." if filters is None else ";".join(self._filters[filters[i]]) or "."
            name = "." if ids is None else spelt(ids[i])
            yield name, str(alleles[0]), spelt(alleles[1:]), ".", verdict, known or "."

    def _calls(self, rows: np.ndarray) -> Iterator[tuple[str, StoredCalls]]:
        """FORMAT and the samples. A field is listed only where it will be looked at."""
        alleles, phased = (self._read(f"call_genotype{end}", rows) for end in ("", "_phased"))
        if alleles is None:
            alleles = np.full((len(rows), len(self._kept), 1), NO_VALUE)
        phased = np.zeros(alleles.shape[:2], bool) if phased is None else phased
        if alleles.ndim != 3 or alleles.dtype.kind not in "iu" or phased.shape != alleles.shape[:2]:
            raise ValueError("call_genotype or its phase has the wrong shape or type")
        phased = phased.astype(bool)
        needed = {"LEN", *phase_sets.KEYS, "PGT", *likelihoods.KEYS * self._reading.likelihoods}
        needed |= {*local_alleles.CALLS, *local_alleles.LIKELIHOODS * self._reading.likelihoods}
        if self._reading.likelihoods or self._array("call_LGT") is not None:
            needed |= {*local_alleles.LISTS}
        surveys = {*depth.KEYS, *local_alleles.LIKELIHOODS}
        surveyed = np.arange(len(rows)) % depth.stride(*phased.shape) == 0
        blocks = np.zeros(len(rows), bool)
        for name in ("variant_END", "call_LEN"):
            if (ends := self._read(name, rows)) is not None:
                blocks |= _has_value(ends)
        fields = {
            key: (values, _has_value(values) & (surveyed | blocks | (key in needed)))
            for key in sorted({*needed, *surveys, *reference_blocks.KEYS * bool(blocks.any())})
            if (values := self._read(f"call_{key}", rows)) is not None
        }
        if "GL" in fields:
            # bio2zarr pads a haploid's floats with missing values, where a diploid's are longer.
            logs, haploid = fields["GL"][0], (alleles[:, :, 1:] == FILL).all(axis=2)
            blank = np.logical_and.accumulate(np.isin(logs, [".", ""])[:, :, ::-1], axis=2)
            logs[blank[:, :, ::-1] & haploid[:, :, None]] = ""
        for i in range(len(rows)):
            own = {key: values[i] for key, (values, wanted) in fields.items() if wanted[i]}
            yield ":".join(["GT", *own]), StoredCalls(alleles[i], phased[i], [*own.values()])


@contextlib.contextmanager
def _faults_named(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except ImportError:
        remedy = "run `pip install 'arbores-ts[zarr]'`"
        raise InputError(f"{path} is a VCF Zarr store; to read it, {remedy}") from None
    except Exception as error:  # zarr, its codecs and its stores each have their own.
        reason = " ".join(str(error).split())[:80]
        message = f"{path} is not a whole VCF Zarr store ({reason}); copy or convert it again"
        raise InputError(message) from error


def whole_store(path: Path, reading: Reading) -> tuple[VcfInput, Store]:
    """The header for all its contigs, and the store that gives their records."""
    with _faults_named(path):
        store = Store(path, reading)
        header = list(store.header(range(len(store.contigs))))
        store.sizes()
    return VcfInput(path, "VCF Zarr", iter(header), all_names=store.all_names), store


def zarr_input(path: Path, reading: Reading) -> VcfInput:
    with _faults_named(path):
        store = Store(path, reading)
        contig = store.choose_contig()
        header = list(store.header([contig] * (contig >= 0)))

    def records() -> Iterator[Record]:
        with _faults_named(path):
            yield from store.records(contig)

    return VcfInput(path, "VCF Zarr", iter(header), all_names=store.all_names, stored=records())
