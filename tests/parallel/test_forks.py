"""Sharing out calls among copies of a lone process."""

import errno
import functools
import os
import signal
import sys

import pytest

from arbores_ts._parallel.forks import over_forks

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="nothing else is forked")


def test_results_come_in_order_from_a_few_processes():
    tasks = [lambda i=i: (i, os.getpid(), bytes(100_000)) for i in range(9)]
    numbers, processes, _ = zip(*over_forks(64)(tasks), strict=True)
    assert numbers == tuple(range(9)) and processes[0] == os.getpid() and len({*processes}) == 4
    assert over_forks(1)([os.getpid] * 2) == [os.getpid()] * 2


def test_a_failure_comes_out_and_leaves_no_process_behind():
    with pytest.raises(ZeroDivisionError):
        over_forks(2)([int, functools.partial(divmod, 1, 0)])
    with pytest.raises(KeyError):
        over_forks(2, {}.popitem)([int, int])

    source, sink = os.pipe()
    with pytest.raises(ZeroDivisionError):
        over_forks(2)([functools.partial(divmod, 1, 0), signal.pause])
    os.close(sink)
    with open(source, "rb") as stream:
        assert stream.read() == b""  # so no copy still holds the other end


def test_the_work_is_done_if_a_copy_dies_or_cannot_start(monkeypatch):
    own = os.getpid()

    def refuse():
        raise OSError(errno.ENOMEM, "no memory")

    assert over_forks(2)([int, lambda: os.getpid() == own or os._exit(1)]) == [0, True]
    monkeypatch.setattr(os, "fork", refuse)
    assert over_forks(2)([os.getpid] * 2) == [own] * 2
