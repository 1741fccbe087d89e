"""Decides, by the same rules for every format, which records become sites."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from arbores_ts._inputs import intervals
from arbores_ts._inputs.genotypes import overlaps
from arbores_ts._inputs.genotypes.sites import UNSEEN, UNSEEN_TOO, Sites, join
from arbores_ts._inputs.limits import check_size
from arbores_ts._inputs.source import Batch, Layout, Rules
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

BASES = frozenset("ACGT0123456789")
#: How gVCF says "any other allele".
ANY_OTHER = ("<NON_REF>", "<*>", "<X>")


def _allele_fault(allele: str, reference: str) -> int:
    if allele in BASES:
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


def _labels(batch: Batch, rows: np.ndarray) -> np.ndarray | None:
    """`Sites.labels` of these records."""
    if batch.ids is None:
        return None
    labels, chosen = np.empty((len(rows), 2), object), rows.tolist()
    labels[:, 0] = [batch.ids[row].strip(' "') for row in chosen]
    labels[:, 1] = [batch.alleles[row][0] for row in chosen]
    labels[labels[:, 0] == ".", 0] = ""
    return labels


class Screen:
    """Takes batches of records, and keeps the sites, the unobserved positions and the counts."""

    def __init__(self, label: str, masked: np.ndarray, rules: Rules) -> None:
        self._label = label
        self.masked = masked
        self._rules = rules
        self._parts: list[Sites] = []
        self._kept = 0
        self._spellings: dict[str, int] = {}
        self._counts = np.zeros(len(VERDICTS), np.int64)
        self.unobserved: list[np.ndarray] = []
        #: Those of long records that are left out.
        self.spans: list[tuple[int, int]] = []
        #: For each site that varies and has a stated ancestral base: its position, whether that is
        #: a third base, and whether its alleles are each other's complement.
        self.ancestry = [np.empty((0, 3), np.int64)]
        #: The records that vary: those that are kept, and those in a mask.
        self.variants_kept = self.variants_masked = 0
        #: The others that change one base to another, by reason.
        self.snps_lost: Counter[str] = Counter()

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

    def absorb(self, other: "Screen") -> None:
        """Adds its counts."""
        self._counts += other._counts
        self.variants_kept += other.variants_kept
        self.variants_masked += other.variants_masked
        if other.snps_lost:
            self.snps_lost = Counter(dict(sorted((self.snps_lost + other.snps_lost).items())))

    def _judge(
        self, alleles: tuple[str, ...], low: int, high: int, stated: str | None
    ) -> tuple[int, int, int, int, bool, int, bool]:
        """For a record whose calls are `low` and `high`: the verdict; the spellings of the allele
        `low` and of the other; which is ancestral; whether a third base was said to be; the
        other's index; and whether the two are each other's complement."""
        if high == MISSING:
            return UNCALLED, 0, 0, UNKNOWN, False, MISSING, False
        first, second, verdict = alleles[low], alleles[high], SITE
        if low == high:
            others = [a for a in alleles if a != first and a not in ANY_OTHER]
            usable = [a for a in others if a in BASES or not self._rules.bases_only]
            if others:
                second = (
                    stated if stated in usable and stated is not None else (usable or others)[0]
                )
            else:
                second, verdict = (UNSEEN if first != UNSEEN else UNSEEN_TOO), INVARIANT
        if self._rules.bases_only:
            judged = [first] if verdict == INVARIANT else [first, second]
            verdict = _record_fault(alleles, judged) or verdict
        if verdict > INVARIANT:
            return verdict, 0, 0, UNKNOWN, False, MISSING, False
        ancestral = 0 if stated == first else 1 if stated == second and verdict == SITE else UNKNOWN
        spell = self._spellings
        return (
            verdict,
            spell.setdefault(first, len(spell)),
            spell.setdefault(second, len(spell)),
            ancestral,
            ancestral == UNKNOWN and stated in BASES,
            alleles.index(second) if verdict == SITE else MISSING,
            first + second in ("AT", "TA", "CG", "GC"),
        )

    def add(self, batch: Batch, ancestral: Sequence[str | None]) -> None:
        """With the ancestral allele that is stated for each record."""
        positions, calls = batch.positions, batch.calls
        missing = calls < 0
        high = np.maximum(calls.max(axis=1), MISSING)
        low = np.where(missing, high[:, None], calls).min(axis=1)
        is_low = calls == low[:, None]

        # Records come in few kinds, so each kind is judged once.
        kinds: dict[tuple[tuple[str, ...], int, int, str | None], int] = {}
        keys = zip(batch.alleles, low.tolist(), high.tolist(), ancestral, strict=True)
        kind = [kinds.setdefault(key, len(kinds)) for key in keys]
        judged = np.array([self._judge(*key) for key in kinds], np.int32)[kind]
        verdict = judged[:, 0]

        substitutes = np.isin(verdict, (SITE, MULTI_BASE))
        verdict[~(missing | is_low | (calls == high[:, None])).all(axis=1)] = MANY
        yields = self._leave_out(batch, verdict, substitutes & (high > 0))
        verdict[intervals.contains(self.masked, positions)] = MASKED
        self._counts += np.bincount(verdict, minlength=len(VERDICTS))
        if batch.check is not None:
            batch.check(verdict <= INVARIANT)

        # Without missing calls, a record with one allele says no more than no record at all.
        needed = self._rules.keeps_invariant or (calls == MISSING).any(axis=1)
        keep = (verdict == SITE) | ((verdict == INVARIANT) & needed)
        genotypes = (~is_low).astype(np.int8)
        np.copyto(genotypes, MISSING, where=missing)
        genotypes = genotypes.T.compress(keep, axis=1).T
        self._keep(batch, np.flatnonzero(keep), genotypes, low[keep], judged[keep])
        varies = keep & (low != high)
        self.variants_kept += int(varies.sum())
        self.variants_masked += int(((low != high) & (verdict == MASKED)).sum())
        lost = verdict[(low != high) & (verdict > MASKED) & substitutes & ~yields]
        self.snps_lost.update(VERDICTS[reason] for reason in lost.tolist())
        stated = varies & ((judged[:, 3] != UNKNOWN) | (judged[:, 4] > 0))
        self.ancestry.append(np.column_stack([positions[stated], judged[stated][:, [4, 6]]]))

    def _leave_out(self, batch: Batch, verdict: np.ndarray, claims: np.ndarray) -> np.ndarray:
        """Completes the verdicts, and notes what is then unobserved. Returns the records that give
        way to another at their position."""
        positions = batch.positions
        ends = positions + 1 if batch.ends is None else batch.ends
        if batch.failed_filter is not None:
            verdict[batch.failed_filter] = FILTERED
        usable = verdict <= INVARIANT
        contested, yields = overlaps.shared(positions), np.zeros(len(positions), bool)
        if self._rules.settles_repeats and contested.any():
            contested, yields = overlaps.settle(batch, usable, claims & (verdict != FILTERED))
            # A block of reference sequence loses its first base alone.
            ends = np.where(usable, positions + 1, ends)
        verdict[usable & (contested | yields)] = REPEATED
        lost = verdict > INVARIANT
        self.unobserved.append(intervals.union(np.column_stack([positions + yields, ends])[lost]))
        self.spans += [span for row, span in (batch.spans or {}).items() if lost[row]]
        return yields

    def _keep(
        self,
        batch: Batch,
        rows: np.ndarray,
        genotypes: np.ndarray,
        low: np.ndarray,
        judged: np.ndarray,
    ) -> None:
        self._kept += len(rows)
        check_size(self._label, self._kept, genotypes.shape[1], likelihoods=bool(batch.likelihoods))
        sets = None if batch.phase_sets is None else batch.phase_sets[rows]
        weights = None if batch.likelihoods is None else batch.likelihoods(rows, low, judged[:, 5])
        called = batch.positions[rows], genotypes, judged[:, 1:3], judged[:, 3]
        self._parts.append(Sites(*called, sets, weights, _labels(batch, rows)))

    def positions(self) -> np.ndarray:
        """Those of the records that are kept so far."""
        return np.concatenate([part.positions for part in self._parts])

    def sites(self, layout: Layout, unobserved: np.ndarray) -> Sites:
        """The sites outside `unobserved`. Call it once."""
        sites = join(self._parts, list(self._spellings), layout, unobserved)
        self._counts[MASKED] += self._kept - len(sites.positions)
        return sites
