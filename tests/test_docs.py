"""The manual's examples run, its links lead somewhere, and its reference matches the program."""

import inspect
import re
import runpy
import shlex
from pathlib import Path

import click
import matplotlib
import pytest

import arbores_ts
from arbores_ts._analysis.figures import KINDS
from arbores_ts._analysis.statistics.catalogue import STATISTICS
from arbores_ts._cli import command
from arbores_ts._moves.recipe import default_schedule

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
INDENTED = re.compile(r"^    (?:\S.* )?arbores-ts (?:.*\\\n)*.*", re.MULTILINE)
#: These make the environment in which the tests are already running.
SET_UP = (["scripts/demo"], ["scripts/test"], ["source", ".venv/bin/activate"])


def examples(page):
    """Each Python block as its source, and each shell command as its words."""
    source = page.read_text(encoding="utf-8")
    indented = [("sh", text) for text in INDENTED.findall(FENCE.sub("", source))]
    for language, text in FENCE.findall(source) + indented:
        if language == "python":
            yield text
        elif language in ("sh", "bash"):
            lines = text.replace("\\\n", " ").splitlines()
            yield from filter(None, (shlex.split(line, comments=True) for line in lines))


def run_examples(*pages):
    names = {}
    for page in pages:
        for example in examples(ROOT / page):
            if isinstance(example, str):
                exec(compile(example, page, "exec"), names)
            elif example not in SET_UP:
                assert example[0] == "arbores-ts"
                assert not command.main(example[1:], standalone_mode=False)
    return names


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)


def test_the_demo_and_the_readme_run(empty_folder, monkeypatch, capsys):
    demo = runpy.run_path(str(ROOT / "scripts/demo.py"))["main"]
    monkeypatch.setitem(demo.__globals__, "LENGTH", 10_000)
    demo(Path("demo"))
    assert re.search(r"^local trees +\d+ +\d+ +\d+ to \d+$", capsys.readouterr().out, re.MULTILINE)
    assert Path("demo/demo.png").stat().st_size
    diversity = run_examples("README.md", "docs/outputs.md")["diversity"]
    assert 0 < diversity.lower < diversity.mean < diversity.upper
    assert Path("run/report.html").exists() and Path("summary.tsv").exists()


def test_the_tutorial_and_the_analysis_page_run(empty_folder):
    names = run_examples("docs/tutorial.md", "docs/analysis.md")
    assert names["spectra"].shape == (2, 100, 9)
    assert 0 < names["answer"].lower < names["answer"].upper
    for made in "tutorial/report.html tutorial.tsv phased.vcf history.png density.pdf".split():
        assert Path(made).stat().st_size


def test_the_reference_runs(empty_folder):
    assert len(run_examples("docs/reference.md")["posterior"]) == 100


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_that_need_a_cluster_or_data_use_real_options(page):
    for example in examples(page):
        if isinstance(example, str):
            compile(example, page.name, "exec")
        elif "arbores-ts" in example[:-1]:
            name, *words = example[example.index("arbores-ts") + 1 :]
            used = {word.partition("=")[0] for word in words if word.startswith("--")}
            if not name.startswith("-"):
                assert used <= {*options(command.commands[name]), "--help"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = FENCE.sub("", page.read_text(encoding="utf-8"))
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def options(subcommand):
    return {p.opts[0]: p for p in subcommand.params if isinstance(p, click.Option)}


@pytest.mark.parametrize("name", command.commands)
def test_the_reference_has_each_option_with_its_default(name):
    section = re.search(rf"^### `arbores-ts {name}\b.*?(?=^##)", REFERENCE, re.M | re.S)[0]
    documented = dict(re.findall(r"^\| `(--[\w-]+)` \| (.*?) \|", section, re.MULTILINE))
    actual = options(command.commands[name])
    assert set(documented) == set(actual)
    for flag, option in actual.items():
        assert (documented[flag] == "required") == option.required, flag
        if option.show_default:
            assert documented[flag] == f"`{option.default}`", flag


def test_the_reference_has_each_public_name():
    headings = " ".join(re.findall("^### .*", REFERENCE, re.MULTILINE))
    assert set(re.findall(r"`(\w+)[(`]", headings)) == set(arbores_ts.__all__)
    for function in (arbores_ts.load, arbores_ts.summarise, arbores_ts.diagnose, arbores_ts.plot):
        parameters = inspect.signature(function).parameters.values()
        plain = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])
        assert f"`{function.__name__}{plain}`" in headings
    members = {name for name in dir(arbores_ts.Posterior) if not name.startswith("_")}
    assert set(re.findall(r"`posterior\.(\w+)", REFERENCE)) == members
    assert all(f"`{kind}`" in REFERENCE for kind in KINDS)
    analysis = (ROOT / "docs/analysis.md").read_text(encoding="utf-8")
    assert all(f"| `{name}` |" in analysis for name in STATISTICS)


def test_the_reference_has_the_default_burn_in_and_thinning():
    for column, option in enumerate(["--burn-in", "--thin"]):
        cases = re.findall(r"(\d+) for (\d+)", re.search(rf"^\| `{option}` .*", REFERENCE, re.M)[0])
        assert len(cases) == 3
        for sweeps, haplotypes in cases:
            assert default_schedule(int(haplotypes))[column] == int(sweeps)
