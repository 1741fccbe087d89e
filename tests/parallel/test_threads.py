"""How many threads a process starts, and what it does without them."""

import gc
import re
import sys
import threading

import harness
import pytest

import arbores_ts
from arbores_ts._parallel import cores
from arbores_ts._parallel.threads import Workers

VERSION_1 = {"own": "3:cpuset:/b\n2:cpu,cpuacct:/a", "cpu/a/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("variables", "files", "expected"),
    [
        ({}, {}, 32),
        ({"SLURM_CPUS_PER_TASK": "4", "SLURM_CPUS_ON_NODE": "16"}, {}, 4),
        ({"SLURM_CPUS_PER_TASK": "64"}, {}, 32),
        ({"NCPUS": "6"}, {}, 6),
        ({"NCPUS": "0", "SLURM_CPUS_PER_TASK": "many"}, {}, 32),
        ({}, {"own": "0::/", "cpu.max": "max 100000"}, 32),
        ({}, {"own": "0::/a/b", "a/b/cpu.max": "max 100000", "a/cpu.max": "250000 100000"}, 3),
        ({}, {"own": "0::/as/the/host/sees/it", "cpu.max": "50000 100000"}, 1),
        ({}, VERSION_1 | {"cpu/a/cpu.cfs_quota_us": "200000"}, 2),
        ({}, VERSION_1 | {"cpu/a/cpu.cfs_quota_us": "-1"}, 32),
    ],
)
def test_the_default_is_the_least_allowance(monkeypatch, tmp_path, variables, files, expected):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cores, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(cores, "_CGROUPS", tmp_path)
    monkeypatch.setattr("os.environ", variables)
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: set(range(32)), raising=False)
    assert cores.usable_cores() == expected


def test_a_run_keeps_to_its_allowance(monkeypatch, vcf):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert harness.sample(vcf, threads=None).settings["threads"] == 1


@pytest.mark.parametrize("allowed", [0, 1])
def test_threads_that_cannot_start_are_done_without(monkeypatch, vcf, unbroken, allowed):
    start, attempts = threading.Thread.start, []

    def limited(thread):
        attempts.append(thread)
        if len(attempts) > allowed:
            raise RuntimeError("can't start new thread")
        start(thread)

    gc.collect()
    monkeypatch.setattr(threading.Thread, "start", limited)
    harness.assert_same(harness.sample(vcf, threads=5 + allowed), unbroken)
    assert len(attempts) == allowed + 1


@pytest.mark.skipif(sys.platform != "linux", reason="others do not enforce the limit")
def test_an_absurd_number_of_threads_in_little_memory(vcf, out):
    options = {"block_size": 20, "region": "1:1-20000", "burn_in": 1, "num_samples": 1}
    expected = harness.sample(vcf, **options)
    command = harness.command(vcf, out, threads=100_000, quiet=True, **options)
    output = harness.succeed(["sh", "-c", 'ulimit -v 4000000 && exec "$@"', "sh", *command])
    assert re.match(r"warning: --threads 100000 .*: using \d\d?\nMixing", output)
    harness.assert_same(arbores_ts.load(out), expected)


def test_a_failure_on_another_thread_reaches_the_caller_and_the_threads_end():
    meeting, others = threading.Barrier(3), []

    def work(item):
        meeting.wait(harness.TIMEOUT)
        if threading.current_thread() is not threading.main_thread():
            others.append(threading.current_thread())
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        Workers(19).map(work, range(3))
    assert len(others) == 2
    for _ in range(100):
        gc.collect()  # the exception holds the pool, in a cycle
        others[0].join(0.1)
        if not (others := [thread for thread in others if thread.is_alive()]):
            break
    assert not others


def test_a_task_meanwhile_takes_no_thread_from_the_work_and_its_failure_comes_out():
    workers, meeting = Workers(2), threading.Barrier(3)
    assert workers.threads == 2

    def meet(*_):
        return meeting.wait(harness.TIMEOUT)

    with workers.meanwhile(meet):
        assert len({*workers.map(meet, range(2))}) == 2
    with pytest.raises(KeyError), workers.meanwhile({}.popitem):
        pass
