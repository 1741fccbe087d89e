"""Project the sampler's efficiency on more ranks than this machine has cores.

    python mpi/simulate.py chr.vcf --megabases 250
    python mpi/projection.py chr.vcf --ranks 64,1024

The real sampler runs once for each rank, one rank at a time, and each rank has a clock of its own.
The clock advances by the CPU time that the rank uses, and jumps to the arrival of each message that
it waits for. So block times and message sizes are measured. The network is assumed, and so are
cores that do not slow each other down: the same sweeps are made several times, and each block
counts with its least time. Efficiency is relative to one rank that does the same work on blocks,
and has no other cost in a sweep. The starting state is built on the first number of ranks only, and
taken to be half efficient on the others.
"""

import argparse
import gc
import itertools
import math
import pickle
import tempfile
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import SimpleQueue
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from simulate import RATES

from arbores_ts._analysis.diagnostics import verdict
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._core.data.sites import Sites, slice_sites
from arbores_ts._job.log import Log
from arbores_ts._job.loop import MOST_APART, Loop
from arbores_ts._job.prepare import Brief, prepare
from arbores_ts._job.report import Meter
from arbores_ts._job.runner import Runner, make_chain
from arbores_ts._job.sample_queue import SampleQueue
from arbores_ts._parallel.spread import Task, owner
from arbores_ts._parallel.team import Alone, Team, Traffic
from arbores_ts._run import names, trace
from arbores_ts._run.folder import claim
from arbores_ts._run.reading import read_rates
from arbores_ts._run.stores import FolderStore
from arbores_ts._sampler import sample
from arbores_ts._settings import Settings


class Network:
    def __init__(self, latency: float, bandwidth: float) -> None:
        self.latency, self.bandwidth = latency, bandwidth
        self.core = threading.Lock()
        self.queues: dict[tuple[int, int], SimpleQueue[tuple[float, bytes]]] = defaultdict(
            SimpleQueue
        )


class VirtualRank(Team):
    threads = 1

    def __init__(self, rank: int, size: int, network: Network) -> None:
        self.rank, self.size, self.traffic, self._network = rank, size, Traffic(), network
        self.clock = self.work = self._since = 0.0
        #: The least CPU time seen for each stretch between two charges, over repeats of a step.
        self._least: dict[int, float] = {}
        self._stretch = 0

    def run(self, work: Callable[[], Any], least: dict[int, float]) -> None:
        with self._network.core:
            self._least = least
            self.clock, self.work, self._stretch, self.traffic = 0.0, 0.0, 0, Traffic()
            self._since = time.thread_time()
            work()
            self._charge()

    def map(self, work: Callable[[int], Any], items: Sequence[int]) -> list[Any]:
        """Stands in for a chain's `Workers`, to add up what one rank alone would do too."""
        self._charge()
        results = []
        for item in items:
            results.append(work(item))
            self.work += self._charge()
            # Ranks take turns, or a slow spell of this machine would fall on one of them.
            self._network.core.release()
            time.sleep(1e-3)
            self._network.core.acquire()
            self._since = time.thread_time()
        return results

    def exchange(self, outgoing: Mapping[int, Any], sources: Iterable[int]) -> dict[int, Any]:
        network, received = self._network, {}
        for destination, item in outgoing.items():
            if destination != self.rank:
                data = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
                self._charge()
                self.clock += len(data) / network.bandwidth
                self.traffic.bytes += len(data)
                network.queues[self.rank, destination].put((self.clock + network.latency, data))
        for source in sources:
            if source == self.rank:
                received[source] = outgoing[source]
                continue
            self._charge()
            queue = network.queues[source, self.rank]
            network.core.release()
            arrival, data = queue.get()
            network.core.acquire()
            self.traffic.waited += max(arrival - self.clock, 0)
            self.clock, self._since = max(self.clock, arrival), time.thread_time()
            received[source] = pickle.loads(data)
        return received

    def _charge(self) -> float:
        now = time.thread_time()
        spent = min(now - self._since, self._least.get(self._stretch, math.inf))
        self._least[self._stretch] = spent
        self.clock, self._since, self._stretch = self.clock + spent, now, self._stretch + 1
        return spent


class Step(NamedTuple):
    #: When the last rank finishes.
    seconds: float
    #: The time that all ranks spend on blocks.
    work: float


class Cluster:
    """One chain on virtual ranks."""

    def __init__(self, size: int, brief: Brief, sites: Sites, network: Network) -> None:
        self.ranks = [VirtualRank(rank, size, network) for rank in range(size)]
        self._runners = []
        for team, reach in zip(self.ranks, brief.plan.reaches(size), strict=True):
            own = slice_sites(sites, *reach)
            chain = make_chain(brief, own, team, index=0, threads=1)
            chain.state.workers = team
            self._runners.append(Runner(brief, chain, 0))

    def time(
        self,
        work: Callable[[Runner], Any],
        before: Callable[[Runner], Any] | None = None,
        repeats: int = 1,
    ) -> Step:
        """What the work takes. `before` is not timed, and must make each repeat the same."""
        least: list[dict[int, float]] = [{} for _ in self.ranks]
        for _ in range(repeats):
            if before:
                self._run(before, [{} for _ in self.ranks])
            self._run(work, least)
        return Step(max(team.clock for team in self.ranks), sum(team.work for team in self.ranks))

    def _run(self, work: Callable[[Runner], Any], least: list[dict[int, float]]) -> None:
        def on_rank(team: VirtualRank) -> None:
            team.run(lambda: work(self._runners[team.rank]), least[team.rank])

        with ThreadPoolExecutor(len(self.ranks)) as pool:
            list(pool.map(on_rank, self.ranks))


