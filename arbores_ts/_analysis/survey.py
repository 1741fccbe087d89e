"""The parts of a run that the verdict reads, in a form that is small enough to go to every rank.

A run of one contig is one part.
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from arbores_ts._analysis import uncalled
from arbores_ts._analysis.draws import _Chain, _Run
from arbores_ts._analysis.observed import Observed
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._parallel.spread import Spread, in_turn

#: The label that tells apart the loci of one contig.
LOCUS = "locus"
#: A bounded survey chooses as many parts as have this many bytes in a draw, or else this number.
_BYTES_IN_A_DRAW, _FEWEST_PARTS = 2**24, 4


class Part(NamedTuple):
    number: int
    #: Of a genome, without the rates and the table. `open` gives it as a `Posterior`.
    source: Posterior | tuple[list[_Chain], _Run]
    #: Rows of `[left, right)`, one for each of its loci, and the first one's row in the table.
    spans: np.ndarray
    first: int
    #: The observed ones.
    bases: int = 0

    def open(self) -> Posterior:
        """What it reads of a genome's rates and masks is not kept here."""
        if isinstance(self.source, Posterior):
            return self.source
        return Posterior(self.source[0], dataclasses.replace(self.source[1]))

    @property
    def length(self) -> int:
        return int(np.diff(self.spans).sum())


class Survey(NamedTuple):
    posterior: Posterior
    is_bounded: bool
    #: For the work on each part that comes before the main work.
    spread: Spread
    parts: list[Part]
    #: By part, how much of the genome its trees stand for. At 0 they are not read.
    weights: np.ndarray
    #: By part, if a mask was learned.
    masks: list[uncalled.Added]

    @property
    def chosen(self) -> list[Part]:
        return [self.parts[k] for k in np.flatnonzero(self.weights)]

    @property
    def smallest(self) -> Part:
        """The quickest to read for what all share."""
        return min(self.parts, key=lambda part: part.length)

    def share_out(self, number: int) -> list[tuple[Part, int]]:
        """How many of that number of evenly spaced places each part gets, if any."""
        counts = _hits(self.weights, number).tolist()
        return [(part, count) for part, count in zip(self.parts, counts, strict=True) if count]

    def placed(self, part: Part, labels: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """For a genome, with a `contig`, and with `left` and `right` in its own coordinates."""
        if not self.posterior._is_genome:
            return dict(labels)
        rows = part.first + part.spans[:, 1].searchsorted(labels["left"], "right")
        places = [self.posterior._run.table[row] for row in rows.tolist()]
        offsets = np.array([place.offset for place in places], np.int64)
        contigs = np.array([place.locus.contig or place.locus.name for place in places], object)
        own = {end: labels[end] - offsets for end in ("left", "right")}
        return {**labels, **own, "contig": contigs, LOCUS: rows}

    def mask_sentence(self) -> str:
        places: list[tuple[str | None, int, int]] = []
        for part, added in zip(self.parts, self.masks, strict=False):
            own = self.placed(part, dict(zip(("left", "right"), added.longest.T, strict=True)))
            contigs = own.get("contig", [self.posterior._run.record.contig] * len(own["left"]))
            places += zip(contigs, own["left"].tolist(), own["right"].tolist(), strict=True)
        return uncalled.sentence(self.masks, places)

    def choice_sentence(self) -> str:
        """It is empty if no part was passed over."""
        read, whole = (sum(part.bases for part in some) for some in (self.chosen, self.parts))
        if read >= whole:
            return ""
        return (
            f"To save time, the trees were read in {read:,} of the {whole:,} observed bases: "
            "`arbores-ts diagnose` reads the rest too."
        )


def take_survey(posterior: Posterior, spread: Spread = in_turn, is_bounded: bool = False) -> Survey:
    parts, spread = _parts(posterior), spread if posterior._is_genome else in_turn
    found = spread([functools.partial(_look_over, part) for part in parts])
    parts = [part._replace(bases=bases) for part, (bases, _) in zip(parts, found, strict=True)]
    weights = np.array([part.bases if len(parts) > 1 else 1 for part in parts])
    if is_bounded and len(parts) > _FEWEST_PARTS:
        longest = max(parts, key=lambda part: part.length)
        # As it is in memory, so that the choice does not depend on how the draws are stored.
        size = longest.open()[-1].nbytes
        if size * sum(part.length for part in parts) > _BYTES_IN_A_DRAW * longest.length:
            weights = _hits(weights, max(_BYTES_IN_A_DRAW // size, _FEWEST_PARTS))
    masks = [added for _, added in found if added]
    return Survey(posterior, is_bounded, spread, parts, weights, masks)


def _parts(posterior: Posterior) -> list[Part]:
    if not posterior._is_genome:
        return [Part(0, posterior, _spans(posterior), 0)]
    parts, first = [], 0
    for k, own in enumerate(posterior._parts()):
        chains = [chain._replace(draws=list(chain.draws)) for chain in own._chains]
        parts.append(Part(k, (chains, dataclasses.replace(own._run, table=())), _spans(own), first))
        first += len(parts[-1].spans)
    return parts


def _spans(part: Posterior) -> np.ndarray:
    return np.array([place.span for place in part._run.table] or [part.span])


def _look_over(part: Part) -> tuple[int, uncalled.Added | None]:
    posterior = part.open()
    added = uncalled.added(posterior, part.spans) if uncalled.learns_mask(posterior) else None
    return Observed(posterior).bases, added


def _hits(weights: np.ndarray, number: int) -> np.ndarray:
    """How many of that number of evenly spaced points fall on each of the weights."""
    ends = np.cumsum(weights)
    points = (np.arange(number) + 0.5) * ends[-1] / number
    return np.bincount(ends.searchsorted(points, "right"), minlength=len(ends))
