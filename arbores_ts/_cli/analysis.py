"""The commands that read a run. Heavy imports wait inside them, to keep --help quick."""

from __future__ import annotations

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from arbores_ts._cli.places import at_position, in_region
from arbores_ts._errors import InputError
from arbores_ts._run.outputs import writing as _writing

if TYPE_CHECKING:
    from arbores_ts._analysis.posterior import Posterior
    from arbores_ts._analysis.summary.genome import Named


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


class _Place(click.ParamType):
    """A number is a position. Any other text waits for `at_position`, which has the run."""

    name = "position"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> int | str:
        try:
            float(str(value).replace(",", ""))
        except ValueError:
            return str(value)
        return _Bases().convert(value, param, ctx)


_PLACES = "a position, contig:position, or a variant's ID"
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
    "--window-size",
    type=_Bases(),
    help="Bases in a window.  [default: 40 to 100 windows; 200 to 500 over several contigs, of "
    "which the table does not cut those under 10 kb]",
)
_region = click.option(
    "--region",
    help="One locus, as chrom or chrom:start-end, 1-based and inclusive.  [default: all]",
)
_generation_time = click.option(
    "--generation-time",
    type=float,
    metavar="YEARS",
    help="Years in a generation. Times are then in years, in the output and in the options.",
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
    help="With commas, some of the usual ones: diversity, tmrca, pair_tmrca, divergence, fst, "
    "allele_age, recombination_density, coalescence_rate, ancestry, size, recombination_rate, the "
    "other learned parameters and unusual_errors; of frequency_spectrum, tajimas_d, hudson_fst, "
    "f2, f3, f4, gnn, relatedness, ibd, carrier_tmrca, sweep_score and sweep_peak; or all.  "
    "[default: the usual ones that apply]",
)
@_region
@click.option(
    "--variants",
    metavar="LIST",
    help="For allele_age and carrier_tmrca: the IDs or positions to date, with commas, or @FILE "
    "with one to a line.",
)
@_generation_time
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
    help="For coalescence_rate: boundaries such as 1000,10000,100000, in generations, or in years "
    "with --generation-time.",
)
@click.option(
    "--ibd-time",
    type=float,
    help="For ibd: the greatest age of the common ancestor.  [default: 1000 generations]",
)
@click.option("--ibd-length", type=_Bases(), help="For ibd: count only segments longer than this.")
@click.option(
    "--diagnostics", is_flag=True, help="Add R-hat and ESS to each row that all draws define."
)
@_discard
def summarise(
    directories: tuple[Path, ...],
    out: Path,
    statistics: tuple[str, ...],
    time_windows: str | None,
    region: str | None,
    variants: str | None,
    discard: int,
    **options: Any,
) -> None:
    """Write posterior means and credible intervals as a tidy table.

    diversity and divergence are branch lengths, always in generations: multiply them by the
    mutation rate to get pi and dxy.

    The parameters of a learned model of several demes are the statistic demography.

    A run of several contigs has rows for each, and then rows for them all, whose contig is empty.
    Several runs go into one table, in the order given.
    """
    from arbores_ts._analysis.summary import genome, tsv
    from arbores_ts._job.log import plain_warnings

    runs = _in_region([(str(path), _open(path, discard)) for path in directories], region)
    listing = variants[1:] if variants and variants.startswith("@") else None
    options["variants"] = None if variants is None else _listed(variants, listing)
    options["ibd_length"] = options["ibd_length"] or 0
    names = [name for text in statistics for name in text.split(",") if name.strip()]
    options["time_windows"] = None if time_windows is None else time_windows.split(",")
    with plain_warnings(), _writing(out, *directories, inputs=[listing]) as stream:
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
    from arbores_ts._analysis import diagnostics, listings
    from arbores_ts._analysis.summary import tsv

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
@_region
@click.option("--position", type=_Place(), help=f"Where to draw the trees: {_PLACES}.")
@_generation_time
@_window_size
@_level
@_discard
def report(
    directory: Path, out: Path | None, region: str | None, discard: int, **options: Any
) -> None:
    """Write one HTML page with the verdict, the input and plots.

    A run of several contigs has them side by side. --region or --position gives the page of one,
    which by default is named after it, as in report-chr2.html.
    """
    from arbores_ts._analysis.plots.report import make_report

    whole = _open(directory, discard)
    posterior, locus = in_region(whole, region)
    if (place := options["position"]) is not None:
        within = whole if posterior._is_genome else posterior
        posterior, options["position"] = at_position(within, place)
    if out is None:
        name = "report"
        if whole._is_genome and posterior is not whole:
            name += "-" + re.sub(r"[^\w.-]", "_", str(region or place))[:100]
        out = directory / f"{name}.html"
    with _writing(out, directory) as stream:
        stream.write(make_report(posterior, region=locus, whole=whole, **options))
    if str(out) != "-":
        click.echo(f"Wrote {out}", err=True)


@click.command()
@_directory
@click.option("--position", type=_Place(), required=True, help=f"Where the trees are: {_PLACES}.")
@click.option(
    "--out",
    type=_FILE,
    default="-",
    help="The Newick file, or a picture if it ends in .svg.  [default: standard output]",
)
@_generation_time
@_discard
def trees(
    directory: Path, position: int | str, out: Path, generation_time: float | None, discard: int
) -> None:
    """Write each draw's tree at one position, with the support of its clades."""
    from arbores_ts._analysis.clades import newick

    if out.suffix.lower() in (".png", ".pdf", ".jpg", ".jpeg", ".gz", ".trees"):
        raise InputError(f"{out} would hold plain Newick: name it .nwk, or .svg for a picture")
    posterior, position = at_position(_open(directory, discard), position)
    with _writing(out, directory) as stream:
        if out.suffix.lower() == ".svg":
            from arbores_ts._analysis.plots.figures import Plots
            from arbores_ts._analysis.plots.report import svg

            plots = Plots(posterior, None, 0.9, position=position, generation_time=generation_time)
            stream.write(svg(plots, "trees").decode())
        else:
            stream.writelines(f"{tree}\n" for tree in newick(posterior, position, generation_time))


def _listed(text: str, file: str | None) -> list[str]:
    from arbores_ts._inputs.text import lines, local_file

    if file is None:
        return text.replace(",", " ").split()
    # A line of contig and position is how bcftools takes them.
    return [":".join(line.split()) for _, line in lines(local_file(file, "--variants"))]


def _in_region(runs: list[tuple[str, Posterior]], text: str | None) -> list[Named]:
    """The runs that --region touches, each with its part."""
    touched, refusals = [], []
    for name, posterior in runs:
        try:
            touched.append((name, *in_region(posterior, text)))
        except InputError as error:
            refusals.append(error)
    if not touched:
        raise refusals[0]
    return touched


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
