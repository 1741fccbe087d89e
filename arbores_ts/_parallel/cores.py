"""How many cores this process may use, and how many threads it has room for.

`joblib.cpu_count` reads only the root cgroup, so outside a container it misses a job's quota: on 32
cores it gives 32 to a group that is allowed 2. It also takes 60 ms to import.
"""

import contextlib
import math
import os
import resource
from collections.abc import Iterator
from pathlib import Path

#: The cores that Slurm gave to a task and to the job on this node, and that PBS gave.
_ALLOTMENTS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS")
_OWN_CGROUPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
#: More threads than this to a core can only be a mistake.
_MOST_PER_CORE = 16
#: The address space that glibc reserves for a thread's heap, and the usual size of its stack.
_HEAP_BYTES, _STACK_BYTES = 64 * 2**20, 8 * 2**20


def usable_cores() -> int:
    """The least of what the affinity mask, the scheduler and the cgroups allow."""
    bound = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    given = (os.environ.get(name, "") for name in _ALLOTMENTS)
    allotted = [int(text) for text in given if text.isdecimal() and int(text)]
    return min([bound or 1, *allotted, *_quotas()])


def most_threads() -> int:
    """Under `ulimit -v`, threads may take a quarter of what is left: the work needs the rest."""
    most = _MOST_PER_CORE * (os.cpu_count() or 1)
    limit, stack = (resource.getrlimit(k)[0] for k in (resource.RLIMIT_AS, resource.RLIMIT_STACK))
    if limit == resource.RLIM_INFINITY:
        return most
    with contextlib.suppress(OSError):
        limit -= int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    each = _HEAP_BYTES + (_STACK_BYTES if stack == resource.RLIM_INFINITY else stack)
    return min(most, 1 + max(limit, 0) // 4 // each)


def _quotas() -> Iterator[int]:
    """In whole cores, of this process's cgroup and of each one above it."""
    try:
        lines = _OWN_CGROUPS.read_text(errors="replace").splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers:  # version 2
            root, files = _CGROUPS, ["cpu.max"]
        elif "cpu" in controllers.split(","):
            root, files = _CGROUPS / "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):  # no quota reads as "max", or as -1
                words = " ".join((root / level / file).read_text() for file in files).split()
                quota, period = map(int, words)
                if quota > 0 and period > 0:
                    yield math.ceil(quota / period)
