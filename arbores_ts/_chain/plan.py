"""Everything that the ranks of a run share. It is small, and holds no genotypes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from arbores_ts._chain.gap_sites import GapSites
from arbores_ts._chain.layout import Layout
from arbores_ts._chain.step import Arrays, StepPlan
from arbores_ts._chain.steps.uncertainty import Uncertainty
from arbores_ts._core.data.encode import make_sites
from arbores_ts._core.data.sites import Sites
from arbores_ts._core.model import Model
from arbores_ts._problem import Problem

#: Under infinite sites the starting state is first built with this recurrence, and then repaired.
START_RECURRENCE = 1e-6


@dataclass(frozen=True)
class Plan:
    model: Model
    num_haplotypes: int
    layout: Layout
    #: A sweep, in order.
    steps: tuple[StepPlan, ...]
    #: The defaults, in sweeps.
    burn_in: int
    thin: int
    #: The starting state is built under this more lenient model.
    start_model: Model
    #: How the input differs from certain and complete haplotypes, if it does.
    uncertainty: Uncertainty | None
    gap_sites: GapSites | None

    @property
    def learned(self) -> list[str]:
        """In the words of --learn."""
        return [word for step in self.steps for word in step.learned]

    @property
    def num_blocks(self) -> int:
        """The most ranks that can have work at once."""
        return max([self.layout.num_blocks, *(step.width for step in self.steps)])

    def sites(self, problem: Problem) -> Sites:
        return self.uncertainty.sites(problem) if self.uncertainty else make_sites(problem)

    def reaches(self, size: int) -> list[tuple[int, int]]:
        """The span whose sites each rank needs."""
        reaches = []
        for rank, (left, right) in enumerate(self.layout.reaches(size).tolist()):
            spans = [span for step in self.steps for span in step.spans(rank, size)]
            spans += [(left, right)] if left < right or not spans else []
            lefts, rights = zip(*spans, strict=True)
            reaches.append((min(lefts), min(max(rights), self.model.contig.right)))
        return reaches

    def saved(self, parts: Sequence[Sequence[Any]]) -> Arrays:
        """The learned arrays of a draw, given `Chain.parts` of all ranks that have blocks."""
        by_step = zip(self.steps, zip(*parts, strict=True), strict=True)
        return {name: array for step, own in by_step for name, array in step.saved(own).items()}
