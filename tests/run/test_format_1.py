"""A run folder of format version 1 must open and resume in every later release.

format_1/run was written by version 0.1.0, from msprime's data in the files beside it. It stands
for the folders that users have: if a test here fails, mend the code and keep the folder.
"""

import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest
import tskit
from harness import contents

import arbores_ts
from arbores_ts._chain.chain import Chain

#: The seed, the burn-in and the thinning come from the folder.
OPTIONS = {
    "mutation_rate": 2e-8,
    "recombination_rate": "recombination.tsv",
    "mask": "mask.bed",
    "populations": "populations.tsv",
    "ancestral": "ref",
    "chains": 2,
}
#: A warning could mean that a checkpoint was passed over.
pytestmark = pytest.mark.filterwarnings("error::arbores_ts.InputWarning")


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("format_1"), tmp_path / "copy"))


def resume(**changes):
    return arbores_ts.sample("input.vcf", out="run", resume=True, **OPTIONS | changes)


def stored(chain, number):
    return tskit.load(f"run/chain-{chain}/sample-{number:06d}.trees")


def pair_times(ts):
    """For each tree of the analysed span, its left end and the times that fix it."""
    pairs = list(itertools.combinations(ts.samples(), 2))
    trees = (tree for tree in ts.trees() if tree.num_edges)
    return np.array([[tree.interval.left, *(tree.tmrca(*p) for p in pairs)] for tree in trees])


def test_it_opens():
    posterior = arbores_ts.load("run")
    assert (posterior.num_chains, posterior.num_draws) == (2, 2)
    assert posterior.settings.items() >= (OPTIONS | {"seed": 1, "burn_in": 6, "thin": 3}).items()
    for chain in range(2):
        assert [*posterior[chain, :]] == [stored(chain, 0), stored(chain, 1)]
        trace = np.genfromtxt(f"run/chain-{chain}/trace.tsv", names=True)
        for name in trace.dtype.names[2:]:
            assert posterior.trace[name][chain].tolist() == trace[name][-2:].tolist()
    assert arbores_ts.diagnose(posterior).fit["diversity"] > 0


def test_its_checkpoints_hold_the_genealogies_of_its_last_samples(monkeypatch):
    def stand_still(chain):
        chain.state.sweeps += 1

    monkeypatch.setattr(Chain, "sweep", stand_still)
    posterior = resume(num_samples=3)
    for chain in range(2):
        last = pair_times(stored(chain, 1))
        assert len(last) > 3 and pair_times(posterior[chain, 2]) == pytest.approx(last)
    # These count the silent events too, which a tree sequence does not show.
    for name in ("recombinations", "log_prior", "log_likelihood"):
        assert posterior.trace[name][:, 2] == pytest.approx(posterior.trace[name][:, 1])


def test_it_resumes_and_keeps_what_it_had():
    before = contents("run")
    posterior = resume(num_samples=4)
    assert posterior.settings["unphased"] == "error"
    for file, content in before.items():
        if file.suffix == ".trees":
            assert file.read_bytes() == content
        elif file.name == "trace.tsv":
            assert file.read_bytes().startswith(content)
    for chain in range(2):
        draws = list(posterior[chain, :])
        assert [ts.metadata["sweep"] for ts in draws] == [6, 9, 12, 15]
        assert draws[3].tables.nodes != draws[1].tables.nodes
        assert list(draws[3].haplotypes()) == list(draws[0].haplotypes())
        assert draws[3].tables.populations == draws[0].tables.populations


def test_it_still_refuses_a_changed_input():
    with pytest.raises(arbores_ts.InputError, match="change in .*the masked regions"):
        resume(mask=None)
