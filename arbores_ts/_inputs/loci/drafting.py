"""Each rank settles its loci on the same haplotypes, and all learn their totals."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._genome import Locus
from arbores_ts._inputs.checks.plausibility import check_rate_at_variants
from arbores_ts._inputs.genome import uncalled
from arbores_ts._inputs.genome.contigs import contig_key
from arbores_ts._inputs.genome.rates import total_mass
from arbores_ts._inputs.loci.reading import Fault, Job, Report
from arbores_ts._inputs.loci.regions import natural, span_of
from arbores_ts._inputs.loci.sources import without_records
from arbores_ts._inputs.locus import Draft, Screened, screen_records, settle
from arbores_ts._inputs.region import Region
from arbores_ts._inputs.side_files import SideFiles
from arbores_ts._inputs.source import Layout, Unusable
from arbores_ts._inputs.vcf.reader import cut_at

_HAPLOTYPES = ("columns", "sample_names", "individual_names", "haplotype_individual")


class Totals(NamedTuple):
    """What every rank knows of a locus that is analysed."""

    locus: Locus
    rank: int
    label: str
    format: str
    counts: dict[str, Any]
    variants: int
    with_ancestral: int
    observed: int
    differences: float
    age_gap: float
    #: The mutation rate summed over the observed bases, and over those not guessed to be uncalled.
    mass: float
    called_mass: float
    #: The same of the recombination rate, over all bases.
    genetic: float
    #: The mean mutation rate of its contig.
    mean_rate: float
    has_invariant: bool
    has_likelihoods: bool
    #: As in `ContigRates` and `ContigMasks`.
    nameless: tuple[str, ...]
    masks_used: tuple[int, ...]
    #: A hash of the haplotypes' ages.
    ages: int

    @property
    def bases(self) -> int:
        return self.locus.right - self.locus.left


class Lost(NamedTuple):
    """A locus that is not analysed. Without a reason, its fault stops the run."""

    name: str
    fault: Fault
    reason: str


def in_order(totals: Iterable[Totals]) -> list[Totals]:
    return sorted(totals, key=lambda each: (natural(str(each.locus.contig)), each.locus.left))


class Drafter:
    """`layout` has the haplotypes of all loci."""

    def __init__(
        self, job: Job, sides: SideFiles, layout: Layout, rank: int, is_many: bool
    ) -> None:
        self._job, self._sides, self._rank, self._is_many = job, sides, rank, is_many
        self._options = job.options._replace(reading=job.people.reading)
        self._haplotypes = {name: getattr(layout, name) for name in _HAPLOTYPES}
        self._own: dict[str, Any] = {"times": layout.times, "time_units": layout.time_units}
        #: By name, with the first guess of what is uncalled if that may be learned.
        self.drafts: dict[str, tuple[Draft, np.ndarray | None]] = {}
        self.totals: list[Totals] = []
        self.lost: list[Lost] = []

    def _lose(self, name: str, contig: str, label: str, error: InputError) -> None:
        reason = error.reason if isinstance(error, Unusable) else ""
        self.lost.append(Lost(name, Fault(contig, label, str(error)), reason))

    def add(self, name: str, read: Screened) -> None:
        read.layout = layout = dataclasses.replace(read.layout, **self._haplotypes)
        try:
            draft = settle(read, self._options, self._is_many)
            check_rate_at_variants(draft.mutation, draft.variation, read.label)
        except InputError as error:
            self._lose(name, str(read.contig), read.label, error)
            return
        sites, variation, guess = draft.sites, draft.variation, None
        if self._options.settings.learn:
            guess = uncalled.first_guess(sites.positions, variation.positions, draft.mutation)
        self.drafts[name] = draft, guess
        span, mass = (layout.left, layout.right), total_mass(draft.mutation)
        totals = Totals(
            Locus(name, read.contig, *span, layout.sequence_length, len(sites.positions)),
            self._rank,
            read.label,
            read.format,
            draft.counts,
            len(variation.positions),
            int(np.count_nonzero(sites.ancestral == 0)),
            draft.observed,
            variation.differences,
            variation.age_gap,
            mass,
            mass
            if guess is None or not len(guess)
            else uncalled.called_mass(draft.mutation, guess),
            total_mass(draft.recombination),
            read.rates.means[0],
            layout.has_invariant,
            sites.likelihoods is not None,
            read.rates.nameless,
            read.masks.used,
            hash(() if draft.ages is None else tuple(draft.ages.tolist())),
        )
        self.totals.append(totals)

    def add_invariant(self, region: Region, report: Report) -> None:
        """A row of a regions file that has no record."""
        contig, (left, stop) = str(region.contig), span_of(region)
        right = min(stop, report.lengths.get(contig_key(contig), stop) + 1)
        warnings = [cut_at(right - 1)] * (right < stop)
        layout = Layout(
            left, right, float(right), **self._haplotypes | self._own, warnings=warnings
        )
        source = without_records(self._job.people, contig, layout)
        try:
            read = screen_records(source, self._options, self._sides, source, (left, right))
        except InputError as error:
            self._lose(region.text, contig, "--regions-file", error)
            return
        self.add(region.text, read)
