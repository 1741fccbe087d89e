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

NO_ALTERNATIVE = (".", *ANY_OTHER)
#: What shows whether a block was read.
KEYS = ("DP", "MIN_DP", "GQ", "PL", "GL")
#: A block with an unread base is taken for unread if its usual depth is below this.
_READS = 6
_END = re.compile(r";END=(\d{1,13})")


def stated_end(info: str) -> int:
    """One past END; 0 without it."""
    match = _END.search(";" + info)
    return min(int(match[1]), MAX_POSITION) + 1 if match else 0


def record_end(record: list[str]) -> int:
    """One past the END of a record that has no alternative allele; 0 for other records."""
    return stated_end(record[7]) if record[4] in NO_ALTERNATIVE else 0


def _has_zeros(record: list[str]) -> bool:
    """A quick test that spares most blocks from being split into their fields."""
    text = f":{record[9]}:".replace("\t", ":").replace(" ", "").replace('"', "")
    return ":0:" in text or ":0,0," in text or "GL" in record[8]


def _is_unread(depth: str, least: str, quality: str, pl: str, gl: str) -> bool:
    """No reads, or likelihoods that favour no genotype."""
    values = (gl if pl == "." else pl).split(",")
    flat = len(values) > 2 and not "".join(values).strip("-0.") and "." not in values
    shallow = not depth.isdecimal() or int(depth[:9]) < _READS
    return flat or depth == "0" or (least == "0" and (shallow or quality == "0"))


def _own_ends(record: list[str], lengths: list[str]) -> np.ndarray:
    """One past each individual's block; 0 where it has no LEN."""
    counts = np.array([int(text[:13]) if text.isdecimal() else 0 for text in lengths], np.int64)
    return np.minimum(int(record[1]) + counts, MAX_POSITION + 1) * (counts > 0)


def block_end(record: list[str]) -> int:
    """One past the longest block of a record; 0 if it has none."""
    end = record_end(record)
    if "LEN" in record[8]:
        text = str(record[9])
        fields = SampleFields([record[8]], [text], [*range(text.count("\t") + 1)])
        end = max(end, int(_own_ends(record, *fields.values(0, "LEN")).max()))
    return end


class ReferenceBlocks:
    #: What becomes of a block in which some samples are not called.
    _PARTIAL = "unobserved in those samples alone"

    def __init__(self, individuals: int) -> None:
        #: One past the last position that any record covers.
        self.end = 0
        #: Of each individual: the end of its last called block by LEN, and its ploidy there.
        self._called_until, self._ploidy = np.zeros((2, individuals), np.int64)
        self._gaps: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self._partial = self._unread = self._patchy = 0
        self._slots = 2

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
        stated = np.zeros_like(positions)
        rows = [row for row, info in enumerate(infos) if "END=" in info]
        stated[rows] = [record_end(records[row]) for row in rows]
        ends = np.maximum(positions + 1, stated)
        self.end = max(self.end, int(ends.max()))
        lengths = self._rows_with_lengths(fields)
        calls = self._by_depth(records, fields, calls, {*lengths, *stated.nonzero()[0].tolist()})
        if lengths or self._called_until.max() > positions[0]:
            calls = calls.widened(int(self._ploidy.max()))
            for row, position in enumerate(positions.tolist()):
                own = np.zeros_like(self._called_until)
                if row in lengths:
                    own = _own_ends(records[row], *fields.values(row, "LEN"))
                self._follow(position, own, calls.alleles[row], calls.ploidy[row], failed[row])
                if own.any():
                    ends[row] = position + 1
        if (long := (ends > positions + 1) & ~failed).any():
            uncalled = (calls.alleles == MISSING).any(axis=1)
            partial = long & uncalled.any(axis=1) & calls.called.any(axis=1)
            for row in np.flatnonzero(partial).tolist():
                self._partial += 1
                self._add_gaps(positions[row], np.where(uncalled[row], ends[row], 0))
        return calls, ends

    def _rows_with_lengths(self, fields: SampleFields) -> set[int]:
        return set(fields.rows_with("LEN"))

    def _by_depth(
        self, records: list[list[str]], fields: SampleFields, calls: Calls, blocks: set[int]
    ) -> Calls:
        """Invariant sequence is called where it has reads, whether or not it has a GT."""
        self._slots = max(self._slots, calls.alleles.shape[1])
        bare = {row for row in fields.rows_without("GT") if records[row][4] in NO_ALTERNATIVE}
        calls = calls.widened(self._slots) if bare else calls
        for row in bare:
            blank = calls.alleles[row].max(axis=0) < 0
            filled = np.array([bool(cell.strip('.:, "')) for cell in fields.cells(row)])
            calls.alleles[row][:, blank] = np.where(filled[blank], 0, MISSING)
            calls.ploidy[row, blank] = 0
        for row in fields.rows_with(*KEYS):
            if (row in blocks or row in bare) and _has_zeros(records[row]):
                cells = list(zip(*fields.values(row, *KEYS), strict=True))
                alleles = calls.alleles[row]
                for i in np.flatnonzero(alleles.max(axis=0) == 0).tolist():
                    if _is_unread(*cells[i]):
                        alleles[alleles[:, i] == 0, i] = MISSING
                        self._unread += 1
                    else:
                        self._patchy += cells[i][1] == "0"
        return calls

    def _follow(
        self, position: int, own: np.ndarray, alleles: np.ndarray, ploidy: np.ndarray, failed: bool
    ) -> None:
        """An individual inside a called block of its own has the reference allele, although the
        records that others begin there leave it blank."""
        inside = (own == 0) & (alleles.max(axis=0) < 0) & (position < self._called_until)
        ploidy[inside] = self._ploidy[inside]
        slots = np.where(ploidy[inside] > 0, ploidy[inside], len(alleles))
        alleles[:, inside] = np.where(np.arange(len(alleles))[:, None] < slots, 0, ABSENT)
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
        return {i: intervals.union(np.array(rows, np.int64)) for i, rows in self._gaps.items()}

    def warnings(self, label: str) -> list[str]:
        warnings = []
        if self._partial:
            warnings.append(
                f"{label} has {self._partial:,} reference blocks in which some samples are not "
                f"called; these count as {self._PARTIAL}"
            )
        if self._unread:
            warnings.append(
                f"{label} has reference blocks with no reads, by DP, MIN_DP or equal likelihoods "
                f"({self._unread:,}, counting each sample's); they count as not called"
            )
        if self._patchy:
            warnings.append(
                f"{label} has reference blocks with reads at only some of their bases (MIN_DP=0 in "
                f"{self._patchy:,}); they count as invariant throughout, which makes ages too "
                "young, so give the sequence that has reads in --accessible"
            )
        return warnings
