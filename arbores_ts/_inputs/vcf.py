"""VCF and BCF as a source of haplotypes."""

import functools
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from arbores_ts._inputs.calls import ABSENT, CallDecoder, Calls
from arbores_ts._inputs.contigs import contig_key
from arbores_ts._inputs.region import Region
from arbores_ts._inputs.samples import Selection
from arbores_ts._inputs.source import Batch, Layout, Rules, batch_size
from arbores_ts._inputs.text import checked_name, shown, some
from arbores_ts._inputs.vcf_records import Record, VcfRecords, block_end
from arbores_ts._problem import MISSING

_AA = re.compile(r'(?:^|[; "])AA=([^;|" ]*)')
_PASSED = {"PASS", ".", ""}


@functools.lru_cache(maxsize=4096)
def _alleles(reference: str, alternatives: str) -> tuple[str, ...]:
    spelt = [allele.strip(' "').upper() for allele in [reference, *alternatives.split(",")]]
    return tuple(spelt[:1] if spelt[1:] in (["."], [""]) else spelt)


def _stated_ancestor(info: str) -> str | None:
    match = _AA.search(info) if "AA=" in info else None
    # Merging records can list an allele for each of them. They count only if they agree.
    stated = set(match[1].upper().split(",")) if match else set()
    return stated.pop() if len(stated) == 1 else None


