"""The commands that read a run. Heavy imports wait inside them, to keep --help quick."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from arbores_ts._errors import InputError
from arbores_ts._run.outputs import writing as _writing

if TYPE_CHECKING:
    from arbores_ts._analysis.posterior import Posterior


class _Bases(click.ParamType):
    """A whole number of bases, written as 10000, 10,000 or 1e4."""

    name = "bases"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            number = float(str(value).replace(",", ""))
        except ValueError:
            number = 0.0
        if not (number >= 1 and number.is_integer()):
            self.fail(f"{value!r} is not a whole number of bases, such as 10000", param, ctx)
        return int(number)


_FILE = click.Path(dir_okay=False, allow_dash=True, path_type=Path)
_directory = click.argument("directory", type=click.Path(path_type=Path))
_discard = click.option(
    "--discard",
    type=click.IntRange(min=0),
    default=0,
    metavar="N",
    help="Leave out the first N draws of each chain, as further burn-in.",
)
_window_size = click.option(
    "--window-size", type=_Bases(), help="Bases in a window.  [default: 40 to 100 windows]"
)
_region = click.option(
    "--region", help="One locus, as chrom:start-end, 1-based and inclusive.  [default: all]"
)
_level = click.option(
    "--level", default=0.9, show_default=True, help="Probability of the credible intervals."
)


@click.command()
@click.argument(
    "directories", metavar="DIRECTORY...", nargs=-1, required=True, type=click.Path(path_type=Path)
)
@click.option("--out", type=_FILE, default="-", help="The TSV file.  [default: standard output]")
@click.option(
    "--statistics",
    multiple=True,
    metavar="NAMES",
    help="Some of diversity, tmrca, pair_tmrca, divergence, fst, allele_age, "
    "recombination_density, coalescence_rate, size, recombination_rate and the other learned "
    "parameters, with commas.  "
    "[default: all that apply]",
)
@_window_size
@_level
@click.option(
    "--pairs",
    default="individuals",
    show_default=True,
    help="For pair_tmrca: individuals (within each), between (every two individuals), names such "
    "as ann:bob, all (every two haplotypes), or haplotype numbers such as 0:1,4:7.",
)
@click.option(
    "--time-windows",
    metavar="TIMES",
    help="For coalescence_rate: boundaries in generations, such as 1000,10000,100000.",
)
@click.option("--diagnostics", is_flag=True, help="Add R-hat and ESS to every row.")
@_discard
def summarise(
    directories: tuple[Path, ...],
    out: Path,
    statistics: tuple[str, ...],
    time_windows: str | None,
    discard: int,
    **options: Any,
) -> None:
    """Write posterior means and credible intervals as a tidy table.

    The runs of several contigs or regions go into one table, in the order given.
    """
    from arbores_ts._analysis import genome, tsv
    from arbores_ts._job.log import plain_warnings

    runs = [(str(directory), _open(directory, discard)) for directory in directories]
    names = [name for text in statistics for name in text.split(",") if name.strip()]
    options["time_windows"] = None if time_windows is None else time_windows.split(",")
    with plain_warnings(), _writing(out, *directories) as stream:
        for k, table in enumerate(genome.summarise_each(runs, statistics=names, **options)):
            tsv.write_tsv(table, stream, header=k == 0)


@click.command()
@_directory
@click.option("--out", type=_FILE, help="Also write every quantity's R-hat and ESS to this TSV.")
@click.option(
    "--positions",
    type=click.IntRange(1, 100_000),
    default=40,
    metavar="N",
    show_default=True,
    help="Places along the genome at which to check the trees.",
)
@click.option("--strict", is_flag=True, help="Exit with status 1 unless the run has mixed.")
@_discard
def diagnose(directory: Path, out: Path | None, positions: int, strict: bool, discard: int) -> None:
    """Check that the chains have mixed and that the model fits."""
    from arbores_ts._analysis import diagnostics, listings, tsv

    posterior = _open(directory, discard)
    if out is None:
        diagnosis = diagnostics.diagnose(posterior, positions=positions)
    else:
        with _writing(out, directory) as stream:
            diagnosis = diagnostics.diagnose(posterior, positions=positions)
            tsv.write_tsv(diagnosis.table, stream)
    tables = (listings.mixing_rows(diagnosis), listings.fit_rows(diagnosis))
    click.echo("\n\n".join([*map(listings.as_text, tables), str(diagnosis)]), err=str(out) == "-")
    if strict and not diagnosis.mixed:
        sys.exit(1)


@click.command()
@_directory
@click.option("--out", type=_FILE, help="The HTML file.  [default: DIRECTORY/report.html]")
@_window_size
@_level
@_discard
def report(
    directory: Path, out: Path | None, window_size: int | None, level: float, discard: int
) -> None:
    """Write one HTML page with the verdict, the input and plots."""
    from arbores_ts._analysis.report import make_report

    posterior = _open(directory, discard)
    out = out or directory / "report.html"
    with _writing(out, directory) as stream:
        stream.write(make_report(posterior, window_size, level))
    if str(out) != "-":
        click.echo(f"Wrote {out}", err=True)


def _open(directory: Path, discard: int) -> Posterior:
    from arbores_ts._analysis.posterior import load

    posterior = load(directory)
    posterior._require_draws()
    counts = [len(chain.draws) for chain in posterior._chains]
    if discard >= max(counts):
        raise InputError(
            f"--discard {discard} leaves none of {max(counts)} draws in {directory}: discard fewer"
        )
    planned = posterior.settings.get("num_samples", 0) * len(counts)
    if len(posterior) < planned:
        held = f"{len(posterior)} of {planned} draws"
        click.echo(f"The run is unfinished: it has {held} in {directory}.", err=True)
    return posterior[:, discard:]


def _locus(posterior: Posterior, text: str | None) -> tuple[int, int] | None:
    """The part of the run's span that --region names, as `(left, right)`."""
    from arbores_ts._inputs.region import parse_region

    if text is None:
        return None
    region, contig = parse_region(text), posterior._run.record.contig
    if region.contig and contig and region.contig.removeprefix("chr") != contig.removeprefix("chr"):
        raise InputError(f"--region {text} is not on the run's contig, {contig}: choose one there")
    return region.clip(*posterior.span, "the run")
