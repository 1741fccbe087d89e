"""Project the sampler's efficiency on more ranks than this machine has cores.

    python mpi/simulate.py chr.vcf --megabases 250
    python mpi/projection.py chr.vcf --ranks 64,1024

The real sampler runs once for each rank, one rank at a time, and each rank has a clock of its own.
The clock advances by the CPU time that the rank uses, and jumps to the arrival of each message that
it waits for. So block times and message sizes are measured. The network is assumed, and so are
cores that do not slow each other down: the same sweep is made several times, and each block counts
with its least time. Efficiency is relative to one rank that does the same work on blocks, and has
no other cost in a sweep. The starting state is built on the first number of ranks only, and taken
to be half efficient on the others.
"""

import argparse
import gc
import math
import pickle
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np
from simulate import RATES

from arbores_ts._analysis.diagnostics import verdict
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._chain.chain import Chain
from arbores_ts._core.sites import Sites, slice_sites
from arbores_ts._core.splice import join_paths, split_path
from arbores_ts._job.prepare import Brief, prepare
from arbores_ts._parallel.team import Team, Traffic
from arbores_ts._run.checkpoint import Checkpoint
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
    def __init__(self, rank: int, size: int, network: Network) -> None:
        self.rank, self.size, self.traffic, self._network = rank, size, Traffic(), network
        self.clock = self.work = self._since = 0.0
        #: The least CPU time seen for each stretch between two charges, over repeats of a step.
        self.least: dict[int, float] = {}
        self._stretch = 0

    def run(self, work: Callable[[int], Any]) -> Any:
        with self._network.core:
            self.clock, self.work, self._stretch, self.traffic = 0.0, 0.0, 0, Traffic()
            self._since = time.thread_time()
            result = work(self.rank)
            self._charge()
        return result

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
        spent = min(now - self._since, self.least.get(self._stretch, math.inf))
        self.least[self._stretch] = spent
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
        plan = brief.plan
        self.ranks = [VirtualRank(rank, size, network) for rank in range(size)]
        self.chains = [
            Chain(plan, slice_sites(sites, *plan.reach(team.rank, size)), team, seed=1)
            for team in self.ranks
        ]
        for chain in self.chains:
            chain._workers = chain.team

    def time(self, work: Callable[[Chain], Any], repeats: int = 1) -> tuple[Step, list[Any]]:
        """What the work takes, and what each rank returns. Each repeat is from the same state."""
        ranks, states = self.ranks, [(chain.path, chain.sweeps) for chain in self.chains]

        def again(rank: int) -> Any:
            return work(self.chains[rank])

        for team in ranks:
            team.least.clear()
        with ThreadPoolExecutor(len(ranks)) as pool:
            for _ in range(repeats):
                for chain, state in zip(self.chains, states, strict=True):
                    chain.restore(*state)
                results = list(pool.map(lambda team: team.run(again), ranks))
        return Step(max(team.clock for team in ranks), sum(team.work for team in ranks)), results

    def restore(self, path: Any) -> None:
        busy = [chain for chain in self.chains if chain.span(0)]
        cuts = [path.left, *(chain.span(0)[1] for chain in busy)]
        for chain, piece in zip(busy, split_path(path, cuts), strict=True):
            chain.restore(piece, 0)

    def whole_path(self) -> Any:
        return join_paths([chain.path for chain in self.chains if chain.path is not None])


class Serial(NamedTuple):
    """The seconds that one rank takes over the steps that are not divided."""

    loading: float
    reading: float
    sample: float
    checkpoint: float
    #: For each stage of the verdict, the draws that it reads and the seconds for one.
    verdict: list[tuple[int, float]]


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.thread_time()
    result = work()
    return time.thread_time() - start, result


def sweep(chain: Chain) -> None:
    chain.sweep()
    chain.team.union(0)


def record(chain: Chain) -> np.ndarray:
    chain.totals()
    return chain.mutations()