class Costs(NamedTuple):
    """The seconds of each step that the main loop asks for."""

    start: float
    sweep: float
    #: For a row of the trace, and for a sample's mutations.
    totals: float
    mutations: float
    #: For writing as many samples as there are ranks, or fewer.
    flush: float
    checkpoint: float


class Rehearsal(FolderStore):
    """Stands in for the chain, the queue and the store of a main loop: a step only takes time."""

    def __init__(self, costs: Costs, ranks: int) -> None:
        self.clock, self.sweeps, self.team = 0.0, 0, Alone()
        self.state = SimpleNamespace(stretches=SimpleNamespace(spans=()))
        self._costs, self._ranks, self._waiting = costs, ranks, 0

    def start(self, progress: Any) -> None:
        self.clock += self._costs.start

    def sweep(self) -> None:
        self.clock, self.sweeps = self.clock + self._costs.sweep, self.sweeps + 1

    def arrays(self) -> tuple[dict, dict]:
        return {}, {}

    def totals(self) -> dict[str, float]:
        self.clock += self._costs.totals
        return {trace.LOG_PRIOR: 0.0, trace.LOG_LIKELIHOOD: 0.0}

    @property
    def is_full(self) -> bool:
        return self._waiting >= self._ranks

    def add(self, *sample: Any) -> None:
        self.clock, self._waiting = self.clock + self._costs.mutations, self._waiting + 1

    def flush(self) -> None:
        self.clock, self._waiting = self.clock + self._costs.flush * bool(self._waiting), 0

    def save_trace(self, *arguments: Any) -> None:
        """Takes no time to speak of."""

    def save_checkpoint(self, *arguments: Any) -> None:
        self.clock += self._costs.checkpoint


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.thread_time()
    result = work()
    return time.thread_time() - start, result


def sweep_and_meet(runner: Runner) -> None:
    for _ in range(MOST_APART):
        runner.chain.sweep()
    runner.chain.team.union(0)


class Projection:
    """Times the job's own steps, in a run folder that is thrown away."""

    def __init__(self, options: argparse.Namespace, folder: Path) -> None:
        self._network, self._repeats = Network(options.latency, options.bandwidth), options.repeats
        self._settings = Settings(options.vcf, **RATES, seed=1)
        # A start of the input loads the compiled code. For a --region, all of it would be read.
        with open(options.vcf) as lines:
            (head := folder / "head.vcf").write_text("".join(itertools.islice(lines, 50)))
        sample(head, **RATES, block_size=5000, burn_in=1, num_samples=1, threads=1)
        self.loading = time.process_time()
        self._out = folder / "run"
        with claim(self._out) as run:
            self.reading, prepared = timed(lambda: prepare(Alone(), self._settings, run))
        self.brief, self._sites, (self._output,) = prepared.brief, prepared.sites, prepared.outputs
        self._store = FolderStore(self._out, "", False)
        self._start: Step | None = None

    def measure(self, size: int) -> tuple[Costs, Costs, int]:
        """The costs on so many ranks and on one, and the most bytes that one sends in a sweep."""
        cluster, store = Cluster(size, self.brief, self._sites, self._network), self._store
        if self._start is None:
            start = self._start = cluster.time(lambda runner: runner.chain.start())
            self._time_saving(cluster)
        else:  # building it again would take longer than all the rest
            work = self._start.work
            start = Step(2 * work / min(size, self.brief.plan.num_blocks), work)
        swept = cluster.time(sweep_and_meet, lambda runner: runner.restore(store), self._repeats)
        one_sweep = Step(*(seconds / MOST_APART for seconds in swept))
        sent = max(team.traffic.bytes for team in cluster.ranks) // MOST_APART
        totals = cluster.time(lambda runner: runner.chain.totals())
        mutations = cluster.time(lambda runner: runner.chain.mutations())
        together, alone = (
            Costs(*seconds, self.writing, self.saving)
            for seconds in zip(start, one_sweep, totals, mutations, strict=True)
        )
        return together, alone, sent

    def _time_saving(self, cluster: Cluster) -> None:
        """These are taken to cost the same on any number of ranks."""
        store, queues = self._store, {}
        outputs = [self._output._replace(ranks=range(len(cluster.ranks)))]
        cluster.time(
            lambda x: queues.update({x.chain.team: SampleQueue(x.chain.team, outputs, store)})
        )
        self.saving = cluster.time(lambda runner: runner.save_checkpoint(store)).seconds
        self.writing = cluster.time(
            lambda runner: queues[runner.chain.team].flush(),
            lambda runner: queues[runner.chain.team].add(runner.chain, 0, 0),
        ).seconds
        self.judging = time_verdict(self.brief, self._out)

    def run_time(self, costs: Costs, size: int) -> float:
        """A whole run at default settings, through the job's own main loop."""
        stand_in: Any = Rehearsal(costs, size)
        stand_in.plan = self.brief.plan
        team, runners = stand_in.team, [Runner(self.brief, stand_in, 0)]
        whole: Any = SimpleNamespace(rank=0, size=size, union=team.union, gather=team.gather)
        loop = Loop(whole, runners, stand_in, stand_in, Log(False), 1, lambda: stand_in.clock)
        loop.begin(is_resumed=False)
        meter = Meter([], self._sites, team.traffic)
        loop.run(meter, self._settings.checkpoint_interval, team.is_alarmed)
        before = self.loading + self.reading + self.sending(size)
        return float(before + stand_in.clock + self.judging.seconds(size))

    def sending(self, size: int) -> float:
        """The brief goes down a binomial tree, and then rank 0 sends each other rank its sites."""

        def send(item: Any) -> float:
            seconds, data = timed(lambda: pickle.dumps(item, pickle.HIGHEST_PROTOCOL))
            return seconds + len(data) / self._network.bandwidth

        reaches = self.brief.plan.reaches(size)[1:]
        slicing, pieces = timed(lambda: [slice_sites(self._sites, *reach) for reach in reaches])
        return math.ceil(math.log2(size)) * send(self.brief) + slicing + sum(map(send, pieces))


