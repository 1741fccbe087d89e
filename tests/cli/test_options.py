"""An option is declared once, and the function, the command and the run folder follow."""

import dataclasses
import inspect
import json
import pickle
import re

import click
import pytest

import arbores_ts
from arbores_ts._cli.options import click_option
from arbores_ts._options import Option
from arbores_ts._run import identity, reading
from arbores_ts._settings import OPTIONS


@pytest.fixture
def first_run(project_root):
    return project_root / "tests/run/format_1/run"


def test_the_function_has_a_signature_and_documents_each_keyword():
    parameters = inspect.signature(arbores_ts.sample).parameters
    assert [p.name for p in parameters.values() if p.kind != p.KEYWORD_ONLY] == ["data"]
    required = [p.name for p in parameters.values() if p.default is p.empty]
    assert required == ["data", "mutation_rate", "recombination_rate"]
    assert (parameters["num_samples"].default, parameters["progress"].default) == (100, False)
    documented = re.findall(r"^    ([a-z_]+): \w", arbores_ts.sample.__doc__, re.MULTILINE)
    assert documented == list(parameters)
    assert pickle.loads(pickle.dumps(arbores_ts.sample)) is arbores_ts.sample


def test_an_unknown_or_absent_keyword_is_a_type_error():
    with pytest.raises(TypeError, match=r"^sample\(\) .* unexpected keyword argument 'burnin'"):
        arbores_ts.sample("x.vcf", mutation_rate=1, recombination_rate=1, burnin=5)
    with pytest.raises(TypeError, match=r"^sample\(\) missing .*'recombination_rate'"):
        arbores_ts.sample("x.vcf", mutation_rate=1)


@pytest.mark.parametrize(
    ("words", "value"), [("", None), ("--depth 1e2", 100), ("--depth 1 --depth 2", [1, 2])]
)
def test_a_repeatable_option(words, value):
    option = Option(None, "A depth.", least=1, repeatable=True)
    command = click.command()(click_option("depth", option)(lambda depth: depth))
    assert option.checked("depth", command.main(words.split(), standalone_mode=False)) == value
    with pytest.raises(arbores_ts.InputError, match="--depth must be a whole number, 1 or more"):
        option.checked("depth", [1, 0])


def test_a_later_option_is_at_its_default_in_an_older_run(monkeypatch, first_run):
    before = identity.identify(reading.read_record(first_run))
    monkeypatch.setitem(OPTIONS, "later", Option(0.5, "A later option.", on_resume="repeat"))
    assert "later" not in json.loads((first_run / "settings.json").read_text())["settings"]
    stored = reading.read_record(first_run)
    assert stored.settings["later"] == 0.5
    identity.require_complete(stored, first_run)
    assert identity.identify(stored) == before

    changed = stored.settings | {"later": 0.25}
    assert identity.identify(dataclasses.replace(stored, settings=changed)) != before
    with pytest.raises(arbores_ts.InputError, match="--later was 0.5 and is now 0.25"):
        identity.require_same_options(stored, changed, first_run)
