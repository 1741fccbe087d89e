"""Whole runs on several contigs."""

import json
import re
import shutil

import harness
import msprime
import numpy as np
import pytest
from harness import command, errors, succeed

import arbores_ts
from arbores_ts import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("ignore::arbores_ts.InputWarning")
#: One is a part by itself, and the others are in two parts around it.
LENGTHS = {"a1": 3000, "a2": 25_000, "b": 110_000, "c1": 400, "c2": 400, "c3": 9000}
EMPTY = ("c1", "c2")
OPTIONS = {"block_size": 20_000, "num_samples": 3, "learn": "all"}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """The files, and the options that go with them. One has unphased calls, and one a gap."""
    folder, files = tmp_path_factory.mktemp("genome"), []
    for seed, (name, length) in enumerate(LENGTHS.items(), 1):
        if name not in EMPTY:
            text = harness.simulate(seed, length).as_vcf(contig_id=name, position_transform=shifted)
            files.append(folder / f"{name}.vcf")
            files[-1].write_text(text.replace("|", "/") if name == "a2" else text)
    regions, mask = folder / "loci.bed", folder / "mask.bed"
    regions.write_text("".join(f"{name}\t0\t{length}\n" for name, length in LENGTHS.items()))
    mask.write_text("b\t5000\t9000\ttsk_1\nc3\t100\t600\n")
    return files, OPTIONS | {"regions_file": regions, "mask": mask, "learn": "all"}


def shifted(positions):
    return np.array(positions, int) + 1


@pytest.fixture(scope="module")
def expected(inputs):
    return harness.sample(inputs[0], **inputs[1])


def words(files, out, ranks, **options):
    line = command(files[0], out, ranks, **options)
    place = line.index(str(files[0]))
    return [*line[:place], *map(str, files), *line[place + 1 :]]


def assert_same(posterior, expected):
    assert list(posterior.contigs) == list(expected.contigs)
    for name, contig in posterior.contigs.items():
        harness.assert_same(contig, expected.contigs[name])
        for key, values in expected.contigs[name].parameters.items():
            np.testing.assert_array_equal(contig.parameters[key], values)


def test_neither_ranks_nor_the_order_of_files_nor_a_resumption_changes_the_draws(
    inputs, expected, out
):
    files, options = inputs
    log = succeed(words(files[::-1], out, 5, **options | {"num_samples": 1}))
    assert "6 loci" in log and len(json.loads((out / "job.json").read_text())["ranks"]) == 5
    succeed(words(files, out, 3, **options | {"num_samples": 2}, resume=True, quiet=True))
    assert_same(harness.sample(files, **options, out=out, resume=True, threads=2), expected)


def test_teams_of_ranks_sample_a_learned_mask_alike(inputs, out):
    files, options = inputs[0], OPTIONS | {"learn": "mutation,size", "chains": 2}
    succeed(words(files, out, 4, **options, quiet=True))
    assert_same(arbores_ts.load(out), harness.sample(files, **options))


def test_each_contig_is_in_its_own_coordinates_and_holds_its_own_calls(inputs):
    files, options = inputs
    posterior = harness.sample(files, **options | {"learn": None, "mask": None})
    assert list(posterior.contigs) == [f"{name}:1-{end}" for name, end in LENGTHS.items()]
    for seed, (name, contig) in enumerate(zip(LENGTHS, posterior.contigs.values(), strict=True), 1):
        truth, ts = harness.simulate(seed, LENGTHS[name]), contig[-1]
        assert contig.span == (1, LENGTHS[name] + 1) == (ts.edges_left.min(), ts.sequence_length)
        assert ts.metadata["contig"] == name and ts.simplify().num_nodes == ts.num_nodes
        if name in EMPTY:
            assert ts.num_sites == 0
            continue
        assert ts.sites_position.tolist() == (truth.sites_position + 1).tolist()
        drawn, true = (np.array([v.states() for v in x.variants()]) for x in (ts, truth))
        if name == "a2":
            drawn, true = (np.sort(x.reshape(len(x), -1, 2)) for x in (drawn, true))
        assert (drawn == true).all()
    one, other = (posterior.contigs[f"{name}:1-400"][0].nodes_time for name in EMPTY)
    assert len({*one[6:], *other[6:]}) == len(one) + len(other) - 12


def test_an_unphased_locus_claims_no_phase_beside_a_phased_one_in_its_part(expected):
    phased, unphased = (expected.contigs[f"{x}:1-{LENGTHS[x]}"][0].metadata for x in ("a1", "a2"))
    assert unphased["switches"] == [None] * 3 != phased["switches"]
    assert "unphased_loci" not in unphased


def test_sizes_and_error_rates_are_shared(expected):
    for contig in expected.contigs.values():
        for name in ("size", "genotype_error", "hotspot_share"):
            assert (contig.parameters[name] == expected.parameters[name]).all()
        rates = contig.parameters["recombination_rate"][0, 0]
        positions = contig.parameters["recombination_positions"]
        assert msprime.RateMap(position=positions, rate=rates).mean_rate > 0


def test_a_lost_draw_of_one_part_is_drawn_again(inputs, expected, out):
    files, options = inputs
    harness.sample(files, **options, out=out, checkpoint_interval=0)
    (out / "part-002/chain-0/sample-000002.trees").unlink()
    assert len(arbores_ts.load(out)) == 2
    with pytest.warns(InputWarning, match="part-002.* lost or damaged: going back"):
        assert_same(harness.sample(files, **options, out=out, resume=True), expected)


def test_a_change_in_one_contig_is_refused_and_overwriting_leaves_no_part(inputs, out, tmp_path):
    files, options = inputs
    harness.sample(files, **options, out=out)
    changed = shutil.copy(files[-1], tmp_path)
    with open(changed, "w") as stream:
        stream.write(files[-1].read_text().replace("0|1", "1|1"))
    with pytest.raises(InputError, match="change in the haplotypes"):
        harness.sample([*files[:-1], changed], **options, out=out, resume=True)
    harness.sample(files[0], out=out, overwrite=True)
    assert not list(out.glob("part*")) and (out / "chain-0/sample-000000.trees").exists()


def test_a_bad_contig_is_named_on_any_rank_before_anything_is_written(inputs, out, tmp_path):
    files, bad = inputs[0], tmp_path / "bad.vcf"
    bad.write_text(files[-1].read_text().replace("0|1", "0|7", 1))
    status, output = harness.run(words([*files[:-1], bad], out, 2))
    (error,) = errors(output)
    assert status == 2 and "c3" in error and "bad.vcf" in error and not out.exists()


@pytest.mark.parametrize(
    "option", [{"moves": "scan"}, {"mutation_model": "infinite-sites"}, {"init": "draw"}]
)
def test_what_is_for_one_contig_is_refused_by_name(inputs, expected, option):
    if "init" in option:
        option = {"init": harness.simulate()}
    flag = next(iter(option)).replace("_", "-")
    with pytest.raises(InputError, match=f"--{flag}.* one contig"):
        harness.sample(inputs[0], **option)


def test_the_log_expects_about_the_disk_that_is_used(inputs, out, capsys):
    harness.sample(inputs[0], out=out, num_samples=100, thin=1, progress=True)
    log = " ".join(capsys.readouterr().err.split())
    said = re.search(r"Expect: about .* in all, .* of memory in a process, and (\d+) MB on", log)
    used = sum(map(len, harness.contents(out).values())) / 1e6
    assert used / 1.5 < int(said[1]) < 1.5 * used
