"""Tells sex chromosomes and organelles by their names, as their population size is another."""

import re
from collections.abc import Collection, Mapping

from arbores_ts._inputs.genome.contigs import contig_key

_MITOCHONDRION, _PLASTID = "mitochondrion", "plastid"
_PATTERNS = {
    "X": r"x|xy|par[12]|nc_000023(\.\d+)?|cm000685(\.\d+)?",
    "Y": r"y|nc_000024(\.\d+)?|cm000686(\.\d+)?",
    "Z": "z",
    "W": "w",
    _MITOCHONDRION: r"m|mt|mtdna|mito|mitochondri(on|a|al)|nc_(012920|001807)(\.\d+)?|j01415\.\d",
    _PLASTID: "pt|pltd|cp|cpdna|chloro|chloroplast|plastid|apicoplast",
}
#: As in chrX_random, SUPER_Z and mitochondrion_genome.
_NAME = re.compile(
    "(?:(?:chromosome|chrom|chr|super|lg)[_.-]?)?(?:"
    + "|".join(f"(?P<{kind}>{pattern})" for kind, pattern in _PATTERNS.items())
    + ")(?:_(?:genome|unloc.*|(?:.*_)?(?:random|alt|fix)))?"
)
_PLINK = {"23": "X", "24": "Y", "25": "X", "26": _MITOCHONDRION}
#: Beside one of these, the name is a numeral, or the next letter of the alphabet.
_IN_A_SERIES = {"x": ("ix", "xi", "t"), "y": ("t",), "z": ("t",), "w": ("t",), "c": ("b", "d")}
#: No toy data have a contig of this length.
_REAL = 10_000_000


def usual_kind(name: str) -> str | None:
    """What a contig of this name may be, other than an autosome."""
    if match := _NAME.fullmatch(name.lower()):
        return match.lastgroup
    return _PLASTID if name.lower() == "chrc" else _PLINK.get(name)


def _is_plink(keys: Collection[str], lengths: Mapping[str, int]) -> bool:
    """Whether 23 to 26 are PLINK's for humans, whose X is three times as long as chromosome 22."""
    if any(key in keys for key in ("27", "28", "29", "x", "y", "z", "w")):
        return False
    last = lengths.get("22", 0)
    return last < _REAL or lengths.get("23", 3 * last) > 2 * last


def not_autosomes(
    contigs: Collection[str], others: Collection[str], lengths: Mapping[str, int], made_up: bool
) -> dict[str, str]:
    """The kind of each such contig, by its key.

    `others` has the keys of more contigs of the assembly, and `lengths` is by key too. Numbers that
    are `made_up` count files, not chromosomes.
    """
    kinds = {name: kind for name in contigs if (kind := usual_kind(name))}
    if not kinds:
        return {}
    keys = {*map(contig_key, contigs), *others}
    is_plink = not made_up and _is_plink(keys, lengths)

    def is_autosome(name: str) -> bool:
        if name in _PLINK:
            return not is_plink
        after = ("l",) if name.lower() in ("m", "chrm") else _IN_A_SERIES.get(contig_key(name), ())
        return any(key in keys for key in after)

    return {contig_key(name): kind for name, kind in kinds.items() if not is_autosome(name)}
