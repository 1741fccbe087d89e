"""What a VCF's FILTER and INFO say of its records."""

import re
from collections.abc import Callable

import numpy as np

#: The keys under which Beagle, Minimac, IMPUTE, GLIMPSE and STITCH rate an imputed site, up to 1.
IMPUTATION_KEYS = ("DR2", "AR2", "R2", "RSQ", "INFO", "INFO_SCORE")
KEYS = ("AA", "END", "PR", *IMPUTATION_KEYS)
#: Minimac puts these in FILTER. Any word there is a mere label if it stands beside PASS.
_NO_FILTERS = {"GENOTYPED", "GENOTYPED_ONLY", "IMPUTED"}
_AA = re.compile(r'(?:^|[; "])AA=([^;|" ]*)')
_SCORE = re.compile(rf'[; "]({"|".join(IMPUTATION_KEYS)})=((?:\d+\.?\d*|\.\d+)(?:[eE]-?\d+)?)')
_PROVISIONAL = re.compile(r'[; "]PR(?:[; "]|$)')
#: A site is poorly imputed below this score. A warning needs this many, and this share of records.
_POOR, _SEVERAL, _SHARE = 0.7, 5, 0.05


def passes(text: str) -> bool:
    """Whether a FILTER lets its record be used."""
    text = text.strip(' "').upper()
    labels = set(re.split(r"\s*[;,]\s*", text))
    return text in (".", "") or "PASS" in labels or labels <= _NO_FILTERS


def failed_filter(filters: list[str], passes: Callable[[str], bool]) -> np.ndarray:
    failing = {text for text in set(filters) if not passes(text)}
    return np.array([text in failing for text in filters] if failing else [False] * len(filters))


def stated_ancestor(info: str) -> str | None:
    match = _AA.search(info)
    # Merging records can list an allele for each of them. They count only if they agree.
    stated = set(match[1].upper().split(",")) if match else set()
    return stated.pop() if len(stated) == 1 else None


class InfoSurvey:
    """Counts, among the records that are used, those whose INFO says not to trust them."""

    def __init__(self) -> None:
        self._records = self._poor = self.provisional = 0
        self._key = ""

    def add(self, infos: list[str], used: np.ndarray) -> None:
        self._records += int(used.sum())
        text = "\n".join(infos)
        scored, marked = any(f"{key}=" in text for key in IMPUTATION_KEYS), "PR" in text
        for row in np.flatnonzero(used).tolist() if scored or marked else ():
            info = ";" + infos[row]
            if scored and (match := _SCORE.search(info)) and float(match[2]) < _POOR:
                self._poor, self._key = self._poor + 1, match[1]
            self.provisional += marked and _PROVISIONAL.search(info) is not None

    def absorb(self, other: "InfoSurvey") -> None:
        self._records += other._records
        self._poor += other._poor
        self._key = max(self._key, other._key)

    def warnings(self, label: str) -> list[str]:
        if self._poor < max(_SEVERAL, _SHARE * self._records):
            return []
        return [
            f"{label} has poorly imputed sites: {self._poor:,} of {self._records:,} have a "
            f"{self._key} below {_POOR}; their calls are believed, and lean to the commoner "
            "allele, so ages will be too young; filtering them out does not mend that, so give "
            "sequenced genotypes, or a --region that is well imputed"
        ]
