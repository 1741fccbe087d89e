"""Which heterozygotes are phased relative to which: PS, PSL, HP, and GATK's PID with PGT."""

import functools
import re

import numpy as np

from arbores_ts._inputs.source import AGAINST_PGT, UNLIKE_PGT, UNPHASED
from arbores_ts._inputs.vcf.sample_fields import SampleFields

KEYS = ("PS", "PSL", "PID", "HP")
_ORDERS = ("0|1", "1|0")
#: For each allele of GT, the set and the haplotype that it lies on.
_HP = re.compile(r"([^,]+)-([12]),\1-(?!\2)[12]")


class PhaseSets:
    """Numbers the sets of one file."""

    def __init__(self, individuals: int) -> None:
        self._numbers: dict[str, int] = {}
        #: For an individual and a name in PSL: its set, and the haplotype that the name stands for.
        self._haplotypes: dict[tuple[int, str], tuple[int, int]] = {}
        #: As in a Layout.
        self.rephased = np.zeros(individuals, bool)

    def read(self, fields: SampleFields, alleles: np.ndarray, unphased: np.ndarray) -> np.ndarray:
        """The set of each call. The alleles of a heterozygote are put in the order of its set."""
        sets = unphased * np.int32(UNPHASED)
        if alleles.shape[1] < 2:
            return sets
        first, second = alleles[:, 0], alleles[:, 1]
        descending = (first > second) & (second >= 0) & ~unphased
        if rows := fields.rows_with(*KEYS):
            place = functools.lru_cache(maxsize=4096)(self._place)
            mixed = (first != second) & (first >= 0) & (second >= 0)
            mixed &= (alleles[:, 2:] < 0).all(axis=1)
            for row in np.array(rows)[mixed[rows].any(axis=1)].tolist():
                cells = list(zip(*fields.values(row, *KEYS, "PGT"), strict=True))
                chosen = np.flatnonzero(mixed[row])
                calls = zip(
                    *(each[row, chosen].tolist() for each in (first, second, unphased)), strict=True
                )
                placed = [
                    self._listed(i, cells[i][1])
                    if cells[i][1].strip(".,")
                    else place(*call, *cells[i])
                    for i, call in zip(chosen.tolist(), calls, strict=True)
                ]
                sets[row, chosen], swaps = zip(*placed, strict=True)
                swapped = chosen[np.array(swaps)]
                alleles[row][:2, swapped] = alleles[row][1::-1, swapped]
                if fields.has("PGT"):
                    descending[row] &= [cell[-1] != "1|0" for cell in cells]
        self.rephased |= descending.any(axis=0)
        return sets

    def _place(self, first: int, second: int, unphased: bool, *cell: str) -> tuple[int, bool]:
        """A heterozygote's set, and whether its alleles are written in the other order."""
        (ps, _, pid, hp, pgt), pair = cell, (first, second)
        if (unphased or ps == ".") and (match := _HP.fullmatch(hp)):
            return self._number(f"HP {match[1]}"), match[2] == "2"
        # PGT says which haplotype has the reference allele.
        ordered = pid != "." and pgt in _ORDERS and 0 in pair
        against = ordered and pair[pgt.index("0") // 2] != 0
        if unphased:
            return (self._number(pid), against) if ordered else (UNPHASED, False)
        number = self._number(pid if ps == "." else ps)
        if "." not in (pid, pgt) and number == self._number(pid):
            number |= AGAINST_PGT if against else 0 if ordered else UNLIKE_PGT
        return number, False

    def _number(self, name: str) -> int:
        """GATK calls one set 796_G_GA in PID, and 796 in PS."""
        position = name.partition("_")[0]
        name = position if position.isdigit() else name
        return 0 if name == "." else self._numbers.setdefault(name, len(self._numbers) + 1)

    def _listed(self, individual: int, text: str) -> tuple[int, bool]:
        """PSL names a haplotype for each allele, so `a,b` and `b,a` are one set in two orders."""
        names = {name: slot for slot, name in enumerate(text.split(",")[:2]) if name != "."}
        if len(names) < 2 and "." not in text.split(","):
            return self._number(f"PSL {text.partition(',')[0]}"), False
        known = self._haplotypes
        for name, slot in names.items():
            if (individual, name) in known:
                number, haplotype = known[individual, name]
                swap = haplotype != slot
                break
        else:
            number, swap = self._number(f"PSL {text}"), False
        known.update({(individual, name): (number, slot ^ swap) for name, slot in names.items()})
        return number, swap
