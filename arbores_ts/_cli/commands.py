"""The list of commands."""

import click

from arbores_ts import __version__
from arbores_ts._cli.analysis import diagnose, report, summarise, trees
from arbores_ts._cli.export import export
from arbores_ts._cli.paper import convert, paper
from arbores_ts._cli.repeats import Commands
from arbores_ts._cli.sample import sample


@click.group(
    cls=Commands,
    commands=[sample, summarise, diagnose, report, trees, export, convert, paper],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="arbores-ts")
def command() -> None:
    """Sample ancestral recombination graphs from their exact posterior, as tree sequences."""
