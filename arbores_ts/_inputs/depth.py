"""Looks at the evidence behind a VCF's calls, in a regular sample of its records."""

from collections import Counter

import numpy as np

from arbores_ts._inputs import likelihoods
from arbores_ts._inputs.sample_fields import SampleFields
from arbores_ts._inputs.text import some

#: About this many calls of a batch are looked at, which keeps the cost to a small share.
_CALLS = 5000
#: A call is doubtful with fewer reads than this, or with odds below 10 to this power.
_READS, _LOG_ODDS = 6, 1.75
#: The share of doubtful calls that makes a file one of low depth. It is that of a depth of 8.
_LOW_DEPTH = 0.2


def _is_doubtful(depth: str, pl: str, gl: str) -> bool | None:
    """None for a call without likelihoods."""
    try:
        logs = sorted(likelihoods.log_likelihoods(pl, gl) or [])
    except ValueError:
        return None
    if len(logs) < 2:
        return None
    return logs[-1] - logs[-2] < _LOG_ODDS or (depth.isdecimal() and int(depth[:9]) < _READS)


class DepthSurvey:
    def __init__(self, individuals: int) -> None:
        self._scored, self._doubtful = np.zeros((2, individuals), np.int64)
        self._counts: Counter[str] = Counter()

    def add(self, fields: SampleFields, called: np.ndarray) -> None:
        """`called` is records by individuals: the calls that are used as GT gives them."""
        for row in self._some(fields.rows_with(*likelihoods.KEYS), called):
            depth, pl, gl = fields.values(row, "DP", *likelihoods.KEYS)
            for i in np.flatnonzero(called[row]).tolist():
                if (doubtful := _is_doubtful(depth[i], pl[i], gl[i])) is not None:
                    self._scored[i] += 1
                    self._doubtful[i] += doubtful

    @staticmethod
    def _some(rows: list[int], called: np.ndarray) -> list[int]:
        return rows[:: 1 + len(rows) * called.shape[1] // _CALLS]

    def warnings(self, label: str, names: list[str]) -> list[str]:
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
