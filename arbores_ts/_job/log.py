"""What a job says: a bar on a terminal, and plain lines anywhere else.

tqdm draws only the bar. In a file it puts all its updates on one line, and on a full disk it
raises, which would end the run. The plain lines thin out, to about 300 in the first day.
"""

import contextlib
import sys
import textwrap
import time
import warnings
from collections.abc import Iterator
from typing import Any

from arbores_ts._errors import InputWarning

#: Progress lines start this many seconds apart, and thin out as a stage goes on.
_SHORTEST_GAP, _LONGEST_GAP = 5.0, 300.0


class Log:
    """Writes to standard error if `enabled`, which it is on one rank at most."""

    def __init__(self, enabled: bool) -> None:
        self.enabled = enabled
        self._bar: Any = None

    def say(self, text: str) -> None:
        if not self.enabled:
            return
        lines = textwrap.wrap(
            text, 100, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
        # A full disk or a closed pipe under the log is no reason to lose the run.
        with contextlib.suppress(OSError):
            if self._bar is not None:
                self._bar.write("\n".join(lines), file=sys.stderr)
            else:
                print("\n".join(lines), file=sys.stderr, flush=True)

    @contextlib.contextmanager
    def progress(self, unit: str, done: int, total: int) -> Iterator["Progress"]:
        if self.enabled and sys.stderr.isatty() and done < total:
            from tqdm import tqdm

            self._bar = tqdm(initial=done, total=total, unit=f" {unit}", leave=False, smoothing=0)
        try:
            yield Progress(self, self._bar, unit, done, total)
        finally:
            if self._bar is not None:
                self._bar.close()
            self._bar = None


class Progress:
    """The way through one stage, with its rate and the time left."""

    def __init__(self, log: Log, bar: Any, unit: str, done: int, total: int) -> None:
        self._log, self._bar, self._unit, self._total = log, bar, unit, total
        self._start = self._last_time = time.monotonic()
        self._last_done = done
        self._is_timing = False

    def update(self, done: int, stage: str) -> None:
        now = time.monotonic()
        if self._bar is not None:
            self._bar.set_description(stage, refresh=False)
            self._bar.update(done - self._bar.n)
            return
        if not self._is_timing:  # the first step may have had to load or compile code
            self._is_timing, self._last_time, self._last_done = True, now, done
            self._start = now
        gap = min(max((now - self._start) / 4, _SHORTEST_GAP), _LONGEST_GAP)
        if now - self._last_time < gap or done == self._last_done:
            return
        rate = (done - self._last_done) / (now - self._last_time)
        self._last_time, self._last_done = now, done
        self._log.say(
            f"{time.strftime('%H:%M:%S')} {stage}: {done:,} of {self._total:,} {self._unit}, "
            f"{rate:.3g} a second, {duration((self._total - done) / rate)} left"
        )


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"
    minutes = round(seconds / 60)
    return f"{minutes} min" if minutes < 100 else f"{minutes // 60} h {minutes % 60} min"


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Shows warnings as the command should: one line each, with no file or source line."""

    def show(message: Warning | str, *details: Any, **more: Any) -> None:
        with contextlib.suppress(OSError):  # as in the log
            print(f"warning: {message}", file=sys.stderr, flush=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield
