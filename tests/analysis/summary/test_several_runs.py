"""`summarise` over the runs of several contigs."""

import pytest
from click.testing import CliRunner
from fake_runs import draws, write_run

from arbores_ts import InputError
from arbores_ts._cli import analysis as commands


def summarise(*words):
    return CliRunner().invoke(commands.summarise, [*map(str, words)], catch_exceptions=False).stdout


def test_the_table_is_those_of_the_runs_end_to_end(tmp_path):
    runs = [write_run(tmp_path / f"{k}", [draws(2, k)], contig=f"chr{k}") for k in (2, 10, 1)]
    alone = [summarise(run).splitlines() for run in runs]
    assert summarise(*runs).splitlines() == alone[0] + alone[1][1:] + alone[2][1:]


def test_the_folder_stands_in_for_an_unnamed_contig(tmp_path):
    runs = [write_run(tmp_path / name, [draws(1)], contig=None) for name in "ab"]
    lines = summarise(*runs, "--statistics", "tmrca").splitlines()
    assert {line.split("\t")[1] for line in lines} == {"contig", *map(str, runs)}


def test_runs_may_abut_but_not_overlap(tmp_path):
    one, two, three = (
        write_run(tmp_path / f"{left}", [draws(1)], left=left, right=right)
        for left, right in ((300, 1000), (1000, 2000), (1999, 2300))
    )
    assert len(summarise(two, one, "--statistics=tmrca", "--window-size=1000").splitlines()) == 3
    with pytest.raises(InputError, match="1000 and .*1999 both cover position 1,999 of chr1"):
        summarise(three, one, two)


def test_an_error_names_its_run_and_leaves_no_table(tmp_path):
    one = write_run(tmp_path / "one", [draws(1)])
    two = write_run(tmp_path / "two", [draws(1, places=())], contig="chr2")
    with pytest.raises(InputError, match="two: fst needs two populations"):
        summarise(one, two, "--statistics", "fst", "--out", tmp_path / "table.tsv")
    assert sorted(tmp_path.iterdir()) == [one, two]
    with pytest.raises(InputError, match="may be part of the run"):
        summarise(one, two, "--out", two / "rates.npz")
