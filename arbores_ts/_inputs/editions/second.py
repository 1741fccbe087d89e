"""Edition 2 takes calls at their word, and columns by the first name that fits."""

from collections.abc import Iterator

import numpy as np

from arbores_ts._inputs.checks.diversity import Variation
from arbores_ts._inputs.demography.size_files import TIMES, SizeTable
from arbores_ts._inputs.editions.third import Third, ThirdLikelihoods, ThirdVcf
from arbores_ts._inputs.genome.map_files import GENETIC, Columns, MapTable
from arbores_ts._inputs.source import UNPHASED
from arbores_ts._inputs.tables import Row
from arbores_ts._inputs.vcf.calls import Calls
from arbores_ts._inputs.vcf.padding import Record
from arbores_ts._inputs.vcf.phase_sets import PhaseSets
from arbores_ts._inputs.vcf.records import VcfRecords
from arbores_ts._inputs.vcf.reference_blocks import ReferenceBlocks
from arbores_ts._inputs.vcf.sample_fields import SampleFields
from arbores_ts._problem import CONTINUES, STARTS


class SecondRecords(VcfRecords):
    def _reaches_region(self, record: Record) -> bool:
        return False


class SecondBlocks(ReferenceBlocks):
    def _by_depth(
        self, records: list[list[str]], fields: SampleFields, calls: Calls, blocks: set[int]
    ) -> Calls:
        """A block is called by its GT alone."""
        return calls


class _PhaseSets(PhaseSets):
    def _place(self, first: int, second: int, unphased: bool, *cell: str) -> tuple[int, bool]:
        """HP is not read, nor PGT beside a phased GT."""
        ps, psl, pid, _, pgt = cell
        return super()._place(first, second, unphased, ps, psl, pid, ".", pgt if unphased else ".")


class _Likelihoods(ThirdLikelihoods):
    def on_wrong_scale(self) -> Iterator[tuple[str, np.ndarray]]:
        return iter(())


class SecondVcf(ThirdVcf):
    rules = ThirdVcf.rules._replace(settles_repeats=False)
    _Records = SecondRecords
    _Blocks = SecondBlocks
    _PhaseSets = _PhaseSets
    _Likelihoods = _Likelihoods

    @staticmethod
    def _passes(text: str) -> bool:
        """Any label is a failed filter."""
        return text.strip(' "').upper() in ("PASS", ".", "")

    def _settle_indels(self, *_: object, **__: object) -> dict[int, tuple[int, int]]:
        """A SNP is lost with the indel in its record, and a long record hides nothing."""
        return {}

    def _as_one_set(self, fields: SampleFields, calls: Calls) -> np.ndarray:
        return np.zeros_like(calls.ploidy, np.int32)

    def _of_no_use(self, calls: Calls) -> np.ndarray:
        """A diploid's half-call goes at once, even where phase is sampled."""
        return calls.unphased if self._reading.unphased == "missing" else calls.unphased_halves


class _MapTable(MapTable):
    def genetic_column(self) -> tuple[int | None, float]:
        """Morgans are not known."""
        return self.column(GENETIC), 1.0

    def check_places(self, columns: Columns) -> None:
        pass


class SecondSizeTable(SizeTable):
    def by_meaning(self) -> tuple[int | None, int | None]:
        time = next((i for pattern in TIMES for i in self.columns(pattern)), None)
        return time, next(iter(self.columns(".*size.*|ne?|y") + self.columns("nemedian")), None)

    def check_scale(self, time: int, size: int) -> None:
        pass

    def least_width(self, body: list[Row]) -> int:
        return 0

    def lists_ends(self, first: Row) -> bool:
        """So SMC++'s sizes come one row late."""
        return False


class Second(Third):
    vcf = SecondVcf
    map_table = _MapTable
    size_table = SecondSizeTable

    @staticmethod
    def chain_of_links(sets: np.ndarray) -> tuple[np.ndarray, int]:
        """A phase set ends where another begins."""
        return np.where(np.diff(sets, prepend=UNPHASED) != 0, STARTS, CONTINUES), 0

    @staticmethod
    def learns_uncalled(
        learn: object, is_stated: bool, records: np.ndarray, warnings: list[str]
    ) -> bool:
        """Only if `mutation` is named: `all` leaves it out."""
        return learn != "all" and Third.learns_uncalled(learn, is_stated, records, warnings)

    def without_half_calls(self, before: Variation, after: Variation) -> Variation:
        return after

    def check_span_for_size(self, left: int, right: int, label: str) -> None:
        pass
