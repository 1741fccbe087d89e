import pickle
import re
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from fake_runs import MUTATION_RATE, SITES, draw, draws, write_run

from arbores_ts._analysis.diagnostics import diagnose, verdict
from arbores_ts._analysis.fit.judgement import Fit, judge_fit
from arbores_ts._analysis.mixing import convergence, probes, wording
from arbores_ts._analysis.mixing.convergence import Grade
from arbores_ts._analysis.mixing.judgement import Fault, Topic, judge
from arbores_ts._analysis.posterior import Posterior, load
from arbores_ts._cli import analysis as commands
from arbores_ts._run import reading
from arbores_ts._run.record import Rates, Record

TRACES = ("recombinations", "log_likelihood", "branch_area")


def autoregressive(seed, correlation, chains=1, length=100):
    """Three traces and 60 local quantities, each stationary with that lag-one correlation."""
    values = np.random.default_rng(seed).normal(size=(chains, length, 63))
    for i in range(1, length):
        values[:, i] = correlation * values[:, i - 1] + np.sqrt(1 - correlation**2) * values[:, i]
    traces = {name: values[..., k : k + 1] for k, name in enumerate(TRACES)}
    return traces | {"local": values[..., 3:]}


def describe(series):
    return wording.headline(judge(series), series["local"].shape[1])


@pytest.mark.parametrize("seed", range(3))
def test_a_default_run_passes_only_if_nearly_independent(seed):
    assert judge(autoregressive(seed, 0.25)).mixed
    assert not judge(autoregressive(seed, 0.7)).mixed


def test_a_low_ess_that_may_be_chance_is_neither_good_nor_poor():
    score = convergence.score(autoregressive(1, 0))["recombinations"]
    score.mixing.ess_bulk[0], score.mixing.rhat[0] = 12, 1.12
    assert (score.grade, score._replace(draws=200).grade) == (Grade.FAIR, Grade.POOR)


def test_the_advised_length_is_enough():
    advised = int(re.search(r"--num-samples (\d+)", describe(autoregressive(1, 0.8)))[1])
    assert 400 <= advised <= 3000
    assert judge(autoregressive(1, 0.8, length=advised)).mixed


def test_one_stuck_place_fails_a_run():
    series = autoregressive(1, 0)
    series["local"][..., 7] = 1234.5
    assert judge(series).fault is Fault.LOCAL_TREES and "POOR" in describe(series)


def test_constant_traces_do_not_fail_a_run():
    series = autoregressive(1, 0) | dict.fromkeys(TRACES, np.zeros((1, 100, 1)))
    assert describe(series).startswith("Mixing: good")


def test_a_short_burn_in_is_told_apart():
    series = autoregressive(1, 0, length=200)
    series["recombinations"][0, :, 0] -= 30 * np.exp(-np.arange(200) / 20)
    assert "burn-in" in describe(series) and "--discard 100" in describe(series)


def test_a_long_run_passes(tmp_path):
    run = write_run(tmp_path / "run", [draws(50), draws(50, 50)])
    out = tmp_path / "quantities.tsv"
    done = CliRunner().invoke(commands.diagnose, [str(run), "--strict", "--out", str(out)])
    assert done.exit_code == 0
    assert done.stdout.endswith(verdict(load(run)) + "\n")
    assert re.search("^Mixing: good.*\n(  .*\n){4}Model fit: good", done.stdout, re.MULTILINE)
    assert re.search(r"^  allele ages +yes +\d+  nothing$", done.stdout, re.MULTILINE)
    assert len(out.read_text().splitlines()) == 1 + 5 + 3 * 40 + len(SITES)


def test_a_run_that_is_far_too_short_fails(tmp_path):
    write_run(tmp_path, [[ts for ts in draws(4) for _ in range(12)]])
    done = CliRunner().invoke(commands.diagnose, [str(tmp_path), "--strict"])
    assert done.exit_code == 1
    advice = r"times as long: repeat the sample command with --resume --num-samples \d+"
    assert re.search(f"Mixing: POOR.*{advice}", done.stdout)


