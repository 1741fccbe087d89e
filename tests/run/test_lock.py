"""The folder's lock, on imitations of the file systems of clusters."""

import errno
import fcntl
import os
import struct
import sys

import harness
import pytest

from arbores_ts import InputError, InputWarning
from arbores_ts._run import lock

#: Holds the folder until it is killed, after a line of set-up.
HOLDER = """
import fcntl, pathlib, sys, time
from arbores_ts._run import lock
folder = pathlib.Path(sys.argv[1])
{}
with {}:
    {}
    print("held", flush=True)
    time.sleep(600)
"""
THIS_RELEASE = HOLDER.format("", "lock.hold(folder)", "")
ON_ANOTHER_GPFS_NODE = HOLDER.format("fcntl.flock = lambda *_: None", "lock.hold(folder)", "")
FIRST_RELEASE = HOLDER.format(
    "", "open(folder / 'lock', 'w') as f", "fcntl.flock(f, fcntl.LOCK_EX)"
)


@pytest.fixture(autouse=True)
def no_patience(monkeypatch):
    monkeypatch.setattr(lock, "_PATIENCE_SECONDS", 0)


def assert_kept_out(folder):
    with pytest.raises(InputError, match="another job is writing"), lock.hold(folder):
        pass


@pytest.mark.parametrize(
    "program", [THIS_RELEASE, ON_ANOTHER_GPFS_NODE, FIRST_RELEASE], ids=["same", "gpfs", "first"]
)
def test_a_job_keeps_another_out_until_it_is_killed(tmp_path, program):
    with harness.started(harness.python("-c", program, tmp_path)) as job:
        assert job.stdout.readline() == "held\n"
        assert_kept_out(tmp_path)
    with lock.hold(tmp_path):
        pass
    assert os.listdir(tmp_path) == ["lock"]


def test_the_first_release_is_kept_out(tmp_path):
    with lock.hold(tmp_path), open(tmp_path / "lock") as file, pytest.raises(BlockingIOError):
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def test_a_refused_call_in_the_same_process_does_not_free_the_folder(tmp_path):
    with lock.hold(tmp_path):
        assert_kept_out(tmp_path)
        program = ON_ANOTHER_GPFS_NODE.replace("\nwith", "\nlock._PATIENCE_SECONDS = 0\nwith")
        with harness.started(harness.python("-c", program, tmp_path)) as job:
            assert job.stdout.readline() != "held\n"
            assert "another job is writing" in job.stdout.read()


@pytest.mark.skipif(sys.platform != "linux", reason="needs locks on open file descriptions")
def test_on_nfs_a_job_does_not_shut_itself_out(tmp_path, monkeypatch):
    def flock(descriptor, operation):
        """As NFS makes it: a lock on all the bytes, which belongs to the open file."""
        fcntl.fcntl(
            descriptor, fcntl.F_OFD_SETLK, struct.pack("hhqqi4x", fcntl.F_WRLCK, 0, 0, 0, 0)
        )

    monkeypatch.setattr(fcntl, "flock", flock)
    with lock.hold(tmp_path):
        assert_kept_out(tmp_path)
        with open(tmp_path / "lock", "w") as file, pytest.raises(BlockingIOError):
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


@pytest.mark.filterwarnings("error")
def test_only_a_file_system_with_neither_lock_gets_a_warning(tmp_path, monkeypatch):
    def unsupported(*arguments):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with lock.hold(tmp_path):
        monkeypatch.setattr(fcntl, "lockf", unsupported)
    with pytest.warns(InputWarning, match="has no locks"), lock.hold(tmp_path):
        pass
