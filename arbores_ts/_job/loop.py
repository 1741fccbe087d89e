"""The main loop of one team: sweep its chains, and save when it is time."""

import contextlib
import time
import warnings
from collections.abc import Callable

from arbores_ts._errors import InputWarning
from arbores_ts._job.forecast import Forecast
from arbores_ts._job.log import Log
from arbores_ts._job.report import Meter, report_work
from arbores_ts._job.rising_rate import rising_rate
from arbores_ts._job.runner import Runner
from arbores_ts._job.sample_queue import SampleQueue
from arbores_ts._parallel.team import Team
from arbores_ts._parallel.threads import Workers
from arbores_ts._run.stores import FolderStore, MemoryStore

#: What any one rank can ask of its whole team when they meet.
_FLUSH, _CHECKPOINT, _STOP, _MEET_SOON, _FORECAST = 1, 2, 4, 8, 16
#: All wait for the slowest rank at a meeting. So if sweeps take less than these seconds, a team
#: meets only for a row of the trace, or after so many sweeps.
_LONG_SWEEP, MOST_APART = 0.4, 8
#: A sweep of fewer seconds is not worth handing to another thread.
_BRIEF_SWEEP = 2e-3


class _Chore:
    """Something to do every few seconds, or less often if it would take over 2% of the time."""

    def __init__(self, seconds: float, clock: Callable[[], float]) -> None:
        self._seconds, self._clock, self._due = seconds, clock, clock() + seconds

    @property
    def is_due(self) -> bool:
        return self._clock() >= self._due

    def do(self, action: Callable[[], None]) -> None:
        start = self._clock()
        action()
        end = self._clock()
        self._due = end + max(self._seconds, 50 * (end - start))


class Loop:
    def __init__(
        self,
        team: Team,
        runners: list[Runner],
        queue: SampleQueue,
        store: FolderStore | MemoryStore,
        log: Log,
        threads: int,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """A team of one rank can use `threads` to sweep chains abreast, and to write meanwhile."""
        self._team, self._runners, self._queue = team, runners, queue
        self._store, self._log, self._clock = store, log, clock
        # Until there is a sample for each rank, most would wait while a few wrote.
        self._flush, self._traces = _Chore(5.0 * team.size, clock), _Chore(1.0, clock)
        threads = threads if team.size == 1 else 1
        # Threads for which a chain has no blocks go to other chains.
        self._abreast = max(threads // runners[0].chain.plan.num_blocks, 1)
        self._workers, self._is_brief = Workers(self._abreast), True
        self._writer = Workers(threads) if threads > 1 else None
        is_first = team.rank == 0 and runners[0].index == 0
        self._watches_rate = is_first and "recombination" in runners[0].chain.plan.learned

    def begin(self, is_resumed: bool) -> None:
        """Give every chain a state: that of its checkpoint, or a new one, which is then saved."""
        store, log = self._store, self._log
        for runner in self._runners:
            if is_resumed and isinstance(store, FolderStore) and runner.restore(store):
                log.say(f"Chain {runner.index} resumes after sweep {runner.chain.sweeps:,}")
                continue
            self._start(runner)
            runner.record(self._queue)
            self._write()
            if isinstance(store, FolderStore):
                runner.save_checkpoint(store)

    def _start(self, runner: Runner) -> None:
        stage = f"starting chain {runner.index}"
        with self._log.progress("percent", 0, 100) as progress:
            runner.start(lambda fraction: progress.update(int(100 * fraction), stage))

    def run(
        self,
        meter: Meter,
        interval: float,
        must_stop: Callable[[], bool],
        forecast: Forecast | None = None,
    ) -> bool:
        """Sweep until every chain has all its samples (True), or until told to stop (False)."""
        runners, next_checkpoint = self._runners, self._clock() + interval
        done = sum(min(runner.chain.sweeps, runner.last_sweep) for runner in runners)
        total = sum(runner.last_sweep for runner in runners)
        next_meeting = 0
        with self._log.progress("sweeps", done, total) as progress:
            while done < total:
                start, swept = self._clock(), self._sweep()
                done += len(swept)
                meter.sweeps += len(swept)
                if forecast:
                    forecast.add(self._clock() - start, len(swept))
                if done < min(next_meeting, total) and not swept[0].is_traced:
                    continue
                asked = self._team.union(
                    _FLUSH * self._flush.is_due
                    | _CHECKPOINT * (self._clock() >= next_checkpoint)
                    | _STOP * must_stop()
                    | _MEET_SOON * (self._clock() > start + _LONG_SWEEP or self._team.size == 1)
                    | _FORECAST * bool(self._log.enabled and forecast and forecast.is_due(swept[0]))
                )
                if asked & _FORECAST and forecast:
                    self._log.say(forecast.text(runners))
                next_meeting = done if asked & _MEET_SOON else done + MOST_APART
                if asked & _STOP:
                    break
                if asked & _CHECKPOINT:
                    self._save_all()
                    next_checkpoint = self._clock() + interval
                    if interval >= 60:  # a job that is killed never gets to its closing report
                        report_work(self._log, self._team.gather(meter.read()), is_final=False)
                elif asked & _FLUSH:
                    self._write()
                if self._traces.is_due:
                    self._traces.do(self._save_traces)
                progress.update(done, swept[0].stage)
        self._save_all()
        return done == total

    def _sweep(self) -> list[Runner]:
        """Advance the chains that are furthest behind."""
        waiting = [runner for runner in self._runners if runner.chain.sweeps < runner.last_sweep]
        waiting.sort(key=lambda runner: runner.chain.sweeps)
        swept, start = waiting[: 1 if self._is_brief else self._abreast], time.perf_counter()
        writing = self._writer and self._queue.is_full and self._writer.meanwhile(self._write)
        with writing or contextlib.nullcontext():
            self._workers.map(lambda i: swept[i].chain.sweep(), range(len(swept)))
            self._is_brief = time.perf_counter() - start < _BRIEF_SWEEP * len(swept)
        for runner in swept:
            runner.record(self._queue)
            if self._watches_rate and runner.is_traced and (text := rising_rate(runner.trace)):
                self._watches_rate = False
                warnings.warn(text, InputWarning, stacklevel=2)
            can_wait = self._writer and runner is swept[-1] and not self._is_brief
            if self._queue.is_full and not can_wait:
                self._write()
        return swept

    def _write(self) -> None:
        self._flush.do(self._queue.flush)

    def _save_traces(self) -> None:
        if self._team.rank == 0:
            for runner in self._runners:
                self._store.save_trace(runner.index, runner.trace)

    def _save_all(self) -> None:
        self._write()
        self._traces.do(self._save_traces)
        if isinstance(self._store, FolderStore):
            for runner in self._runners:
                runner.save_checkpoint(self._store)
