"""Individuals that are taken as haploid, however they are written: inbred lines, or males on X."""

import numpy as np

from arbores_ts._inputs.individuals.samples import Selection
from arbores_ts._inputs.source import ABSENT
from arbores_ts._problem import MISSING


class Haploids:
    def __init__(
        self, selection: Selection | None, all_names: list[str], names: list[str], label: str
    ) -> None:
        """`names` are those that are kept, of all that the input has."""
        indexes = [] if selection is None else selection.indexes(all_names, label)
        named = {all_names[i] for i in indexes}
        self.chosen = np.array([name in named for name in names], bool)
        self._heterozygotes = 0

    def collapse(self, calls: np.ndarray) -> None:
        """Leaves one allele, or MISSING if they differ, in records by slots by individuals."""
        slots = calls[:, :, self.chosen]
        allele = slots.max(axis=1)
        mixed = ((slots >= 0) & (slots != allele[:, None])).any(axis=1)
        self._heterozygotes += int(mixed.sum())
        calls[:, 1:, self.chosen] = ABSENT
        calls[:, 0, self.chosen] = np.where(mixed, MISSING, allele)

    def warnings(self) -> list[str]:
        if not self._heterozygotes:
            return []
        return [
            f"the individuals in --haploid have {self._heterozygotes:,} heterozygous calls, which "
            "are treated as missing; if these are many, ages will be too young, so check the list "
            "and mask any pseudoautosomal region"
        ]
