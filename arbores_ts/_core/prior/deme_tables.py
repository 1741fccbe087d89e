"""Makes the tables of several demes, from the demography that the readers hand on."""

from typing import NamedTuple

import numpy as np

from arbores_ts._core.prior.demes import MOVE, PERIOD, SLICE, SWAP, Demes
from arbores_ts._core.prior.sizes import EPOCH, epoch_table
from arbores_ts._errors import InputError
from arbores_ts._problem import ROUTE_BITS, Demography, Epochs, Problem

#: Proposals raise the total flow from one deme to another to this power, to try rare routes.
_FLATTENING = 0.5
#: A period of constant size with this much hazard has enough silent events to sum them out.
_CROWDED = 0.3


class Frame(NamedTuple):
    """What gives a route its meaning. It stays as it is while a demography is learned."""

    #: By haplotype.
    demes: np.ndarray
    ages: np.ndarray
    #: By slice and deme: whether it has a label, and its usual move into the slice.
    occupied: np.ndarray
    usual: np.ndarray
    #: By slice.
    bits: np.ndarray

    @classmethod
    def of(cls, problem: Problem, given: Demography) -> "Frame":
        """A learned time may pass a sample's age, whose deme then needs a label in any slice."""
        demes = problem.haplotype_population
        ages = np.zeros(len(demes)) if problem.ages is None else problem.ages
        samples = demes, ages if problem.family is None else np.zeros(len(demes))
        return cls(demes, ages, given.occupied(*samples), given.usual, given.route_bits(*samples))


def make_demes(problem: Problem) -> Demes | None:
    given = problem.demography
    return given and deme_tables(Frame.of(problem, given), given)


def deme_tables(frame: Frame, given: Demography) -> Demes:
    demes, ages, occupied, usual, bits = frame
    if occupied.sum(axis=1).max() > ROUTE_BITS:
        raise InputError(
            f"--demography has lineages in {occupied.sum(axis=1).max()} demes at once, and the "
            f"limit is {ROUTE_BITS}: merge some demes, or leave out their samples"
        )
    slices = np.zeros(len(given.times), SLICE)
    slices["start"], slices["end"] = given.times, [*given.times[1:], np.inf]
    slices["shift"], slices["labels"] = bits.cumsum() - bits, occupied.sum(axis=1)
    slices["field"] = ((1 << bits) - 1) << slices["shift"]
    slices["first"] = slices["labels"].cumsum() - slices["labels"]
    numbers, pairs = occupied.cumsum().reshape(occupied.shape) - 1, np.argwhere(occupied).tolist()

    periods, epochs = _periods(given, slices, pairs)
    moves, reach = np.zeros((len(pairs), slices["labels"].max()), MOVE), np.eye(len(pairs))
    offers = _offers(given.moves * np.roll(occupied, 1, axis=0)[..., None], usual)
    for i, (k, deme) in reversed(list(enumerate(pairs))):
        periods["usual"][i] = (i - slices["first"][k]) << slices["shift"][k]
        if k + 1 < len(slices):
            following = np.flatnonzero(occupied[k + 1])
            moves["chance"][i, : len(following)] = given.moves[k + 1, deme, following]
            moves["offer"][i, : len(following)] = offers[k + 1, deme, following]
            reach[i] += offers[k + 1, deme, following] @ reach[numbers[k + 1, following]]
            later = periods[numbers[k + 1, usual[k + 1, deme]]]
            periods["usual"][i] |= later["usual"]
            periods["stays"][i] = later["stays"] * given.moves[k + 1, deme, usual[k + 1, deme]]
    born = given.times.searchsorted(ages, "right") - 1
    homes = periods["usual"][numbers[born, demes]]
    is_before = occupied[:, demes].T & (np.arange(len(slices)) < born[:, None])
    homes |= ((numbers[:, demes].T - slices["first"]) * is_before << slices["shift"]).sum(axis=1)
    swaps = _swaps(slices, periods, moves["chance"])
    return Demes(slices, periods, epochs, moves, reach, homes, swaps)


def _periods(
    given: Demography, slices: np.ndarray, pairs: list[list[int]]
) -> tuple[np.ndarray, np.ndarray]:
    """For each slice and deme, but for the routes; and their epochs."""
    periods, epochs, low = np.zeros(len(pairs), PERIOD), list[np.ndarray](), 0.0
    for i, (k, deme) in enumerate(pairs):
        own = _epochs_within(given.sizes[deme], slices["start"][k], slices["end"][k])
        own["hazard"] += low
        first = periods["last"][i - 1] + 1 if i else 0
        periods[i] = low, own["hazard"][-1], 1.0, first, first + len(own) - 2, 0, deme, 0
        epochs.append(own[:-1])
        low = own["hazard"][-1] + 1  # so that no rounding confuses two periods

    hazards = np.where(
        [len(own) == 1 and not own["growth"][0] for own in epochs],
        periods["high"] - periods["low"],
        0,
    )[:-1]
    summed = np.argsort(-hazards, kind="stable")[: min(np.sum(hazards > _CROWDED), ROUTE_BITS)]
    periods["bit"][summed] = 1 << np.arange(len(summed))
    return periods, np.concatenate(epochs, dtype=EPOCH)


def _swaps(slices: np.ndarray, periods: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Each unusual move gives a route beside the usual one. They part until they merge, or until
    a lineage could change from either to the other."""
    labels = (periods["usual"][:, None] & slices["field"]) >> slices["shift"]
    numbers, found = labels + slices["first"], dict[tuple[int, ...], float]()
    for source, label in np.argwhere(chances > 0).tolist():
        k = int(slices["first"].searchsorted(source, "right"))
        one, other = sorted((numbers[source, k], slices["first"][k] + label))
        parted = k + np.flatnonzero(labels[one, k:] != labels[other, k:])
        for last in parted.tolist():
            pairs = (one, other), (other, one)
            if any(chances[numbers[a, last], labels[b, last + 1]] > 0 for a, b in pairs):
                key = k, last, *periods["usual"][[one, other]].tolist()
                weight = 1.0 if last in parted[[0, -1]] else 1 / len(parted)
                found[key] = found.get(key, 0.0) + weight * chances[source, label] ** 0.25
    return np.array([(*key, x / sum(found.values())) for key, x in found.items()], SWAP)


def _epochs_within(sizes: Epochs, start: float, end: float) -> np.ndarray:
    """With hazards from the start, and a last row for the end."""
    starts = np.array([start, *sizes.start[(start < sizes.start) & (sizes.start < end)], end])
    own = sizes.start.searchsorted(starts[[*range(len(starts) - 1), 0]], "right") - 1
    growths, elapsed = sizes.growth[own], np.append(starts[:-1], start) - sizes.start[own]
    return epoch_table(Epochs(starts, sizes.scale[own] * np.exp(-growths * elapsed), growths))


def _offers(moves: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The proposals' moves, which allow just what the prior's do."""
    is_usual = np.arange(moves.shape[2]) == usual[..., None]
    others = np.where(is_usual, 0.0, moves)
    raised = others * np.clip(others.sum(axis=0), 1e-300, 1) ** (_FLATTENING - 1)
    totals = raised.sum(axis=2, keepdims=True)
    raised *= np.minimum(np.maximum(others.sum(axis=2, keepdims=True), 0.5) / (totals + 1e-300), 1)
    return np.where(is_usual, 1 - raised.sum(axis=2, keepdims=True), raised)
