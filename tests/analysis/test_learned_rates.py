"""Sampled rates in the posterior, the table, the report, the verdict and the check of fit."""

import numpy as np
import pytest
from fake_runs import LEFT, MUTATION_RATE, RIGHT, draws, write_run

from arbores_ts import InputError, diagnose, load, summarise
from arbores_ts._analysis.fit.judgement import Fit, check_fit, fit_tasks, judge_fit
from arbores_ts._analysis.plots.report import make_report
from arbores_ts._analysis.summary.table import rows
from arbores_ts._analysis.survey import take_survey
from arbores_ts._parallel.spread import in_turn

LEARNED = {
    "genotype_error": [[0.001, 0.002, 0.006], [0.003, 0.004]],
    "switch_error": [[0.01, 0.02, 0.04], [0.05, 0.03]],
    "false_sites": [[1e-5] * 3, [1e-5] * 2],
}


@pytest.fixture
def posterior(tmp_path):
    return load(write_run(tmp_path, [draws(3), draws(2, 3)], learned=LEARNED))


def test_parameters_are_by_chain_and_draw(posterior):
    assert list(posterior.parameters) == list(LEARNED)
    assert posterior.parameters["switch_error"].tolist() == [[0.01, 0.02], [0.05, 0.03]]
    assert posterior[0, 1:].parameters["genotype_error"].tolist() == [[0.002, 0.006]]


def test_a_run_that_learned_nothing_has_no_parameters(tmp_path):
    posterior = load(write_run(tmp_path, [draws(2)]))
    assert posterior.parameters == {}
    with pytest.raises(InputError, match="switch_error needs a run with --learn phase"):
        summarise(posterior, "switch_error")


def test_the_table_has_a_row_for_each_rate_over_every_draw(posterior):
    table = summarise(posterior, level=1 / 3)
    assert table["statistic"][-3:].tolist() == list(LEARNED)
    row = rows(table, table["statistic"] == "switch_error")
    found = [row[key].item() for key in ("left", "right", "mean", "lower", "upper")]
    assert found == pytest.approx([LEFT, RIGHT, 0.03, 0.02, 0.04])


def test_the_report_gives_the_rates_with_their_intervals(posterior):
    page = make_report(posterior, None, 0.9)
    assert "<td>switch_error</td><td>0.03</td><td>0.01 to 0.05</td>" in page
    assert "Learned: 0.40% of alleles are miscalled, 3.00% of phased" in page


def test_a_rate_that_drifts_fails_the_run(tmp_path):
    steady = np.random.default_rng(1).uniform(0.01, 0.02, (2, 50))
    for name, rate, mixed in (("steady", steady, True), ("drifting", np.sort(steady), False)):
        run = write_run(tmp_path / name, [draws(50), draws(50, 50)], learned={"switch_error": rate})
        diagnosis = diagnose(load(run), positions=10)
        row = rows(diagnosis.table, diagnosis.table["quantity"] == "switch_error")
        assert diagnosis.mixed == mixed != row["lagging"].item()


def checked(run):
    survey = take_survey(load(run))
    return check_fit(survey, True, in_turn(fit_tasks(survey)))


@pytest.mark.parametrize(
    "switches, rate, is_given",
    [
        ([None, None, None], 0.01, False),
        ([None, [], None], 0.01, True),
        (None, 0.01, True),
        ([None, None, None], 0.2, True),
    ],
)
def test_switches_are_not_quoted_where_no_phase_was_stated(tmp_path, switches, rate, is_given):
    tables = draws(1)[0].dump_tables()
    tables.metadata = {"switches": switches} if switches else {}
    run = write_run(tmp_path, [[tables.tree_sequence()]], learned={"switch_error": [[rate]]})
    good, line, figures = checked(run)
    assert ("heterozygotes are switched" in line) == is_given
    assert good == (rate < 0.1) and figures["switch_error"] == rate


def test_each_draw_predicts_with_its_own_recurrence(tmp_path):
    extra = [0, 0, 20, 50]
    run = write_run(tmp_path, [draws(4)], learned={"recurrence": [np.add(extra, 1 / 3)]})
    expected = []
    for ts, h in zip(draws(4)[2:], extra[2:], strict=True):
        spans, lengths = np.array([(tree.span, tree.total_branch_length) for tree in ts.trees()]).T
        y = MUTATION_RATE * lengths
        expected.append(spans @ (1 - np.exp(-y) - y * np.exp(-y - h * y / 2)))
    assert checked(run).figures["expected_recurrent_sites"] == pytest.approx(
        np.mean(expected), rel=0.03
    )


def test_draws_that_are_ahead_of_the_trace_are_still_judged(tmp_path):
    write_run(tmp_path, [draws(4)], learned={"recurrence": [[9] * 4]})
    whole = checked(tmp_path)
    trace = tmp_path / "chain-0/trace.tsv"
    trace.write_text("".join(trace.read_text().splitlines(keepends=True)[:-2]))
    assert checked(tmp_path) == whole
    assert summarise(load(tmp_path), "recurrence")["probability"].tolist() == [0.5]


@pytest.mark.parametrize(
    "learned, several, fits, words",
    [
        ({"genotype_error": 0.009, "switch_error": 0.09}, 2, True, "0.90% of alleles"),
        ({"genotype_error": 0.011}, 2, False, "miscalled (over the plausible 1%)"),
        ({"switch_error": 0.11}, 2, False, "switched (over the plausible 10%)"),
        ({"recurrence": 20}, 22, True, "2.00% of sites mutate again"),
        ({"recurrence": 60}, 62, False, "6.00% of sites mutate again beyond their rate (over"),
    ],
)
def test_learning_does_not_hide_a_misfit(learned, several, fits, words):
    fit = Fit(1e-3, 1e-3, 1000, 1000, several, several, added_recurrent_sites=several - 2)
    good, line = judge_fit(fit, 10**6, True, learned)
    assert good == fits == line.startswith("Model fit: good") and words in line


@pytest.mark.parametrize(
    "options, kind, named",
    [
        ({}, "VCF", ["--learn phase,errors", "--likelihoods"]),
        ({"learn": "phase", "likelihoods": True}, "VCF", ["--learn phase,errors"]),
        ({"learn": "errors,phase"}, "BCF", ["--likelihoods"]),
        ({}, "tree sequence", ["--learn phase,errors"]),
        ({"moves": "scan"}, "VCF", []),
    ],
)
def test_a_poor_fit_names_the_options_that_were_off(tmp_path, options, kind, named):
    run = write_run(tmp_path, [draws(2)], rate=8 * MUTATION_RATE, options=options, format=kind)
    good, line, _ = checked(run)
    assert not good
    assert [name for name in ("--learn phase,errors", "--likelihoods") if name in line] == named