def test_chains_that_disagree_fail(tmp_path):
    posterior = load(write_run(tmp_path, [draws(60), draws(60, 60, size=300)]))
    assert "the chains disagree" in verdict(posterior)


def test_a_chain_that_has_just_begun_is_left_out(tmp_path):
    assert diagnose(load(write_run(tmp_path, [draws(100), draws(2)])), positions=10).mixed


@pytest.mark.parametrize("count", [1, 3, 8, 39])
def test_few_draws_get_no_approval(tmp_path, count):
    posterior = load(write_run(tmp_path, [draws(count)]))
    diagnosis = diagnose(posterior, positions=3)
    assert not diagnosis.mixed and diagnosis.verdict == verdict(posterior)
    assert diagnosis.grade == "unknown" and set(diagnosis.results["usable"]) == {"unknown"}
    assert f"unknown, as {count} draw" in diagnosis.verdict


def test_a_chain_that_never_moves(tmp_path):
    assert "120 stuck" in verdict(load(write_run(tmp_path, [[draw(0)] * 40])))


def test_the_verdict_survives_a_damaged_run(tmp_path):
    write_run(tmp_path, [draws(1)])
    (tmp_path / "chain-0/sample-000000.trees").write_text("")
    assert "sample-000000.trees" in verdict(load(tmp_path))


def test_the_verdict_reads_a_bounded_number_of_draws(tmp_path, monkeypatch):
    posterior = load(write_run(tmp_path, [draws(2) * 150]))
    files, read = [], reading.read_sample
    monkeypatch.setattr(reading, "read_sample", lambda file: files.append(file) or read(file))
    monkeypatch.setattr(probes, "_BYTES_READ", 1)
    assert "unknown" not in verdict(posterior)
    assert 100 <= len(files) <= 110


def test_the_verdict_is_the_same_when_other_processes_read_the_draws(tmp_path):
    posterior, sent = load(write_run(tmp_path, [draws(20), draws(20, 20)])), []

    def spread(tasks):
        sent.append(len(tasks))
        return [task() for task in pickle.loads(pickle.dumps(tasks))]

    assert verdict(posterior, spread) == str(diagnose(posterior))
    assert sent == [1 + 8 + 1 + 3 * 4 + 40]  # ArviZ, the simulations, Fst, the fit and the draws


def test_arviz_is_imported_only_once_there_is_something_to_judge(tmp_path):
    program = (
        "import sys; from arbores_ts import load; from arbores_ts._analysis import diagnostics;"
        "print(diagnostics.verdict(load(sys.argv[1])));"
        "assert not {'arviz_stats', 'scipy.stats', 'matplotlib'} & set(sys.modules)"
    )
    run = write_run(tmp_path, [draws(10)])
    assert b"as 10 draws" in subprocess.check_output([sys.executable, "-c", program, run])


def test_a_wrong_rate_is_a_misfit_and_no_fault_of_mixing(tmp_path):
    diagnosis = diagnose(load(write_run(tmp_path, [draws(100)], rate=8 * MUTATION_RATE)))
    assert diagnosis.mixed and not diagnosis.fits and diagnosis.grade == "good"
    assert set(diagnosis.results["usable"]) == {"see the fit"}
    assert diagnosis.fit["variable_sites"] == len(SITES)
    assert re.search(r"^Model fit: POOR\. .*--mutation-rate", diagnosis.verdict, re.MULTILINE)


@pytest.mark.parametrize("count", [3, 40])
def test_a_misfit_is_in_doubt_until_the_run_has_mixed(tmp_path, count):
    posterior = load(write_run(tmp_path, [[draw(0)] * count], rate=8 * MUTATION_RATE))
    assert "Model fit: POOR, but judge it again" in verdict(posterior)


