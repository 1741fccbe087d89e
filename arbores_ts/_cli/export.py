"""The command that hands a run to other programs. Heavy imports wait inside it."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import click

from arbores_ts._cli.analysis import _FILE, _Bases, _directory, _discard, _open, _writing
from arbores_ts._errors import InputError, InputWarning

if TYPE_CHECKING:
    from arbores_ts._analysis.export.vcf import Records
    from arbores_ts._analysis.posterior import Posterior

#: The formats of input whose records have a reference allele that need not be the ancestral one.
_WITH_REFERENCE = ("VCF", "BCF", "VCF Zarr", "haps")


@click.command()
@_directory
@click.option(
    "--format",
    "kind",
    type=click.Choice(["vcf", "clues", "demes", "map"]),
    required=True,
    help="vcf: phased and imputed haplotypes. clues: coalescence times at --position, for CLUES2. "
    "demes: the learned size history. map: the learned recombination map.",
)
@click.option(
    "--out",
    type=_FILE,
    required=True,
    help="The file, or - for standard output. A name that ends in .gz or .bcf is written so.",
)
@click.option("--position", type=_Bases(), help="For clues: the position of the variant.")
@click.option(
    "--input",
    "data",
    metavar="FILE",
    help="For vcf: the run's input, which says what is REF.  [default: where the run read it]",
)
@_discard
def export(
    directory: Path, kind: str, out: Path, position: int | None, data: str | None, discard: int
) -> None:
    """Write a run in the form that another program reads."""
    from arbores_ts._analysis.export import clues, learned, vcf
    from arbores_ts._analysis.export.packing import packed
    from arbores_ts._job.log import plain_warnings

    if kind == "clues" and position is None:
        raise InputError("--format clues is for one variant: give its --position")
    if kind != "clues" and position is not None:
        raise InputError("--position is for --format clues: leave it out")
    if kind != "vcf" and (data is not None or out.suffix == ".bcf"):
        raise InputError("--input and an --out in .bcf are for --format vcf: leave them out")
    posterior, note = _open(directory, discard), ""
    data = data or _find_input(posterior)
    if data and os.path.exists(data) and out.exists() and out.samefile(data):
        raise InputError(f"{out} is the run's input: give --out another name")
    with (
        plain_warnings(),
        _writing(out, directory) as file,
        packed(file, out.suffix, kind == "vcf") as stream,
    ):
        if position is not None:
            note = ": " + clues.write_clues(posterior, position, stream)
        elif kind == "vcf":
            vcf.write_vcf(posterior, _records(posterior, data), stream)
        elif kind == "demes":
            learned.write_demes(posterior, stream)
        else:
            learned.write_map(posterior, stream)
    if str(out) != "-":
        click.echo(f"Wrote {out}{note}", err=True)


def _find_input(posterior: Posterior) -> str | None:
    """A relative path is also tried from where the run was started, as its --out shows that."""
    settings, folder = posterior.settings, posterior._run.directory
    data, out = os.path.expanduser(settings.get("data") or "-"), Path(settings.get("out") or "")
    places = [Path()]
    if folder and out.parts and not out.is_absolute():
        parts = folder.resolve().parts
        if parts[-len(out.parts) :] == out.parts:
            places.insert(0, Path(*parts[: -len(out.parts)]))
    # What was a pipe then is another's pipe or terminal now.
    if data == "-" or data.startswith(("/dev/stdin", "/dev/fd/", "/proc/")):
        return None
    found = (place / data for place in places)
    return next((str(path) for path in found if os.path.isfile(path) or os.path.isdir(path)), None)


def _records(posterior: Posterior, data: str | None) -> Records | None:
    from arbores_ts._analysis.samples import individuals
    from arbores_ts._inputs.reference_alleles import read_alleles

    record, first = posterior._run.record, posterior[0]
    if record.input.get("format") not in _WITH_REFERENCE:
        return None
    if data is None:
        warnings.warn(
            f"the run's input, {record.settings['data']}, is not to be found, so REF is the "
            "ancestral allele, and need not be the reference genome's; give the input with --input",
            InputWarning,
            stacklevel=1,
        )
        return None
    wanted = set(first.sites_position.astype(int).tolist())
    try:
        return read_alleles(data, record.contig, record.span, individuals(first)[0].name, wanted)
    except InputError as error:
        raise InputError(f"give the input of this run with --input, as {error}") from error
