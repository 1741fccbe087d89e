"""Looks at the evidence behind a VCF's calls, in a regular sample of its records."""

import functools

import numpy as np

from arbores_ts._inputs.text import some
from arbores_ts._inputs.vcf import likelihoods
from arbores_ts._inputs.vcf.sample_fields import SampleFields

KEYS = ("DP", "FT", *likelihoods.KEYS)
#: About this many calls of a batch are looked at, which keeps the cost to a small share.
_CALLS = 5000
#: A call is doubtful with fewer reads than this, or with odds below 10 to this power.
_READS, _LOG_ODDS = 6, 1.75
#: The share of doubtful calls that makes a file one of low depth. It is that of a depth of 8.
_LOW_DEPTH = 0.2


@functools.lru_cache(maxsize=4096)
def _is_doubtful(depth: str, pl: str, gl: str) -> bool | None:
    """None for a call without likelihoods."""
    try:
        logs = sorted(likelihoods.log_likelihoods(pl, gl) or [])
    except ValueError:
        return None
    if len(logs) < 2 or likelihoods.wrong_scale(pl, gl):
        return None
    return logs[-1] - logs[-2] < _LOG_ODDS or (depth.isdecimal() and int(depth[:9]) < _READS)


def stride(records: int, individuals: int) -> int:
    """One record in this many is looked at."""
    return 1 + records * individuals // _CALLS


class DepthSurvey:
    def __init__(self, one_read: np.ndarray) -> None:
        """`one_read` marks the individuals whose low depth is allowed for."""
        self._one_read = one_read.tolist()
        self._scored, self._doubtful, self._unread = np.zeros((3, len(one_read)), np.int64)
        self._calls = self._failed = 0

    def add(self, fields: SampleFields, called: np.ndarray) -> None:
        """`called` is records by individuals: the calls that are used as GT gives them."""
        rows = fields.rows_with(*KEYS)
        for row in rows[:: stride(len(rows), called.shape[1])]:
            depth, verdict, pl, gl = fields.values(row, *KEYS)
            for i in np.flatnonzero(called[row]).tolist():
                self._calls += 1
                self._failed += verdict[i].upper() not in (".", "PASS")
                if depth[i] == "0":
                    self._unread[i] += 1
                if (pl[i] != "." or gl[i] != ".") and not self._one_read[i]:
                    doubtful = _is_doubtful(depth[i], pl[i], gl[i])
                    self._scored[i] += doubtful is not None
                    self._doubtful[i] += bool(doubtful)

    def absorb(self, other: "DepthSurvey") -> None:
        self._scored += other._scored
        self._doubtful += other._doubtful
        self._unread += other._unread
        self._calls += other._calls
        self._failed += other._failed

    def warnings(self, label: str, names: list[str], uses_likelihoods: bool) -> list[str]:
        warnings = [] if uses_likelihoods else self._low_depth_warnings(label, names)
        if unread := int(self._unread.sum()):
            warnings.append(
                f"{label} has calls made from no reads (DP=0): {unread:,} of the {self._calls:,} "
                f"examined, in {some([names[i] for i in np.flatnonzero(self._unread)])}; GATK "
                "writes these as 0/0, which hides variants and makes ages too young, so make them "
                "missing with bcftools +setGT -- -t q -n . -i 'FMT/DP=0'"
            )
        if self._failed:
            warnings.append(
                f"{label} has calls that fail their own filter (FT): {self._failed:,} of the "
                f"{self._calls:,} examined; they are used, and wrong calls distort ages, so make "
                "them missing with bcftools +setGT -- -t q -n . "
                """-i 'FMT/FT!="PASS" & FMT/FT!="."'"""
            )
        return warnings

    def _low_depth_warnings(self, label: str, names: list[str]) -> list[str]:
        # One individual of low depth among many needs more evidence than a whole file does.
        low = self._doubtful > _LOW_DEPTH * self._scored
        if self._doubtful.sum() <= _LOW_DEPTH * self._scored.sum():
            low &= self._doubtful > 2 * _LOW_DEPTH * np.maximum(self._scored, 50)
        if not low.any():
            return []
        share = self._doubtful[low].sum() / self._scored[low].sum()
        return [
            f"{label} has low depth: by DP, PL or GL, {share:.0%} of the calls of "
            f"{some([names[i] for i in np.flatnonzero(low)])} are in doubt; wrong calls add "
            "false recombinations and distort ages, so give --likelihoods"
        ]
