"""Individuals that are read as haploid, however they are written: inbred lines, males on X, or
those of whom one allele was read."""

import numpy as np

from arbores_ts._inputs.individuals.samples import Selection
from arbores_ts._inputs.source import ABSENT, Reading
from arbores_ts._inputs.text import some
from arbores_ts._problem import MISSING


def named(
    selection: Selection | None, all_names: list[str], names: list[str], label: str
) -> np.ndarray:
    """Whether each of `names` is selected. They are those kept, of all that the input has."""
    indexes = [] if selection is None else selection.indexes(all_names, label)
    selected = {all_names[i] for i in indexes}
    return np.array([name in selected for name in names], bool)


class Haploids:
    def __init__(
        self, reading: Reading, all_names: list[str], names: list[str], label: str
    ) -> None:
        self.pseudo = named(reading.pseudo_haploid, all_names, names, label)
        self.chosen = named(reading.haploid, all_names, names, label) | self.pseudo
        self._heterozygotes = np.zeros(len(names), np.int64)
        self._names = names

    def collapse(self, calls: np.ndarray) -> None:
        """Leaves one allele, or MISSING if they differ, in records by slots by individuals."""
        slots = calls[:, :, self.chosen]
        allele = slots.max(axis=1)
        mixed = ((slots >= 0) & (slots != allele[:, None])).any(axis=1)
        self._heterozygotes[self.chosen] += mixed.sum(axis=0)
        calls[:, 1:, self.chosen] = ABSENT
        calls[:, 0, self.chosen] = np.where(mixed, MISSING, allele)

    def warnings(self) -> list[str]:
        warnings = []
        if count := int(self._heterozygotes[~self.pseudo].sum()):
            warnings.append(
                f"the individuals in --haploid have {count:,} heterozygous calls, which are "
                "treated as missing; if these are many, ages will be too young, so check the list "
                "and mask any pseudoautosomal region"
            )
        if count := int(self._heterozygotes[self.pseudo].sum()):
            names = [self._names[i] for i in np.flatnonzero(self._heterozygotes * self.pseudo)]
            warnings.append(
                f"--pseudo-haploid names {some(names)}, with {count:,} heterozygous calls, which "
                "one read cannot give; they are treated as missing, which makes ages too young, "
                "so leave out of the list anyone who was called as a diploid"
            )
        return warnings
