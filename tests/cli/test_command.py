"""The command's options, mistakes and log."""

import inspect
import io
import re

import harness
import numpy as np
import pytest

import arbores_ts
from arbores_ts import _cli
from arbores_ts._analysis.diagnostics import verdict
from arbores_ts._chain.chain import Chain
from arbores_ts._job import log


@pytest.fixture
def invoke(monkeypatch, capfd):
    for name in ("set_threshold", "freeze"):  # these are for a process of the command's own
        monkeypatch.setattr(_cli.process.gc, name, lambda *_: None)
    monkeypatch.setattr(_cli.process.ending, "protect", lambda: None)

    def invoke(words):
        monkeypatch.setattr("sys.argv", ["arbores-ts", *words])
        with pytest.raises(SystemExit) as leaving:
            _cli.main()
        return leaving.value.code, *capfd.readouterr()

    return invoke


def test_the_options_are_the_keywords():
    keywords = inspect.signature(arbores_ts.sample).parameters.keys()
    assert {option.name for option in _cli.command.commands["sample"].params} ^ keywords == {
        "quiet",
        "progress",
    }


def test_help_imports_nothing_heavy():
    output = harness.succeed(harness.python("-X", "importtime", "-m", "arbores_ts", "sample", "-h"))
    assert "--mutation-rate" in output
    imported = set(re.findall(r"\| +(\w+)\n", output))
    assert "click" in imported and not imported & {"numpy", "numba", "tskit", "mpi4py"}


def test_the_api_loads_neither_mpi_nor_the_diagnostics(vcf, unbroken):
    program = (
        f"import sys, arbores_ts; arbores_ts.sample({str(vcf)!r}, **{harness.OPTIONS});"
        "print({'mpi4py', 'arviz_stats', 'matplotlib', 'tqdm'} & set(sys.modules))"
    )
    assert harness.succeed(harness.python("-c", program)) == "set()\n"


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        ({"num_samples": 0}, "--num-samples"),
        ({"burn_in": -1}, "--burn-in"),
        ({"thin": 1.5}, "--thin"),
        ({"thin": "inf"}, "--thin"),
        ({"chains": "two"}, "--chains"),
        ({"seed": 2**70}, "--seed"),
        ({"threads": 0}, "--threads"),
        ({"block_size": 0}, "--block-size"),
        ({"checkpoint_interval": "nan"}, "--checkpoint-interval"),
        ({"mutation_rate": -1}, "mutation"),
        ({"recombination_rate": "absent.map"}, "absent.map"),
        ({"model": "hudson"}, "--model"),
        ({"init": "absent.trees"}, "absent.trees"),
        ({"burnin": 5}, "--burn-in"),
        ({"resume": True, "overwrite": True}, "choose one"),
    ],
)
def test_a_bad_option_gets_one_line_and_leaves_nothing(invoke, vcf, out, mistake, named):
    status, stdout, stderr = invoke(harness.arguments(vcf, out, **mistake))
    assert (status, stdout) == (2, "")
    assert re.fullmatch(f"error: .*{named}.*\n", stderr)
    assert not out.exists()


@pytest.mark.parametrize("place", ["", "below"])
def test_an_output_folder_that_cannot_be_made(invoke, vcf, place):
    status, _, stderr = invoke(harness.arguments(vcf, vcf / place))
    assert status == 2 and re.fullmatch("error: cannot write to .*\n", stderr)


@pytest.mark.parametrize(
    "mistake", [{"thin": True}, {"thin": "2"}, {"chains": None}, {"resume": True}, {"out": 3}]
)
def test_the_api_checks_what_the_command_cannot_get_wrong(vcf, mistake):
    with pytest.raises(arbores_ts.InputError, match=next(iter(mistake))):
        harness.sample(vcf, **mistake)


def test_whole_numbers_may_be_floats_or_numpy_integers(vcf, unbroken):
    harness.assert_same(harness.sample(vcf, block_size=1e4, seed=np.int64(1)), unbroken)


def test_impossible_data_leave_no_run_in_the_way(invoke, vcf, out):
    impossible = {"mutation_model": "infinite-sites", "recombination_rate": 0}
    status, _, stderr = invoke(harness.arguments(vcf, out, **impossible))
    (message,) = harness.errors(stderr)
    assert status == 2 and "finite-sites" in message
    assert not out.exists()


def test_data_refused_only_at_the_start_leave_no_run_either(invoke, vcf, out, monkeypatch):
    def refuse(chain, progress):
        assert (out / "settings.json").exists()
        raise arbores_ts.InputError("found no genealogy")

    monkeypatch.setattr(Chain, "start", refuse)
    assert invoke(harness.arguments(vcf, out, quiet=True)) == (2, "", "error: found no genealogy\n")
    assert not out.exists()


def test_quiet_leaves_the_verdict(invoke, vcf, out, unbroken):
    status, stdout, stderr = invoke(harness.arguments(vcf, out, quiet=True))
    assert (status, stderr) == (0, "")
    assert re.fullmatch(r"Mixing: .*\nModel fit: .*\n", stdout)
    assert stdout == verdict(arbores_ts.load(out)) + "\n"


def test_only_a_first_run_says_that_it_is_compiling(vcf, out, tmp_path, unbroken):
    command = harness.command(vcf, out, quiet=True, overwrite=True)
    assert "Compiling" not in harness.succeed(command)
    empty = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME", "TMPDIR"), str(tmp_path))
    with harness.started(command, **empty) as job:
        assert job.stdout.readline().startswith("Compiling")


def test_a_batch_log_gives_the_rate_and_the_time_left(monkeypatch, capsys):
    clock = iter([0.0, 60.0, 61.0, 70.0])  # the first sweep had to compile
    monkeypatch.setattr(log.time, "monotonic", lambda: next(clock))
    with log.Log(True).progress("sweeps", 0, 1221) as progress:
        for done in (1, 3, 21):
            progress.update(done, "burn-in")
    assert capsys.readouterr().err[9:] == "burn-in: 21 of 1,221 sweeps, 2 a second, 10 min left\n"


def test_a_terminal_gets_a_bar(monkeypatch, vcf):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", terminal)
    harness.sample(vcf, progress=True)
    assert re.search(r"\r.*/14 ", terminal.getvalue())


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("--samples a --samples b", "error: --samples is given 2 times"),
        ("--regions-file a --regions-file=b", "error: --regions-file is given 2 times"),
        ("--region 1 --region 2", "error: --region is given 2 times"),
        ("--ploidy 1 --ploidy 0", "warning: --ploidy is given 2 times; only the last, '0'"),
        ("--mutation-rate 2", "warning: --mutation-rate is given 2 times; only the last, '2'"),
        ("--accessible a --accessible b", "error: --accessible 'a' does not exist"),
        ("--mask absent --mask other", "error: --mask 'absent' does not exist"),
        ("--chains 1000000", "error: --chains must be at most 10,000"),
        ("--num-samples 1e9", "error: --num-samples must be at most 1,000,000"),
    ],
)
def test_options_that_are_repeated_or_absurd(invoke, vcf, out, more, words):
    rates = ["--mutation-rate", "1e-8", "--recombination-rate", "1e-8"]
    status, _, errors = invoke(["sample", str(vcf), "--out", str(out), *rates, *more.split()])
    assert status == 2 and errors.startswith(words) and not out.exists()
