"""Runs that go on until their verdict is good."""

import json
import os
import re
import shutil
import signal
from pathlib import Path

import harness
import numpy as np
import pytest
from harness import assert_same, command, succeed

import arbores_ts
from arbores_ts import InputError, InputWarning
from arbores_ts._chain.chain import Chain

SHORT = {"burn_in": 0, "thin": 1, "num_samples": 60, "block_size": 20_000}
UNTIL = SHORT | {"until_mixed": True}


def sweeps(posterior):
    return [ts.metadata["sweep"] for ts in posterior]


@pytest.fixture(scope="module")
def mixed(vcf):
    return harness.sample(vcf, **UNTIL)


def test_it_ends_mixed_with_the_draws_of_a_plain_run_that_long(vcf, mixed):
    assert not arbores_ts.diagnose(harness.sample(vcf, **SHORT)).mixed
    assert arbores_ts.diagnose(mixed).verdict.startswith("Mixing: good")
    first, second = sweeps(mixed[:2])
    assert second - first > 1 and arbores_ts.diagnose(mixed).grade == "good"
    assert_same(mixed, harness.sample(vcf, **SHORT | {"burn_in": first, "thin": second - first}))


def test_the_command_says_what_it_waits_for_and_ranks_change_nothing(vcf, mixed, out):
    log = " ".join(succeed(command(vcf, out, 3, **UNTIL)).split())
    assert re.search(r"Not mixed after 59 sweeps: .*slowest in the [a-z ]+, at ESS \d+", log)
    assert re.search(r"Keeping \d\d draws.*Expect to need .*[\d,]+ more sweeps, about", log)
    assert "holds 60 samples" in log and "Mixing: good" in log
    assert len(list(out.glob("chain-0/*.trees"))) == 60
    assert_same(arbores_ts.load(out), mixed)


def test_chains_on_their_own_ranks_with_learned_sizes(vcf, out):
    options = UNTIL | {"chains": 2, "learn": "size", "num_samples": 40, "block_size": None}
    assert "Mixing: good" in succeed(command(vcf, out, 2, **options))
    found, expected = arbores_ts.load(out), harness.sample(vcf, **options)
    assert_same(found, expected)
    assert found.parameters["size"].tolist() == expected.parameters["size"].tolist()


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_job_that_is_stopped_in_a_later_round_resumes_to_the_same_draws(vcf, mixed, out, number):
    def is_in_a_later_round():
        record = out / "settings.json"
        return record.exists() and json.loads(record.read_text())["schedule"]

    with harness.started(command(vcf, out, **UNTIL)) as job:
        harness.wait_for(job, is_in_a_later_round)
        job.send_signal(number)
        assert harness.finish(job)[0] != 0
    assert_same(harness.sample(vcf, out=out, resume=True, **UNTIL), mixed)


def test_draws_that_were_delivered_stay_and_are_no_part_of_the_result(vcf, mixed, out):
    harness.sample(vcf, out=out, **SHORT)
    before = {file: file.read_bytes() for file in out.glob("chain-0/*.trees")}
    posterior = harness.sample(vcf, out=out, resume=True, **UNTIL)
    assert len(before) == 60 and all(file.read_bytes() == old for file, old in before.items())
    assert sweeps(posterior) == sweeps(mixed) and posterior[0].metadata["sample"] == 60
    assert posterior.trace["log_posterior"].tolist() == mixed.trace["log_posterior"].tolist()

    longer = harness.sample(vcf, out=out, resume=True, **SHORT | {"num_samples": 62})
    thin = sweeps(mixed)[1] - sweeps(mixed)[0]
    assert sweeps(longer) == [
        *sweeps(mixed),
        sweeps(mixed)[-1] + thin,
        sweeps(mixed)[-1] + 2 * thin,
    ]


def test_at_its_limit_it_warns_and_delivers_what_it_has(vcf, out):
    with pytest.warns(InputWarning, match="stops unmixed after 59 sweeps.*higher --max-sweeps"):
        posterior = harness.sample(vcf, out=out, max_sweeps=100, **UNTIL)
    assert sweeps(posterior) == list(range(60))
    assert "--num-samples" in arbores_ts.diagnose(posterior).verdict
    assert harness.sample(vcf, out=out, resume=True, **UNTIL)[0].metadata["sample"] == 60


def test_a_kill_at_any_step_of_a_change_of_rounds_leaves_sound_draws(vcf, tmp_path, monkeypatch):
    """After each change to the folder a reader looks, and sees what a kill there would leave."""
    options, out, copies = UNTIL | {"learn": "size", "num_samples": 40}, tmp_path / "run", []
    options |= {"max_sweeps": 140}
    plain = harness.sample(vcf, **SHORT | {"learn": "size", "num_samples": 140})

    def look():
        record = json.loads((out / "settings.json").read_text())
        if record["carried"]:
            posterior, kept = arbores_ts.load(out), record["carried"]
            burn_in, thin = record["schedule"]["burn_in"], record["schedule"]["thin"]
            expected = plain[:, burn_in : burn_in + kept * thin : thin]
            assert 10 <= kept and sweeps(posterior) == sweeps(expected)
            np.testing.assert_equal(posterior.parameters, expected.parameters)
            copies.append(len(copies) % 40 == 0 and shutil.copytree(out, f"{out}-{len(copies)}"))

    def watched(change):
        def call(file, *arguments, **keywords):
            result = change(file, *arguments, **keywords)
            if (out / "rates.npz").exists() and not copies[100:]:
                look()
            return result

        return call

    with monkeypatch.context() as patch, pytest.warns(InputWarning, match="stops unmixed"):
        for name in ("replace", "unlink"):
            patch.setattr(Path, name, watched(getattr(Path, name)))
        whole = harness.sample(vcf, out=out, **options)
    assert len(copies) > 60
    for copy in filter(None, copies):
        with pytest.warns(InputWarning, match="stops unmixed"):
            assert_same(harness.sample(vcf, out=copy, resume=True, **options), whole)
        assert sorted(os.listdir(f"{copy}/chain-0")) == sorted(os.listdir(out / "chain-0"))


def test_chains_in_different_modes_stop_it_early_with_the_cause(vcf, monkeypatch):
    totals, apart = Chain.totals, {}

    def in_a_mode_of_its_own(chain):
        place = apart.setdefault(id(chain), len(apart))
        return totals(chain) | {"switch_error": place + np.sin(chain.sweeps**2) / 10}

    monkeypatch.setattr(Chain, "totals", in_a_mode_of_its_own)
    options = {"chains": 2, "num_samples": 20, "burn_in": None, "thin": None, "region": "1:1-9000"}
    with pytest.warns(InputWarning, match="switch_error.*will not mix within") as caught:
        posterior = harness.sample(vcf, until_mixed=True, **options)
    default = posterior.settings["burn_in"] + 20 * posterior.settings["thin"]
    assert 4 * default <= max(sweeps(posterior)) < 12 * default and len(posterior) == 40
    assert re.search(r"--max-sweeps \d+$", str(caught[-1].message))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"until_mixed": True}, "--num-samples 40 or more"), ({"max_sweeps": 10}, "give both")],
)
def test_what_cannot_work_is_refused(vcf, options, message):
    with pytest.raises(InputError, match=message):
        harness.sample(vcf, **options)