@pytest.mark.parametrize(
    "sites, seen, expected, fits",
    [(17, 3, 0.02, False), (17, 1, 0.02, True), (500, 30, 20, True), (10**5, 600, 100, True)],
)
def test_recurrent_sites_must_be_beyond_chance_and_matter(sites, seen, expected, fits):
    fit = Fit(1e-3, 1e-3, sites, sites, seen, expected)
    assert judge_fit(fit, 10**4, mixed=True, learned={})[0] == fits


@pytest.mark.parametrize("errors", [0, 100])
def test_fit_of_a_true_genealogy(errors):
    import msprime

    rates = msprime.RateMap(position=[0, 2e5, 3e5, 1e6], rate=[4e-8, 0, 2e-8])
    ts = msprime.sim_ancestry(
        5, population_size=1e4, sequence_length=1e6, recombination_rate=1e-8, random_seed=1
    )
    tables = msprime.sim_mutations(ts, rates, model="binary", random_seed=1).dump_tables()
    for site in range(errors):
        tables.mutations.add_row(site, 0, "1", time=0)
    tables.sort()
    tables.build_index()
    tables.compute_mutation_parents()
    posterior = Posterior._from_memory(
        [[tables.tree_sequence()]],
        Record({}, {"left": 0, "right": 10**6}),
        Rates(rates.position, rates.rate, [0, 10**6], [1e-8], np.array([[200_000, 300_000]])),
        [{}],
    )
    figures = diagnose(posterior).fit
    fit = Fit(*(figures.get(name, 0) for name in Fit._fields))
    assert fit.diversity == pytest.approx(fit.expected_diversity, rel=0.08)
    assert fit.variable_sites == pytest.approx(fit.expected_variable_sites, rel=0.08)
    fits, line = judge_fit(fit, 900_000, mixed=True, learned={})
    assert fits == (not errors) and ("look for errors" in line) == bool(errors)


@pytest.mark.parametrize(
    "slow, unusable, words",
    [
        ("recombinations", {Topic.TOTALS}, "Not yet usable: totals."),
        ("allele_age", {Topic.ALLELE_AGES}, "Not yet usable: allele ages."),
        ("size_roughness", {Topic.SIZES}, "Not yet usable: sizes."),
        ("hotspot_rate", {Topic.RATE_MAP}, "Not yet usable: map."),
        ("switch_error", {Topic.ERROR_RATES}, "Not yet usable: error rates."),
        ("log_likelihood", None, "the likelihood is still on the move"),
        ("local", None, "the local trees have not mixed"),
    ],
)
def test_a_poor_verdict_says_what_can_be_used(slow, unusable, words):
    series = autoregressive(1, 0)
    series[slow] = np.sort(series.get(slow, series["branch_area"]), axis=1)
    judgement = judge(series)
    poor = {result.topic for result in judgement.results if result.grade == Grade.POOR}
    assert poor == (unusable or {Topic.LOCAL_TIMES, Topic.TOTALS})
    assert describe(series).startswith("Mixing: POOR") and words in describe(series)


def test_a_stretch_that_never_moves_is_named_as_a_region(tmp_path):
    def with_a_frozen_stretch(ts):
        tables = ts.delete_intervals([[1000, 1500]], simplify=False).dump_tables()
        frozen = draw(0).keep_intervals([[1000, 1500]], simplify=False).dump_tables()
        shared = np.where(frozen.nodes.flags, np.arange(len(frozen.nodes)), -1).astype(np.int32)
        tables.union(frozen, shared, check_shared_equality=False, add_populations=False)
        return tables.tree_sequence()

    posterior = load(write_run(tmp_path, [list(map(with_a_frozen_stretch, draws(100)))]))
    diagnosis = diagnose(posterior)
    assert diagnosis.grade == "poor" and len(diagnosis.verdict.splitlines()) == 2
    assert re.search(r"30 stuck\), at chr1:1025-1475\b", diagnosis.results["slow"][0])
    assert "Slow in the local times: " in str(diagnosis)
