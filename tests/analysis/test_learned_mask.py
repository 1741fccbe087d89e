"""What the verdict and the report say of a learned mask."""

import json

import numpy as np
import pytest
from fake_runs import LEFT, RIGHT, draws, write_run

from arbores_ts import diagnose, load
from arbores_ts._analysis.diagnostics import verdict
from arbores_ts._analysis.plots.report import make_report

GIVEN = [(400, 450), (1040, 1050)]
UNMASKED = RIGHT - LEFT - 60


def masked(folder, uncalled, count=3, given=GIVEN, contig="chr1"):
    """`uncalled` is so in all draws but the first, which has a stretch of its own."""
    write_run(folder, [draws(count)], given, contig, observed_bases=UNMASKED)
    record = json.loads((folder / "settings.json").read_text())
    record["input"]["learned"] = ["mutation"]
    (folder / "settings.json").write_text(json.dumps(record))
    for k in range(count):
        rows = np.array(uncalled if k else [(2000, 2020)], np.int64).reshape(-1, 2)
        np.savez(folder / f"chain-0/parameters-{k:06d}.npz", uncalled=rows)
    return load(folder)


@pytest.mark.parametrize("count", [3, 40])
def test_the_verdict_gives_it_a_line_of_its_own(tmp_path, count):
    posterior = masked(tmp_path, [(430, 470), (1030, 1120)], count)
    note = "The learned mask leaves out 100 bases as uncalled, at chr1:1030-1119, chr1:450-469."
    diagnosis = diagnose(posterior)
    *_, before, last = verdict(posterior).splitlines()
    assert before == f"  {note}" and last.startswith("Model fit: ")
    assert diagnosis.verdict.splitlines()[1:] == [f"{last} {note}"]
    assert str(diagnosis) == verdict(posterior) and diagnosis.notes == (note,)


def test_only_the_longest_stretches_are_named(tmp_path):
    uncalled = [(530 + 100 * k, 540 + 110 * k) for k in range(5)]
    (note,) = diagnose(masked(tmp_path, uncalled, contig=None)).notes
    assert note.endswith("150 bases as uncalled, at 930-979, 830-869, 730-759 and 2 more.")


@pytest.mark.parametrize("given, uncalled", [([], []), (GIVEN, []), (GIVEN, [(405, 420)])])
def test_a_mask_that_adds_nothing_is_not_mentioned(tmp_path, given, uncalled):
    assert not diagnose(masked(tmp_path, uncalled, given=given)).notes


def test_the_report_counts_observed_bases_as_the_statistics_do(tmp_path):
    posterior = masked(tmp_path, [(1030, 1120)], contig="<i>")
    page = make_report(posterior, None, 0.9)
    assert np.diff(posterior.observed).sum() == UNMASKED - 80
    for name, bases in (
        ("bases unmasked in the input", UNMASKED),
        ("bases in the learned mask", 80),
        ("observed bases", UNMASKED - 80),
    ):
        assert f"<th>{name}</th><td>{bases:,}</td>" in page
    assert page.count("at &lt;i&gt;:1030-1119.") == 1 and "<i>" not in page
