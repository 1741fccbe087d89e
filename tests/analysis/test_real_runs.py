"""The analysis of what the sampler itself saves."""

import shutil

import msprime
import numpy as np
import pytest

import arbores_ts
from arbores_ts._analysis.diagnostics import verdict
from arbores_ts._analysis.table import rows

RATES = {"mutation_rate": 2e-8, "recombination_rate": 1e-8, "population_size": 10_000}


def simulate(individuals, length):
    ts = msprime.sim_ancestry(
        individuals,
        population_size=10_000,
        sequence_length=length,
        recombination_rate=1e-8,
        random_seed=1,
    )
    return msprime.sim_mutations(ts, 2e-8, random_seed=1)


def sample(ts, **options):
    return arbores_ts.sample(ts, **(RATES | {"seed": 1, "threads": 1} | options))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("real") / "run"
    sample(simulate(2, 20_000), burn_in=100, thin=15, save_recombinations=True, out=out)
    return out


def test_a_long_run_passes(run):
    posterior = arbores_ts.load(run)
    diagnosis = arbores_ts.diagnose(posterior)
    assert diagnosis.mixed and diagnosis.fits
    assert verdict(posterior) == diagnosis.verdict


def test_a_run_that_is_far_too_short_fails():
    posterior = sample(simulate(15, 30_000), burn_in=0, thin=1, num_samples=40)
    assert verdict(posterior).startswith("Mixing: POOR")


def test_chains_with_different_targets_disagree(run, tmp_path):
    both, other = shutil.copytree(run, tmp_path / "both"), tmp_path / "other"
    with pytest.warns(arbores_ts.InputWarning, match="diversity"):
        sample(simulate(2, 20_000), mutation_rate=6e-8, burn_in=100, thin=15, seed=2, out=other)
    (other / "chain-0").rename(both / "chain-1")
    assert "the chains disagree" in verdict(arbores_ts.load(both))


def test_the_table_agrees_with_the_trace_and_the_saved_recombinations(run):
    posterior = arbores_ts.load(run)
    saved = posterior.map(lambda ts: len(ts.metadata["recombinations"]["position"]))
    np.testing.assert_array_equal(saved, posterior.trace["recombinations"])
    table = arbores_ts.summarise(posterior)
    density = rows(table, table["statistic"] == "recombination_density")
    assert density["mean"] @ density["observed_bases"] == pytest.approx(saved.mean())
    ages = rows(table, table["statistic"] == "allele_age")
    assert set(ages["left"]) == set(posterior[0].sites_position)
