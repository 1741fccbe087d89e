"""VCF, and the formats that follow its rules, as a source of haplotypes."""

import functools
import itertools
import operator
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs.genome.contigs import contig_key
from arbores_ts._inputs.genotypes.screen import ANY_OTHER, BASES
from arbores_ts._inputs.individuals.haploids import Haploids
from arbores_ts._inputs.source import (
    ABSENT,
    AGAINST_PGT,
    UNPHASED,
    Batch,
    Doubtful,
    Layout,
    Reading,
    Rules,
    batch_size,
    haplotypes,
)
from arbores_ts._inputs.text import checked_name
from arbores_ts._inputs.vcf import annotations, likelihoods, local_alleles, phase_sets
from arbores_ts._inputs.vcf.calls import CallDecoder, Calls
from arbores_ts._inputs.vcf.padding import Record
from arbores_ts._inputs.vcf.records import VcfInput, VcfRecords
from arbores_ts._inputs.vcf.reference_blocks import ReferenceBlocks
from arbores_ts._inputs.vcf.sample_fields import SampleFields
from arbores_ts._inputs.vcf.stored_calls import Samples
from arbores_ts._inputs.vcf.surveys import coverage
from arbores_ts._inputs.vcf.surveys.call_checks import CallChecks
from arbores_ts._inputs.vcf.surveys.quality import Quality
from arbores_ts._problem import MISSING


@functools.lru_cache(maxsize=4096)
def _alleles(reference: str, alternatives: str) -> tuple[str, ...]:
    spelt = [allele.strip(' "').upper() for allele in [reference, *alternatives.split(",")]]
    return tuple(spelt[:1] if spelt[1:] in (["."], [""]) else spelt)


@functools.lru_cache(maxsize=4096)
def _first_listed(alleles: tuple[str, ...]) -> tuple[int, ...]:
    """For each allele, the index of the first that is spelt the same."""
    return tuple(map(alleles.index, alleles))


@functools.lru_cache(maxsize=4096)
def _for_likelihoods(alleles: tuple[str, ...]) -> likelihoods.Alleles:
    others = (i for i, allele in enumerate(alleles) if allele in ANY_OTHER)
    return likelihoods.Alleles(_first_listed(alleles), next(others, MISSING))


def _merge_twins(calls: Calls, alleles: list[tuple[str, ...]]) -> None:
    """An allele that is listed twice is one allele."""
    if twins := {each for each in set(alleles) if len(set(each)) < len(each)}:
        for row in (i for i, each in enumerate(alleles) if each in twins):
            renumbered = np.array([*_first_listed(alleles[row]), ABSENT, MISSING])
            slots = calls.alleles[row] = renumbered[calls.alleles[row]]
            calls.unphased[row] &= ((slots != slots[0]) & (slots != ABSENT)).any(axis=0)


@functools.lru_cache(maxsize=4096)
def _beside_a_snp(alleles: tuple[str, ...]) -> tuple[int, ...]:
    """The alleles that are no base, in a record that has a SNP."""
    if alleles[0] not in BASES or BASES.isdisjoint(alleles[1:]):
        return ()
    return tuple(i for i, allele in enumerate(alleles) if allele not in BASES)


def _keep_snps(
    calls: Calls, alleles: list[tuple[str, ...]], long: Collection[int], weighed: np.ndarray | None
) -> None:
    """A haplotype with a deletion's `*` or an indel has no call, and the others keep their SNP.
    The other alleles of a `long` record are not hidden, as they may hold any variants."""
    mixed = {each for each in set(alleles) if _beside_a_snp(each)}
    for row in [i for i, each in enumerate(alleles) if each in mixed] if mixed else ():
        if row not in long:
            slots = calls.alleles[row]
            hidden = np.array([*(a not in BASES for a in alleles[row]), False, False])[slots]
            if weighed is not None:  # Likelihoods are of whole genotypes.
                hidden |= hidden.any(axis=0) & weighed[row] & (slots >= 0)
            slots[hidden] = MISSING
            calls.unphased[row] &= slots.max(axis=0) >= 0


def cut_at(length: int) -> str:
    return f"--region is cut at {length:,}, where the header ends the contig"


