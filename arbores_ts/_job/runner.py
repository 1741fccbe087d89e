"""One chain as a job sees it: where it starts, what it records, and its checkpoints."""

from collections.abc import Callable, Collection

from arbores_ts._chain.chain import Chain
from arbores_ts._core.data.sites import Sites
from arbores_ts._errors import ArboresError, InputError
from arbores_ts._job.prepare import Brief
from arbores_ts._job.sample_queue import SampleQueue
from arbores_ts._parallel.team import Team
from arbores_ts._run.checkpoints.shards import Checkpoint, UnusableCheckpoint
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
        """Go back to the newest checkpoint, if there is one. Each rank reads only its own piece."""
        team, chain, checkpoint = self._team, self.chain, None
        if team.rank == 0:
            given = chain.plan.model.prior, self._schedule, self._can_repeat
            checkpoint, self.trace = store.load_checkpoint(self.index, *given) or (None, self.trace)
            self.reschedule(self._schedule)
        if (checkpoint := team.broadcast(checkpoint)) is None:
            return False
        chain.place(None, checkpoint.sweeps)
        shared, local = chain.arrays()
        counts = team.allgather({name: len(array) for name, array in local.items()})
        _require_same_arrays(checkpoint, shared, counts)
        if span := chain.span(checkpoint.sweeps):
            firsts = {name: sum(each[name] for each in counts[: team.rank]) for name in local}
            rows = {name: range(first, first + len(local[name])) for name, first in firsts.items()}
            try:
                paths, local = checkpoint.read(span, rows)
            except UnusableCheckpoint as fault:
                raise ArboresError(
                    f"{fault} as rank {team.rank} sees it, though rank 0 could read it: check that "
                    "every node has the run folder, and --resume again"
                ) from fault
            chain.place(paths, checkpoint.sweeps)
        chain.restore(checkpoint.shared | local)
        self._checkpointed = checkpoint.sweeps
        return True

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
        sweeps, paths, shard = self.chain.sweeps, self.chain.state.stretches, None
        if self._checkpointed == sweeps:
            return
        shared, local = self.chain.arrays()
        if len(paths.spans) and self._team.rank > 0:
            shard = store.save_shard(self.index, sweeps, paths, local)
        others = list(filter(None, self._team.gather(shard)))
        if self._team.rank == 0:
            store.save_checkpoint(self.index, sweeps, self.trace, shared, (paths, local), others)
        self._checkpointed = sweeps


def _require_same_arrays(
    checkpoint: Checkpoint, shared: Collection[str], counts: list[dict[str, int]]
) -> None:
    """Nothing in a checkpoint may be passed over. `counts` are each rank's rows of the rest."""
    odd = checkpoint.names ^ {*shared, *counts[0]}
    odd = odd or {
        name
        for name in counts[0]
        if sum(rows[name] for rows in counts) != sum(s.rows[name] for s in checkpoint.shards)
    }
    if odd:
        raise InputError(
            f"{checkpoint.head} does not hold the state that this run has, in "
            f"{', '.join(sorted(odd))}: resume with the version of arbores-ts that wrote it, or "
            "delete the chain's checkpoints to repeat it from its start"
        )
