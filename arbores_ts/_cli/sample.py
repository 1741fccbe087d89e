"""The command that samples. Heavy imports wait inside it, to keep --help quick."""

from dataclasses import replace
from typing import Any

import click

from arbores_ts import _sampler
from arbores_ts._cli.options import click_option
from arbores_ts._errors import Stopped
from arbores_ts._job.signals import ending
from arbores_ts._options import REQUIRED
from arbores_ts._parallel.cores import usable_cores
from arbores_ts._parallel.forks import over_forks
from arbores_ts._parallel.launcher import default_threads, join_job
from arbores_ts._parallel.spread import lead
from arbores_ts._settings import OPTIONS


class Unfinished(Exception):
    """`Stopped`, in a form that click lets through."""


def _declared_options(function: Any) -> Any:
    """Unlike the function, the command needs a folder, and writes a log unless told not to."""
    options = {"out": replace(OPTIONS["out"], default=REQUIRED)}
    options |= {name: OPTIONS[name] for name in OPTIONS if name not in ("data", "out", "progress")}
    for name, option in reversed(options.items()):
        function = click_option(name, option)(function)
    return function


@click.command()
@click.argument("data", metavar="INPUT...", nargs=-1, required=True)
@_declared_options
@click.option("--quiet", is_flag=True, help="No log: only warnings, errors and the verdict.")
def sample(data: tuple[str, ...], quiet: bool, **options: Any) -> None:
    """Sample genealogies for the genotypes or haplotypes in INPUT.

    INPUT is a VCF, BCF or VCF Zarr, a .haps file, an alignment in FASTA, a tree sequence, or an
    ARGweaver or C Arbores file; - is standard input. Several files, and several contigs in one, are
    sampled as one genome. Under mpirun the same command gives the same samples.
    """
    from arbores_ts._job.log import plain_warnings

    inputs = list(data) if len(data) > 1 else data[0]
    try:
        with plain_warnings():
            posterior = _sampler.sample(inputs, progress=not quiet, **options)
    except Stopped as stop:  # click would print a blank line for it, on every rank
        raise Unfinished(str(stop)) from None
    from arbores_ts._analysis.diagnostics import verdict

    with join_job() as world:
        if world.size > 1:
            text = lead(world, lambda spread: verdict(posterior, spread), ending.require_time)
        else:
            cores = min(options["threads"] or default_threads(), usable_cores())
            text = verdict(posterior, over_forks(cores, ending.require_time))
        if text:
            click.echo(text)
