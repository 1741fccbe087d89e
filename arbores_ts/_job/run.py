"""The course of a job. Every rank runs this, and a failure on one is raised on all."""

import contextlib
import hashlib
import itertools
import json
import time
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from arbores_ts._analysis.posterior import Posterior, from_store, load
from arbores_ts._errors import ArboresError, InputError, InputWarning, Stopped
from arbores_ts._job import report
from arbores_ts._job.compiling import announce_compiling
from arbores_ts._job.forecast import Forecast
from arbores_ts._job.log import Log
from arbores_ts._job.loop import Loop
from arbores_ts._job.prepare import prepare
from arbores_ts._job.runner import Runner, make_chain
from arbores_ts._job.sample_queue import SampleQueue
from arbores_ts._job.signals import Signals, catch_signals
from arbores_ts._job.until_mixed import UntilMixed
from arbores_ts._parallel.cores import most_threads
from arbores_ts._parallel.launcher import default_threads, join_job
from arbores_ts._parallel.spread import Spread, lead
from arbores_ts._parallel.team import World
from arbores_ts._run.folder import RunFolder, claim
from arbores_ts._run.schedule import Schedule
from arbores_ts._run.stores import FolderStore, MemoryStore
from arbores_ts._settings import OPTIONS, Settings


def run(settings: Settings) -> Posterior:
    # The lock and the signal handlers outlast the job, as other ranks write until it has closed.
    with contextlib.ExitStack() as lasting, join_job() as world:
        signals = lasting.enter_context(catch_signals(settings.out is not None))
        # Even without a log, or a first call would seem to hang.
        lasting.enter_context(announce_compiling(Log(world.rank == 0)))
        settings = settings.checked()
        _require_same_call(world, settings)
        settings = replace(settings, threads=_choose_threads(settings.threads, world))
        folder = None
        if settings.out is not None and world.rank == 0:
            folder = lasting.enter_context(claim(Path(settings.out)))
        job = _Job(world, settings, folder, Log(settings.progress and world.rank == 0))
        try:
            job.run(signals)
        finally:
            signals.defer(lambda: None)  # there is nothing left to stop, and soon no rank to tell
        if isinstance(job.store, MemoryStore):
            return job.collect(job.store)
    assert settings.out is not None
    return load(settings.out)


class _Job:
    def __init__(self, world: World, settings: Settings, folder: RunFolder | None, log: Log):
        self._world, self._settings, self._folder, self._log = world, settings, folder, log
        began, prepared = time.monotonic(), prepare(world, settings, folder)
        self.brief, self._groups, self._sites, outputs, self.store, self._table = prepared
        threads, self._forecast = settings.threads or 1, Forecast(self.brief, began)
        report.report_settings(log, self.brief, self._groups, threads)
        group = next(group for group in self._groups if world.rank in group.ranks)
        team = world.subteam(group.ranks)
        self._runners = [
            Runner(self.brief, make_chain(self.brief, self._sites, team, index, threads), index)
            for index in group.chains
        ]
        queue = SampleQueue(team, outputs, self.store)
        self._loop = Loop(team, self._runners, queue, self.store, log, threads)

    def run(self, signals: Signals) -> None:
        world, settings = self._world, self._settings
        self._loop.begin(self.brief.resumed_from is not None)
        world.union(0)
        signals.defer(lambda: world.raise_alarm(group.ranks.start for group in self._groups))
        chains = [runner.chain for runner in self._runners]
        meter = report.Meter(chains, self._sites, world.traffic)
        interval = float("inf") if settings.out is None else settings.checkpoint_interval
        while True:
            is_done = self._loop.run(meter, interval, world.is_alarmed, self._forecast)
            finished = not world.union(not is_done)
            if not (finished and self._starts_another_round(meter.pace)):
                break
        readings = world.gather(meter.read())
        report.report_work(self._log, readings)
        if self._folder:
            self._folder.save_job(self.brief.plan.num_blocks, readings)
        if not finished:
            raise Stopped("stopped by a signal, with a checkpoint saved: continue with --resume")
        if self._folder:
            report.report_samples(self._log, self._folder, self.brief.record, self.brief.schedule)

    def collect(self, store: MemoryStore) -> Posterior:
        """Collective. The result of a run that has no folder."""
        whole = MemoryStore()
        for theirs in self._world.allgather(store):
            for name, held in vars(theirs).items():
                getattr(whole, name).update(held)
        return from_store(whole, self.brief.record, self.brief.schedule.num_samples, self._table)

    def _starts_another_round(self, pace: float | None) -> bool:
        """Collective. Under --until-mixed, judge the draws, and set the next round if need be."""
        world, brief, folder, store = self._world, self.brief, self._folder, self.store
        if brief.limits is None:
            return False
        in_memory = isinstance(store, MemoryStore) and self.collect(store)
        judge, last = UntilMixed(brief.limits, self._log), brief.schedule

        def plan_round(spread: Spread) -> Schedule | None:
            posterior = _load_whole(folder, last) if folder else in_memory
            assert isinstance(posterior, Posterior)
            schedule = judge.next_round(last, posterior, pace, spread)
            if schedule and not brief.record.provisional:  # an earlier command's files must stay
                schedule = schedule._replace(first_sample=last.first_sample + last.num_samples)
            if schedule and isinstance(store, FolderStore):
                places = range(brief.record.num_chains), range(brief.record.num_parts or 1)
                files = itertools.product(*places, schedule.carried_from(last).items())
                spread([partial(store.stage, k, old, new, part) for k, part, (new, old) in files])
            return schedule

        schedule: Schedule | None = world.broadcast(lead(world, plan_round))
        record = replace(brief.record, provisional=schedule is not None)
        if schedule is not None:
            later = {k: v for k, v in schedule._asdict().items() if k != "num_samples"}
            record, carried = replace(record, schedule=later), schedule.carried_from(last)
            for runner in self._runners:
                runner.reschedule(schedule)
            if folder:
                folder.change_round(record, len(carried))
            elif isinstance(store, MemoryStore):
                store.renumber(carried)
        elif folder:
            folder.save_record(record)
        self.brief = replace(brief, record=record, schedule=schedule or last)
        world.union(0)  # no rank may write a sample before the old ones are gone
        return schedule is not None


def _load_whole(folder: RunFolder, schedule: Schedule) -> Posterior:
    with folder.marker.guarding():
        posterior = load(folder.path)
    if any(len(chain.draws) < schedule.num_samples for chain in posterior._chains):
        raise ArboresError(
            f"--until-mixed judges all the samples, and {folder.path} lacks some: put them back, "
            "or to draw them again, delete their chain's checkpoints; then --resume"
        )
    return posterior


def _choose_threads(asked: int | None, world: World) -> int:
    threads = min(asked or default_threads(), most_threads())
    if asked and threads < asked and world.rank == 0:
        message = f"--threads {asked} is more than the cores or `ulimit -v` allow: using {threads}"
        warnings.warn(message, InputWarning, stacklevel=5)
    return threads


def _require_same_call(world: World, settings: Settings) -> None:
    """Ranks share the input out, so one that asked for something else must not get it."""
    if world.size == 1:
        return
    shared = {k: v for k, v in settings.as_json().items() if not OPTIONS[k].per_rank}
    call = hashlib.sha256(json.dumps(shared).encode())
    data: Any = settings.data
    inputs = data.values() if isinstance(data, Mapping) else data
    for each in inputs if isinstance(data, Mapping | list | tuple) else [data]:
        for name in ("sites_position", "mutations_node"):
            call.update(bytes(getattr(each, name, b"")))
    if world.union(world.broadcast(call.digest()) != call.digest()):
        raise InputError(
            "the ranks of this MPI job asked for different runs: give all the same arguments, or "
            "set ARBORES_TS_MPI=0 to let each work alone"
        )
