"""What a run expects to need, from its first sweeps and the size of its state."""

import math
import time

import numpy as np

from arbores_ts._chain.parts import CELL_BASES
from arbores_ts._job.log import duration
from arbores_ts._job.prepare import Brief
from arbores_ts._job.report import peak_memory
from arbores_ts._job.runner import Runner

#: Sweeps are timed until there are so many, or until they have taken so many seconds.
_LAPS, _SECONDS = 8, 2.0
#: Bytes in a draw's files: for a node with its edges, in a first tree and after an event; for a
#: site with its mutation; for a cell of a learned map; and for a file itself.
_FIRST_NODE, _EVENT, _SITE, _CELL, _FILE = 96, 150, 64, 10, 12_000
#: Bytes in a checkpoint for an event, with the silent ones that go with it.
_SAVED_EVENT = 66
#: Making a draw takes so many seconds and bytes of memory for each byte of it.
_WRITING, _BUILDING = 1.6e-8, 4.0
#: The seconds and the bytes that the verdict adds, at the least.
_VERDICT_SECONDS, _VERDICT_BYTES = 4.0, 7e7


class Forecast:
    def __init__(self, brief: Brief, began: float) -> None:
        """The job began at that `time.monotonic`."""
        self._brief, self._began = brief, began
        self._laps: list[float] = []
        self._is_said = False

    def add(self, seconds: float, sweeps: int) -> None:
        if not self._is_said:
            self._laps += [seconds / sweeps] * sweeps

    def is_due(self, runner: Runner) -> bool:
        """It comes before the first sample, if the burn-in leaves room."""
        later = self._laps[1:]
        is_known = len(later) >= _LAPS or sum(later) >= _SECONDS or runner.stage != "burn-in"
        return is_known and not self._is_said

    def text(self, runners: list[Runner]) -> str:
        """Collective over the team of these runners."""
        self._is_said, brief, chain = True, self._brief, runners[0].chain
        events = chain.totals()["recombinations"]
        memory = max(chain.team.allgather(peak_memory()))
        draw, checkpoint = stored_bytes(brief, events)
        schedule, record = brief.schedule, brief.record

        # The first sweep may have had to load or compile code.
        sweeps = sum(max(runner.last_sweep - runner.chain.sweeps, 0) for runner in runners)
        draws = min(sweeps / schedule.thin, len(runners) * schedule.num_samples)
        seconds = sweeps * float(np.mean(self._laps[1:] or self._laps))
        seconds += time.monotonic() - self._began + draws * draw * _WRITING / chain.team.size
        disk = record.num_chains * schedule.num_samples * draw
        memory += _BUILDING * draw * brief.largest_part + _VERDICT_BYTES
        if record.settings["out"] is None:
            memory, disk = memory + disk, 0
        else:
            disk += 2 * record.num_chains * checkpoint
        extent = "for the first round" if brief.limits else "in all"
        text = (
            f"Expect: about {duration(seconds + _VERDICT_SECONDS)} {extent}, {_size(memory)} of "
            f"memory in a process, and {_size(disk)} on disk"
        )
        return f"{text} before compression" if record.settings["compress"] else text


def stored_bytes(brief: Brief, events: float) -> tuple[float, float]:
    """Those of a draw that has so many recombinations, and of a checkpoint."""
    plan, sites = brief.plan, brief.record.input["num_sites"]
    contigs, haplotypes = plan.layout.contigs, plan.num_haplotypes
    draw = _FIRST_NODE * len(contigs) * haplotypes + _EVENT * events + _SITE * sites
    draw += _FILE * max(brief.record.num_parts, 1)
    if "recombination" in plan.learned:
        draw += _CELL * float(np.ceil(np.diff(contigs) / CELL_BASES).sum())
    sampled = 3 * sites * haplotypes * (plan.uncertainty is not None)
    return draw, _SAVED_EVENT * events + 16 * len(contigs) * haplotypes + sampled


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{math.ceil(count / 1e6)} MB"
