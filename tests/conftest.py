"""Fixtures for the whole suite."""

import os
from pathlib import Path

import harness
import pytest

ROOT = Path(__file__).resolve().parent.parent

# Child processes must run this checkout, whatever their working folder and whatever is installed.
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_collection_modifyitems(items):
    """The checking mode compiles everything again, so it starts while the rest compiles too."""
    items.sort(key=lambda item: item.path.name != "test_checking_mode.py")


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
