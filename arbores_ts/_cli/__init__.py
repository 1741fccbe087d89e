"""The command: options, subcommands and their printing. It calls the API, and nothing calls it."""

from arbores_ts._cli.commands import command
from arbores_ts._cli.process import main

__all__ = ["command", "main"]
