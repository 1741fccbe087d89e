"""A reader or a resumed job meets a folder that has been replaced, mixed up or damaged."""

import json
import shutil
from pathlib import Path

import harness
import numpy as np
import pytest
from harness import assert_same, contents

import arbores_ts
from arbores_ts import ArboresError, InputError, InputWarning
from arbores_ts._chain.chain import Chain
from arbores_ts._run import stores

LEARNING = {"learn": "size,errors"}
pytestmark = pytest.mark.filterwarnings("error::arbores_ts.InputWarning")


@pytest.fixture(scope="module")
def made(vcf, tmp_path_factory):
    """With checkpoints at samples 3 and 5."""
    folder = tmp_path_factory.mktemp("made") / "run"
    harness.sample(vcf, out=folder, num_samples=4, **LEARNING)
    return folder, harness.sample(vcf, out=folder, resume=True, **LEARNING)


@pytest.fixture
def run(made, out):
    return shutil.copytree(made[0], out)


@pytest.fixture
def old(tmp_path):
    return lambda name: shutil.copytree(Path(__file__).with_name(name), tmp_path / name) / "run"


def resume_old(run, **changes):
    settings = arbores_ts.load(run).settings
    names = ("mutation_rate", "recombination_rate", "ancestral", "learn", "ages", "num_samples")
    options = {name: settings[name] for name in names} | changes
    return arbores_ts.sample(run.with_name("input.vcf"), out=run, resume=True, **options)


def assert_unreadable(posterior, message):
    for read in (list, lambda posterior: posterior.parameters):
        with pytest.raises(InputError, match=message):
            read(posterior)


@pytest.mark.parametrize("change", [{"seed": 2}, {"mutation_rate": 3e-8}, {"num_samples": 1}])
def test_a_posterior_notices_that_its_folder_was_overwritten(vcf, run, change):
    posterior = arbores_ts.load(run)
    harness.sample(vcf, out=run, overwrite=True, **LEARNING | change)
    assert_unreadable(posterior, "overwritten by another .* load it again")
    shutil.rmtree(run)
    assert_unreadable(posterior, "moved or deleted")


def test_so_does_one_of_an_older_format(vcf, old):
    posterior = arbores_ts.load(run := old("format_2"))
    harness.sample(vcf, out=run, overwrite=True, **LEARNING)
    assert_unreadable(posterior, "overwritten by another")


def test_a_job_whose_folder_is_moved_stops_and_resumes_there(vcf, out, unbroken, monkeypatch):
    sweep, moved = Chain.sweep, out.with_name("moved")

    def sweep_and_move(chain):
        sweep(chain)
        if chain.sweeps == 7:
            out.rename(moved)

    with monkeypatch.context() as patch, pytest.raises(ArboresError, match="--resume on the moved"):
        patch.setattr(Chain, "sweep", sweep_and_move)
        harness.sample(vcf, out=out)
    assert not out.exists()
    assert_same(harness.sample(vcf, out=moved, resume=True), unbroken)


def test_a_posterior_outlasts_an_extension_of_its_run(vcf, run, made):
    posterior = arbores_ts.load(run)
    harness.sample(vcf, out=run, resume=True, num_samples=7, **LEARNING)
    assert_same(posterior, made[1])


def test_a_draw_of_another_run_or_another_number_is_noticed(vcf, run, tmp_path, old):
    shutil.copy(run / "chain-0/sample-000002.trees", run / "chain-0/sample-000003.trees")
    with pytest.raises(InputError, match="after sweep 8, not sample 3"):
        arbores_ts.load(run)[3]
    harness.sample(vcf, out=tmp_path / "other", mutation_rate=3e-8, num_samples=1, **LEARNING)
    for file in tmp_path.glob("other/chain-0/*-000000.*"):
        shutil.copy(file, run / "chain-0")
    assert_unreadable(arbores_ts.load(run), "-000000.* is a draw of another run")
    first, second = old("format_1"), old("format_2")
    shutil.copy(first / "chain-0/sample-000000.trees", second / "chain-0")
    with pytest.raises(InputError, match="is a draw of another run"):
        arbores_ts.load(second)[0]


def test_the_burn_in_that_a_killed_job_of_format_2_left_is_not_served(old):
    run = old("format_2")
    killed = {"provisional": True, "schedule": {"burn_in": 15, "thin": 6, "first_sample": 0}}
    record = json.loads((run / "settings.json").read_text())
    (run / "settings.json").write_text(json.dumps(record | killed))
    assert len(arbores_ts.load(run)) == 0
    resumed = resume_old(run, num_samples=1)
    assert [ts.metadata["sweep"] for ts in resumed] == [15]