class Vcf:
    rules = Rules(keeps_invariant=False, needs_a_site=True, settles_repeats=True)
    _Records = VcfRecords
    _Blocks = ReferenceBlocks
    _PhaseSets = phase_sets.PhaseSets
    _Likelihoods = likelihoods.Likelihoods
    _passes = staticmethod(annotations.passes)
    _merge_twins = staticmethod(_merge_twins)

    def __init__(self, given: VcfInput, reading: Reading, file: VcfRecords | None = None) -> None:
        """`file` has the header and the records, if the input is open already."""
        self.label, self.format = str(given.path), given.format
        self._reading = reading
        self._file = file or self._Records(given, reading)
        if given.all_names is None:
            self.all_names = self._file.names
            self._kept = reading.selection.indexes(self.all_names, self.label)
        else:
            self.all_names, self._kept = given.all_names, list(range(len(self._file.names)))
        self.names = [self._file.names[i] for i in self._kept]
        self._decoder = CallDecoder(self._file.names, self._kept)
        self._haploids = Haploids(reading, self.all_names, self.names, self.label)
        self._blocks = self._Blocks(len(self.names))
        self._checks = CallChecks(self._file, self.names, reading)
        self._quality = Quality(self._haploids.pseudo)
        self._phase_sets = self._PhaseSets(len(self.names))
        self._coverage = coverage.Coverage()
        self._ignores_phase_sets = False
        self._records = iter(self._file)
        self._first = number, _, fields = next(self._records)
        self.contig: str | None = checked_name(fields[0].strip(' "'), given.path, number)

    def batches(self) -> Iterator[Batch]:
        size = batch_size(2 * len(self._file.names))
        records = [self._first]
        while records:
            records += itertools.islice(self._records, size - 1)
            following = []
            for record in self._records:
                if record[1] != records[-1][1]:
                    following.append(record)
                    break
                records.append(record)
            yield self._batch(records)
            records = following

    def _batch(self, records: list[Record]) -> Batch:
        positions = np.array([record[1] for record in records], np.int64)
        rows = [record[2] for record in records]
        # One pass over the rows, which are too many to stay in the processor's cache.
        cells: list[Any] = functools.reduce(operator.iadd, rows, [])
        ids, references, alternatives, _, filters, infos, formats, columns = (
            cells[k::10] for k in range(2, 10)
        )
        alleles = list(map(_alleles, references, alternatives))
        failed = annotations.failed_filter(filters, self._passes)
        fields = self._sample_fields(formats, columns)

        calls = self._decode(records, fields, alleles)
        calls, weights = self._weigh(calls, fields, alleles)
        fields = local_alleles.under_usual_names(fields)
        spans = self._settle_indels(records, references, infos, alleles, calls, weights)
        calls, ends = self._blocks.read(positions, rows, infos, fields, calls, failed)
        self._coverage.add(positions, ends, references, alternatives, fields)
        if not self._reading.likelihoods:
            self._quality.unused.add(fields, calls)
        calls = self._as_haploid(calls)
        sets = self._read_phase(fields, calls, weights)
        dropped = self._of_no_use(calls)
        calls.alleles[dropped[:, None, :] & (calls.alleles != ABSENT)] = MISSING
        # The checks must see what a mask does to the batch's calls, so the two share their memory.
        flat = calls.alleles.reshape(len(rows), -1)
        calls = calls._replace(alleles=flat.reshape(calls.alleles.shape))

        def check(used: np.ndarray) -> None:
            self._checks.add(records, calls, dropped, weights, used)
            self._quality.info.add(infos, used)
            in_use = calls.called & used[:, None]
            self._quality.depth.add(fields, in_use if weights is None else in_use & ~weights.given)

        return Batch(
            positions,
            flat,
            alleles,
            [annotations.stated_ancestor(info) if "AA=" in info else None for info in infos],
            ends,
            failed,
            check,
            sets,
            weights.weights if weights and weights.given.any() else None,
            ids,
            spans,
        )

    def _sample_fields(self, formats: list[str], columns: list[Samples]) -> SampleFields:
        return SampleFields(formats, columns, self._kept)

    def _decode(
        self, records: list[Record], fields: SampleFields, alleles: list[tuple[str, ...]]
    ) -> Calls:
        def error(row: int, why: str) -> InputError:
            return self._file.error(records[row], why)

        calls = self._decoder.decode(fields.formats, fields.columns, error)
        if fields.has("LGT"):
            counts = [*map(len, alleles)]
            calls = local_alleles.with_local_calls(
                calls, fields, counts, self._decoder, self.names, error
            )
        beyond = calls.alleles.max(axis=(1, 2)) >= np.fromiter(map(len, alleles), np.intp)
        if beyond.any():
            message = "a genotype names an allele that REF and ALT do not list; mend the record"
            raise self._file.error(records[beyond.argmax()], message)
        self._merge_twins(calls, alleles)
        return calls

    def _weigh(
        self, calls: Calls, fields: SampleFields, alleles: list[tuple[str, ...]]
    ) -> tuple[Calls, likelihoods.Likelihoods | None]:
        keys = likelihoods.KEYS + local_alleles.LIKELIHOODS
        if not (self._reading.likelihoods and fields.has(*keys)):
            return calls, None
        listed = [*map(_for_likelihoods, alleles)]
        localised = self._file.localised_by_bcftools
        weights = self._Likelihoods(fields, listed, calls, self._haploids, localised)
        self._quality.against += weights.against(calls)
        return weights.call(calls), weights

    def _settle_indels(
        self,
        records: list[Record],
        references: list[str],
        infos: list[str],
        alleles: list[tuple[str, ...]],
        calls: Calls,
        weights: likelihoods.Likelihoods | None,
    ) -> dict[int, tuple[int, int]]:
        """Keeps the SNPs that share a record with a short indel, and returns `Batch.spans`."""
        spans = coverage.long_spans(records, references, infos, calls)
        _keep_snps(calls, alleles, spans, None if weights is None else weights.given)
        return spans

    def _as_haploid(self, calls: Calls) -> Calls:
        self._haploids.collapse(calls.alleles)
        calls.ploidy[:, self._haploids.chosen] = 1
        calls.unphased[:, self._haploids.chosen] = False
        return calls

    def _read_phase(
        self, fields: SampleFields, calls: Calls, weights: likelihoods.Likelihoods | None
    ) -> np.ndarray | None:
        """`Batch.phase_sets`. None stands for one set that holds every call."""
        sampled = self._reading.unphased == "sample"
        if fields.has("PS", "PSL"):
            self._ignores_phase_sets |= not sampled or bool((calls.ploidy > 2).any())
        if sampled:
            sets = self._phase_sets.read(fields, calls.alleles, calls.unphased)
        else:
            sets = self._as_one_set(fields, calls)
        if weights is not None:
            sets[weights.given] = UNPHASED
        return sets if sets.any() else None

    def _as_one_set(self, fields: SampleFields, calls: Calls) -> np.ndarray:
        """Where phase is taken to hold throughout, PGT still gives the order."""
        sets = self._phase_sets.read(fields, calls.alleles.copy(), calls.unphased)
        return np.where(sets > 0, sets & AGAINST_PGT, 0)

    def _of_no_use(self, calls: Calls) -> np.ndarray:
        """The calls whose lack of phase leaves them so."""
        if self._reading.unphased == "missing":
            return calls.unphased
        if self._reading.unphased == "sample":  # A diploid's counts for the diversity first.
            return calls.unphased_halves & (calls.ploidy > 2)
        return calls.unphased_halves

    def _warnings(self) -> list[str]:
        warnings = self._checks.warnings() + self._blocks.warnings(self.label)
        warnings += self._haploids.warnings()
        doubts = self._quality.warnings(self.label, self.names, self._reading.likelihoods)
        warnings += map(Doubtful, doubts)
        if self._ignores_phase_sets:
            warnings.append(
                f"{self.label} has phase sets (PS or PSL), but phase is taken to hold across the "
                "region; if the sets are shorter than that, phase the data across them first"
                + ", or use --unphased sample"
                * (self._reading.unphased != "sample")
            )
        return warnings

    def layout(self) -> Layout:
        warnings, ploidy, region = self._warnings(), self._checks.ploidy(), self._reading.region
        ploidy[self._haploids.chosen] = 1
        left = self._first[1] if region.left is None else region.left
        right = region.right or self._blocks.end
        length = self._file.lengths.get(contig_key(self.contig or ""), right)
        if self._blocks.end <= length + 1 < right:
            right = length + 1
            warnings.append(cut_at(length))
        return Layout(
            left,
            right,
            float(right),
            **haplotypes(self.names, ploidy),
            warnings=warnings,
            gaps=self._blocks.gaps(),
            lacks_heterozygotes=self._checks.lacks_heterozygotes,
            rephased=self._phase_sets.rephased,
            provisional=self._quality.info.provisional,
            listed=(listed := self._coverage.listed()),
            has_invariant=listed is not None or self._coverage.has_own_blocks,
            remedy=self._quality.unused.remedy,
            relatives=[(each[0], other) for each in self._file.families for other in each[1:]],
            quality=self._quality,
            uncalled=self._checks.uncalled,
        )
