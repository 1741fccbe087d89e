"""No command writes over an input or a run's file, and none leaves half of its output."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

import harness
import pytest
from harness import contents

import arbores_ts
from arbores_ts import InputError
from arbores_ts._cli import command
from arbores_ts._run.outputs import writing

INPUTS = {"mask": ["a.bed", "b.bed"], "populations": "places.tsv", "samples_file": "^drop.txt"}
#: Each way to name a file that is written. `paper` and `convert` fill a folder.
COMMANDS = (
    *([name, "run", "--out"] for name in ("summarise", "diagnose", "report")),
    ["trees", "run", "--position", "5000", "--out"],
    *(["export", "run", "--format", kind, "--out"] for kind in ("vcf", "trees", "demes", "map")),
    ["export", "run", "--format", "clues", "--position", "5000", "--out"],
)


def cli(*words):
    command.main(list(map(str, words)), standalone_mode=False)


@pytest.fixture(scope="module")
def made(vcf, tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    shutil.copy(vcf, folder / "in.vcf")
    for name, text in {
        "a.bed": "1\t100\t200\n",
        "b.bed": "1\t300\t400\n",
        "places.tsv": "tsk_0\tnorth\ntsk_1\tsouth\n",
        "drop.txt": "tsk_2\n",
    }.items():
        (folder / name).write_text(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        harness.sample("in.vcf", out="run", num_samples=2, **INPUTS)
    return folder


@pytest.fixture
def project(made, tmp_path, monkeypatch):
    """A run and its inputs, all moved since it was made."""
    monkeypatch.chdir(shutil.copytree(made, tmp_path / "project"))
    return Path.cwd()


def assert_refused(project, *words):
    before = contents(project)
    with pytest.raises(InputError, match="give --out another name|name it .nwk"):
        cli(*words)
    assert contents(project) == before


def test_every_command_is_tried_here():
    tried = {words[0] for words in COMMANDS} | {"sample", "paper", "convert"}
    assert command.commands.keys() == tried


@pytest.mark.parametrize("words", COMMANDS, ids=" ".join)
def test_no_input_and_no_file_of_any_run_is_replaced(project, words):
    shutil.copytree("run", "other")
    os.symlink("in.vcf", "link")
    os.symlink("other/rates.npz", "second-link")
    ours = ["settings.json", "lock", "chain-0/trace.tsv", "chain-0/sample-000007.trees", "chain-1"]
    for name in (
        *("in.vcf", "a.bed", "b.bed", "places.tsv", "drop.txt", "link", "second-link"),
        "run/chain-0/../../in.vcf",
        *(f"{run}/{name}" for run in ("run", "other") for name in ours),
    ):
        assert_refused(project, *words, name)


def test_an_input_is_known_after_a_change_of_name_or_of_contents(made, project):
    os.rename("in.vcf", "renamed.tsv")
    assert_refused(project, "summarise", "run", "--out", "renamed.tsv")
    mask, text = made / "a.bed", (made / "a.bed").read_text()
    mask.write_text("edited since")
    assert_refused(made, "summarise", "run", "--out", mask)
    mask.write_text(text)


@pytest.mark.parametrize("old", ["format_1", "format_2"])
def test_the_input_of_an_older_run_is_found_from_anywhere(tmp_path, old):
    project = shutil.copytree(Path(__file__).with_name(old), tmp_path / old)
    assert_refused(project, "summarise", project / "run", "--out", project / "input.vcf")
    moved = (project / "run").rename(tmp_path / "moved")
    assert_refused(project, "summarise", moved, "--out", project / "input.vcf")


def test_the_papers_outputs_do_not_replace_a_chains_trace(project):
    assert_refused(project, "paper", "run", "--out", "run/chain-0")


def test_a_converted_chain_goes_into_no_run(project):
    for name in ("run", "run/chain-0", "run/chain-1", "in.vcf"):
        before = contents(project)
        with pytest.raises(InputError, match="--out"):
            cli("convert", "a.bed", "in.vcf", "--out", name)
        assert contents(project) == before


def test_the_files_that_a_command_itself_names_are_kept(project):
    position = int(arbores_ts.load("run")[0].sites_position[3])
    Path("list.txt").write_text(f"{position}\n")
    assert_refused(project, "summarise", "run", "--variants", "@list.txt", "--out", "list.txt")
    cli("export", "run", "--format", "vcf", "--out", "own.vcf")
    words = ["export", "run", "--format"]
    assert_refused(project, *words, "vcf", "--input", "own.vcf", "--out", "own.vcf")
    for name in ("in.vcf", "run/rates.npz"):
        clues = ["clues", "--position", position, "--out", "times.txt", "--coal", name]
        assert_refused(project, *words, *clues)


def test_overwrite_deletes_no_input_and_no_file_of_the_users(project):
    draw, before = "run/chain-0/sample-000001.trees", contents(project)
    with pytest.raises(InputError, match="is an input"):
        harness.sample(draw, out="run", overwrite=True)
    assert contents(project) == before
    shutil.copy("in.vcf", "run/chain-0")
    harness.sample("run/chain-0/in.vcf", out="run", overwrite=True, num_samples=1)
    assert os.path.exists("run/chain-0/in.vcf") and not os.path.exists(draw)


@pytest.mark.parametrize("name", ["phased.vcf", "run/phased.vcf", "run/chain-0/phased.vcf.gz"])
def test_an_export_can_be_repeated_onto_its_own_output(project, name):
    cli("export", "run", "--format", "vcf", "--out", name)
    first = contents(project)
    cli("export", "run", "--format", "vcf", "--out", name)
    assert contents(project) == first and project / name in first


def test_a_failure_keeps_the_old_output_even_behind_a_link(project):
    Path("old.tsv").write_text("old")
    os.symlink("old.tsv", "link.tsv")
    before = sorted(os.listdir())
    with pytest.raises(ZeroDivisionError), writing(Path("link.tsv")) as stream:
        stream.write(f"new{stream.write('new') / 0}")
    assert Path("old.tsv").read_text() == "old" and sorted(os.listdir()) == before
    with writing(Path("link.tsv")) as stream:
        stream.write("new")
    assert Path("old.tsv").read_text() == "new" and os.path.islink("link.tsv")


#: The command, which is sent a signal while it writes.
SIGNALLED = """
import os, sys
from arbores_ts._analysis.summary import tsv
from arbores_ts._cli import main
number = int(sys.argv.pop())
tsv.write_tsv = lambda *arguments, **keywords: os.kill(os.getpid(), number)
main()
"""


@pytest.mark.parametrize(("number", "left"), [(signal.SIGTERM, 0), (signal.SIGKILL, 1)])
def test_a_draft_goes_with_its_command_or_else_with_the_next(project, number, left):
    words = ["summarise", "run", "--statistics", "tmrca", "--out", "table.tsv"]
    assert harness.run(harness.python("-c", SIGNALLED, *words, int(number)))[0] != 0
    assert len(list(project.glob("*.partial"))) == left and not os.path.exists("table.tsv")
    with writing(Path("table.tsv")) as stream:
        cli(*words)  # it leaves the draft of a writer that is alive
        stream.write("last")
    assert not list(project.glob("*.partial")) and Path("table.tsv").read_text() == "last"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="it imitates a full disk")
@pytest.mark.parametrize("out", ["-", "/dev/full"])
def test_a_full_disk_gets_one_line(project, out):
    words = harness.python("-m", "arbores_ts", "summarise", "run", "--statistics", "tmrca")
    with open("/dev/full", "w") as full:
        done = subprocess.run([*words, "--out", out], stdout=full, stderr=subprocess.PIPE)
    (line,) = done.stderr.decode().splitlines()
    assert done.returncode == 1 and "No space left" in line and "make room" in line