class Verdict(NamedTuple):
    #: The seconds that rank 0 works alone, and those of each task that is shared out.
    alone: float
    tasks: list[float]

    def seconds(self, size: int) -> float:
        ranks = [owner(i, size) for i in range(len(self.tasks))]
        return self.alone + float(np.bincount(ranks, self.tasks).max())


def time_verdict(brief: Brief, folder: Path) -> Verdict:
    """Each task is timed on a copy, as on a rank that has done no other. Every draw is the first
    sample in the folder, so of the tasks that there is one of for each draw, only one is done."""
    done: dict[Any, tuple[float, Any]] = {}
    seconds, count, rng = [], brief.schedule.num_samples, np.random.default_rng(1)

    def spread(tasks: Sequence[Task]) -> list[Any]:
        kinds = [getattr(task, "func", task) for task in tasks]
        many = Counter(kinds)
        keys = [kind if many[kind] >= count else i for i, kind in enumerate(kinds)]
        for key, task in zip(keys, tasks, strict=True):
            done[key] = done.get(key) or timed(pickle.loads(pickle.dumps(task)))
        seconds.extend(done[key][0] for key in keys)
        results = [done[key][1] for key in keys]
        # ArviZ would be spared values that never vary.
        results[-count:] = [(values * rng.random(), rest) for values, rest in results[-count:]]
        return results

    file, rates = folder / names.CHAIN.name(0) / names.SAMPLE.name(0), read_rates(folder)
    columns = {trace.SAMPLE: np.arange(count), "any": rng.random(count)}
    posterior = Posterior._from_memory([[file] * count], brief.record, rates, [columns])
    whole, text = timed(lambda: verdict(posterior, spread))
    assert "Model fit" in text, text
    return Verdict(whole - sum(spent for spent, _ in done.values()), seconds)


def report(projection: Projection, sizes: Sequence[int]) -> None:
    print(f"PROJECTION for {projection.brief.plan.num_blocks:,} blocks")
    print("ranks  start s  sweep s  kB sent  run min  efficiency of a sweep  of a run", flush=True)
    for size in sizes:
        costs, alone, sent = projection.measure(size)
        seconds, serial = projection.run_time(costs, size), projection.run_time(alone, 1)
        print(
            f"{size:5}{costs.start:9.2f}{costs.sweep:9.3f}{sent / 1e3:9.0f}{seconds / 60:9.1f}"
            f"{alone.sweep / costs.sweep / size:23.0%}{serial / seconds / size:10.0%}",
            flush=True,
        )
    judging = projection.judging
    print(
        f"Seconds on one rank: loading {projection.loading:.1f}, reading {projection.reading:.1f}",
        f"sending to {max(sizes):,} ranks {projection.sending(max(sizes)):.1f}",
        f"a sample {projection.writing:.1f}, a checkpoint {projection.saving:.1f}",
        f"the verdict {judging.seconds(1):.1f} ({judging.seconds(len(judging.tasks)):.1f} on many)",
        sep=", ",
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("vcf", help="written by simulate.py")
    parser.add_argument("--ranks", default="64,1024")
    parser.add_argument("--repeats", type=int, default=3, help="of the sweeps that are timed")
    parser.add_argument("--latency", type=float, default=50e-6, help="seconds a message")
    parser.add_argument("--bandwidth", type=float, default=1e9, help="bytes a second")
    options = parser.parse_args()
    gc.disable()  # or one virtual rank would pay for searching the objects of all
    with tempfile.TemporaryDirectory() as folder:
        report(Projection(options, Path(folder)), [*map(int, options.ranks.split(","))])


if __name__ == "__main__":
    main()
