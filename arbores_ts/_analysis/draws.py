"""The parts of a `Posterior`: a draw, a chain of them, and what the run records besides."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tskit

from arbores_ts._run import reading, saved
from arbores_ts._run.record import Rates, Record
from arbores_ts._run.trace import SAMPLE

#: The entries of `parameters` that all draws share.
GRIDS = ("size_times", "recombination_positions", "mutation_positions")
#: The array of a draw's uncalled stretches.
UNCALLED = "uncalled"


class _Draw(NamedTuple):
    number: int
    source: Path | tskit.TreeSequence
    #: The learned size history and map of a draw that is held in memory.
    parameters: Mapping[str, np.ndarray] = {}
    #: The run of a saved draw, against which it is checked whenever it is read.
    origin: saved.Origin | None = None

    def read_parameters(self) -> Mapping[str, np.ndarray]:
        if self.origin and isinstance(self.source, Path):
            return self.origin.read_parameters(self.source, self.number)
        return self.parameters

    def read(self) -> tskit.TreeSequence:
        if not isinstance(self.source, Path):
            return self.source
        if self.origin:
            return self.origin.read_sample(self.source, self.number)
        return reading.read_sample(self.source)


class _Chain(NamedTuple):
    number: int
    draws: Sequence[_Draw]
    #: The columns of the trace, burn-in included.
    trace: Mapping[str, np.ndarray]

    def traced(self, name: str) -> np.ndarray:
        """One column of the trace at the draws; NaN where the row is not yet written."""
        rows = dict(zip(self.trace.get(SAMPLE, ()), self.trace.get(name, ()), strict=False))
        return np.array([rows.get(draw.number, np.nan) for draw in self.draws], dtype=float)


@dataclass(frozen=True)
class _Run:
    """What a run records besides its chains."""

    directory: Path | None
    record: Record
    rates: Rates
