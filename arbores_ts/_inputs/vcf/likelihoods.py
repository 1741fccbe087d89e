"""Genotype likelihoods from PL or GL (VCF 4.5, section 1.6.2)."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from arbores_ts._inputs.source import ABSENT
from arbores_ts._inputs.vcf.calls import Calls
from arbores_ts._inputs.vcf.sample_fields import SampleFields
from arbores_ts._problem import MISSING, NO_LIKELIHOOD

KEYS = ("PL", "GL")
#: log10 of the least likelihood, which keeps every genotype possible in single precision.
_FLOOR = -30.0


def log_likelihoods(pl: str, gl: str) -> list[float] | None:
    """To base 10, in the file's order; None if any is missing, and ValueError if malformed."""
    for text, scale in ((pl, -0.1), (gl, 1.0)):
        parts = text.split(",")
        if "." not in parts and "" not in parts:
            values = [scale * float(part) for part in parts]
            if not any(map(math.isnan, values)) and math.isfinite(max(values)):
                return values
    return None


def wrong_scale(pl: str, gl: str) -> str:
    """What the values look like, if not what their field should hold. They must be well formed."""
    phred = log_likelihoods(pl, ".")
    values = [-10 * value for value in phred] if phred else log_likelihoods(".", gl) or [0.0]
    least, most = min(values), max(values)
    if least == most:
        return ""
    if phred:
        if most <= 0:
            return "PL of negative numbers, which look like logarithms"
        chances = least >= 0 and 0 < most < 0.9999 and abs(sum(values) - 1) < 0.02
        return "PL that looks like probabilities" * chances
    if least < 0:
        return ""
    return f"GL that looks like {'Phred values' if most > 1 else 'probabilities'}"


@functools.lru_cache(maxsize=64)
def _genotypes(alleles: int, ploidy: int) -> list[tuple[int, ...]]:
    """In the order of the specification."""
    if ploidy == 1:
        return [(a,) for a in range(alleles)]
    return [(a, b) for b in range(alleles) for a in range(b + 1)]


class _Cell(NamedTuple):
    """What one text of PL or GL says. The default is nothing, so that GT stands."""

    #: The most likely genotype, in two slots.
    call: tuple[int, ...] = (ABSENT, ABSENT)
    logs: dict[tuple[int, ...], float] | None = None
    malformed: bool = False
    #: As from `wrong_scale`.
    scale: str = ""

    def weights(self, first: int, second: int) -> list[float]:
        """Of 0, 1 and 2 copies of the second allele."""
        if self.logs is None or second == MISSING:
            return [NO_LIKELIHOOD] * 3
        pairs = [(first, first), (min(first, second), max(first, second)), (second, second)]
        chosen = [(first,), (second,)] if self.call[1] == ABSENT else pairs
        logs = [self.logs[genotype] for genotype in chosen]
        top = max(logs)
        return [*(10 ** max(value - top, _FLOOR) for value in logs), 0.0][:3]


def _read_cell(pl: str, gl: str, same: tuple[int, ...], ploidy: int) -> _Cell:
    """`same` has, for each of the record's alleles, the first with the same spelling."""
    try:
        values = log_likelihoods(pl, gl)
    except ValueError:
        return _Cell(malformed=True)
    if values is None or len(values) == 1 or ploidy > 2:
        return _Cell()
    genotypes = _genotypes(len(same), 1 if len(values) == len(same) and ploidy < 2 else 2)
    if len(values) != len(genotypes):
        # Where GATK has removed every ALT allele, it may leave their likelihoods.
        return _Cell(malformed=len(same) > 1)
    logs: dict[tuple[int, ...], float] = {}
    for listed, value in zip(genotypes, values, strict=True):
        genotype = tuple(sorted(same[allele] for allele in listed))
        if ploidy != 1 or genotype[0] == genotype[-1]:
            genotype = genotype[:1] if ploidy == 1 else genotype
            logs[genotype] = max(value, logs.get(genotype, value))
    best = max(logs, key=logs.__getitem__)
    if min(logs.values()) == logs[best] and (len(logs) > 1 or min(values) == max(values)):
        return _Cell((MISSING, MISSING if len(best) == 2 else ABSENT))
    return _Cell((*best, ABSENT)[:2], logs, scale=wrong_scale(pl, gl))


class Likelihoods:
    """Those of one batch. Each distinct text is read once, as low depth gives few of them."""

    def __init__(
        self,
        fields: SampleFields,
        same: list[tuple[int, ...]],
        ploidy: np.ndarray,
        unused: np.ndarray,
    ) -> None:
        """`ploidy` is records by individuals, with 0 where GT does not show it. If a haploid has
        a diploid's likelihoods, those of the homozygotes are used. `unused` marks the individuals
        whose GT always stands."""
        kinds: dict[tuple[str, str, tuple[int, ...], int], int] = {(".", ".", (), 0): 0}
        self._kind = np.zeros(ploidy.shape, np.int32)
        for row in fields.rows_with(*KEYS):
            cells = zip(*fields.values(row, *KEYS), ploidy[row].tolist(), strict=True)
            self._kind[row] = [
                kinds.setdefault((pl, gl, same[row], copies), len(kinds))
                for pl, gl, copies in cells
            ]
        self._kind[:, unused] = 0
        self._cells = [_read_cell(*kind) for kind in kinds]
        self._calls = np.array([cell.call for cell in self._cells], np.int16)[self._kind]
        #: Records by individuals, as is the next: the likelihoods stand in place of GT.
        self.given = self._calls[:, :, 0] != ABSENT
        self.malformed = np.array([cell.malformed for cell in self._cells])[self._kind]

    def on_wrong_scale(self) -> Iterator[tuple[str, np.ndarray]]:
        """Each wrong scale, with the calls that are on it."""
        for scale in sorted({cell.scale for cell in self._cells} - {""}):
            yield scale, np.array([cell.scale == scale for cell in self._cells])[self._kind]

    def against(self, calls: Calls) -> tuple[int, int]:
        """Of the homozygous calls with likelihoods: those that they would make homozygous for
        another allele, and all."""
        first = calls.alleles[:, 0]
        both = self.given & (first >= 0) & (first == calls.alleles[:, -1])
        best, second = self._calls[both].T
        opposite = (best >= 0) & (best != first[both]) & (second != first[both])
        return int(opposite.sum()), int(both.sum())

    def call(self, calls: Calls) -> Calls:
        """These calls, with the most likely genotype wherever there are likelihoods."""
        alleles = calls.widened(2).alleles
        by_individual = alleles.transpose(0, 2, 1)
        by_individual[self.given] = ABSENT
        by_individual[self.given, :2] = self._calls[self.given]
        ploidy = (alleles != ABSENT).sum(axis=1, dtype=np.int16)
        return Calls(alleles, ploidy, calls.unphased & ~self.given)

    def weights(self, rows: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Rows of `Problem.likelihoods`, given the index of each record's two alleles."""
        kinds = self._kind[rows]
        weights = np.empty((*kinds.shape, 3), np.float32)
        for pair in set(zip(first.tolist(), second.tolist(), strict=True)):
            chosen = (first == pair[0]) & (second == pair[1])
            distinct, index = np.unique(kinds[chosen], return_inverse=True)
            table = np.array([self._cells[kind].weights(*pair) for kind in distinct], np.float32)
            weights[chosen] = table[index.reshape(-1, kinds.shape[1])]
        return weights
