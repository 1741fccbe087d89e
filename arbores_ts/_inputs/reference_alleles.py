"""The alleles of the input's records, since a run's draws do not say which one is REF."""

from collections.abc import Collection

from arbores_ts._inputs.genotypes.formats import open_source
from arbores_ts._inputs.genotypes.screen import ANY_OTHER, BASES
from arbores_ts._inputs.individuals.samples import Selection
from arbores_ts._inputs.pipes import rereadable
from arbores_ts._inputs.region import Region
from arbores_ts._inputs.source import Reading


def _has_snp(alleles: tuple[str, ...]) -> bool:
    return len(alleles) > 1 and len(alleles[0]) == 1 and not BASES.isdisjoint(alleles[1:])


def read_alleles(
    data: object, contig: str | None, span: tuple[int, int], name: str, wanted: Collection[int]
) -> dict[int, tuple[str, ...]]:
    """Those at the `wanted` positions, with REF first. Only the calls of `name` are parsed."""
    region = Region(f"{contig}:{span[0]}-{span[1] - 1}", contig, *span)
    # As a haploid, the individual may have any ploidy and any phase.
    one = Selection("the run", [name], False)
    found: dict[int, tuple[str, ...]] = {}
    with rereadable(data) as given:
        for batch in open_source(given.data, Reading(region, one, one, "missing", False)).batches():
            for position, alleles in zip(batch.positions.tolist(), batch.alleles, strict=True):
                # Of the records at one position, a site comes from the first that is a SNP.
                if position in wanted and not _has_snp(found.get(position, ())):
                    found[position] = tuple(a for a in alleles if a not in ANY_OTHER)
    return found
