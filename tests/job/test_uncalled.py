"""Whole runs that learn which sequence was not called."""

import harness
import msprime
import numpy as np
import pytest
from harness import command, succeed

import arbores_ts
from arbores_ts import InputError, InputWarning

RATE, GAP = 2e-8, (60_000, 100_000)
OPTIONS = {"learn": "mutation", "burn_in": 30, "thin": 3, "num_samples": 12, "block_size": 30_000}


@pytest.fixture(scope="module")
def truth():
    ts = msprime.sim_ancestry(
        5, sequence_length=200_000, recombination_rate=1e-8, population_size=1e4, random_seed=1
    )
    return msprime.sim_mutations(ts, RATE, random_seed=1)


@pytest.fixture(scope="module")
def calls(truth, tmp_path_factory):
    """Nothing was called in a gap that is longer than a block."""
    file = tmp_path_factory.mktemp("input") / "calls.vcf"
    file.write_text(truth.as_vcf(site_mask=np.searchsorted(GAP, truth.sites_position) == 1))
    return file


@pytest.fixture(scope="module")
def run(calls):
    return harness.sample(calls, out=calls.with_name("run"), **OPTIONS)


def test_the_gap_is_found_and_has_trees_of_the_usual_height(run):
    (_, left), (right, _) = run.observed
    assert abs(left - GAP[0]) < 3000 and abs(right - GAP[1]) < 3000
    assert np.mean([ts.at(80_000).total_branch_length for ts in run]) > 50_000
    assert run.trace["uncalled_share"].mean() == pytest.approx(0.2, abs=0.03)


def test_each_draw_has_its_rates_and_no_record_is_uncalled(run):
    found = run.parameters
    assert found["mutation_rate"].shape == (1, 12, len(found["mutation_positions"]) - 1)
    for rates, share, ts in zip(
        found["mutation_rate"][0], found["uncalled_share"][0], run, strict=True
    ):
        rates = msprime.RateMap(position=found["mutation_positions"], rate=rates)
        assert (rates.get_rate(ts.sites_position) == RATE).all() and rates.get_rate(80_000) == 0
        assert rates.mean_rate == pytest.approx(RATE * (1 - share), rel=1e-3)


def test_the_statistics_and_the_size_are_of_the_called_bases(calls, truth, run):
    sites = run.statistic("diversity", mode="site").values
    called = truth.keep_intervals(run.observed).diversity(span_normalise=False)
    np.testing.assert_allclose(sites, called / np.diff(run.observed).sum(), rtol=0.01)
    size = harness.sample(calls, learn="mutation", population_size=None).settings["population_size"]
    assert size == pytest.approx(sites.mean() / (4 * RATE), rel=0.03)
    diagnosis = arbores_ts.diagnose(run)
    assert "mask" in diagnosis.results["result"] and "Model fit: good" in diagnosis.verdict


def test_the_exported_mask_gives_another_run_the_same_bases(calls, run):
    bed, page = calls.with_name("mask.bed"), calls.with_name("report.html")
    start = command(calls, None)[:3]
    succeed([*start, "export", calls.with_name("run"), "--format", "mask", "--out", bed])
    np.testing.assert_array_equal(harness.sample(calls, mask=bed).observed, run.observed)
    succeed([*start, "report", calls.with_name("run"), "--out", page])
    assert "Sequence that was not called" in page.read_text()


def test_ranks_and_a_resume_do_not_change_the_draws(calls, run, out):
    succeed(command(calls, out, 3, **OPTIONS | {"num_samples": 5}))
    succeed(command(calls, out, 5, resume=True, **OPTIONS))
    harness.assert_same(resumed := arbores_ts.load(out), run)
    np.testing.assert_equal(resumed.parameters, run.parameters)


def test_an_input_that_says_what_was_called_is_believed(calls, tmp_path):
    (bed := tmp_path / "called.bed").write_text("1\t0\t200000\n")
    with pytest.warns(InputWarning) as caught:
        run = harness.sample(calls, learn="mutation", accessible=bed)
    assert "nothing to learn, as the input says which bases" in str(caught[0].message)
    assert "mutation_rate" not in run.parameters and len(run.observed) == 1


@pytest.mark.filterwarnings("ignore::arbores_ts.InputWarning")
def test_all_takes_it_in_and_the_other_four_words_do_not(calls):
    assert "mutation_rate" in harness.sample(calls, learn="all").parameters
    others = harness.sample(calls, learn="size,recombination,errors,phase")
    assert "mutation_rate" not in others.parameters
    with pytest.raises(InputError, match="--moves scan .* drop mutation from --learn"):
        harness.sample(calls, learn="mutation", moves="scan")
