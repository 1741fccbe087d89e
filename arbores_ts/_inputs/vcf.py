"""VCF and BCF as a source of haplotypes."""

import functools
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from arbores_ts._inputs import likelihoods, phase_sets
from arbores_ts._inputs.calls import ABSENT, CallDecoder, Calls
from arbores_ts._inputs.contigs import contig_key
from arbores_ts._inputs.depth import DepthSurvey
from arbores_ts._inputs.region import Region
from arbores_ts._inputs.sample_fields import SampleFields
from arbores_ts._inputs.samples import Selection
from arbores_ts._inputs.source import Batch, Layout, Reading, Rules, batch_size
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
        self, path: Path, region: Region, selection: Selection, reading: Reading, binary: bool
    ) -> None:
        self.label = str(path)
        self.format = "BCF" if binary else "VCF"
        self._region = region
        self._reading = reading
        self._file = VcfRecords(path, region, binary)
        kept = selection.indexes(self._file.names, self.label)
        self._kept = kept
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
        self._phase_sets = phase_sets.PhaseSets()
        self._ignores_phase_sets = False
        self._depth = DepthSurvey(len(kept))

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
        calls = self._decoder.decode(
            formats, [row[9] for row in rows], lambda i, why: self._file.error(records[i], why)
        )
        beyond = calls.alleles.max(axis=(1, 2)) >= np.array([len(each) for each in alleles])
        if beyond.any():
            message = "a genotype names an allele that REF and ALT do not list; mend the record"
            raise self._file.error(records[beyond.argmax()], message)

        fields = SampleFields(formats, [row[9] for row in rows], self._kept)
        weights = None
        if self._reading.likelihoods and fields.has(*likelihoods.KEYS):
            same = [tuple(map(each.index, each)) for each in alleles]
            weights = likelihoods.Likelihoods(fields, same, calls.ploidy * calls.called)
            calls = weights.call(calls)
        sets = self._read_phase(fields, calls, weights)
        dropped = calls.unphased
        if self._reading.unphased != "missing":
            # Half a call without phase, ./1, cannot be given to either haplotype.
            dropped = dropped & (calls.alleles == MISSING).any(axis=1)
        called = calls.called
        # Dots stand for the whole individual, however many of them are written.
        blank = (dropped | ~called)[:, None, :]
        calls.alleles[blank & (calls.alleles != ABSENT)] = MISSING

        ends = self._ends(positions, rows)

        def check(used: np.ndarray) -> None:
            in_use = calls.called & used[:, None]
            self._check_phase(records, calls, in_use)
            if self._reading.likelihoods:
                self._check_likelihoods(records, calls, weights, used)
            self._check_ploidy(records, calls, called & used[:, None])
            self._depth.add(fields, in_use if weights is None else in_use & ~weights.given)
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
            sets,
            weights.weights if weights and weights.given.any() else None,
        )

    def _read_phase(
        self, fields: SampleFields, calls: Calls, weights: likelihoods.Likelihoods | None
    ) -> np.ndarray | None:
        """`Batch.phase_sets`. None stands for one set that holds every call."""
        sampled = self._reading.unphased == "sample"
        if fields.has("PS", "PSL"):
            self._ignores_phase_sets |= not sampled or bool((calls.ploidy > 2).any())
        if sampled:
            sets = self._phase_sets.read(fields, calls.alleles, calls.unphased)
        else:
            sets = np.zeros(calls.ploidy.shape, np.int32)
        if weights is not None:
            sets[weights.given] = phase_sets.UNPHASED
        return sets if sets.any() else None

    def _ends(self, positions: np.ndarray, rows: list[list[str]]) -> np.ndarray:
        ends = positions + 1
        for i, row in enumerate(rows):
            if "END=" in row[7]:
                ends[i] = max(ends[i], block_end(row))
        self._end = max(self._end, int(ends.max()))
        return ends

    def _refuse(self, records: list[Record], faulty: np.ndarray, fault: str) -> None:
        """`faulty` is records by individuals."""
        if faulty.any():
            row, individual = np.argwhere(faulty)[0]
            raise self._file.error(records[row], f"sample {shown(self._names[individual])} {fault}")

    def _check_phase(self, records: list[Record], calls: Calls, in_use: np.ndarray) -> None:
        remedy = "phase the data, or treat such calls as missing with --unphased missing"
        unphased = calls.unphased & in_use
        if self._reading.unphased == "error":
            self._refuse(records, unphased, f"has an unphased heterozygous call; {remedy}")
        fault = "has an unphased polyploid call, and phase is sampled for diploids only"
        self._refuse(records, unphased & (calls.ploidy > 2), f"{fault}; {remedy}")

    def _check_likelihoods(
        self,
        records: list[Record],
        calls: Calls,
        weights: likelihoods.Likelihoods | None,
        used: np.ndarray,
    ) -> None:
        fault = "is polyploid, and --likelihoods is for haploids and diploids; leave either out"
        self._refuse(records, (calls.ploidy > 2) & used[:, None], fault)
        if weights is not None:
            fault = "has a PL or GL that is not one number for each genotype; mend the record"
            self._refuse(records, weights.malformed & used[:, None], fault)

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
        if not self._reading.likelihoods:
            warnings += self._depth.warnings(self.label, self._names)
        if self._ignores_phase_sets:
            warnings.append(
                f"{self.label} has phase sets (PS or PSL), but phase is taken to hold across the "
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
