"""Whole runs that learn the size history or the map, or have ancient samples."""

import json
import signal

import harness
import msprime
import numpy as np
import pytest
from harness import command, succeed

import arbores_ts
from arbores_ts import InputError

pytestmark = pytest.mark.filterwarnings("ignore::arbores_ts.InputWarning")
AGES = [0, 0, 500, 3000]
#: The map has three regions, so ranks own some that others read.
LENGTH = 300_000


def simulate(ages=AGES, length=LENGTH, size=1e4, rate=1e-8):
    samples = [msprime.SampleSet(1, time=age) for age in ages]
    sizes = {"demography" if isinstance(size, msprime.Demography) else "population_size": size}
    ts = msprime.sim_ancestry(
        samples, sequence_length=length, recombination_rate=rate, random_seed=1, **sizes
    )
    return msprime.sim_mutations(ts, rate=2e-8, random_seed=1)


def assert_same(posterior, expected):
    harness.assert_same(posterior, expected)
    assert posterior.parameters.keys() == expected.parameters.keys()
    for name, values in expected.parameters.items():
        np.testing.assert_array_equal(posterior.parameters[name], values)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """An unphased VCF, and the options that learn everything from it."""
    folder = tmp_path_factory.mktemp("input")
    (folder / "a.vcf").write_text(simulate().as_vcf().replace("|", "/"))
    rows = [f"tsk_{i}\t{age}\n" for i, age in enumerate(AGES)]
    (folder / "ages.tsv").write_text("".join(["sample\tgenerations\n", *rows]))
    return folder / "a.vcf", {"learn": "all", "ages": folder / "ages.tsv", "block_size": 50_000}


@pytest.fixture(scope="module")
def alone(files):
    return harness.sample(files[0], **files[1])


def test_the_parameters_have_the_stated_form(alone):
    found = alone.parameters
    times, positions = found["size_times"], found["recombination_positions"]
    assert times[0] == 0 and found["size"].shape == (1, 6, len(times))
    np.testing.assert_allclose(np.diff(np.log10(times[1:])), 1 / 6, atol=0.003)
    rates = msprime.RateMap(position=positions, rate=found["recombination_rate"][0, -1])
    mean = alone.trace["mean_recombination_rate"][0, -1]
    assert rates.mean_rate == pytest.approx(mean, rel=0.02) and 2e-9 < mean < 5e-8
    assert found["genotype_error"].shape == found["switch_error"].shape == (1, 6)


def test_leaves_keep_their_ages_while_the_sizes_change(alone):
    assert len(np.unique(alone.parameters["size"][0, :, 3])) == 6
    for ts in alone:
        assert ts.nodes_time[:8].tolist() == np.repeat(AGES, 2).tolist()
        assert (ts.nodes_time[ts.edges_parent] - ts.nodes_time[ts.edges_child]).min() > 1e-6


@pytest.mark.parametrize("ranks", [2, 3, 5])
def test_ranks_and_threads_do_not_change_the_samples(files, alone, out, ranks):
    succeed(command(files[0], out, ranks, threads=1 + ranks % 2, **files[1]))
    assert json.loads((out / "job.json").read_text())["blocks"] >= 5
    assert_same(arbores_ts.load(out), alone)


def test_more_ranks_than_blocks(files, out):
    options = files[1] | {"block_size": 200_000}
    succeed(command(files[0], out, 3, **options))
    assert_same(arbores_ts.load(out), harness.sample(files[0], **options))


def test_a_killed_job_resumes_on_other_ranks_with_the_same_samples(files, out):
    vcf, options = files[0], files[1] | {"checkpoint_interval": 0}
    with harness.started(command(vcf, out, 2, num_samples=10_000, **options)) as job:
        harness.wait_for(job, (out / "chain-0/sample-000003.trees").exists)
        harness.kill([*harness.rank_pids(job), job.pid], signal.SIGKILL)
    count = len(arbores_ts.load(out)) + 3
    log = succeed(command(vcf, out, 3, num_samples=count, resume=True, **options))
    assert "resumes after sweep" in log
    assert_same(arbores_ts.load(out), harness.sample(vcf, num_samples=count, **files[1]))


def test_chains_that_share_a_process_keep_their_own_parameters(files, alone):
    assert_same(harness.sample(files[0], chains=2, threads=2, **files[1])[0, :], alone)


def test_a_change_of_size_is_found_from_a_wrong_guess():
    history = msprime.Demography.isolated_model([2000])
    history.add_population_parameters_change(3000, initial_size=20_000)
    options = {"recombination_rate": 1e-8, "population_size": 60_000, "block_size": None}
    ts = simulate([0] * 4, 1_000_000, history)
    found = harness.sample(ts, learn="size", burn_in=150, num_samples=30, **options).parameters
    sizes = np.median(found["size"][0], axis=0)[found["size_times"].searchsorted([1200, 25_000])]
    assert np.abs(np.log(sizes / [2000, 20_000])).max() < 0.7


