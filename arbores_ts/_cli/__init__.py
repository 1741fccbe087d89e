"""The command: parses options, calls the API, and turns failures into one line and a status."""

import contextlib
import gc
import os
import sys
import time
import traceback
from collections.abc import Callable
from typing import Any

import click

from arbores_ts import __version__, _sampler
from arbores_ts._cli.analysis import diagnose, report, summarise
from arbores_ts._cli.paper import convert, paper
from arbores_ts._errors import STOPPED, ArboresError, Stopped, exit_status
from arbores_ts._parallel.launcher import is_first_process, join_job
from arbores_ts._parallel.spread import lead
from arbores_ts._settings import CHOICES, flag


class _Unfinished(Exception):
    """`Stopped`, in a form that click lets through."""


class NumberOrFile(click.ParamType):
    name = "number|file"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        try:
            return float(value)
        except ValueError:
            return value


class WholeNumber(click.ParamType):
    """An integer, which may be written as 1e5."""

    name = "integer"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        with contextlib.suppress(ValueError):
            return int(value)
        with contextlib.suppress(ValueError):
            if float(value).is_integer():
                return int(float(value))
        self.fail(f"{value!r} is not a whole number", param, ctx)


def option(name: str, text: str, **details: Any) -> Callable[[Any], Any]:
    """The option for a keyword of `sample`, with that keyword's default."""
    default = (_sampler.sample.__kwdefaults__ or {}).get(name)
    if name in CHOICES:
        details["type"] = click.Choice(CHOICES[name])
    if default is False:
        details["is_flag"] = True
    elif default is not None:
        details |= {"default": default, "show_default": True}
    return click.option(flag(name), help=text, **details)


_RATE = {"type": NumberOrFile(), "required": True}
_WHOLE = {"type": WholeNumber()}


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="arbores-ts")
def command() -> None:
    """Sample ancestral recombination graphs from their exact posterior, as tree sequences."""


@command.command()
@click.argument("data", metavar="INPUT")
@option("out", "The run folder.", metavar="DIR", required=True)
@option("mutation_rate", "Per base pair per generation, or a map.", **_RATE)
@option("recombination_rate", "Per base pair per generation, or a map.", **_RATE)
@option(
    "population_size",
    "Lineages coalesce at rate 1 / (ploidy x size); or a demes file.  [default: from diversity]",
    type=NumberOrFile(),
)
@option("ploidy", "Sets that time scale only.", **_WHOLE)
@option("model", "The prior.")
@option("mutation_model", "The likelihood; infinite-sites allows one mutation a site.")
@option("ancestral", "auto (the input's own), ref, unknown, or a FASTA file.")
@option("ancestral_error", "The probability that a stated ancestral allele is wrong.")
@option("region", "chrom or chrom:start-end, 1-based and inclusive.")
@option("samples", "Individuals to keep, with commas; ^ leaves them out.", metavar="LIST")
@option("samples_file", "Individuals to keep, one to a line.", metavar="FILE")
@option("mask", "Regions without data.", metavar="BED")
@option("accessible", "Regions with data; all others are masked.", metavar="BED")
@option("populations", "Each individual's population, to label the output.", metavar="FILE")
@option("unphased", "What an unphased heterozygote is.")
@option("num_samples", "Samples saved per chain.", **_WHOLE)
@option("burn_in", "Sweeps before the first sample.  [default: from the data]", **_WHOLE)
@option("thin", "Sweeps between samples.  [default: from the data]", **_WHOLE)
@option("chains", "Independent chains.", **_WHOLE)
@option("seed", "Fixes the output on any ranks and threads.  [default: random]", **_WHOLE)
@option("init", "A tree sequence to start from.", metavar="FILE")
@option("moves", "scan is the paper's algorithm alone.")
@option("block_size", "Base pairs in a unit of parallel work.  [default: from the data]", **_WHOLE)
@option("bridge_length", "Sites in a scan bridge: odd, from 3.", **_WHOLE)
@option("scan_limit", "A scan that would make more trees is skipped.  [default: 100000]", **_WHOLE)
@option("threads", "Per process.  [default: its cores; 1 under mpirun]", **_WHOLE)
@option("resume", "Continue or extend the run in DIR, or start one.")
@option("overwrite", "Delete the run in DIR, and start again.")
@option("checkpoint_interval", "Time between checkpoints.", metavar="SECONDS")
@option("compress", "Write samples as tszip files.")
@option("save_recombinations", "Save each recombination's position, time and lineage.")
@click.option("--quiet", is_flag=True, help="No log: only warnings, errors and the verdict.")
def sample(data: str, quiet: bool, **options: Any) -> None:
    """Sample genealogies for the phased haplotypes in INPUT.

    INPUT is a VCF or BCF, a tree sequence, or an ARGweaver or C Arbores file. Under mpirun the
    same command gives the same samples.
    """
    from arbores_ts._job.log import plain_warnings

    try:
        with plain_warnings():
            posterior = _sampler.sample(data, progress=not quiet, **options)
    except Stopped as stop:  # click would print a blank line for it, on every rank
        raise _Unfinished(str(stop)) from None
    from arbores_ts._analysis.diagnostics import verdict

    with join_job() as world:
        if text := lead(world, lambda spread: verdict(posterior, spread)):
            click.echo(text)


for _other in (summarise, diagnose, report, convert, paper):
    command.add_command(_other)


def _run(arguments: list[str]) -> tuple[int, str]:
    """The exit status, and what is left to say."""
    try:
        return command.main(arguments, prog_name="arbores-ts", standalone_mode=False) or 0, ""
    except click.exceptions.NoArgsIsHelpError as error:
        return error.exit_code, error.format_message()
    except click.ClickException as error:
        return error.exit_code, "error: " + " ".join(error.format_message().split())
    except _Unfinished as error:
        return STOPPED, str(error)
    except ArboresError as error:
        return exit_status(error), f"error: {error}"
    except MemoryError:
        return 1, "error: out of memory: ask for more, or use more ranks or a shorter --region"
    except click.Abort:
        return 130, "interrupted"
    except Exception:
        return 1, traceback.format_exc().rstrip()


def _leave_together() -> None:
    """Wait for the first process to speak: a launcher kills all ranks when one exits in error."""
    try:
        with join_job():
            pass
    except ArboresError:
        time.sleep(0 if is_first_process() else 2)


def main() -> None:
    # No linear algebra is done, and a BLAS thread pool on every rank only slows the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing and compiling make many lasting objects, and sampling makes no cyclic garbage.
    gc.set_threshold(100_000)
    arguments = sys.argv[1:]
    status, message = _run(arguments)
    if message and is_first_process():
        click.echo(message, err=True)
    if arguments[:1] == ["sample"]:
        _leave_together()
    gc.freeze()  # or Python's last collections search all of numba's objects for garbage
    sys.exit(status)
