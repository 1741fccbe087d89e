"""A learned mask: each draw's uncalled stretches, and what they say together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from arbores_ts._analysis.draws import UNCALLED, _Draw
from arbores_ts._analysis.learned import RateMap

if TYPE_CHECKING:
    from arbores_ts._analysis.posterior import Posterior

#: The most stretches that the verdict names.
_NAMED = 3


class Added(NamedTuple):
    """What a learned mask adds to the given ones."""

    stretches: int
    bases: int
    #: Rows of `[left, right)` for the few stretches with the most bases, and those numbers.
    longest: np.ndarray
    lengths: np.ndarray


def learns_mask(posterior: Posterior) -> bool:
    return "mutation" in posterior._run.record.learned


def of_draw(posterior: Posterior, draw: _Draw) -> np.ndarray:
    """Rows of `[left, right)`."""
    return draw.read_parameters()[UNCALLED] if learns_mask(posterior) else np.empty((0, 2), int)


def chances(posterior: Posterior) -> RateMap:
    """The share of the draws in which each base is uncalled, beyond the masks that were given."""
    rows = np.vstack([of_draw(posterior, draw) for draw in posterior._draws])
    position = np.union1d(posterior.span, rows)
    return RateMap(position, _depth(rows, position[:-1]) / len(posterior))


def unobserved(posterior: Posterior) -> np.ndarray:
    """The masks that were given, and the stretches that are uncalled in most draws."""
    given = np.reshape(posterior._run.rates.unobserved, (-1, 2))
    if not (learns_mask(posterior) and len(posterior)):
        return given
    position, chance = chances(posterior)
    edges = np.union1d(position, given)
    is_likely = (
        chance[(position.searchsorted(edges[:-1], "right") - 1).clip(0, len(chance) - 1)] > 0.5
    )
    is_unobserved = is_likely | (_depth(given, edges[:-1]) > 0)
    return edges[np.diff(is_unobserved, prepend=False, append=False)].reshape(-1, 2)


def beyond_given(posterior: Posterior, ends: ArrayLike = ()) -> tuple[np.ndarray, np.ndarray]:
    """The stretches of the learned mask, and the bases of each that no given mask holds.

    A given mask that lies within a stretch does not split it, but the `ends` of loci do.
    """
    given, whole = np.reshape(posterior._run.rates.unobserved, (-1, 2)), posterior._unobserved
    edges = np.union1d(given, whole).astype(np.int64)
    left, right = edges[:-1], edges[1:]
    is_learned = (_depth(whole, left) > 0) & (_depth(given, left) == 0)
    left, right = left[is_learned], right[is_learned]
    _, firsts = np.unique(np.union1d(whole[:, 0], ends).searchsorted(left, "right"), True)
    stretches = np.column_stack([left[firsts], np.maximum.reduceat(right, firsts)])
    return stretches, np.add.reduceat(right - left, firsts)


def added(posterior: Posterior, spans: np.ndarray) -> Added:
    stretches, bases = beyond_given(posterior, spans[:, 1])
    longest = np.argsort(-bases, kind="stable")[:_NAMED]
    return Added(len(bases), int(bases.sum()), stretches[longest], bases[longest])


def sentence(parts: Sequence[Added], places: Sequence[tuple[str | None, int, int]]) -> str:
    """For the verdict, given where each of the `longest` is. It is empty if nothing was added."""
    if not (count := sum(part.stretches for part in parts)):
        return ""
    order = np.argsort(-np.concatenate([part.lengths for part in parts]), kind="stable")
    longest = (places[k] for k in order[:_NAMED])
    named = ", ".join(f"{f'{name}:' if name else ''}{a}-{b - 1}" for name, a, b in longest)
    more = f" and {count - _NAMED:,} more" * (count > _NAMED)
    bases = sum(part.bases for part in parts)
    return f"The learned mask leaves out {bases:,} bases as uncalled, at {named}{more}."


def mutation_map(posterior: Posterior, draw: _Draw) -> RateMap:
    """The rate at which variants are seen in a draw, whether or not the mask was learned."""
    uncalled = of_draw(posterior, draw)
    position = np.union1d(posterior._run.rates.mutation_position, uncalled)
    return RateMap(position, _rates(posterior, position, uncalled))


def mutation_maps(posterior: Posterior) -> dict[str, np.ndarray]:
    """The entries of `Posterior.parameters`. As in a learned map, a rate before the span is NaN."""
    drawn = [of_draw(posterior, draw) for draw in posterior._draws]
    position = np.union1d(np.append(0, posterior._run.rates.mutation_position), np.vstack(drawn))
    rates = np.empty((*posterior._places.shape, len(position) - 1))
    for place, index in np.ndenumerate(posterior._places):
        rates[place] = _rates(posterior, position, drawn[index])
    return {"mutation_positions": position.astype(float), "mutation_rate": rates}


def _rates(posterior: Posterior, position: np.ndarray, uncalled: np.ndarray) -> np.ndarray:
    given, starts = posterior._run.rates, position[:-1]
    rows = np.searchsorted(given.mutation_position, starts, "right")
    return np.append(np.nan, given.mutation_rate)[rows] * (_depth(uncalled, starts) == 0)


def _depth(rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """How many of the rows hold each position."""
    begun, ended = (np.sort(ends).searchsorted(positions, "right") for ends in rows.T)
    return begun - ended
