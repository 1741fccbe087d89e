"""The bases that a VCF's records speak of, beyond their own positions."""

import numpy as np

from arbores_ts._inputs import intervals
from arbores_ts._inputs.vcf.calls import Calls
from arbores_ts._inputs.vcf.padding import LONG, Record
from arbores_ts._inputs.vcf.reference_blocks import NO_ALTERNATIVE, stated_end
from arbores_ts._inputs.vcf.sample_fields import SampleFields

#: A file lists invariant sequence if this many of its records have no alternative allele, if they
#: are this share of all, and if that share of them end just where the next record begins. A panel
#: that is cut down to a few individuals has such records too, but they lie apart.
_SEVERAL, _SHARE = 10, 0.2


def long_spans(
    records: list[Record], references: list[str], infos: list[str], calls: Calls
) -> dict[int, tuple[int, int]]:
    """`Batch.spans`: by a long REF, or by the END of a structural variant that someone carries."""
    ended = (row for row, info in enumerate(infos) if "END=" in info)
    rows = {row for row in ended if records[row][2][4] not in NO_ALTERNATIVE}
    if max(map(len, references)) >= LONG:
        rows.update(row for row, allele in enumerate(references) if len(allele) >= LONG)
    spans = {}
    for row in rows:
        _, position, fields = records[row]
        left = int(fields[1])
        right = left + len(fields[3].strip(' "'))
        if fields[4] not in NO_ALTERNATIVE and calls.alleles[row].max() > 0:
            right = max(right, stated_end(fields[7]))
        if right - left >= LONG and right > position:
            spans[row] = left, right
    return spans


class Coverage:
    def __init__(self) -> None:
        self._parts: list[np.ndarray] = []
        self._records = self._invariant = self._abutting = 0
        self.has_own_blocks = False

    def add(
        self,
        positions: np.ndarray,
        ends: np.ndarray,
        references: list[str],
        alternatives: list[str],
        fields: SampleFields,
    ) -> None:
        self.has_own_blocks |= fields.has("LEN")
        ends = np.maximum(ends, positions + np.fromiter(map(len, references), np.int64))
        self._parts.append(intervals.union(np.column_stack([positions, ends])))
        self._records += len(positions)
        if not set(alternatives).isdisjoint(NO_ALTERNATIVE):
            invariant = np.array([text in NO_ALTERNATIVE for text in alternatives])
            self._invariant += int(invariant.sum())
            self._abutting += int((invariant[:-1] & (positions[1:] <= ends[:-1])).sum())

    def listed(self) -> np.ndarray | None:
        """`Layout.listed`."""
        few = self._invariant < max(_SEVERAL, _SHARE * self._records)
        if few or self._abutting < _SHARE * self._invariant or self.has_own_blocks:
            return None
        return intervals.union(*self._parts)
