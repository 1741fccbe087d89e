"""Decides, by the same rules for every format, which records become sites."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from arbores_ts._inputs import intervals
from arbores_ts._inputs.limits import check_size
from arbores_ts._inputs.source import Batch, Rules
from arbores_ts._problem import MISSING, UNKNOWN

#: Why a record is left out. The first two verdicts leave nothing out.
VERDICTS = (
    "site",
    "invariant",
    "masked",
    "failed filter",
    "no calls",
    "more than two alleles",
    "* allele",
    "symbolic allele",
    "indel",
    "multi-base allele",
    "ambiguous base",
    "repeated position",
)
(SITE, INVARIANT, MASKED, FILTERED, UNCALLED, MANY) = range(6)
(STAR, SYMBOLIC, INDEL, MULTI_BASE, AMBIGUOUS, REPEATED) = range(6, 12)

#: The second allele of a site at which the input names only one.
UNSEEN = "N"
_BASES = frozenset("ACGT0123456789")
#: How gVCF says "any other allele".
ANY_OTHER = ("<NON_REF>", "<*>", "<X>")


class Sites(NamedTuple):
    positions: np.ndarray
    genotypes: np.ndarray
    alleles: np.ndarray
    ancestral: np.ndarray


def _allele_fault(allele: str, reference: str) -> int:
    if allele in _BASES:
        return SITE
    if allele == "*":
        return STAR
    if not allele.isalnum() and allele != "-":
        return SYMBOLIC
    if len(allele) != len(reference) or allele == "-":
        return INDEL
    return AMBIGUOUS if len(allele) == 1 else MULTI_BASE


def _record_fault(alleles: tuple[str, ...], judged: Sequence[str]) -> int:
    """The fault of the first of these alleles of a record that is not a single base."""
    faults = [_allele_fault(allele, alleles[0]) for allele in judged]
    if len(alleles[0]) > 1:
        # A long reference allele is there for the sake of an alternative one.
        faults += [_allele_fault(a, alleles[0]) or INDEL for a in alleles[1:] if a not in ANY_OTHER]
        faults.append(MULTI_BASE)
    return min(filter(None, faults), default=SITE)


class Screen:
    """Takes batches of records, and keeps the sites, the unobserved positions and the counts.

    Nothing that it keeps depends on how the file numbers or spells the alleles: a site's first
    allele is the stated ancestral one, or else the commoner, or else the first one called.
    """

    def __init__(
        self,
        label: str,
        masked: np.ndarray,
        ancestral: Callable[[Batch], Sequence[str | None]],
        rules: Rules,
    ) -> None:
        self._label = label
        self._masked = masked
        self._ancestral = ancestral
        self._rules = rules
        self._parts: list[Sites] = []
        self._kept = 0
        self._spellings: dict[str, int] = {}
        self._counts = np.zeros(len(VERDICTS), np.int64)
        self.unobserved: list[np.ndarray] = []
        #: Sites that vary, whose ancestral allele is "stated", or "foreign": a third base.
        self.ancestry: Counter[str] = Counter()

    @property
    def records(self) -> int:
        return int(self._counts.sum())

    @property
    def left_out(self) -> dict[str, int]:
        counts = zip(VERDICTS[MASKED:], self._counts[MASKED:].tolist(), strict=True)
        return {reason: count for reason, count in counts if count}

    @property
    def num_left_out(self) -> int:
        return int(self._counts[MASKED:].sum())

    def _judge(
        self, alleles: tuple[str, ...], low: int, high: int, stated: str | None
    ) -> tuple[int, int, int, int, bool]:
        """For a record whose calls are `low` and `high`: the verdict; the spellings of the allele
        `low` and of the other; which is ancestral; and whether a third base was said to be."""
        if high == MISSING:
            return UNCALLED, 0, 0, UNKNOWN, False
        first, second, verdict = alleles[low], alleles[high], SITE
        if low == high:
            others = [a for a in alleles if a != first and a not in ANY_OTHER]
            usable = [a for a in others if a in _BASES or not self._rules.bases_only]
            if others:
                second = (
                    stated if stated in usable and stated is not None else (usable or others)[0]
                )
            else:
                second, verdict = (UNSEEN if first != UNSEEN else "?"), INVARIANT
        if self._rules.bases_only:
            judged = [first] if verdict == INVARIANT else [first, second]
            verdict = _record_fault(alleles, judged) or verdict
        if verdict > INVARIANT:
            return verdict, 0, 0, UNKNOWN, False
        ancestral = 0 if stated == first else 1 if stated == second and verdict == SITE else UNKNOWN
        spell = self._spellings
        return (
            verdict,
            spell.setdefault(first, len(spell)),
            spell.setdefault(second, len(spell)),
            ancestral,
            ancestral == UNKNOWN and stated in _BASES,
        )

    def add(self, batch: Batch) -> None:
        positions, calls = batch.positions, batch.calls
        missing = calls < 0
        high = np.maximum(calls.max(axis=1), MISSING)
        low = np.where(missing, high[:, None], calls).min(axis=1)
        is_low = calls == low[:, None]

        # Records come in few kinds, so each kind is judged once.
        kinds: dict[tuple[tuple[str, ...], int, int, str | None], int] = {}
        keys = zip(batch.alleles, low.tolist(), high.tolist(), self._ancestral(batch), strict=True)
        kind = [kinds.setdefault(key, len(kinds)) for key in keys]
        judged = np.array([self._judge(*key) for key in kinds], np.int32)[kind]
        verdict = judged[:, 0]

        verdict[~(missing | is_low | (calls == high[:, None])).all(axis=1)] = MANY
        repeats = np.zeros(len(positions) + 1, bool)
        repeats[1:-1] = positions[1:] == positions[:-1]
        verdict[(repeats[1:] | repeats[:-1]) & (verdict <= INVARIANT)] = REPEATED
        if batch.failed_filter is not None:
            verdict[batch.failed_filter] = FILTERED
        ends = positions + 1 if batch.ends is None else batch.ends
        lost = verdict > INVARIANT
        self.unobserved.append(intervals.union(np.column_stack([positions[lost], ends[lost]])))
        verdict[intervals.contains(self._masked, positions)] = MASKED
        self._counts += np.bincount(verdict, minlength=len(VERDICTS))
        if batch.check is not None:
            batch.check(verdict <= INVARIANT)

        # Without missing calls, a record with one allele says no more than no record at all.
        needed = self._rules.keeps_invariant or (calls == MISSING).any(axis=1)
        keep = (verdict == SITE) | ((verdict == INVARIANT) & needed)
        self._keep(positions[keep], is_low[keep], missing[keep], judged[keep])
        varies = keep & (low != high)
        self.ancestry["stated"] += int((judged[varies, 3] != UNKNOWN).sum())
        self.ancestry["foreign"] += int(judged[varies, 4].sum())
        self._kept += int(keep.sum())
        check_size(self._label, self._kept, calls.shape[1])

    def _keep(
        self, positions: np.ndarray, is_low: np.ndarray, missing: np.ndarray, judged: np.ndarray
    ) -> None:
        genotypes = (~is_low).astype(np.int8)
        genotypes[missing] = MISSING
        self._parts.append(Sites(positions, genotypes, judged[:, 1:3], judged[:, 3]))

    def sites(self, columns: np.ndarray, unobserved: np.ndarray) -> Sites:
        """The sites outside `unobserved`, with these columns as haplotypes. Call it once."""
        keeps = [~intervals.contains(unobserved, part.positions) for part in self._parts]
        total = sum(int(keep.sum()) for keep in keeps)
        self._counts[MASKED] += sum(map(len, keeps)) - total
        positions = np.empty(total, np.int64)
        genotypes = np.full((total, len(columns)), MISSING, np.int8)
        spellings = np.empty((total, 2), np.int32)
        ancestral = np.empty(total, np.int8)
        stop = total
        while self._parts:
            part, keep = self._parts.pop(), keeps.pop()
            rows = slice(stop - int(keep.sum()), stop)
            stop = rows.start
            present = columns < part.genotypes.shape[1]
            genotypes[rows, present] = part.genotypes[keep][:, columns[present]]
            flip = _put_in_order(genotypes[rows], part.ancestral[keep])
            positions[rows] = part.positions[keep]
            spellings[rows] = np.where(flip[:, None], part.alleles[keep, ::-1], part.alleles[keep])
            ancestral[rows] = np.minimum(part.ancestral[keep], 0)
        alleles = np.array(list(self._spellings), dtype=object)[spellings]
        return Sites(positions, genotypes, alleles, ancestral)


def _put_in_order(genotypes: np.ndarray, ancestral: np.ndarray) -> np.ndarray:
    """Swaps 0 and 1, in place, at the sites whose alleles are out of order, and says which."""
    called = genotypes != MISSING
    excess = 2 * (genotypes == 1).sum(axis=1) - called.sum(axis=1)
    first = genotypes[np.arange(len(genotypes)), called.argmax(axis=1)]
    flip = np.where(ancestral == UNKNOWN, 2 * excess + first > 0, ancestral == 1)
    genotypes ^= called & flip[:, None]
    return flip
