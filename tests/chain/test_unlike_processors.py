"""Ranks whose C libraries round differently must still agree on the trees that they share."""

import harness
import pytest

#: Makes glibc use the exp and log that it has for older processors.
OLDER = "glibc.cpu.hwcaps=-FMA,-AVX2"
PROBE = "import math; print(hash(tuple(math.exp(i / 1e4) for i in range(50_000))))"
PROGRAM = """
import harness
from plans import make_plan, planned
from arbores_ts._chain.chain import Chain
from arbores_ts._chain.steps.trees import Blocks
from arbores_ts._core.data.encode import make_sites
from arbores_ts._core.genealogy.splice import slice_path
from arbores_ts._inputs import read_problem
from arbores_ts._parallel.launcher import join_job

problem = read_problem(harness.simulate(length=1000), mutation_rate=2e-8, recombination_rate=2e-8,
                       population_size=1e4)
plan = make_plan(problem, block_size=500, learn="size")
planned(plan, Blocks).mixture.passes["share"] = 0  # no threads, which would only take time
with join_job() as team:
    chain, seen = Chain(plan, make_sites(problem), team, seed=1), set()
    chain.start()
    for _ in range(1000):
        chain.sweep()
        end = chain.state.path.left if team.rank else chain.state.path.right
        one, other = team.allgather(tuple(slice_path(chain.state.path, end, end).times))
        assert one == other
        seen.update(one)
    assert len(seen) > 1000
"""


def test_boundary_trees_agree_to_the_last_bit(project_root, monkeypatch):
    probe = harness.python("-c", PROBE)
    if harness.succeed(probe) == harness.succeed(probe, GLIBC_TUNABLES=OLDER):
        pytest.skip("this C library cannot be made to round differently")
    monkeypatch.chdir(project_root / "tests")
    second = [":", "-n", "1", "env", f"GLIBC_TUNABLES={OLDER}", *harness.python("-c", PROGRAM)]
    status, output = harness.run([*harness.python("-c", PROGRAM, ranks=1), *second])
    assert status == 0, output
