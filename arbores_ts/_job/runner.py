"""One chain as a job sees it: where it starts, what it records, and its checkpoints."""

from collections.abc import Callable

import numpy as np

from arbores_ts._chain.chain import Chain
from arbores_ts._core.data.sites import Sites
from arbores_ts._core.genealogy.path import Path
from arbores_ts._core.genealogy.splice import join_paths, split_path
from arbores_ts._job.prepare import Brief
from arbores_ts._job.sample_queue import SampleQueue
from arbores_ts._parallel.team import Team
from arbores_ts._run.checkpoint import Checkpoint
from arbores_ts._run.schedule import Schedule
from arbores_ts._run.stores import FolderStore
from arbores_ts._run.trace import Trace


def make_chain(brief: Brief, sites: Sites, team: Team, index: int, threads: int) -> Chain:
    return Chain(brief.plan, sites, team, index=index, threads=threads, **brief.chain_options)


class Runner:
    """Every method that changes the chain or saves it is collective over its team."""

    def __init__(self, brief: Brief, chain: Chain, index: int) -> None:
        self.chain, self.index, self._team, self._init = chain, index, chain.team, brief.init
        self._schedule = brief.schedule
        self._can_repeat = brief.record.first_version == brief.record.version
        #: Kept on the team's rank 0.
        self.trace = Trace()
        self._checkpointed: int | None = None

    @property
    def last_sweep(self) -> int:
        return self._schedule.last_sweep

    def reschedule(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self.trace.renumber(schedule.burn_in, schedule.thin, schedule.first_sample)

    @property
    def is_traced(self) -> bool:
        return self._schedule.is_traced(self.chain.sweeps)

    @property
    def stage(self) -> str:
        return "burn-in" if self.chain.sweeps < self._schedule.burn_in else "sampling"

    def start(self, progress: Callable[[float], None]) -> None:
        if self._init is None:
            self.chain.start(progress)
        else:
            self.chain.start_from(self._init)

    def restore(self, store: FolderStore) -> bool:
        """Go back to the newest checkpoint, if there is one. Each rank gets only its own piece."""
        team = self._team
        checkpoint = None
        if team.rank == 0:
            checkpoint = store.load_checkpoint(self.index, self._schedule, self._can_repeat)
        sweeps = team.broadcast(None if checkpoint is None else checkpoint.sweeps)
        if sweeps is None:
            return False
        spans = team.gather(self.chain.span(sweeps))
        pieces: dict[int, Path | None] = {}
        if checkpoint is not None:
            self.trace = checkpoint.trace
            self.reschedule(self._schedule)
            held = {rank: span for rank, span in enumerate(spans) if span is not None}
            cuts = [checkpoint.path.left, *(right for _, right in held.values())]
            pieces = dict.fromkeys(range(team.size))
            pieces.update(zip(held, split_path(checkpoint.path, cuts), strict=True))
        self.chain.restore(team.exchange(pieces, [0])[0], sweeps)
        if self.chain.plan.uncertainty:
            self._restore_haplotypes(checkpoint)
        self.chain.restore_parameters(checkpoint.parameters if checkpoint else {})
        self._checkpointed = sweeps
        return True

    def _restore_haplotypes(self, checkpoint: Checkpoint | None) -> None:
        span = self.chain.span(self.chain.sweeps)
        counts = self._team.gather(len(self.chain.sites_in(span).table) if span else 0)
        shares = {}
        if checkpoint is not None and checkpoint.haplotypes is not None:
            shares = dict(enumerate(np.split(checkpoint.haplotypes, np.cumsum(counts)[:-1])))
        self.chain.restore_haplotypes(self._team.exchange(shares, [0])[0])

    def record(self, queue: SampleQueue) -> None:
        """Add the present state to the trace and to the samples, if it is due."""
        sweeps = self.chain.sweeps
        if not self.is_traced:
            return
        totals, number = self.chain.totals(), self._schedule.sample_number(sweeps)
        if self._team.rank == 0:
            self.trace.add(sweeps, number, totals)
        if number is not None:
            queue.add(self.chain, self.index, number)

    def save_checkpoint(self, store: FolderStore) -> None:
        """The queue must be empty, or a resumed job would pass over samples that were lost."""
        if self._checkpointed == self.chain.sweeps:
            return
        pieces = self._team.gather((self.chain.path, self.chain.haplotypes))
        parameters = self.chain.parameters.state()
        if self._team.rank == 0:
            paths, parts = zip(*(piece for piece in pieces if piece[0] is not None), strict=True)
            haplotypes = None if parts[0] is None else np.concatenate(parts)
            state = join_paths(paths), self.trace, haplotypes, parameters
            store.save_checkpoint(self.index, Checkpoint(self.chain.sweeps, *state))
        self._checkpointed = self.chain.sweeps
