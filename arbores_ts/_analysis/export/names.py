"""Users' text in formats that have no way to quote it."""

import re

from arbores_ts._analysis.posterior import Posterior
from arbores_ts._errors import InputError


def checked(text: str, forbidden: str, what: str) -> str:
    """`forbidden` is a pattern for what would end the field, or change the meaning of the line."""
    if not text or re.search(forbidden, text):
        raise InputError(
            f"the {what} {text!r} cannot be written in this format: rename it in the input, and "
            "sample again"
        )
    return text


def contig_name(posterior: Posterior) -> str:
    """As in tskit, the contig is 1 if the input named none."""
    return checked(posterior._run.record.contig or "1", r"^#|[\s,<>]", "contig")