def time_saving(
    brief: Brief, cluster: Cluster, mutations: list[np.ndarray]
) -> tuple[float, float, list[tuple[int, float]]]:
    """The last three fields of `Serial`."""
    stages, count = [], brief.schedule.num_samples

    def first_only(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        seconds, result = timed(lambda: function(items[0]))
        stages.append((len(items), seconds))
        return [result] * len(items)

    def write() -> None:
        ts = brief.builder.build(cluster.whole_path(), np.concatenate(mutations), {})
        store.save_sample(0, 0, ts)

    def save() -> None:
        store.save_checkpoint(0, Checkpoint(0, cluster.whole_path(), np.empty(0)))

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "chain-0").mkdir()
        store = FolderStore(Path(folder), "", False)
        writing, saving = timed(write)[0], timed(save)[0]
        draws = [*Path(folder).glob("chain-0/sample-*")] * count
        trace = {"sample": np.arange(count), "any": np.random.default_rng(1).random(count)}
        text = verdict(
            Posterior._from_memory([draws], brief.record, brief.rates, [trace]), first_only
        )
    assert "Model fit" in text, text
    return writing, saving, stages


def run_time(
    brief: Brief, size: int, serial: Serial, start: float, per_sweep: float, per_record: float
) -> float:
    """A whole run at default settings, by the rules of the main loop."""
    settings = brief.record["settings"]
    samples, thin = settings["num_samples"], settings["thin"]
    clock, waiting, flush_at, checkpoint_at = 0.0, 0, 0.0, settings["checkpoint_interval"]
    last = settings["burn_in"] + (samples - 1) * thin
    for done in range(1, last + 1):
        clock += per_sweep
        if (done - settings["burn_in"]) % thin == 0:
            clock += per_record
            waiting += done >= settings["burn_in"]
        is_checkpoint = clock >= checkpoint_at or done == last
        if waiting == size or clock >= flush_at or is_checkpoint:
            pause = serial.sample if waiting else 0.0
            clock, waiting = clock + pause, 0
            flush_at = clock + max(5, 50 * pause)
        if is_checkpoint:
            clock += serial.checkpoint
            checkpoint_at = clock + settings["checkpoint_interval"]
    judging = sum(math.ceil(draws / size) * seconds for draws, seconds in serial.verdict)
    return float(serial.loading + serial.reading + start + serial.checkpoint + clock + judging)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("vcf", help="written by simulate.py")
    parser.add_argument("--ranks", default="64,1024")
    parser.add_argument("--repeats", type=int, default=3, help="of the sweep that is timed")
    parser.add_argument("--latency", type=float, default=50e-6, help="seconds a message")
    parser.add_argument("--bandwidth", type=float, default=1e9, help="bytes a second")
    options = parser.parse_args()
    gc.disable()  # or one virtual rank would pay for searching the objects of all
    network = Network(options.latency, options.bandwidth)
    tiny = {"region": "1:1-20000", "block_size": 5000, "burn_in": 1, "num_samples": 1}
    sample(options.vcf, **RATES, **tiny, threads=1)
    loading = time.process_time()
    reading, (brief, sites) = timed(
        lambda: prepare(Settings(options.vcf, **RATES, seed=1), None, 1)
    )

    print(f"PROJECTION for {brief.plan.num_blocks:,} blocks")
    print("ranks  start s  sweep s  kB sent  run min  efficiency of a sweep  of a run", flush=True)
    serial, path = None, None
    for size in map(int, options.ranks.split(",")):
        cluster = Cluster(size, brief, sites, network)
        if path is None:
            start, _ = cluster.time(Chain.start)
            path = cluster.whole_path()
        else:
            # Building it again would take longer than all the rest.
            cluster.restore(path)
            start = Step(2 * start.work / min(size, brief.plan.num_blocks), start.work)
        per_sweep, _ = cluster.time(sweep, options.repeats)
        sent = max(team.traffic.bytes for team in cluster.ranks)
        per_record, mutations = cluster.time(record)
        serial = serial or Serial(loading, reading, *time_saving(brief, cluster, mutations))
        together, alone = (
            run_time(brief, ranks, serial, *times)
            for ranks, times in zip(
                (size, 1), zip(start, per_sweep, per_record, strict=True), strict=True
            )
        )
        print(
            f"{size:5}{start.seconds:9.2f}{per_sweep.seconds:9.3f}{sent / 1e3:9.0f}"
            f"{together / 60:9.1f}{per_sweep.work / per_sweep.seconds / size:23.0%}"
            f"{alone / together / size:10.0%}",
            flush=True,
        )
    assert serial is not None
    print(
        "Seconds on one rank: loading {:.1f}, reading {:.1f}, a sample {:.1f}, a checkpoint "
        "{:.1f}".format(*serial),
        *(f"each of {draws} draws for the verdict {each:.1f}" for draws, each in serial.verdict),
        sep=", ",
    )


if __name__ == "__main__":
    main()
