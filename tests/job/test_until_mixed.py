"""Runs that go on until their verdict is good."""

import json
import re
import signal

import harness
import pytest
from harness import assert_same, command, succeed

import arbores_ts
from arbores_ts import InputError, InputWarning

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
    assert first >= 60 and second - first > 1
    assert_same(mixed, harness.sample(vcf, **SHORT | {"burn_in": first, "thin": second - first}))


def test_the_command_says_what_it_waits_for_and_ranks_change_nothing(vcf, mixed, out):
    log = " ".join(succeed(command(vcf, out, 3, **UNTIL)).split())
    assert re.search(r"Not mixed after 59 sweeps \(traces: worst R-hat", log)
    assert re.search(r"[\d,]+ more sweeps, about .*The limit is [\d,]+ in all", log)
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


@pytest.mark.parametrize(
    ("options", "message"),
    [({"until_mixed": True}, "--num-samples 40 or more"), ({"max_sweeps": 10}, "give both")],
)
def test_what_cannot_work_is_refused(vcf, options, message):
    with pytest.raises(InputError, match=message):
        harness.sample(vcf, **options)
