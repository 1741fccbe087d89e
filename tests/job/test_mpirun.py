"""Whole jobs under a real mpirun."""

import json
import pickle
import re

import harness
import pytest
from harness import OPTIONS, assert_same, command, errors, run, succeed

import arbores_ts
from arbores_ts._analysis.diagnostics import verdict

NO_LIBRARY = {"MPI4PY_LIBMPI": "/no/such/libmpi.so"}


@pytest.mark.parametrize(("ranks", "threads"), [(1, 2), (2, 1), (3, 2), (5, 1)])
def test_ranks_and_threads_do_not_change_the_samples(vcf, out, unbroken, ranks, threads):
    log = succeed(command(vcf, out, ranks, threads=threads))
    assert_same(arbores_ts.load(out), unbroken)
    job = json.loads((out / "job.json").read_text())
    assert len(job["ranks"]) == ranks <= job["blocks"]
    assert all(any(tried for tried, _ in rank["moves"].values()) for rank in job["ranks"])
    assert log.count("Settings:") == log.count("Accepted:") == 1
    assert not re.search("[\x1b\r]", log)
    if ranks > 1:
        assert re.search(rf"waiting.*:( \d+%){{{ranks}}}\n", log)


@pytest.mark.parametrize("block_size", [50_000, None])
def test_a_region_of_several_default_blocks_on_any_ranks(tmp_path, out, block_size):
    """Short blocks are then threaded in several runs, and those change hands too."""
    long = tmp_path / "long.vcf"
    long.write_text(harness.simulate(length=1_000_000).as_vcf())
    expected = harness.sample(long, block_size=block_size)
    for ranks in (3, 5):
        succeed(command(long, out, ranks, block_size=block_size, overwrite=True))
        assert_same(arbores_ts.load(out), expected)


def test_the_ranks_reach_the_verdict_of_one_process(vcf, out):
    output = succeed(command(vcf, out, 2, num_samples=41, quiet=True))
    assert output == verdict(arbores_ts.load(out)) + "\n" and "R-hat" in output


def test_more_ranks_than_blocks(vcf, out):
    harness.sample(vcf, out=out, block_size=40_000, num_samples=2)
    log = succeed(command(vcf, out, 5, block_size=40_000, resume=True))
    assert "stay idle" in log and "resumes after sweep 6" in log
    assert_same(arbores_ts.load(out), harness.sample(vcf, block_size=40_000))
    succeed(command(vcf, out, 3, block_size=40_000, overwrite=True))
    assert_same(arbores_ts.load(out), harness.sample(vcf, block_size=40_000))


@pytest.mark.parametrize(("ranks", "chains"), [(2, 3), (4, 2)])
def test_chains_share_the_ranks(vcf, out, ranks, chains):
    succeed(command(vcf, out, ranks, chains=chains))
    assert_same(arbores_ts.load(out), harness.sample(vcf, chains=chains))


def test_the_api_gives_every_rank_the_posterior(vcf, tmp_path, unbroken):
    program = f"""
import arbores_ts, pickle
from arbores_ts._parallel.launcher import find_launch
rank = find_launch().rank
try:
    arbores_ts.sample({str(vcf)!r}, **{OPTIONS} | {{"seed": rank}})
except arbores_ts.InputError as error:
    with open({str(tmp_path)!r} + f"/{{rank}}", "wb") as stream:
        pickle.dump((str(error), arbores_ts.sample({str(vcf)!r}, **{OPTIONS})), stream)
"""
    succeed(harness.python("-c", program, ranks=2))
    for rank in "01":
        refusal, posterior = pickle.loads((tmp_path / rank).read_bytes())
        assert "asked for different runs" in refusal
        assert_same(posterior, unbroken)


@pytest.mark.parametrize("mistake", [{"model": "hudson"}, {"mask": "absent.bed"}])
def test_a_mistake_is_reported_once(vcf, out, mistake):
    status, output = run(command(vcf, out, 3, **mistake))
    assert status == 2
    (message,) = errors(output)
    assert next(iter(mistake.values())) in message
    assert not out.exists()


def test_a_full_disk_under_one_rank_ends_the_job(vcf, out, unbroken):
    program = """
import resource
from arbores_ts._cli import main
from arbores_ts._parallel.launcher import find_launch, join_job
with join_job():
    if find_launch().rank == 1:
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
main()
"""
    status, output = run(harness.python("-c", program, *harness.arguments(vcf, out), ranks=2))
    assert status == 1
    (message,) = errors(output)
    assert "checkpoint-000000000." in message and "--resume" in message
    assert_same(harness.sample(vcf, out=out, resume=True), unbroken)


def test_ranks_with_no_home_fill_one_cache_at_once(vcf, tmp_path):
    program = """
import os, numpy as np
from arbores_ts._core.genealogy import path, splice
lone = path.Path(0, 1, np.empty((0, 2), np.int32), np.empty(0), np.empty(0, path.EVENT))
splice.rename_leaves(lone, np.zeros(1, np.int64))
os.write(1, b"compiled\\n" if splice.rename_leaves.stats.cache_misses else b"loaded\\n")
"""
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(vcf / "below"))
    nowhere["TMPDIR"] = str(tmp_path)
    assert "compiled" in succeed(harness.python("-c", program, ranks=2), **nowhere)
    assert succeed(harness.python("-c", program), **nowhere) == "loaded\n"
    assert len(list(tmp_path.glob("arbores-ts-*/*"))) == 1


def test_no_mpi_library_is_needed_without_a_launcher(vcf, out, unbroken):
    succeed(command(vcf, out), **NO_LIBRARY)
    assert_same(arbores_ts.load(out), unbroken)


def test_a_launcher_without_a_library_is_refused(vcf, out):
    status, output = run(command(vcf, out, 2), **NO_LIBRARY)
    (message,) = errors(output)
    assert status == 2 and "no MPI library" in message and "ARBORES_TS_MPI=0" in message


def test_a_launcher_that_the_library_cannot_see_is_refused(vcf, out):
    status, output = run(command(vcf, out), MV2_COMM_WORLD_RANK="0", MV2_COMM_WORLD_SIZE="4")
    (message,) = errors(output)
    assert status == 2 and "does not match the MPI library" in message
    assert "ARBORES_TS_MPI=0" in message
    assert not out.exists()
