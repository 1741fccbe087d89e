"""Users' text in formats that have no way to quote it."""

import re

from arbores_ts._analysis.layout import contig_of
from arbores_ts._errors import InputError
from arbores_ts._run.parts import Placed


def checked(text: str, forbidden: str, what: str) -> str:
    """`forbidden` is a pattern for what would end the field, or change the meaning of the line."""
    if not text or re.search(forbidden, text):
        raise InputError(
            f"the {what} {text!r} cannot be written in this format: rename it in the input, and "
            "sample again"
        )
    return text


def contig_name(place: Placed) -> str:
    """As in tskit, the contig is 1 if the input named none."""
    return checked(contig_of(place) or "1", r"^#|[\s,<>]", "contig")
