"""What the reader of each format hands on: records in batches, and then who and where."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs.individuals.samples import Selection
from arbores_ts._inputs.intervals import NOTHING
from arbores_ts._inputs.region import Region
from arbores_ts._inputs.tables import Row

if TYPE_CHECKING:
    from arbores_ts._inputs.vcf.surveys.quality import Quality

#: A slot beyond an individual's ploidy.
ABSENT = -2
#: In place of the number of a phase set. Phased calls that name no set are all in set 0.
UNPHASED = -1
#: Added to that number where GATK's PGT is another genotype than GT, or has the opposite order.
UNLIKE_PGT, AGAINST_PGT = 1 << 29, 1 << 30
#: A batch ends at about this many calls or records, which bounds the memory that reading takes.
BATCH_CALLS = 1 << 20
BATCH_RECORDS = 1 << 14


class Unusable(InputError):
    """There is nothing to analyse in a locus. One among many is left out, for this `reason`."""

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason


class Doubtful(str):
    """A warning that chance often gives in a short locus, so that those are judged together."""


class Batch(NamedTuple):
    """Records in order of position. Those that share a position are in the same batch."""

    positions: np.ndarray
    #: Records by columns: an index into the record's alleles, MISSING or ABSENT. The columns are
    #: the first haplotype of each of the source's `names`, then the second of each, and so on.
    calls: np.ndarray
    #: For each record, the reference allele first where the format has one.
    alleles: Sequence[tuple[str, ...]]
    #: The ancestral allele that each record states.
    ancestral: Sequence[str | None]
    #: One past the last position of each record, for formats with blocks of reference sequence.
    ends: np.ndarray | None = None
    failed_filter: np.ndarray | None = None
    #: Called with the rows that will be used, to raise for faults that matter only in those.
    check: Callable[[np.ndarray], None] | None = None
    #: Records by individuals: the number of each call's phase set, or UNPHASED.
    phase_sets: np.ndarray | None = None
    #: Gives rows of `Problem.likelihoods`, for these records and the indexes of their two alleles.
    likelihoods: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray] | None = None
    #: As they are written, for the formats that have an ID and a REF.
    ids: Sequence[str] | None = None
    #: By row, the `[left, right)` of each record whose alleles are long.
    spans: dict[int, tuple[int, int]] | None = None


@dataclass
class Layout:
    """The span and the haplotypes. A VCF shows them only once it has been read."""

    left: int
    right: int
    sequence_length: float
    #: For each haplotype, its column in the batches. A batch too narrow for it has no call.
    columns: np.ndarray
    #: For each haplotype, the name by which --samples and --populations know it.
    sample_names: list[str]
    individual_names: tuple[str, ...]
    haplotype_individual: np.ndarray
    #: For each haplotype, where the input has populations of its own.
    populations: list[str | None] | None = None
    unobserved: np.ndarray = field(default_factory=lambda: NOTHING)
    warnings: list[str] = field(default_factory=list)
    #: What is unobserved in single individuals, by their index in the source's `names`.
    gaps: dict[int, np.ndarray] = field(default_factory=dict)
    #: Heterozygotes were made missing for their lack of phase.
    lacks_heterozygotes: bool = False
    #: For each haplotype, where the input has times of its own, and the name of their unit.
    times: np.ndarray | None = None
    time_units: str = ""
    #: For each individual: GT has a phase that GATK's joint calling would not have written.
    rephased: np.ndarray | None = None
    #: The records in use whose REF is marked as provisional.
    provisional: int = 0
    #: What the records cover, if the file lists invariant sequence too.
    listed: np.ndarray | None = None
    #: Whether the input holds its invariant sequence in any form, and so says what was called.
    has_invariant: bool = False
    #: What to do about records without calls, if the file shows that.
    remedy: str = ""
    #: Pairs of names that the input itself says are related.
    relatives: list[tuple[str, str]] = field(default_factory=list)
    #: The indexes in the source's `names` of those without a call, whose ploidy is a guess.
    uncalled: Sequence[int] = ()
    #: What gave those of the `warnings` that are Doubtful.
    quality: "Quality | None" = None

    def of_ploidy(self, names: list[str], ploidy: np.ndarray) -> "Layout":
        """With so many haplotypes for each of the source's `names`."""
        return replace(self, **haplotypes(names, ploidy))


def haplotypes(names: list[str], ploidy: np.ndarray) -> dict[str, Any]:
    """The fields of a Layout that say whose each haplotype is."""
    individual = np.repeat(np.arange(len(ploidy), dtype=np.int32), ploidy)
    slot = np.arange(len(individual)) - (np.cumsum(ploidy) - ploidy)[individual]
    return {
        "columns": slot * len(ploidy) + individual,
        "sample_names": [names[i] for i in individual.tolist()],
        "individual_names": tuple(names),
        "haplotype_individual": individual,
    }


class Reading(NamedTuple):
    """The options that say which calls are read, and how."""

    region: Region
    selection: Selection
    haploid: Selection | None
    unphased: str
    likelihoods: bool
    pseudo_haploid: Selection | None = None


class Rules(NamedTuple):
    """Where the formats differ in what a record means."""

    #: Only single bases are usable alleles. Otherwise any text is, as in tskit.
    bases_only: bool = True
    has_reference: bool = True
    #: A record that lists one allele is a site. In an all-sites VCF it only says "invariant".
    keeps_invariant: bool = True
    needs_a_site: bool = False
    #: One of the records that share a position may be used.
    settles_repeats: bool = False
    #: A name may stand for an individual, and need not be one of its haplotypes.
    has_individuals: bool = True


class Source(Protocol):
    """An open input. It knows its contig at once, so that masks and maps can be read first."""

    label: str
    format: str
    rules: Rules
    contig: str | None
    #: Of all its individuals, and of those that are kept.
    all_names: list[str]
    names: list[str]

    def batches(self) -> Iterator[Batch]: ...

    def layout(self) -> Layout: ...


def batch_size(columns: int) -> int:
    return max(1, min(BATCH_RECORDS, BATCH_CALLS // max(columns, 1)))


def batch_rows(positions: np.ndarray, left: int, right: int, columns: int) -> Iterator[slice]:
    """Cuts the records in `[left, right)` into batches."""
    start, stop = positions.searchsorted([left, right]).tolist()
    while start < stop:
        last = positions[min(start + batch_size(columns), stop) - 1]
        end = int(positions.searchsorted(last, side="right"))
        yield slice(start, end)
        start = end


def check_order(row: Row, previous: int, position: int) -> None:
    if position < previous:
        raise row.error(f"position {position} follows {previous}; sort the sites by position")
