"""The commands for the paper's files and outputs. Heavy imports wait inside them."""

from pathlib import Path

import click

from arbores_ts._cli.analysis import _directory, _discard, _open
from arbores_ts._cli.places import one_contig
from arbores_ts._errors import InputError
from arbores_ts._run.atomic import dump_trees
from arbores_ts._run.names import SAMPLE
from arbores_ts._run.outputs import filling

_PATH = click.Path(path_type=Path)


@click.command()
@click.argument("chain", type=_PATH)
@click.argument("data", metavar="INPUT", type=_PATH)
@click.option("--out", type=_PATH, required=True, metavar="DIR", help="A new or empty folder.")
@click.option(
    "--population-size",
    default=1.0,
    show_default=True,
    help="Of diploids: the generations in a unit of the C program's time.",
)
def convert(chain: Path, data: Path, out: Path, population_size: float) -> None:
    """Turn the C Arbores' chain.txt into .trees files.

    INPUT is the data file that the chain was run on. It gives the region and the sites.
    """
    from arbores_ts._inputs.c_chain import convert_chain

    count = 0
    with filling(out, inputs=[chain, data]) as draft:
        if any(entry != draft for entry in out.iterdir()):
            raise InputError(f"{out} is not empty: give --out a new folder")
        for ts in convert_chain(chain, data, population_size):
            with open(draft / SAMPLE.name(count), "w+b") as stream:
                dump_trees(ts, stream)
            count += 1
    click.echo(
        f"Wrote {count:,} tree sequence(s) to {out}, with times in generations for a population "
        f"of size {population_size:g}",
        err=True,
    )


@click.command()
@_directory
@click.option("--out", type=_PATH, metavar="DIR", help="The folder.  [default: DIRECTORY/paper]")
@click.option("--contig", metavar="NAME", help="Which one, in a run of several.")
@_discard
def paper(directory: Path, out: Path | None, contig: str | None, discard: int) -> None:
    """Write the paper's outputs for a run.

    They are the traces, the most probable structure and each pair's minimum TMRCA.
    """
    from arbores_ts._analysis.paper.outputs import write_outputs

    posterior = one_contig(_open(directory, discard), contig, "this command", "--contig")
    out = out or directory / "paper"
    with filling(out, directory) as draft:
        notes = write_outputs(posterior, draft)
    click.echo("\n".join([*notes, f"Wrote {out}"]), err=True)
