"""Fixtures for the whole suite."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent

# Child processes must run this checkout, whatever their working folder and whatever is installed.
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def project_root():
    return ROOT


@pytest.fixture
def published():
    """A folder of other people's data sets, which docs/verification.md lists."""
    if not os.environ.get("ARBORES_TS_DATA"):
        pytest.skip("ARBORES_TS_DATA does not name a folder of the published data sets")
    return Path(os.environ["ARBORES_TS_DATA"])