def test_a_hotspot_is_found_and_a_rate_of_zero_stays():
    true = msprime.RateMap(position=[0, 5e4, 5.2e4, 9e4, 1e5], rate=[5e-9, 4e-7, 5e-9, 0])
    given = msprime.RateMap(position=[0, 90_001, 1e5], rate=[1e-8, 0])
    options = {"recombination_rate": given, "burn_in": 300, "num_samples": 30, "block_size": None}
    options |= {"thin": 6, "chains": 4}  # a hotspot's rate takes hundreds of sweeps to move
    ts = simulate([0] * 10, 100_000, rate=true)
    found = harness.sample(ts, learn="recombination", **options).parameters
    mean = found["recombination_rate"].mean(axis=(0, 1))
    learned = msprime.RateMap(position=found["recombination_positions"], rate=mean)
    assert 0.4 < learned.slice(46_000, 56_000).total_mass / true.slice(5e4, 5.2e4).total_mass < 2.5
    assert learned.slice(0, 40_000).mean_rate < 2e-8 and learned.slice(90_001).total_mass == 0


def test_the_background_does_not_take_up_the_hotspots_at_the_start():
    rates = np.where(np.arange(400) % 25 == 12, 2e-7, 2e-9)
    true = msprime.RateMap(position=2000 * np.arange(401), rate=rates)
    options = {"burn_in": 64, "thin": 4, "num_samples": 9, "chains": 2, "block_size": None}
    run = harness.sample(simulate([0] * 10, 800_000, rate=true), learn="recombination", **options)
    spread = run.trace["background_spread"]
    assert spread.std() > 0 and spread.mean() < 0.3  # the prior's mean; the truth is 0


@pytest.mark.parametrize("burn_in", [0, 4])
def test_every_draw_has_a_sampled_spread_however_short_the_burn_in(vcf, burn_in):
    run = harness.sample(vcf, learn="recombination", burn_in=burn_in, thin=1, num_samples=5)
    assert len(np.unique(run.trace["background_spread"])) == 5


@pytest.mark.parametrize("mutation_model", ["finite-sites", "infinite-sites"])
@pytest.mark.parametrize("ages", [[40_000, 100, 7000], [0, 20_000], [300]], ids=str)
def test_a_tree_sequence_brings_its_times_even_with_nobody_from_the_present(ages, mutation_model):
    ts = simulate(ages, 60_000)
    for draw in harness.sample(ts, learn="size,recombination", mutation_model=mutation_model):
        assert draw.nodes_time[draw.samples()].tolist() == ts.nodes_time[ts.samples()].tolist()
        assert draw.diversity() == pytest.approx(ts.diversity())


def test_all_is_what_haploids_have_to_learn():
    ts = msprime.sim_ancestry(5, ploidy=1, population_size=2e4, sequence_length=2e4, random_seed=1)
    found = harness.sample(msprime.sim_mutations(ts, 2e-8, random_seed=1), learn="all").parameters
    assert {"size", "recombination_rate", "genotype_error"} <= found.keys()
    assert "switch_error" not in found


def test_the_ploidy_sets_only_the_unit_of_the_sizes(vcf):
    one = harness.sample(vcf, learn="size", ploidy=1, population_size=20_000).parameters
    np.testing.assert_array_equal(
        one["size"], 2 * harness.sample(vcf, learn="size").parameters["size"]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"moves": "scan", "learn": "size"}, "--moves scan .* drop size from --learn"),
        ({"moves": "scan", "ages": {"tsk_0": 10}}, "--moves scan .* some samples are ancient"),
        ({"init": harness.simulate(), "ages": {"tsk_0": 10}}, "--init needs samples from the pres"),
        ({"ages": {"tsk_0": 2e6}}, "2,000,000 generations old.*check the unit"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(vcf, options, message):
    with pytest.raises(InputError, match=message):
        harness.sample(vcf, **options)


def test_a_sample_from_before_a_long_bottleneck_is_taken_as_far_as_threads_reach(tmp_path):
    history = msprime.Demography.isolated_model([50])
    history.add_population_parameters_change(3000, initial_size=10_000)
    ts, table = simulate([0, 3500, 3500], 60_000, history), tmp_path / "sizes.tsv"
    table.write_text("generations\tsize\n0\t50\n3000\t10000\n")
    for draw in harness.sample(ts, population_size=table):
        assert draw.nodes_time[2] == 3500 and draw.diversity() == pytest.approx(ts.diversity())
    table.write_text("generations\tsize\n0\t10\n3000\t10000\n")
    with pytest.raises(InputError, match="joined 150 times over.*raise the smallest sizes"):
        harness.sample(ts, population_size=table)


def test_a_resumed_run_keeps_its_ages(vcf, out):
    harness.sample(vcf, out=out, num_samples=1, ages={"tsk_0": 100})
    with pytest.raises(InputError, match="a change in the ages"):
        harness.sample(vcf, out=out, resume=True, ages={"tsk_0": 200})