class Vcf:
    rules = Rules(keeps_invariant=False, needs_a_site=True)

    def __init__(
        self, path: Path, region: Region, selection: Selection, unphased: str, binary: bool
    ) -> None:
        self.label = str(path)
        self.format = "BCF" if binary else "VCF"
        self._region = region
        self._refuse_unphased = unphased == "error"
        self._file = VcfRecords(path, region, binary)
        kept = selection.indexes(self._file.names, self.label)
        self._names = [self._file.names[i] for i in kept]
        self._decoder = CallDecoder(self._file.names, kept)
        self._records = iter(self._file)
        self._first = next(self._records)
        self.contig: str | None = checked_name(self._first[2][0].strip(' "'), path, self._first[0])
        self._end = 0
        #: Of each individual: 0 until it has a call.
        self._ploidy = np.zeros(len(kept), np.int16)
        self._widest = np.ones(len(kept), np.int16)
        self._unphased_calls = 0
        self._partial_blocks = 0
        self._has_phase_sets = False

    def batches(self) -> Iterator[Batch]:
        size = batch_size(2 * len(self._file.names))
        records: list[Record] = []
        for record in itertools.chain([self._first], self._records):
            if len(records) >= size and record[1] != records[-1][1]:
                yield self._batch(records)
                records = []
            records.append(record)
        yield self._batch(records)

    def _batch(self, records: list[Record]) -> Batch:
        positions = np.array([record[1] for record in records], np.int64)
        rows = [record[2] for record in records]
        formats = [row[8] for row in rows]
        alleles = [_alleles(row[3], row[4]) for row in rows]
        self._has_phase_sets |= any("PS" in keys.split(":") for keys in set(formats))
        calls = self._decoder.decode(
            formats, [row[9] for row in rows], lambda i, why: self._file.error(records[i], why)
        )
        beyond = calls.alleles.max(axis=(1, 2)) >= np.array([len(each) for each in alleles])
        if beyond.any():
            message = "a genotype names an allele that REF and ALT do not list; mend the record"
            raise self._file.error(records[beyond.argmax()], message)

        called = (calls.alleles >= 0).any(axis=1)
        heterozygous = calls.unphased & ~(calls.alleles == MISSING).any(axis=1)
        # Half a call without phase, ./1, cannot be given to either haplotype.
        dropped = calls.unphased & ~heterozygous if self._refuse_unphased else calls.unphased
        # Dots stand for the whole individual, however many of them are written.
        blank = (dropped | ~called)[:, None, :]
        calls.alleles[blank & (calls.alleles != ABSENT)] = MISSING

        ends = self._ends(positions, rows)

        def check(used: np.ndarray) -> None:
            if self._refuse_unphased:
                self._check_phase(records, heterozygous & used[:, None])
            self._check_ploidy(records, calls, called & used[:, None])
            self._unphased_calls += int(dropped[used].sum())
            blocks = calls.alleles[used & (ends > positions + 1)]
            self._partial_blocks += int((blocks == MISSING).any(axis=(1, 2)).sum())

        failed = {text: text.strip(' "').upper() not in _PASSED for text in {r[6] for r in rows}}
        return Batch(
            positions,
            calls.alleles.reshape(len(rows), -1),
            alleles,
            [_stated_ancestor(row[7]) for row in rows],
            ends,
            np.array([failed[row[6]] for row in rows]),
            check,
        )

    def _ends(self, positions: np.ndarray, rows: list[list[str]]) -> np.ndarray:
        ends = positions + 1
        for i, row in enumerate(rows):
            if "END=" in row[7]:
                ends[i] = max(ends[i], block_end(row))
        self._end = max(self._end, int(ends.max()))
        return ends

    def _check_phase(self, records: list[Record], unphased: np.ndarray) -> None:
        if unphased.any():
            row, individual = np.argwhere(unphased)[0]
            raise self._file.error(
                records[row],
                f"sample {shown(self._names[individual])} has an unphased heterozygous call; "
                "phase the data, or treat such calls as missing with --unphased missing",
            )

    def _check_ploidy(self, records: list[Record], calls: Calls, called: np.ndarray) -> None:
        self._widest = np.maximum(self._widest, calls.ploidy.max(axis=0))
        first = calls.ploidy[called.argmax(axis=0), np.arange(len(self._names))]
        self._ploidy = np.where((self._ploidy == 0) & called.any(axis=0), first, self._ploidy)
        changed = called & (calls.ploidy != self._ploidy)
        if changed.any():
            row, individual = np.argwhere(changed)[0]
            raise self._file.error(
                records[row],
                f"the ploidy of sample {shown(self._names[individual])} changes from "
                f"{self._ploidy[individual]} to {calls.ploidy[row, individual]}; choose a --region "
                "in which it is constant, or copy the file again if it was cut short",
            )

    def layout(self) -> Layout:
        warnings = []
        ploidy, uncalled = self._ploidy, self._ploidy == 0
        if uncalled.any():
            usual = np.bincount(ploidy[~uncalled], minlength=1).argmax() or 1
            ploidy = np.where(uncalled, np.where(self._widest > 1, self._widest, usual), ploidy)
            names = some([self._names[i] for i in np.flatnonzero(uncalled)])
            warnings.append(
                f"{self.label} has no calls for {names}, whose ancestry will follow the prior "
                "alone; leave them out with --samples"
            )
        if self._unphased_calls:
            warnings.append(f"{self._unphased_calls:,} calls without phase are treated as missing")
        if self._partial_blocks:
            warnings.append(
                f"{self.label} has {self._partial_blocks:,} reference blocks in which some samples "
                "are not called; these count as invariant in all, so give long ones in --mask"
            )
        if self._has_phase_sets:
            warnings.append(
                f"{self.label} has phase sets (PS), but phase is taken to hold across the whole "
                "region; if the sets are shorter than that, phase the data across them first"
            )
        individual = np.repeat(np.arange(len(ploidy), dtype=np.int32), ploidy)
        slot = np.arange(len(individual)) - (np.cumsum(ploidy) - ploidy)[individual]
        left = self._first[1] if self._region.left is None else self._region.left
        right = self._region.right or self._end
        length = self._file.lengths.get(contig_key(self.contig or ""), right)
        if self._end <= length + 1 < right:
            right = length + 1
            warnings.append(f"--region is cut at {length:,}, where the header ends the contig")
        return Layout(
            left,
            right,
            float(right),
            slot * len(ploidy) + individual,
            [self._names[i] for i in individual],
            tuple(self._names),
            individual,
            warnings=warnings,
        )
