import harness
import pytest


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
