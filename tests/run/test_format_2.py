"""A run folder of format version 2, with all that can be learned, must open and resume later too.

If a test here fails, mend the code and keep the folder.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import arbores_ts
from arbores_ts._chain.chain import Chain

OPTIONS = {"mutation_rate": 2e-8, "recombination_rate": 1e-8, "ancestral": "ref"}
OPTIONS |= {"learn": "all", "ages": {"tsk_2": 1500}, "out": "run", "resume": True}
pytestmark = pytest.mark.filterwarnings("error::arbores_ts.InputWarning")


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("format_2"), tmp_path / "copy"))


def test_it_opens():
    found = arbores_ts.load("run").parameters
    with np.load("run/chain-0/parameters-000001.npz") as stored:
        for name in ("size", "recombination_rate"):
            np.testing.assert_array_equal(found[name][0, 1], stored[name])
    assert found["genotype_error"].shape == (1, 2)


def test_its_checkpoint_holds_the_state_of_its_last_sample_on_the_same_grids(monkeypatch):
    def stand_still(chain):
        chain.state.sweeps += 1

    monkeypatch.setattr(Chain, "sweep", stand_still)
    posterior = arbores_ts.sample("input.vcf", num_samples=3, **OPTIONS)
    before, after = (dict(np.load(f"run/chain-0/parameters-00000{i}.npz")) for i in (1, 2))
    for name, values in before.items():
        np.testing.assert_allclose(after[name], values)
    for values in posterior.trace.values():
        assert values[0, 2] == pytest.approx(values[0, 1])
    assert posterior[2].nodes_time == pytest.approx(posterior[1].nodes_time)


def test_it_resumes():
    posterior = arbores_ts.sample("input.vcf", num_samples=4, **OPTIONS)
    assert [ts.metadata["sweep"] for ts in posterior] == [6, 9, 12, 15]
    assert len(np.unique(posterior.parameters["size"][0, :, 5])) == 4


def test_a_run_with_sites_whose_calls_all_agree_keeps_its_likelihood(monkeypatch):
    """Two of the three individuals, with learned errors and a ploidy that is not the default."""

    def stand_still(chain):
        chain.state.sweeps += 1

    options = OPTIONS | {"out": "fixed_sites", "samples": "tsk_0,tsk_1", "ages": None}
    options |= {"learn": "errors", "ploidy": 1}
    with monkeypatch.context() as patch:
        patch.setattr(Chain, "sweep", stand_still)
        arbores_ts.sample("input.vcf", num_samples=3, **options)
    posterior = arbores_ts.sample("input.vcf", num_samples=4, **options)
    for values in posterior.trace.values():
        assert values[0, 2] == pytest.approx(values[0, 1])
    assert [ts.metadata["sweep"] for ts in posterior] == [6, 9, 12, 15]


def test_a_run_that_began_at_a_given_genealogy_resumes(monkeypatch):
    monkeypatch.chdir("started")
    options = {"mutation_rate": 2e-8, "recombination_rate": 1e-8, "population_size": 1e4}
    first = arbores_ts.load("run")[0].tables
    posterior = arbores_ts.sample(
        "d.trees", init="d.trees", out="run", resume=True, num_samples=3, **options
    )
    assert len(posterior) == 3 and posterior[0].tables == first