@pytest.mark.parametrize("share", [0, 0.02, 0.6, 0.999, None])
def test_a_trace_that_is_cut_short_is_read_from_the_checkpoint(vcf, run, made, share):
    file = run / "chain-0/trace.tsv"
    whole = file.read_bytes()
    file.unlink() if share is None else file.write_bytes(whole[: int(share * len(whole))])
    assert_same(arbores_ts.load(run), made[1])
    harness.sample(vcf, out=run, resume=True, **LEARNING)
    assert file.read_bytes() == whole


def test_a_garbled_trace_is_an_error_whose_advice_works(run, made):
    file = run / "chain-0/trace.tsv"
    file.write_text(file.read_text().replace("\t", "\tx", 20))
    with pytest.raises(InputError, match="trace.tsv .* delete it"):
        arbores_ts.load(run)
    file.unlink()
    assert_same(arbores_ts.load(run), made[1])


def test_with_no_checkpoint_either_there_is_a_warning(run):
    for file in [*run.glob("chain-0/checkpoint-*"), run / "chain-0/trace.tsv"]:
        file.unlink()
    with pytest.warns(InputWarning, match="trace.tsv lacks the rows of 6 of 6 draws"):
        assert arbores_ts.diagnose(arbores_ts.load(run)).grade == "unknown"


def cut_short(file):
    file.write_bytes(file.read_bytes()[:-9])


@pytest.mark.parametrize("lose", [Path.unlink, cut_short])
@pytest.mark.parametrize("name", ["sample-000005.trees", "parameters-000004.npz"])
def test_a_lost_sample_is_drawn_again_from_the_checkpoint_before_it(vcf, run, made, name, lose):
    lose(run / "chain-0" / name)
    with pytest.warns(InputWarning, match=f"{name} is lost or damaged: going back to sweep 10"):
        resumed = harness.sample(vcf, out=run, resume=True, **LEARNING)
    assert_same(resumed, made[1])
    np.testing.assert_equal(resumed.parameters, made[1].parameters)


def test_one_that_is_older_than_both_checkpoints_is_an_error_whose_advice_works(vcf, run, made):
    (run / "chain-0/sample-000001.trees").unlink()
    before = contents(run / "chain-0")
    with pytest.raises(InputError, match="sample-000001.trees is lost.*delete the chain's check"):
        harness.sample(vcf, out=run, resume=True, num_samples=8, **LEARNING)
    assert contents(run / "chain-0") == before
    for file in run.glob("chain-0/checkpoint-*"):
        file.unlink()
    assert_same(harness.sample(vcf, out=run, resume=True, **LEARNING), made[1])


def test_the_first_sample_is_drawn_again_if_a_checkpoint_precedes_it(vcf, out, unbroken):
    harness.sample(vcf, out=out)
    (out / "chain-0/sample-000000.trees").unlink()
    with pytest.warns(InputWarning, match="going back to sweep 0"):
        assert_same(harness.sample(vcf, out=out, resume=True), unbroken)


def test_an_earlier_releases_draws_are_not_replaced_to_make_up_for_a_lost_one(old):
    run = old("format_2")
    (run / "chain-0/parameters-000001.npz").unlink()
    with pytest.raises(InputError, match="parameters-000001.npz is lost"):
        resume_old(run)


def test_a_run_keeps_the_name_of_the_release_that_began_it(old, capsys):
    run = old("format_2")
    resume_old(run, progress=True)
    assert "The run comes from version 0.1.0" in capsys.readouterr().err
    record = json.loads((run / "settings.json").read_text())
    assert (record["first_version"], record["first_format"]) == ("0.1.0", 2)
    assert (record["version"], record["format_version"]) == (arbores_ts.__version__, 3)


@pytest.mark.parametrize(("length", "suffix"), [(80_000, ".trees"), (2_000_000, ".tsz")])
def test_compression_never_makes_a_sample_larger(tmp_path, monkeypatch, length, suffix):
    monkeypatch.setattr(stores, "_SMALLEST_PACKED", 0)
    ts = harness.simulate(length=length)
    ts.dump(tmp_path / "plain")
    (tmp_path / "chain-0").mkdir()
    stores.FolderStore(tmp_path, "", compress=True).save_sample(0, 0, ts.dump_tables(), 0)
    (file,) = tmp_path.glob("chain-0/*")
    most = (tmp_path / "plain").stat().st_size * (1 if suffix == ".trees" else 0.6)
    assert file.suffix == suffix and file.stat().st_size <= most
    assert stores.read_sample(file) == ts
