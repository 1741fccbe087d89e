"""Project the sampler's efficiency on more ranks than this machine has cores.

    python mpi/simulate.py chr.vcf --megabases 250
    python mpi/projection.py chr.vcf --ranks 64,1024

The real sampler runs once for each rank, one rank at a time, and each rank has a clock of its own.
The clock advances by the CPU time that the rank uses, and jumps to the arrival of each message that
it waits for. So block times and message sizes are measured. The network is assumed, and so are
cores that do not slow each other down.
"""

import argparse
import pickle
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np
from simulate import RATES

from arbores_ts._core.sites import Sites, slice_sites
from arbores_ts._core.splice import join_paths
from arbores_ts._job.prepare import Brief, prepare
from arbores_ts._outputs.checkpoint import Checkpoint
from arbores_ts._outputs.stores import FolderStore
from arbores_ts._parallel.chain import Chain
from arbores_ts._parallel.team import Team, Traffic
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
        self.clock = self._since = 0.0

    def run(self, work: Callable[[int], Any]) -> Any:
        with self._network.core:
            self.clock, self._since, self.traffic = 0.0, time.thread_time(), Traffic()
            result = work(self.rank)
            self._charge()
        return result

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

    def _charge(self) -> None:
        now = time.thread_time()
        self.clock, self._since = self.clock + now - self._since, now


class Cluster:
    """One chain on virtual ranks."""

    def __init__(self, size: int, brief: Brief, sites: Sites, network: Network) -> None:
        plan = brief.plan
        self.ranks = [VirtualRank(rank, size, network) for rank in range(size)]
        self.chains = [
            Chain(plan, slice_sites(sites, *plan.reach(team.rank, size)), team, seed=1)
            for team in self.ranks
        ]

    def time(self, work: Callable[[Chain], Any]) -> tuple[float, list[Any]]:
        """When the last rank finishes, and what each returns."""
        with ThreadPoolExecutor(len(self.ranks)) as pool:
            results = list(
                pool.map(lambda team: team.run(lambda rank: work(self.chains[rank])), self.ranks)
            )
        return max(team.clock for team in self.ranks), results

    def whole_path(self) -> Any:
        return join_paths([chain.path for chain in self.chains if chain.path is not None])


class Times(NamedTuple):
    start: float
    sweep: float
    #: Summing the trace and drawing the mutations, for each sample.
    record: float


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


def time_saving(brief: Brief, path: Any, mutations: np.ndarray) -> tuple[float, float]:
    """The seconds that one rank takes to write a sample, and to write a checkpoint."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "chain-0").mkdir()
        store, checkpoint = FolderStore(Path(folder), "", False), Checkpoint(0, path, np.empty(0))
        write, _ = timed(lambda: store.save_sample(0, 0, brief.builder.build(path, mutations, {})))
        return write, timed(lambda: store.save_checkpoint(0, checkpoint))[0]


def run_time(
    brief: Brief, size: int, times: Times, read: float, write: float, save: float
) -> float:
    """A whole run at default settings, by the rules of the main loop."""
    settings = brief.settings
    samples, thin = settings["num_samples"], settings["thin"]
    sweeps = settings["burn_in"] + (samples - 1) * thin
    working = sweeps * (times.sweep + times.record / thin)
    checkpoints = 2 + working // settings["checkpoint_interval"]
    timed_batches = checkpoints + working / max(5, 50 * write)
    batches = min(samples, samples / size + timed_batches)
    return float(read + times.start + working + batches * write + checkpoints * save)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("vcf", help="written by simulate.py")
    parser.add_argument("--ranks", default="64,1024")
    parser.add_argument("--sweeps", type=int, default=2)
    parser.add_argument("--latency", type=float, default=50e-6, help="seconds a message")
    parser.add_argument("--bandwidth", type=float, default=1e9, help="bytes a second")
    options = parser.parse_args()
    network = Network(options.latency, options.bandwidth)
    keywords = (sample.__kwdefaults__ or {}) | RATES | {"data": options.vcf, "seed": 1}
    del keywords["progress"]
    sample(options.vcf, **RATES, region="1:1-1000000", burn_in=1, num_samples=1)  # loads the code
    read, (brief, sites) = timed(lambda: prepare(Settings(**keywords), None, 1))
    print(f"{brief.plan.num_blocks:,} blocks. On one rank, reading takes {read:.1f} s", flush=True)

    print("PROJECTION\nranks  start s  sweep s  kB sent  efficiency of a sweep  of a run")
    alone = None
    for size in [1, *map(int, options.ranks.split(","))]:
        cluster = Cluster(size, brief, sites, network)
        start, _ = cluster.time(Chain.start)
        per_sweep = sum(cluster.time(sweep)[0] for _ in range(options.sweeps)) / options.sweeps
        sent = max(team.traffic.bytes for team in cluster.ranks)
        per_record, mutations = cluster.time(record)
        times = Times(start, per_sweep, per_record)
        if alone is None:
            alone, saving = times, time_saving(brief, cluster.whole_path(), mutations[0])
        whole = run_time(brief, 1, alone, read, *saving) / run_time(
            brief, size, times, read, *saving
        )
        print(
            f"{size:5}{start:9.2f}{per_sweep:9.3f}{sent / 1e3:9.0f}"
            f"{alone.sweep / per_sweep / size:23.0%}{whole / size:10.0%}",
            flush=True,
        )
    print("On one rank, writing a sample takes {:.1f} s and a checkpoint {:.1f} s".format(*saving))


if __name__ == "__main__":
    main()
