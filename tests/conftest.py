"""Fixtures for the whole suite."""

import os
from pathlib import Path

import harness
import pytest

ROOT = Path(__file__).resolve().parent.parent

# Child processes must run this checkout, whatever their working folder and whatever is installed.
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_configure(config):
    config.addinivalue_line("markers", "quick: of the checking mode, and compiles little")


def pytest_collection_modifyitems(items):
    """While one worker compiles the sampler, the others take files that do not need it."""

    def turn(item):
        is_plain = "inputs" in item.path.parts or item.path.name == "test_checking_mode.py"
        return item.path.name != "test_learning.py", not is_plain

    items.sort(key=turn)


@pytest.fixture(scope="session")
def project_root():
    return ROOT


@pytest.fixture
def published():
    """A folder of other people's data sets, which docs/methods/verification.md lists."""
    if not os.environ.get("ARBORES_TS_DATA"):
        pytest.skip("ARBORES_TS_DATA does not name a folder of the published data sets")
    return Path(os.environ["ARBORES_TS_DATA"])


@pytest.fixture(scope="session")
def vcf(tmp_path_factory):
    file = tmp_path_factory.mktemp("input") / "small.vcf"
    file.write_text(harness.simulate().as_vcf())
    return file


@pytest.fixture(scope="session")
def unbroken(vcf):
    """The run on one thread and in memory, which every other way to run it must reproduce."""
    return harness.sample(vcf)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "run"
