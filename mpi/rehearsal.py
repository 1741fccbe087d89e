"""A whole run on any number of ranks, in which each step only takes its time."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from arithmetic import busiest, by_rank, in_a_row, in_turns, more_blocks, rounds, with_neighbours
from costs import Costs, Message, least
from virtual_ranks import timed

from arbores_ts._analysis import survey
from arbores_ts._chain import planning
from arbores_ts._chain.layout import Layout, layout_of_part, make_layout, usual_blocks
from arbores_ts._chain.steps import crossing
from arbores_ts._chain.steps.conflicts import Conflicts
from arbores_ts._core.contig import Contig
from arbores_ts._inputs.loci.inputs import Survey
from arbores_ts._inputs.loci.shares import share
from arbores_ts._job.log import Log
from arbores_ts._job.loop import Loop
from arbores_ts._job.runner import Runner
from arbores_ts._job.sharing import holders
from arbores_ts._parallel.spread import owner
from arbores_ts._parallel.team import Alone
from arbores_ts._run import trace
from arbores_ts._run.schedule import Schedule
from arbores_ts._run.stores import FolderStore
from arbores_ts._settings import OPTIONS

STAGES = (
    *("loading", "reading", "planning", "sharing", "start", "sweeps"),
    *("trace", "draws", "checkpoints", "verdict"),
)


class Machine(NamedTuple):
    """What is assumed: seconds a message, and bytes a second between two ranks and to all files."""

    latency: float = 50e-6
    bandwidth: float = 1e9
    disk: float = 10e9

    def send(self, message: Message, length: float = 1) -> float:
        return self.latency + (message.seconds + message.size / self.bandwidth) * length


class Target(NamedTuple):
    """The input to project: contigs that each have a file, and are a part."""

    megabases: np.ndarray
    layout: Layout
    schedule: Schedule
    #: By block: the megabases, and rows of seconds for the start and for sweeps.
    lengths: np.ndarray
    start: np.ndarray
    sweeps: np.ndarray

    @classmethod
    def of(cls, costs: Costs, megabases: Sequence[float], seed: int = 1) -> "Target":
        """With the blocks and the schedule that the job would choose."""
        plan, bases = costs.brief.plan, np.rint(np.multiply(megabases, 1e6)).astype(np.int64)
        rights, measured = (bases + 1).cumsum(), plan.model.contig
        contigs, rates = np.column_stack([rights - bases, rights]), measured.rates[:1]
        rates = rates.repeat(contigs.size)
        rates["position"] = contigs.ravel()
        for name in ("genetic", "exposure"):
            rates[name] = measured.rates[name][-1] / (measured.right - measured.left)
            rates[name] *= contigs.ravel()
        model = plan.model._replace(contig=Contig(1, int(rights[-1]), rates))
        given = model, plan.num_haplotypes, np.empty(0, np.int64), None
        if len(contigs) == 1:
            layout = make_layout(*given)
        else:
            layout = layout_of_part(*given, contigs, usual_blocks(*given[:2]))
        has_conflicts = any(isinstance(step, Conflicts) for step in plan.steps)
        sums = rates[-1][["genetic", "exposure"]].tolist()
        slowness = planning._slowness(set(), False, has_conflicts)
        sizes = plan.num_haplotypes, len(contigs)
        chosen = planning._default_schedule(model.prior, *sizes, *sums, slowness)

        lengths = np.diff(layout.spans())[:, 0] / 1e6
        (planned, start), (_, sweeps) = (
            more_blocks(costs.planned, seconds, len(lengths), np.random.default_rng(seed))
            for seconds in (costs.start, costs.sweeps)
        )
        layout = replace(layout, costs=np.append(0, np.cumsum(planned * lengths)))
        schedule = Schedule(costs.brief.schedule.num_samples, *chosen)
        return cls(bases / 1e6, layout, schedule, lengths, start * lengths, sweeps * lengths)


class Rehearsal(FolderStore):
    """Stands in for the team, the chain, the queue and the store of the job's own main loop."""

    rank, sweeps, team = 0, 0, Alone()
    state = SimpleNamespace(stretches=SimpleNamespace(spans=()))

    def __init__(self, costs: Costs, target: Target, machine: Machine, size: int) -> None:
        self._costs, self._target, self._machine, self.size = costs, target, machine, size
        layout, self.plan = target.layout, costs.brief.plan
        self._shares = layout.shares(size)
        self._holders = [holders(layout, span, size) for span in layout.contigs.tolist()]
        self._lengths = by_rank(target.lengths, self._shares)
        self._sweeps = by_rank(target.sweeps, self._shares) + costs.upkeep.seconds * (size > 1)
        self._sweeps += least(lambda: timed(lambda: layout.cuts(0.25))[0]) * 2
        self._clocks, self._waiting = np.zeros(size), range(0)
        #: By stage, how much later it made the last rank.
        self.seconds = Counter(dict.fromkeys(STAGES, 0.0))

    def run(self) -> Counter[str]:
        self._prepare()
        stand_in: Any = self
        brief = replace(self._costs.brief, schedule=self._target.schedule)
        runners = [Runner(brief, stand_in, 0)]
        loop = Loop(stand_in, runners, stand_in, stand_in, Log(False), 1, self._now)
        loop.begin(is_resumed=False)
        meter: Any = SimpleNamespace(sweeps=0, read=dict)
        loop.run(meter, OPTIONS["checkpoint_interval"].default, lambda: False)
        self._spend("verdict", self._judge())
        return self.seconds

    def _now(self) -> float:
        return float(self._clocks.max())

    def _spend(self, stage: str, seconds: Any, reach: int | None = None) -> None:
        """Each rank then waits for those within reach, or for all."""
        before, clocks = self._now(), self._clocks + seconds
        reach = self.size - 1 if reach is None else min(reach, self.size - 1)
        if reach == self.size - 1:
            clocks = np.full(self.size, clocks.max())
        else:
            clocks = with_neighbours(clocks, reach)
        self._clocks = clocks + rounds(reach + 1) * self._machine.latency
        self.seconds[stage] += self._now() - before

    def _prepare(self) -> None:
        """A file's reader plans it, and sends the plan down a tree and the sites one by one."""
        costs, target, send = self._costs, self._target, self._machine.send
        sizes = (target.megabases * costs.sites.size).tolist()
        files = [Survey("", "VCF", [], {f"{k}": x}, False, x) for k, x in enumerate(sizes)]
        homes = [rank for rank, tasks in enumerate(share(files, None, self.size)) for _ in tasks]
        self._spend("loading", costs.loading)
        for stage, lines in (("reading", costs.reading), ("planning", costs.planning)):
            self._spend(stage, busiest(lines[len(files) > 1](target.megabases), homes))
        layout, each = send(Message.of(target.layout)), []
        for length, ranks in zip(target.megabases, self._holders, strict=True):
            plans = rounds(len(ranks)) * (send(costs.plan, length) + layout)
            sites = (len(ranks) - 1) * send(
                costs.sites, length / len(ranks) + target.lengths.mean()
            )
            each.append(plans + sites + (len(ranks) - 1) * costs.slicing)
        self._spend("sharing", rounds(self.size) * layout + in_a_row(each, self._holders))

    def _judge(self) -> float:
        """Rank 0 opens a draw, and deals out tasks on those parts that the verdict reads."""
        costs, lengths = self._costs.verdict, self._target.megabases
        sizes, serial = lengths * self._costs.draw_size, costs.alone + costs.probe * lengths.max()
        if len(lengths) > survey._FEWEST_PARTS and sizes.sum() > survey._BYTES_IN_A_DRAW:
            count = max(int(survey._BYTES_IN_A_DRAW // sizes.max()), survey._FEWEST_PARTS)
            lengths = lengths[survey._hits(lengths, count) > 0]
            serial += costs.probe * lengths.max()
        tasks = [costs.loading, *(x + costs.probe * lengths.max() for x in costs.simulations)]
        tasks += np.outer(lengths, costs.measures).ravel().tolist()
        tasks += np.repeat(lengths * costs.probe, self._target.schedule.num_samples).tolist()
        return serial + busiest(tasks, [owner(i, self.size) for i in range(len(tasks))])

    def union(self, flags: int) -> int:
        self._spend("sweeps", 0)
        return flags

    def gather(self, item: Any) -> list[Any]:
        return [item]

    def start(self, progress: Any) -> None:
        self._spend("start", by_rank(self._target.start[0], self._shares))

    def sweep(self) -> None:
        """Ranks hand over the shifted ends, and then wait as far as the nodes that they move."""
        reach = -(-(crossing._LONGEST - 1) // max(np.diff(self._shares).min(), 1))
        seconds = self._sweeps[self.sweeps % len(self._sweeps)]
        self._spend(
            "sweeps", self._costs.upkeep.size / self._machine.bandwidth * (self.size > 1), 1
        )
        self.sweeps += 1
        self._spend("sweeps", seconds, int(reach) if self.sweeps % crossing._PERIOD else None)

    def totals(self) -> dict[str, float]:
        self._spend("trace", self._costs.totals(self._lengths) + self._costs.gathering[self.size])
        return {trace.LOG_PRIOR: 0.0, trace.LOG_LIKELIHOOD: 0.0}

    def save_trace(self, *arguments: Any) -> None:
        """Takes no time to speak of."""

    @property
    def is_full(self) -> bool:
        return len(self._waiting) >= max(map(len, self._holders))

    def add(self, *sample: Any) -> None:
        self._waiting = range(self._waiting.start, self._waiting.stop + 1)
        self._spend("draws", self._costs.piece(self._lengths), 0)

    def flush(self) -> None:
        draws, self._waiting = self._waiting, range(self._waiting.stop, self._waiting.stop)
        if not draws:
            return
        costs, lengths, machine = self._costs, self._target.megabases, self._machine
        others = np.array([*map(len, self._holders)]) - 1
        moving = costs.state_size / machine.bandwidth * (self.size > 1)
        each = lengths * (costs.writing + moving) + others * costs.packing
        sending = len(draws) * (self._lengths * moving + costs.packing * (self.size > 1))
        disk = len(draws) * lengths.sum() * costs.draw_size / machine.disk
        self._spend("draws", sending + in_turns(each, self._holders, draws) + disk)

    def arrays(self) -> tuple[dict, dict]:
        return {}, {}

    def save_checkpoint(self, *arguments: Any) -> None:
        costs = self._costs
        disk = self._lengths.sum() * costs.state_size / self._machine.disk
        self._spend("checkpoints", costs.shard(self._lengths) + disk + costs.listing * self.size)
