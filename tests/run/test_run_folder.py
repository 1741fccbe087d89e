"""Making, resuming and protecting a run folder."""

import contextlib
import dataclasses
import gzip
import json
import resource
import shutil

import harness
import msprime
import numpy as np
import pytest
from harness import assert_same, contents, sample

import arbores_ts
from arbores_ts import ArboresError, InputError, InputWarning
from arbores_ts._chain import planning
from arbores_ts._chain.chain import Chain
from arbores_ts._job import prepare, report
from arbores_ts._run import record
from arbores_ts._run.stores import FolderStore


@contextlib.contextmanager
def largest_file(size):
    """Writes beyond this size fail, as they do on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture(scope="module")
def half_run(vcf, tmp_path_factory):
    folder = tmp_path_factory.mktemp("half") / "run"
    sample(vcf, out=folder, num_samples=3, checkpoint_interval=0)
    return folder


@pytest.fixture
def half(half_run, out):
    """A run with three of its six samples, and checkpoints after sweeps 7 and 8."""
    return shutil.copytree(half_run, out)


def test_the_folder_is_as_documented(half):
    assert sorted(str(file.relative_to(half)) for file in contents(half)) == [
        "chain-0/checkpoint-000000007.npz",
        "chain-0/checkpoint-000000008.npz",
        *(f"chain-0/sample-00000{i}.trees" for i in range(3)),
        "chain-0/trace.tsv",
        *("job.json", "lock", "rates.npz", "settings.json"),
    ]
    trace = np.genfromtxt(half / "chain-0/trace.tsv", names=True)
    assert trace["sweep"].tolist() == [0, 2, 4, 6, 8]
    assert trace["sample"].tolist() == [-1, -1, 0, 1, 2]
    assert trace["log_posterior"] == pytest.approx(trace["log_prior"] + trace["log_likelihood"])
    for file in half.rglob("*.npz"):
        with np.load(file, allow_pickle=False) as arrays:
            assert dict(arrays)


def test_resume_starts_a_run_where_there_is_none(vcf, out, unbroken):
    assert_same(sample(vcf, out=out / "deeper", resume=True), unbroken)


def test_resume_extends_a_run_and_leaves_its_samples_alone(vcf, half, unbroken):
    before = {file: file.read_bytes() for file in half.glob("chain-0/sample-*")}
    assert_same(sample(vcf, out=half, resume=True, threads=2), unbroken)
    assert_same(sample(vcf, out=half, resume=True), unbroken)
    assert before.items() <= contents(half).items()


def test_samples_may_be_moved_away_to_make_room(vcf, half, unbroken):
    (half / "chain-0/sample-000000.trees").unlink()
    with pytest.warns(InputWarning, match="lacks 1 of its 6 samples"):
        assert_same(sample(vcf, out=half, resume=True), unbroken[1:])


def test_resume_remembers_what_was_chosen_for_the_run(vcf, out):
    unset = dict.fromkeys(["seed", "population_size"])
    seed = sample(vcf, out=out, num_samples=1, **unset).settings["seed"]
    resumed = sample(vcf, out=out, resume=True, burn_in=None, thin=None, **unset)
    assert_same(resumed, sample(vcf, seed=seed, population_size=None))


def test_a_release_with_other_defaults_continues_the_run_on_its_own_schedule(
    vcf, out, monkeypatch, capsys
):
    def release(version, burn_in, thin, block_size):
        def retuned(parts, **options):
            plan = planning.make_plans(parts, **options | {"block_size": block_size})[0]
            return {0: dataclasses.replace(plan, burn_in=burn_in, thin=thin)}

        monkeypatch.setattr(prepare, "make_plans", retuned)
        for module in (record, report):
            monkeypatch.setattr(module, "__version__", version)

    unset = dict.fromkeys(["burn_in", "thin", "block_size"])
    release("1.0", 4, 2, 10_000)
    first = list(sample(vcf, out=out, num_samples=2, **unset))
    release("2.0", 9, 5, 25_000)
    resumed = list(sample(vcf, out=out, num_samples=4, resume=True, progress=True, **unset))
    assert resumed[:2] == first
    assert [ts.metadata["sweep"] for ts in resumed] == [4, 6, 8, 10]
    assert "comes from version 1.0" in capsys.readouterr().err


def test_the_trace_has_whatever_totals_the_chain_gives(vcf, half, unbroken, monkeypatch):
    totals = Chain.totals
    monkeypatch.setattr(Chain, "totals", lambda chain: totals(chain) | {"rate": chain.sweeps / 2})
    assert sample(vcf).trace["rate"].tolist() == [[2, 3, 4, 5, 6, 7]]
    sample(vcf, out=half, resume=True, num_samples=4)
    resumed = sample(vcf, out=half, resume=True)
    assert_same(resumed, unbroken)
    np.testing.assert_equal(resumed.trace["rate"], [[np.nan] * 3 + [5, 6, 7]])


def test_the_input_may_move_and_be_compressed(vcf, half, tmp_path, unbroken):
    moved = tmp_path / "moved.vcf.gz"
    moved.write_bytes(gzip.compress(vcf.read_bytes()))
    assert_same(sample(moved, out=half, resume=True), unbroken)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 2}, "--seed was 1 and is now 2"),
        ({"thin": 3, "model": "smc"}, "--model was 'smc-prime' and is now 'smc'; --thin was 2"),
        ({"chains": 2}, "--chains was 1"),
        ({"block_size": 20_000}, "--block-size was"),
        ({"compress": True}, "--compress was off and is now on"),
        ({"mutation_rate": 3e-8}, "--mutation-rate was 2e-08 and is now 3e-08"),
        ({"recombination_rate": 3e-8}, "change in the recombination rates"),
        ({"population_size": 20_000}, "--population-size was"),
        ({"ploidy": 1}, "--ploidy was"),
        ({"ancestral": "ref"}, "--ancestral was 'auto'.*the ancestral alleles"),
        ({"region": "1:1-50000"}, "--region was not given"),
        ({"samples": "tsk_0,tsk_1"}, "--samples was"),
        ({"num_samples": 2}, "already holds 3"),
        ({"resume": False}, "already holds a run"),
    ],
)
def test_a_changed_setting_is_named_and_changes_nothing(vcf, half, change, message):
    before = contents(half)
    with pytest.raises(InputError, match=message):
        sample(vcf, out=half, **{"resume": True} | change)
    assert contents(half) == before


def test_the_input_is_the_same_with_its_alleles_swapped_and_its_rate_in_pieces(vcf, half, tmp_path):
    def swap(line):
        fields = line.split("\t")
        if line.startswith("#") or "," in fields[4]:
            return line
        calls = [call.translate(str.maketrans("01", "10")) for call in fields[9:]]
        return "\t".join([*fields[:3], fields[4], fields[3], *fields[5:9], *calls])

    swapped = tmp_path / "swapped.vcf"
    swapped.write_text("".join(map(swap, vcf.read_text().splitlines(keepends=True))))
    rates = msprime.RateMap(position=[0, 30_000, 80_000], rate=[2e-8, 2e-8])
    assert len(sample(swapped, out=half, resume=True, recombination_rate=rates)) == 6


def test_one_changed_genotype_is_noticed(vcf, half, tmp_path):
    changed = tmp_path / "changed.vcf"
    changed.write_text(vcf.read_text().replace("0|1", "1|0", 1))
    with pytest.raises(InputError, match="change in the haplotypes\\."):
        sample(changed, out=half, resume=True)


def test_overwrite_deletes_only_the_run_and_only_for_a_sound_command(vcf, half):
    (half / "notes.txt").write_text("mine")
    before = contents(half)
    with pytest.raises(InputError, match="absent.vcf"):
        sample(half / "absent.vcf", out=half, overwrite=True)
    assert contents(half) == before
    assert len(sample(vcf, out=half, overwrite=True, num_samples=1, seed=2)) == 1
    assert (half / "notes.txt").read_text() == "mine"


def test_samples_without_settings_are_not_overwritten(vcf, half):
    (half / "settings.json").unlink()
    with pytest.raises(InputError, match="no settings.json"):
        sample(vcf, out=half, resume=True)
    assert len(list(half.glob("chain-0/sample-*"))) == 3


@pytest.mark.parametrize(
    ("edit", "message"),
    [({"format_version": 99}, "upgrade"), ({"fingerprints": None}, "lacks some")],
)
def test_settings_that_cannot_be_trusted_are_refused(vcf, half, edit, message):
    file = half / "settings.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | edit))
    with pytest.raises(InputError, match=message):
        sample(vcf, out=half, resume=True)


def flip_a_bit(data):
    middle = len(data) // 2
    return (
        data[:middle] + bytes(byte ^ 1 for byte in data[middle : middle + 64]) + data[middle + 64 :]
    )


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-100], flip_a_bit])
def test_a_damaged_checkpoint_gives_way_to_the_one_before(vcf, half, unbroken, damage):
    newest = max(half.glob("chain-0/checkpoint-*"))
    newest.write_bytes(damage(newest.read_bytes()))
    with pytest.warns(InputWarning, match="is damaged: going back to sweep 7"):
        assert_same(sample(vcf, out=half, resume=True), unbroken)


def test_a_checkpoint_of_another_run_is_not_used(vcf, half, tmp_path, unbroken):
    sample(vcf, out=tmp_path / "other", num_samples=3, seed=2)
    shutil.copy(max(tmp_path.glob("other/chain-0/checkpoint-*")), half / "chain-0")
    with pytest.warns(InputWarning, match="another run"):
        assert_same(sample(vcf, out=half, resume=True), unbroken)


def test_with_no_sound_checkpoint_the_advice_works(vcf, half, unbroken):
    files = list(half.glob("chain-0/checkpoint-*"))
    for file in files:
        file.write_bytes(b"PK")
    with pytest.raises(InputError, match="delete the chain's checkpoints"):
        sample(vcf, out=half, resume=True)
    assert len(arbores_ts.load(half)) == 3
    for file in files:
        file.unlink()
    assert_same(sample(vcf, out=half, resume=True), unbroken)


@pytest.mark.parametrize("compress", [False, True])
def test_a_full_disk_loses_nothing(vcf, out, unbroken, compress):
    sample(vcf, out=out, num_samples=3, compress=compress)
    before = contents(out / "chain-0")
    with largest_file(4000), pytest.raises(ArboresError, match="cannot write .*sample-000003"):
        sample(vcf, out=out, resume=True, compress=compress)
    assert contents(out / "chain-0") == before
    assert_same(sample(vcf, out=out, resume=True, compress=compress), unbroken)


def test_a_sample_that_lacks_only_its_last_byte_does_not_appear(half):
    ts, store = arbores_ts.load(half)[0], FolderStore(half, "", compress=False)
    size = (half / "chain-0/sample-000000.trees").stat().st_size
    with largest_file(size - 1), pytest.raises(ArboresError, match="cannot write"):
        store.save_sample(0, 3, ts.dump_tables(), 0)
    assert len(arbores_ts.load(half)) == 3


def test_a_disk_that_is_full_from_the_start_is_a_mistake_in_the_options(vcf, out):
    with largest_file(10), pytest.raises(InputError, match="cannot write to"):
        sample(vcf, out=out)
    assert not out.exists()


def test_chains_differ_and_do_not_depend_on_their_number(vcf, unbroken):
    posterior = harness.sample(vcf, chains=2)
    assert_same(posterior[0, :], unbroken)
    assert posterior[1, 0].tables.nodes != posterior[0, 0].tables.nodes
