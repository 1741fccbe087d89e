"""The command that hands a run to other programs. Heavy imports wait inside it."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import IO, TYPE_CHECKING

import click

from arbores_ts._cli.analysis import (
    _FILE,
    _PLACES,
    _directory,
    _discard,
    _open,
    _Place,
    _region,
)
from arbores_ts._cli.places import at_position, in_region, one_contig
from arbores_ts._errors import InputError
from arbores_ts._run.outputs import writing

if TYPE_CHECKING:
    from arbores_ts._analysis.posterior import Posterior

#: The formats that take each option.
_TAKEN_BY = {
    "--position": ["clues"],
    "--coal": ["clues"],
    "--input": ["vcf"],
    "--allele-ages": ["vcf"],
    "--region": ["vcf", "trees", "map", "mask", "ancestry"],
    "--time": ["ancestry"],
    "--event": ["ancestry"],
    "--migrations": ["trees"],
}


@click.command()
@_directory
@click.option(
    "--format",
    "kind",
    type=click.Choice(["vcf", "trees", "clues", "demes", "map", "mask", "ancestry"]),
    required=True,
    help="vcf: phased and imputed haplotypes. trees: one typical draw, for tskit. clues: "
    "coalescence times at --position, for CLUES2. demes: the learned size history, or the learned "
    "or given model of the populations. map: the learned recombination map. mask: a BED file of "
    "what was probably not called, with the given masks and the unused records. ancestry: a BED "
    "file of each haplotype's tracts, with their likeliest deme at --time and its probability.",
)
@click.option(
    "--out",
    type=_FILE,
    required=True,
    help="The file, or - for standard output. A name that ends in .gz or .bcf is written so.",
)
@_region
@click.option("--position", type=_Place(), help=f"For clues: the variant, as {_PLACES}.")
@click.option(
    "--coal",
    type=_FILE,
    help="For clues: the file for the draws' size history.  [default: OUT.coal, if the size "
    "changes]",
)
@click.option(
    "--input",
    "data",
    metavar="FILE",
    help="For vcf: a VCF of the run's data, which says what is REF.  [default: the run's input]",
)
@click.option(
    "--allele-ages",
    is_flag=True,
    help="For vcf: give each derived allele's age and its carriers' TMRCA in INFO, and flag those "
    "at a sweep peak.",
)
@click.option(
    "--time",
    type=float,
    metavar="GENERATIONS",
    help="For ancestry: how far back to follow the ancestors.  [default: to the model's gene "
    "flow, if it has that at only one time]",
)
@click.option(
    "--event",
    type=click.IntRange(min=1),
    metavar="N",
    help="For ancestry, in place of --time: follow them to the model's Nth time of gene flow, from "
    "the youngest. If that was learned, each draw has its own.",
)
@click.option(
    "--migrations",
    is_flag=True,
    help="For trees: list the moves between demes in tskit's migration table, which its simplify "
    "refuses.",
)
@_discard
def export(
    directory: Path,
    kind: str,
    out: Path,
    region: str | None,
    position: int | str | None,
    coal: Path | None,
    data: str | None,
    allele_ages: bool,
    time: float | None,
    event: int | None,
    migrations: bool,
    discard: int,
) -> None:
    """Write a run in the form that another program reads.

    One file holds all the contigs of a run, but trees takes the --region of one.
    """
    from arbores_ts._analysis.export import ancestry, learned, records, trees, vcf
    from arbores_ts._analysis.export.packing import packed
    from arbores_ts._analysis.variants import find_input
    from arbores_ts._job.log import plain_warnings

    given: dict[str, object] = {"--position": position, "--coal": coal, "--input": data}
    given["--event"] = event
    given |= {"--region": region, "--time": time, "--migrations": migrations or None}
    given["--allele-ages"] = allele_ages or None
    _check_options(kind, out, [flag for flag, value in given.items() if value is not None])
    posterior, locus = in_region(_open(directory, discard), region)
    own, note = find_input(posterior), ""
    with (
        plain_warnings(),
        writing(out, directory, inputs=[data, own]) as file,
        packed(file, out.suffix, kind == "vcf") as stream,
    ):
        if position is not None:
            posterior, position = at_position(posterior, position)
            note = _write_clues(posterior, directory, position, out, coal, stream)
        elif kind == "vcf":
            reference = functools.partial(records.find_reference, given=data, own=own)
            vcf.write_vcf(posterior, reference, locus, stream, allele_ages)
        elif kind == "trees":
            posterior = one_contig(posterior, None, "--format trees", "--region")
            binary = file.buffer  # type: ignore[attr-defined]
            note = trees.write_trees(posterior, locus, binary, migrations)
        elif kind == "ancestry":
            note = ancestry.write_ancestry(posterior, time, locus, stream, event)
        elif kind == "demes":
            learned.write_demes(posterior, stream)
        elif kind == "mask":
            learned.write_mask(posterior, locus, stream)
        else:
            learned.write_map(posterior, locus, stream)
    if str(out) != "-":
        click.echo(f"Wrote {out}{': ' if note else ''}{note}", err=True)
    elif position is not None:
        click.echo(f"Wrote {note}", err=True)


def _check_options(kind: str, out: Path, flags: list[str]) -> None:
    if kind == "clues" and "--position" not in flags:
        raise InputError("--format clues is for one variant: give its --position")
    for flag in flags:
        if kind not in _TAKEN_BY[flag]:
            raise InputError(f"{flag} is for --format {' or '.join(_TAKEN_BY[flag])}: leave it out")
    if kind != "vcf" and out.suffix == ".bcf":
        raise InputError("an --out in .bcf is for --format vcf: give another name")
    if kind == "trees" and out.suffix in (".gz", ".bgz", ".tsz"):
        raise InputError(
            f"--format trees writes a plain tskit file, not {out.suffix}: give an --out in .trees, "
            "which tszip can then compress"
        )


def _write_clues(
    posterior: Posterior,
    directory: Path,
    position: int,
    out: Path,
    coal: Path | None,
    stream: IO[str],
) -> str:
    """The times, and the history that goes with them. Returns what was written, in words."""
    from arbores_ts._analysis.export.clues import write_clues
    from arbores_ts._analysis.export.coal import prior_history, write_coal
    from arbores_ts._analysis.export.packing import packed

    if coal is not None and coal.resolve() == out.resolve():
        raise InputError(f"--coal and --out are both {out}: give each a file of its own")
    note = write_clues(posterior, position, stream)
    if (history := prior_history(posterior)) is None:
        return f"{note}. The run does not record its size history, which CLUES2 needs too"
    if coal is None and history.haploid_size:
        return f"{note}. Give CLUES2 --N {history.haploid_size:.6g}"
    if coal is None and (str(out) == "-" or out.is_relative_to("/dev") or out.is_fifo()):
        return f"{note}. CLUES2 also needs the size history: name a file for it with --coal"
    coal = coal or out.with_name(f"{out.name}.coal")
    with writing(coal, directory) as file, packed(file, coal.suffix, False) as text:
        write_coal(history, text)
    return f"{note}. Give CLUES2 the draws' size history, with --coal {coal}"
