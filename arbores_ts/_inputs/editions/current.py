"""Today's edition: the steps of reading that an earlier one took in another way."""

from typing import Any

import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs.checks.diversity import Variation
from arbores_ts._inputs.demography.size_files import SizeTable
from arbores_ts._inputs.genome import masks, uncalled
from arbores_ts._inputs.genome.map_files import MapTable
from arbores_ts._inputs.genotypes import gaps, links
from arbores_ts._inputs.genotypes.sites import Sites
from arbores_ts._inputs.individuals import ages, populations
from arbores_ts._inputs.source import Reading
from arbores_ts._inputs.vcf.reader import Vcf
from arbores_ts._problem import Gaps


class Edition:
    vcf = Vcf
    bed = masks.Bed
    map_table = MapTable
    size_table = SizeTable
    chain_of_links = staticmethod(links.chain_of_links)
    haplotype_ages = staticmethod(ages.haplotype_ages)
    learns_uncalled = staticmethod(uncalled.is_learned)
    read_populations = staticmethod(populations.read_populations)

    def __init__(self, number: int) -> None:
        self.number = number

    def reading(self, given: Reading) -> Reading:
        return given

    def masks_in_use(self, paths: list[Any], warnings: list[str]) -> list[Any]:
        return paths

    def place_gaps(
        self,
        sites: Sites,
        own: gaps.Gaps,
        owners: np.ndarray,
        individual: np.ndarray,
        observed: np.ndarray,
        label: str,
    ) -> tuple[Sites, Gaps | None, int]:
        """As `gaps.by_haplotype`, and then how many of the sites are records of the input."""
        sites, lacking = gaps.by_haplotype(sites, own, owners, individual, observed)
        return sites, lacking, len(sites.positions)

    def without_half_calls(self, before: Variation, after: Variation) -> Variation:
        """Half-calls count for the diversity even if they are dropped, as they mostly have ALT."""
        return before._replace(positions=after.positions)

    def check_span_for_size(self, left: int, right: int, label: str) -> None:
        if right - left == 1:
            raise InputError(
                f"the span of {label} is the one base {left:,}, which says nothing of the "
                "population size; give the stretch that was sequenced in --region, as chr1:1-50000"
            )
