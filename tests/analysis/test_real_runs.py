"""The analysis of what the sampler itself saves."""

import msprime
import numpy as np
import pytest

import arbores_ts
from arbores_ts._analysis.diagnostics import verdict
from arbores_ts._analysis.summary.table import rows
from arbores_ts._run.trace import ERROR_RATES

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
    assert verdict(posterior) == str(diagnosis)


def test_a_run_that_is_far_too_short_fails():
    posterior = sample(simulate(15, 30_000), burn_in=0, thin=1, num_samples=40)
    assert verdict(posterior).startswith("Mixing: POOR")


def test_chains_with_different_targets_disagree(run):
    with pytest.warns(arbores_ts.InputWarning, match="diversity"):
        other = sample(simulate(2, 20_000), mutation_rate=6e-8, burn_in=100, thin=15, seed=2)
    one = arbores_ts.load(run)
    both = arbores_ts.Posterior([*one._chains, *other._chains], one._run)
    assert "the chains disagree" in verdict(both)


def test_the_table_agrees_with_the_trace_and_the_saved_recombinations(run):
    posterior = arbores_ts.load(run)
    saved = posterior.map(lambda ts: len(ts.metadata["recombinations"]["position"]))
    np.testing.assert_array_equal(saved, posterior.trace["recombinations"])
    table = arbores_ts.summarise(posterior)
    density = rows(table, table["statistic"] == "recombination_density")
    assert density["mean"] @ density["observed_bases"] == pytest.approx(saved.mean())
    ages = rows(table, table["statistic"] == "allele_age")
    assert set(ages["left"]) == set(posterior[0].sites_position)


def test_an_unphased_run_is_judged_on_its_phase(tmp_path):
    text = simulate(3, 20_000).as_vcf(allow_position_zero=True)
    (vcf := tmp_path / "unphased.vcf").write_text(text.replace("|", "/"))
    posterior = sample(vcf, burn_in=20, thin=2, num_samples=40)
    diagnosis = arbores_ts.diagnose(posterior)
    phase = rows(diagnosis.table, diagnosis.table["quantity"] == "phase")
    assert {*phase["left"], *(phase["right"] - 1)} <= set(posterior[0].sites_position)
    varying = np.sum(~np.isnan(phase["rhat"]))
    assert varying and "phase" in diagnosis.results["result"]
    assert diagnosis.fits and posterior.parameters == {}
    with pytest.warns(arbores_ts.InputWarning, match="no meaning"):
        arbores_ts.summarise(posterior, "pair_tmrca", pairs="all")


def test_learned_rates_are_the_same_in_memory_and_from_the_folder(tmp_path):
    options = {"learn": "phase,errors", "burn_in": 10, "thin": 1, "num_samples": 10, "chains": 2}
    posterior = sample(simulate(3, 20_000), **options)
    sample(simulate(3, 20_000), out=tmp_path / "run", **options)
    parameters = posterior.parameters
    np.testing.assert_equal(arbores_ts.load(tmp_path / "run").parameters, parameters)
    assert {name: parameters[name].shape for name in ERROR_RATES} == dict.fromkeys(
        ERROR_RATES, (2, 10)
    )
    assert parameters["individual_false_variants"].shape == (2, 10, 3, 2)
    means = arbores_ts.summarise(posterior, ERROR_RATES)["mean"]
    assert means == pytest.approx([parameters[name].mean() for name in ERROR_RATES])
    diagnosis = arbores_ts.diagnose(posterior)
    assert diagnosis.fit["switch_error"] == pytest.approx(parameters["switch_error"][:, 5:].mean())
    assert set(ERROR_RATES) <= set(diagnosis.table["quantity"]) and "Learned:" in diagnosis.verdict
