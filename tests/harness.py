"""A small input, and ways to run the sampler on it as users do."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import msprime

import arbores_ts

#: Several blocks, and sweeps that take milliseconds.
OPTIONS = {
    "mutation_rate": 2e-8,
    "recombination_rate": 2e-8,
    "population_size": 10_000,
    "block_size": 10_000,
    "burn_in": 4,
    "thin": 2,
    "num_samples": 6,
    "seed": 1,
}
PATH = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
#: Open MPI otherwise refuses to start more ranks than there are cores.
ENVIRONMENT = {"PATH": PATH, "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}
#: Only a bound on hanging.
TIMEOUT = 300


def simulate(seed=1, length=80_000):
    ts = msprime.sim_ancestry(
        3, population_size=10_000, sequence_length=length, recombination_rate=2e-8, random_seed=seed
    )
    return msprime.sim_mutations(ts, rate=2e-8, random_seed=seed)


def sample(data, **changes):
    return arbores_ts.sample(data, **OPTIONS | {"threads": 1} | changes)


def arguments(data, out, **changes):
    words = ["sample", str(data), "--out", str(out)]
    for name, value in (OPTIONS | changes).items():
        if value is not None:
            words += ["--" + name.replace("_", "-"), *([] if value is True else [str(value)])]
    return words


def python(*words, ranks=None):
    """The command line of a Python program, under mpirun if `ranks` is given."""
    launcher = shutil.which("mpirun", path=PATH)
    assert launcher or not ranks, "these tests need mpirun: install the mpich extra"
    return [*([launcher, "-n", str(ranks)] if ranks else []), sys.executable, *map(str, words)]


def command(data, out, ranks=None, **changes):
    return python("-m", "arbores_ts", *arguments(data, out, **changes), ranks=ranks)


@contextlib.contextmanager
def started(words, **environment):
    """A running job, which is not left behind if the test fails."""
    with subprocess.Popen(
        words,
        env=os.environ | ENVIRONMENT | environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as job:
        try:
            yield job
        finally:
            if job.poll() is None:
                kill([job.pid, *descendants(job.pid)])


def finish(job):
    output = job.communicate(timeout=TIMEOUT)[0]
    return job.returncode, output


def run(words, **environment):
    with started(words, **environment) as job:
        return finish(job)


def succeed(words, **environment):
    status, output = run(words, **environment)
    assert status == 0, output
    return output


def wait_for(job, condition):
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert job.poll() is None, job.stdout.read()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def descendants(pid):
    """The processes under `pid`, with their command lines."""
    listing = subprocess.check_output(["ps", "-Aww", "-o", "pid=,ppid=,args="], text=True)
    rows = [line.split(None, 2) for line in listing.splitlines()]
    found, parents = {}, {pid}
    while parents:
        children = {int(row[0]): row[2] for row in rows if int(row[1]) in parents}
        found, parents = found | children, set(children)
    return found


def rank_pids(job):
    return [pid for pid, line in descendants(job.pid).items() if line.startswith(sys.executable)]


def kill(pids, number=signal.SIGKILL):
    for pid in pids:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, number)


def errors(output):
    assert "Traceback" not in output, output
    return [line for line in output.splitlines() if line.startswith("error:")]


def contents(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def assert_same(posterior, expected):
    assert len(posterior) == len(expected) > 0
    for one, other in zip(posterior, expected, strict=True):
        one.tables.assert_equals(other.tables, ignore_provenance=True)
    for name, values in expected.trace.items():
        assert posterior.trace[name].tolist() == values.tolist(), name
