"""Which heterozygotes are phased relative to which: PS, PSL, and GATK's PID with PGT."""

import numpy as np

from arbores_ts._inputs.genotypes.sites import Sites
from arbores_ts._inputs.vcf.sample_fields import SampleFields
from arbores_ts._problem import CONTINUES, MISSING, STARTS, UNLINKED

#: In place of the number of a set. Phased calls that name no set are all in set 0.
UNPHASED = -1
KEYS = ("PS", "PSL", "PID")


class PhaseSets:
    """Numbers the sets of one file."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        #: For an individual and a name in PSL: its set, and the haplotype that the name stands for.
        self._haplotypes: dict[tuple[int, str], tuple[int, int]] = {}

    def read(self, fields: SampleFields, alleles: np.ndarray, unphased: np.ndarray) -> np.ndarray:
        """The set of each call. The alleles of a heterozygote are put in the order of its set."""
        sets = unphased * np.int32(UNPHASED)
        if alleles.shape[1] < 2 or not fields.has(*KEYS):
            return sets
        first, second = alleles[:, 0], alleles[:, 1]
        mixed = (first != second) & (first >= 0) & (second >= 0) & (alleles[:, 2:] < 0).all(axis=1)
        rows = np.array(fields.rows_with(*KEYS))
        for row in rows[mixed[rows].any(axis=1)].tolist():
            ps, psl, pid, pgt = fields.values(row, *KEYS, "PGT")
            for i in np.flatnonzero(mixed[row]).tolist():
                pair = alleles[row, :2, i]
                if psl[i].strip(".,"):
                    sets[row, i], swap = self._listed(i, psl[i])
                elif not unphased[row, i]:
                    sets[row, i], swap = self._number(pid[i] if ps[i] == "." else ps[i]), False
                elif pid[i] != "." and pgt[i] in ("0|1", "1|0") and 0 in pair:
                    # PGT says which haplotype has the reference allele.
                    sets[row, i], swap = self._number(pid[i]), pair[pgt[i].index("0") // 2] != 0
                else:
                    continue
                if swap:
                    pair[:] = pair[1], pair[0]
        return sets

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


def link(sites: Sites, individual: np.ndarray) -> np.ndarray | None:
    """`Problem.links`, given the individual of each haplotype.

    Changes the genotypes: an unphased heterozygote becomes 0 then 1. Half a call, as in `1|.`, has
    no link to hold it to a haplotype, so it is dropped unless the individual's phase is known.
    """
    genotypes, sets = sites.genotypes, sites.phase_sets
    if sets is None:
        return None
    links = np.full(sets.shape, UNLINKED, np.int8)
    whole = sites.likelihoods is None
    for i in np.flatnonzero(np.bincount(individual) == 2).tolist():
        pair = genotypes[:, individual.searchsorted(i) :][:, :2]
        mixed = np.flatnonzero(pair[:, 0] ^ pair[:, 1] == 1)
        phased = sets[mixed, i] != UNPHASED
        starts = np.diff(sets[mixed[phased], i], prepend=UNPHASED) != 0
        links[mixed[phased], i] = np.where(starts, STARTS, CONTINUES)
        pair[mixed[~phased]] = 0, 1
        if not phased.all() or starts.sum() > 1:
            pair[(pair == MISSING).any(axis=1)] = MISSING
            whole = False
    return None if whole else links
