"""Which of the patterns in two demes a learned model misses, and what to try instead."""

from collections.abc import Mapping

from arbores_ts._analysis.fit.comparison import Pattern
from arbores_ts._analysis.fit.joint import DIVERGENCE, Key

#: A misfit is beyond chance, in standard deviations, and is off by this factor. A class of the
#: spectrum is also off by this share of the variants.
_BEYOND, _DIVERGENCE_FACTOR, _FACTOR, _SHARE = 4, 1.05, 1.15, 0.01
_MOST_SAID = 3

CAUSE = (
    "a model of the wrong shape, such as splits in the wrong order, or gene flow or a change in "
    "size that it lacks",
    "give --demography another tree, migration or more epochs, hold fewer parameters, or leave "
    "it out so that --learn demography chooses a tree with gene flow",
)


def misfits(patterns: Mapping[Key, Pattern]) -> list[str]:
    """A sentence on each of the worst."""
    off = [key for key, pattern in patterns.items() if _is_misfit(key, pattern)]
    off.sort(key=lambda key: -abs(patterns[key].deviations))
    return [key.describe(*patterns[key][:2]) for key in off[:_MOST_SAID]]


def _is_misfit(key: Key, pattern: Pattern) -> bool:
    low, high = sorted(pattern[:2])
    if key.kind == DIVERGENCE:
        matters = high > _DIVERGENCE_FACTOR * low
    else:
        matters = high > max(_FACTOR * low, low + _SHARE)
    return matters and abs(pattern.deviations) > _BEYOND
