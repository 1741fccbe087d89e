"""The columns of a VCF that name a variant: POS, ID, REF, ALT and INFO."""

import re
import urllib.parse
import warnings
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.variants import (
    Records,
    are_complete,
    has_reference,
    read_records,
    variants,
)
from arbores_ts._errors import InputError, InputWarning
from arbores_ts._problem import NO_ALLELE

#: The header's line for each key of INFO, without its ID. PR is PLINK 2's flag.
INFO = {
    "PR": 'Number=0,Type=Flag,Description="Provisional REF: it need not be that of the genome"',
    "STATES": 'Number=R,Type=String,Description="Percent-encoded states for which the bases stand"',
    "TS_POS": 'Number=1,Type=Integer,Description="Position in the tree sequences if not POS"',
}
_BASES = re.compile("[ACGTNacgtn]+")
_STAND_INS = "ATCG"


class Reference(NamedTuple):
    """What says which allele is REF."""

    #: None if REF is to be the allele that most draws have as ancestral.
    records: Records | None
    #: Whether the data have a reference genome, of which REF need not be the allele.
    is_provisional: bool
    is_haps: bool = False

    @property
    def kind(self) -> str:
        if self.records is None:
            return "ancestral"
        return "provisional" if self.is_provisional else "input"


class Row(NamedTuple):
    #: The site's place among those that were listed.
    site: int
    #: Its place in the part's table.
    locus: int
    position: int
    id: str
    alleles: list[str]
    info: dict[str, str]
    #: The numbers of the draws' two alleles in the record, and how many it has.
    codes: tuple[int, int, int]

    def text(self) -> str:
        """From POS to INFO."""
        reference, *others = self.alleles
        info = ";".join(f"{key}={value}" if value else key for key, value in self.info.items())
        cells = self.position, self.id, reference, ",".join(others), ".", ".", info
        return "\t".join(str(cell) or "." for cell in cells)


def find_reference(posterior: Posterior, given: str | None, own: str | None) -> Reference:
    """The `given` file comes first, then the draws, and for older draws the run's `own` input."""
    if not has_reference(posterior):
        return Reference(None, False)
    stored = variants(posterior)
    if given is None and are_complete(posterior, stored):
        columns = stored.position.tolist(), stored.ref, stored.alt
        records: Records | None = {
            x: (ref, *filter(None, alt.split(","))) for x, ref, alt in zip(*columns, strict=True)
        }
    else:
        records = read_records(posterior, given or own)
    is_haps = posterior._run.record.input["format"] == "haps" and (
        given in (None, own) or bool(re.search(r"\.haps?(\.\w+)?$", given or "", re.IGNORECASE))
    )
    return Reference(records, is_haps or records is None, is_haps and records is not None)


def warn_of_changes(reference: Reference, keys: Mapping[str, int]) -> None:
    """`keys` counts the rows that have each key of INFO."""
    if reference.is_haps:
        _warn(
            "REF is the first allele of the .haps file, which is the ancestral one if the file was "
            "polarised for Relate, so it is marked as provisional; for the reference genome's, "
            "give the VCF that the file was made from with --input"
        )
    if moved := keys.get("TS_POS"):
        _warn(
            f"a VCF has no position 0, so {moved:,} of the first sites are written one base "
            "further on; INFO/TS_POS has their own positions"
        )
    if spelt := keys.get("STATES"):
        _warn(
            f"the alleles of {spelt:,} sites are not bases, which a VCF must have, so A stands for "
            "REF and T for ALT; INFO/STATES has their own"
        )


def list_rows(
    posterior: Posterior, sites: np.ndarray, drawn: np.ndarray, reference: Reference
) -> Iterator[Row]:
    """Those of the `sites` that are written. `drawn` has their alleles, as in `Drawn`."""
    stored, layout = variants(posterior), posterior._run.layout
    loci, (_, own) = layout.index(stored.position), layout.own(stored.position)
    # Only a site at 0 moves, and with it those that follow it without a gap.
    written = np.maximum(
        own, np.arange(len(own)) - stored.position.searchsorted(layout.lefts)[loci] + 1
    )
    columns = (x[sites].tolist() for x in (stored.position, loci, own, written, stored.id))
    for k, (pair, key, locus, x, position, name) in enumerate(
        zip(drawn.tolist(), *columns, strict=True)
    ):
        seen = [allele for allele in pair if allele is not None]
        if not (alleles := _listed(key, seen, reference.records)):
            continue
        codes = alleles.index(seen[0]), alleles.index(seen[-1]), len(alleles)
        info = {"PR": ""} if reference.is_provisional else {}
        if not all(map(_BASES.fullmatch, alleles)):
            info["STATES"] = ",".join(map(_encoded, alleles))
            alleles = list(_STAND_INS[: len(alleles)])
        if position != x:
            info["TS_POS"] = str(x)
        yield Row(k, locus, position, re.sub(r"\s", "_", name), alleles, info, codes)


def _listed(position: int, drawn: list[str], records: Records | None) -> list[str]:
    """REF and ALT. Nothing for a base that is a site only because some of its calls are missing."""
    if any(allele in NO_ALLELE for allele in drawn):
        return []
    if records is None or records.get(position) == ("",):
        return drawn
    record = records.get(position, ())
    if not {*drawn} <= {*record}:
        raise InputError(
            f"the input has no record with {' and '.join(drawn)} at position {position}, so it is "
            "not the one that was sampled: give that one with --input"
        )
    bases = [allele for allele in dict.fromkeys(record) if len(allele) == 1 and allele != record[0]]
    alternatives = [allele for allele in bases if allele in drawn] or bases[:1]
    return [record[0], *alternatives] if alternatives else []


def _encoded(state: str) -> str:
    return urllib.parse.quote(state, safe="").replace(".", "%2E") or "."


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)
