"""What --region, --position and --contig name in a run. Heavy imports wait inside."""

from __future__ import annotations

from typing import TYPE_CHECKING

from arbores_ts._errors import InputError

if TYPE_CHECKING:
    from arbores_ts._analysis.posterior import Posterior
    from arbores_ts._inputs.region import Region
    from arbores_ts._run.parts import Placed

Span = tuple[int, int] | None


def in_region(posterior: Posterior, text: str | None) -> tuple[Posterior, Span]:
    """The contig that --region names, and its `(left, right)` there unless that is all of it.

    Where it touches several loci of a regions file, they are given as a smaller genome.
    """
    from arbores_ts._analysis import contigs
    from arbores_ts._analysis.posterior import Posterior
    from arbores_ts._analysis.variants import same_contig
    from arbores_ts._inputs.region import parse_region

    if text is None:
        return posterior, None
    if not posterior._is_genome:
        region, contig = parse_region(text), posterior._run.record.contig
        if region.contig and contig and not same_contig(region.contig, contig):
            raise InputError(
                f"--region {text} is not on the run's contig, {contig}: choose one there"
            )
        return posterior, region.clip(*posterior.span, "the run")
    if text in posterior.contigs:
        return posterior.contigs[text], None
    region = parse_region(text)
    loci = _touched(posterior, region, f"--region {text}")
    span = region.clip(loci[0].locus.left, loci[-1].locus.right, "the run")
    if len(loci) > 1:
        return Posterior(posterior._chains, contigs.some(posterior._run, loci, *span)), None
    own = posterior.contigs[loci[0].locus.name]
    return own, None if span == own.span else span


def at_position(posterior: Posterior, place: int | str) -> tuple[Posterior, int]:
    """The contig that --position is on, and the position there."""
    from arbores_ts._analysis.variants import position_of

    if posterior._is_genome:
        posterior = posterior.contigs[_holder(posterior, str(place).strip()).locus.name]
    return posterior, position_of(posterior, place) if isinstance(place, str) else place


def one_contig(posterior: Posterior, name: str | None, what: str, flag: str) -> Posterior:
    """The whole of the one that `flag` has named, for an output that can hold no more."""
    from arbores_ts._analysis.layout import contig_of
    from arbores_ts._analysis.variants import same_contig

    table = posterior._run.layout.table
    names = [place.locus.name for place in table]
    if name is None and len(names) > 1:
        unit = "contig" if names[0] == contig_of(table[0]) else "locus"
        raise InputError(
            f"{what} is for one {unit}, and there are {len(names):,}: choose one, as in "
            f"{flag} {names[0]}"
        )
    found = [own for own in names if name is None or not own or same_contig(own, name)]
    if not found:
        raise InputError(f"{flag} {name} is not in the run: choose one such as {names[0]}")
    return posterior.contigs[found[0]] if posterior._is_genome else posterior


def _touched(genome: Posterior, region: Region, label: str) -> list[Placed]:
    from arbores_ts._analysis.contigs import left_out
    from arbores_ts._analysis.layout import contig_of
    from arbores_ts._analysis.variants import same_contig

    table = genome._run.table
    own = [x for x in table if region.contig and same_contig(region.contig, contig_of(x))]
    left, right = region.left or 0, region.right or float("inf")
    if found := [x for x in own if left < x.locus.right and x.locus.left < right]:
        return found
    near = min(own, key=lambda x: abs(x.locus.left - left), default=table[0])
    cause = "is outside the run" if region.contig else "names none of the run's contigs"
    if not own and (reason := left_out(genome._run.record, region.contig or "")):
        cause += f", as {reason}"
    raise InputError(
        f"{label} {cause}: choose a place such as one in "
        f"{contig_of(near)}:{max(near.locus.left, 1)}-{near.locus.right - 1}"
    )


def _holder(genome: Posterior, text: str) -> Placed:
    """The locus that has `contig:position`, or else the variant of that ID."""
    import numpy as np

    from arbores_ts._analysis.layout import contig_of
    from arbores_ts._analysis.variants import by_part, same_contig
    from arbores_ts._inputs.region import Region

    contig, _, digits = text.replace(",", "").rpartition(":")
    if digits.isdecimal() and any(same_contig(contig, contig_of(x)) for x in genome._run.table):
        region = Region(text, contig, int(digits), int(digits) + 1)
        return _touched(genome, region, f"--position {text}")[0]
    loci = [
        part._run.layout.table[k]
        for part, sites in zip(genome._parts(), by_part(genome, text), strict=True)
        for k in np.unique(part._run.layout.index(np.array(sites)))
    ]
    if len(loci) > 1:
        raise InputError(f"{text} is an ID in {len(loci):,} contigs: give contig:position")
    return loci[0]
