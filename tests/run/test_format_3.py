"""A run folder of format version 3, which two ranks wrote, must open and resume later too.

If a test here fails, mend the code and keep the folder.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import arbores_ts
from arbores_ts._chain.chain import Chain

OPTIONS = {"mutation_rate": 2e-8, "recombination_rate": 1e-8, "population_size": 10_000}
OPTIONS |= {"ancestral": "ref", "learn": "all", "block_size": 5000, "out": "run", "resume": True}
pytestmark = pytest.mark.filterwarnings("error::arbores_ts.InputWarning")


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("format_3"), tmp_path / "copy"))


def test_its_checkpoint_holds_the_state_of_its_last_sample(monkeypatch):
    def stand_still(chain):
        chain.state.sweeps += 1

    monkeypatch.setattr(Chain, "sweep", stand_still)
    posterior = arbores_ts.sample("input.vcf", num_samples=3, **OPTIONS)
    for values in posterior.trace.values():
        assert values[0, 2] == pytest.approx(values[0, 1])
    assert posterior[2].nodes_time == pytest.approx(posterior[1].nodes_time)


def test_it_resumes_and_its_checkpoints_keep_their_arrays():
    posterior = arbores_ts.sample("input.vcf", num_samples=4, **OPTIONS)
    assert [ts.metadata["sweep"] for ts in posterior] == [6, 9, 12, 15]
    old, new = (dict(np.load(f"run/chain-0/checkpoint-{sweep:09d}.npz")) for sweep in (9, 15))
    assert {name: x.ndim for name, x in new.items()} == {name: x.ndim for name, x in old.items()}
