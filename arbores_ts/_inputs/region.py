"""Regions as bcftools spells them."""

import re
from decimal import Decimal
from typing import NamedTuple

from arbores_ts._errors import InputError
from arbores_ts._inputs.limits import MAX_POSITION

_NUMBER = r"(\d[\d,_]*(?:\.\d+)?(?:e\+?\d{1,2})?)\s*([kmg]?)b?"
_RANGE = re.compile(rf"(?:{_NUMBER})?\s*(?:([-\u2013])\s*(?:{_NUMBER})?)?", re.IGNORECASE)
_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}


class Region(NamedTuple):
    """Positions `[left, right)` of a contig. What is None is left to the data."""

    text: str = ""
    contig: str | None = None
    left: int | None = None
    right: int | None = None

    def clip(self, left: int, right: int, label: str) -> tuple[int, int]:
        """The part of this region inside the span that an input states for itself."""
        start, stop = max(left, self.left or 0), min(right, self.right or right)
        if start >= stop:
            raise InputError(
                f"--region {self.text} misses {label}, which covers positions "
                f"{left:,} to {right - 1:,}; choose a region there"
            )
        return start, stop


def parse_region(value: object) -> Region:
    if value is None:
        return Region()
    text = str(value).strip()
    malformed = InputError(
        f"--region {text!r} is not understood; write one region, as chr1 or chr1:1,000-2,000"
        + ", with braces around a contig's name that has a colon" * (":" in text)
        + "; to sample several, list them in --regions-file" * ("," in text)
    )
    if not text or not isinstance(value, str | int):
        raise malformed
    if text.startswith("{") and "}" in text:
        # htslib's way to quote a name that has a colon in it.
        contig, _, span = text[1:].partition("}")
        span = span.removeprefix(":")
    elif ":" in text:
        contig, _, span = text.rpartition(":")
    else:
        bare = _RANGE.fullmatch(text)
        contig, span = ("", text) if bare and bare[3] else (text, "")
    if re.search(r"[\s,]", contig.strip()):
        raise malformed
    match = _RANGE.fullmatch(span.strip())
    if match is None:
        raise malformed

    def position(digits: str | None, unit: str) -> int | None:
        if digits is None:
            return None
        number = Decimal(re.sub("[,_]", "", digits)) * _UNITS[unit.lower()]
        if number > MAX_POSITION:
            raise InputError(f"--region {text} passes the largest position, {MAX_POSITION:,}")
        if number % 1:
            raise malformed
        return int(number)

    start = position(match[1], match[2])
    end = position(match[4], match[5]) if match[3] else start
    if start is not None and end is not None and end < start:
        raise InputError(f"--region {text} ends before it starts; write it as chrom:start-end")
    return Region(text, contig.strip() or None, start, None if end is None else end + 1)
