"""A checkpoint of several ranks: its shards, its names, and what happens when one is wrong."""

import shutil

import numpy as np
import pytest
from harness import assert_same, command, sample, succeed

from arbores_ts import InputError, InputWarning
from arbores_ts._core.genealogy.paths import listed
from arbores_ts._core.model import NO_MODEL
from arbores_ts._core.prior.sizes import with_scales
from arbores_ts._run.checkpoints import earlier
from arbores_ts._run.checkpoints.shards import _sealed, paths_of

OPTIONS = {"learn": "all", "checkpoint_interval": 0}
HEAD = "chain-0/checkpoint-000000008.npz"


@pytest.fixture(scope="module")
def on_three_ranks(vcf, tmp_path_factory):
    folder = tmp_path_factory.mktemp("shards") / "run"
    succeed(command(vcf, folder, 3, num_samples=3, **OPTIONS))
    return folder


@pytest.fixture
def run(on_three_ranks, out):
    return shutil.copytree(on_three_ranks, out)


@pytest.fixture(scope="module")
def whole(vcf):
    return sample(vcf, learn="all")


def shards(run, sweeps):
    return sorted(run.glob(f"chain-0/checkpoint-{sweeps:09d}.*.npz"))


def test_each_rank_writes_its_own_stretch_under_the_names_of_the_steps(run):
    head = dict(np.load(run / HEAD))
    parts = sorted([head, *map(np.load, shards(run, 8))], key=lambda part: part["path/span"][0])
    ends = np.concatenate([part["path/span"] for part in parts])
    assert len(parts) == 3 and ends[1:-1:2].tolist() == ends[2::2].tolist()
    steps = {name.split("/")[0] for name in head if "/" in name}
    assert steps == {"path", "haplotypes", "errors", "mask", "map", "sizes"}
    assert head["time_units"] == "generations"
    assert len(list(run.glob("chain-0/checkpoint-*"))) == 6


def test_one_process_resumes_from_them_and_leaves_no_shard_behind(vcf, run, whole):
    assert_same(sample(vcf, out=run, resume=True, **OPTIONS), whole)
    assert len(list(run.glob("chain-0/checkpoint-*"))) == 2


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda file, run: file.unlink(), "is lost"),
        (lambda file, run: file.write_bytes(file.read_bytes()[:-50]), "is damaged"),
        (lambda file, run: shutil.copy(shards(run, 6)[0], file), "belongs to another checkpoint"),
    ],
)
def test_one_bad_shard_sends_the_chain_to_the_checkpoint_before(vcf, run, whole, spoil, fault):
    spoil(shards(run, 8)[0], run)
    with pytest.warns(InputWarning, match=f"{fault}: going back to sweep 6"):
        assert_same(sample(vcf, out=run, resume=True, **OPTIONS), whole)


@pytest.mark.parametrize("name", ["sweeps/selection", "sizes/scales"])
def test_an_array_too_many_or_too_few_is_named(vcf, run, name):
    arrays = dict(np.load(run / HEAD))
    if arrays.pop(name, None) is None:
        arrays[name] = np.ones(1)
    np.savez(run / HEAD, **_sealed(arrays))
    with pytest.raises(InputError, match=f"does not hold the state that this run has, in {name}"):
        sample(vcf, out=run, resume=True, **OPTIONS)


def test_overwriting_deletes_the_shards(vcf, run):
    sample(vcf, out=run, overwrite=True, num_samples=1)
    assert not list(run.glob("chain-0/checkpoint-*.*.npz"))


def test_earlier_times_stay_apart_where_generations_are_too_coarse_for_them(run):
    [path] = listed(paths_of(dict(np.load(run / HEAD))))
    hazards = 1 + np.arange(1, len(path.times) + 1) * 1e-14
    prior = with_scales(NO_MODEL.prior, np.array([0, 1e5]), np.array([1e5, 1.0]))
    path = path._replace(times=hazards, events=path.events[:0])
    times = earlier._in_generations(path, prior).times
    assert np.all(np.diff(times) > 0) and times == pytest.approx(1e5)
