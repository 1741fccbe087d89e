"""Records without a call, whose likelihoods or dosages would have given one."""

import contextlib

from arbores_ts._inputs.vcf import likelihoods
from arbores_ts._inputs.vcf.calls import Calls
from arbores_ts._inputs.vcf.sample_fields import SampleFields

#: A warning needs this many such records, and this share of all.
_SEVERAL, _SHARE = 5, 0.02


def _favour_a_genotype(fields: SampleFields, row: int) -> bool:
    with contextlib.suppress(ValueError):
        cells = zip(*fields.values(row, *likelihoods.KEYS), strict=True)
        return any(len(set(likelihoods.log_likelihoods(*cell) or ())) > 1 for cell in cells)
    return False


class UnusedLikelihoods:
    def __init__(self) -> None:
        self._records = self._uncalled = 0
        self._has_dosages = False

    def add(self, fields: SampleFields, calls: Calls) -> None:
        self._records += len(fields.formats)
        self._has_dosages |= fields.has("GP", "DS") and not fields.has("GT")
        if rows := fields.rows_with(*likelihoods.KEYS):
            called = calls.called.max(axis=1)
            self._uncalled += sum(_favour_a_genotype(fields, r) for r in rows if not called[r])

    def absorb(self, other: "UnusedLikelihoods") -> None:
        self._records += other._records
        self._uncalled += other._uncalled

    @property
    def remedy(self) -> str:
        """`Layout.remedy`."""
        if self._uncalled:
            return "its records have likelihoods (PL or GL) and no calls, so give --likelihoods"
        return "GP and DS are not read, so give GT, or PL or GL with --likelihoods" * (
            self._has_dosages
        )

    def warnings(self, label: str) -> list[str]:
        if self._uncalled < max(_SEVERAL, _SHARE * self._records):
            return []
        return [
            f"{label} has {self._uncalled:,} records with likelihoods (PL or GL) and no calls, "
            "which are left out; to use them, give --likelihoods"
        ]
