"""Signs that the stated ancestral alleles belong to another assembly or strand."""

import math
from pathlib import Path

import numpy as np

#: The share of stated alleles that are a third base: at most, from a distant outgroup; and on the
#: wrong strand, where it is all of them, but for the outgroup's own third bases.
_USUAL, _FLIPPED = 0.1, 0.95
#: How rarely chance may give either sign of the wrong strand.
_CHANCE = 1e-4


def _flipped_stretch(foreign: np.ndarray) -> slice | None:
    """The run of sites whose third bases best fit the wrong strand, if chance cannot explain it."""
    usual = max(_USUAL, min(float(foreign.mean()), 0.25))
    scores = np.where(foreign, math.log(_FLIPPED / usual), math.log((1 - _FLIPPED) / (1 - usual)))
    total = np.append(0, np.cumsum(scores))
    gains = total - np.minimum.accumulate(total)
    stop = int(gains.argmax())
    if gains[stop] < math.log(len(foreign) / _CHANCE):
        return None
    return slice(int(total[:stop].argmin()), stop)


def _strand_warning(positions: np.ndarray, foreign: np.ndarray, own: np.ndarray) -> str | None:
    """On the other strand, an allele is a third base at every site but those whose alleles are
    their `own` complements, A/T and C/G. There it is silently the wrong one of the two."""
    telling = foreign[~own]
    if not telling.any():
        return None
    stretch = _flipped_stretch(telling)
    scattered = not foreign[own].any() and own.sum() * telling.mean() > -math.log(_CHANCE)
    if stretch is None and not scattered:
        return None
    first, last = positions[~own][stretch or slice(None)][[0, -1]]
    within = (positions >= first) & (positions <= last)
    if 4 * foreign[within & own].sum() > (within & own).sum():
        return None  # The coordinates are wrong.
    return (
        f"the stated ancestral alleles seem to be of the other strand, as after a liftover, at "
        f"least from {first:,} to {last:,}: {foreign[within].sum():,} there are the complement of "
        f"an allele; that cannot be seen at A/T and C/G sites ({(within & own).sum():,} there), "
        "where the wrong allele is then believed, so give --ancestral a FASTA file of this "
        "assembly, or unknown"
    )


def ancestry_warnings(stated: np.ndarray, ancestral: str | Path) -> list[str]:
    """`stated` has the rows of `Screen.ancestry`."""
    positions, foreign, own = stated[:, 0], stated[:, 1] > 0, stated[:, 2] > 0
    if warning := _strand_warning(positions, foreign, own):
        return [warning]
    file = ancestral if isinstance(ancestral, Path) else None
    return foreign_warnings(len(foreign), int(foreign.sum()), file)


def foreign_warnings(stated: int, foreign: int, file: Path | None) -> list[str]:
    """Of the `stated` alleles, so many are `foreign` to their sites."""
    if foreign >= 5 and 4 * foreign > stated:
        return [
            f"{foreign:,} of {stated:,} stated ancestral alleles are not at their "
            "sites, and count as unknown; check their assembly, strand and coordinates"
        ]
    if file and foreign == stated:
        return [f"--ancestral {file} gives the ancestral allele of no variant"]
    return []
