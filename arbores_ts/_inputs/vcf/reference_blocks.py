"""A gVCF's blocks of reference sequence: by END for a record, or by LEN for each individual."""

import re
from collections import defaultdict

import numpy as np

from arbores_ts._inputs import intervals
from arbores_ts._inputs.genotypes.screen import ANY_OTHER
from arbores_ts._inputs.limits import MAX_POSITION
from arbores_ts._inputs.source import ABSENT
from arbores_ts._inputs.vcf.calls import Calls
from arbores_ts._inputs.vcf.sample_fields import SampleFields
from arbores_ts._problem import MISSING

_NO_ALLELE = (".", *ANY_OTHER)


def _record_end(record: list[str]) -> int:
    """One past the END of a record that has no alternative allele; 0 for other records."""
    match = re.search(r"(?:^|;)END=(\d{1,13})", record[7]) if record[4] in _NO_ALLELE else None
    return min(int(match[1]), MAX_POSITION) + 1 if match else 0


def _own_ends(record: list[str], lengths: list[str]) -> np.ndarray:
    """One past each individual's block; 0 where it has no LEN."""
    counts = np.array([int(text[:13]) if text.isdecimal() else 0 for text in lengths], np.int64)
    return np.minimum(int(record[1]) + counts, MAX_POSITION + 1) * (counts > 0)


def block_end(record: list[str], edition: int) -> int:
    """One past the longest block of a record; 0 if it has none."""
    end = _record_end(record)
    if "LEN" in record[8] and edition > 1:
        fields = SampleFields([record[8]], [record[9]], [*range(record[9].count("\t") + 1)])
        end = max(end, int(_own_ends(record, *fields.values(0, "LEN")).max()))
    return end


class ReferenceBlocks:
    def __init__(self, individuals: int, edition: int) -> None:
        self._exact = edition > 1
        #: One past the last position that any record covers.
        self.end = 0
        #: Of each individual: the end of its last called block by LEN, and its ploidy there.
        self._called_until, self._ploidy = np.zeros((2, individuals), np.int64)
        self._gaps: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self._partial = 0

    def read(
        self,
        positions: np.ndarray,
        records: list[list[str]],
        infos: list[str],
        fields: SampleFields,
        calls: Calls,
        failed: np.ndarray,
    ) -> tuple[Calls, np.ndarray]:
        """The calls, completed from earlier blocks, and `Batch.ends`."""
        ends = positions + 1
        for row in [row for row, info in enumerate(infos) if "END=" in info]:
            ends[row] = max(ends[row], _record_end(records[row]))
        self.end = max(self.end, int(ends.max()))
        lengths = set(fields.rows_with("LEN") if self._exact else ())
        if lengths or self._called_until.max() > positions[0]:
            calls = calls.widened(int(self._ploidy.max()))
            for row, position in enumerate(positions.tolist()):
                own = np.zeros_like(self._called_until)
                if row in lengths:
                    own = _own_ends(records[row], *fields.values(row, "LEN"))
                self._follow(position, own, calls.alleles[row], calls.ploidy[row], failed[row])
                if own.any():
                    ends[row] = position + 1
        for row in np.flatnonzero((ends > positions + 1) & ~failed).tolist():
            uncalled = (calls.alleles[row] == MISSING).any(axis=0)
            if uncalled.any() and calls.alleles[row].max() >= 0:
                self._partial += 1
                self._add_gaps(positions[row], np.where(uncalled, ends[row], 0))
        return calls, ends

    def _follow(
        self, position: int, own: np.ndarray, alleles: np.ndarray, ploidy: np.ndarray, failed: bool
    ) -> None:
        """An individual inside a called block of its own has the reference allele, although the
        records that others begin there leave it blank."""
        inside = (own == 0) & (alleles.max(axis=0) < 0) & (position < self._called_until)
        ploidy[inside] = self._ploidy[inside]
        alleles[:, inside] = np.where(np.arange(len(alleles))[:, None] < ploidy[inside], 0, ABSENT)
        uncalled = (alleles == MISSING).any(axis=0) | failed
        self._add_gaps(position, own * uncalled)
        begun = own > 0
        self._called_until[begun] = (own * ~uncalled)[begun]
        self._ploidy[begun] = ploidy[begun]
        self.end = max(self.end, int(own.max()))

    def _add_gaps(self, position: int, ends: np.ndarray) -> None:
        for individual in np.flatnonzero(ends > position).tolist():
            self._gaps[individual].append((position, ends[individual]))

    def gaps(self) -> dict[int, np.ndarray]:
        """`Layout.gaps`."""
        found = self._gaps.items() if self._exact else ()
        return {i: intervals.union(np.array(rows, np.int64)) for i, rows in found}

    def warnings(self, label: str) -> list[str]:
        if not self._partial:
            return []
        effect = "unobserved in those samples alone" if self._exact else "invariant in all"
        return [
            f"{label} has {self._partial:,} reference blocks in which some samples are not called; "
            f"these count as {effect}"
        ]
