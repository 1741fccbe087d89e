"""The fit of a run of several contigs, or of short unlinked loci."""

import msprime
import numpy as np
import pytest
from true_runs import trials

from arbores_ts import diagnose
from arbores_ts._analysis.fit import patterns, simulation, stretches
from arbores_ts._analysis.fit.causes import explain
from arbores_ts._analysis.fit.comparison import Comparison, Pattern
from arbores_ts._analysis.fit.unlinked import unlinked
from arbores_ts._analysis.learned import RateMap


def test_loci_are_simulated_apart_and_each_at_its_own_rates():
    # Four kinds of locus: without recombination, with it in one half, and two of one class.
    kinds, count = [(0, 0), (0, 1e-3), (1e-3, 1e-3), (1.4e-3, 1.4e-3)], 200
    rates = RateMap(np.arange(8 * count + 1) * 500.0, np.tile(np.ravel(kinds), count))
    bounds = rates.position[::2]
    options = {"samples": 2, "ploidy": 1, "population_size": 1.5}
    (ts,) = unlinked(options, rates, bounds[1:-1], 3, count=1, seed=1)
    inner = np.setdiff1d(ts.breakpoints(as_array=True), bounds)
    found = np.histogram(inner, rates.position)[0].reshape(count, 8).mean(axis=0)
    # Under the coalescent, two thirds of the recombinations of a pair change its tree.
    assert found == pytest.approx(2 / 3 * 3 * 500 * np.ravel(kinds), rel=0.3)
    heights = ts.diversity(windows=bounds, mode="branch")
    assert heights.mean() == pytest.approx(3, rel=0.1)
    assert abs(np.corrcoef(heights[1:], heights[:-1])[0, 1]) < 0.12
    assert all(tree.num_roots == 1 for tree in ts.trees())


def test_sites_of_different_loci_are_distant_however_near_they_lie():
    sample = patterns.Sample.of(msprime.sim_ancestry(4, ploidy=1, random_seed=1))
    sites = patterns.Sites(np.array([10, 20, 30, 40, 50]), np.tile([0, 0, 1, 1], (5, 1)))
    rates, distances = RateMap(np.array([0, 60]), np.ones(1)), np.array([100, 200, 300])
    _, counts = patterns.measure(sites, sample, rates, distances, [30])
    pairs = dict(zip(patterns.NAMES, counts, strict=True))
    assert [pairs[name] for name in patterns.LINKAGE] == [1 + 3, 0, 0, 2 * 3]


@pytest.mark.parametrize(
    "fault, count, length, words",
    [
        ("none", 150, 3000, "linkage up to 3 kb and between loci"),
        ("none", 3, 100_000, "linkage up to 100 kb, nor"),
        ("two populations", 150, 3000, "The likely cause is population structure"),
        ("unmasked", 20, 20_000, "leave out the loci that were not called"),
    ],
)
def test_a_genome_fits_unless_it_has_a_fault(fault, count, length, words, monkeypatch):
    monkeypatch.setattr(simulation, "_LOCI", 30)  # fewer replicates
    diagnosis = diagnose(trials.genome_with_fault(fault, count, length, seed=1))
    assert diagnosis.fits == (fault == "none") and words in diagnosis.verdict
    if fault == "none":
        fit = diagnosis.fit
        assert fit["diversity"] == pytest.approx(fit["expected_diversity"], rel=0.15)
        assert fit["variable_sites"] == pytest.approx(fit["expected_variable_sites"], rel=0.15)


def test_fst_is_taken_over_all_contigs(monkeypatch):
    monkeypatch.setattr(stretches, "FEWEST_SITES", 10**6)  # no simulations
    posterior = trials.genome_with_fault("two populations", 2, 100_000, seed=1, with_labels=True)
    first, second = sorted(diagnose(own).fit["fst"] for own in posterior.contigs.values())
    diagnosis = diagnose(posterior)
    assert first < diagnosis.fit["fst"] < second
    assert not diagnosis.fits and "Hudson's Fst between A and B" in diagnosis.verdict


def test_linkage_between_loci_may_be_that_they_are_neighbours():
    found = Comparison({"distant_r2": Pattern(0.2, 0.1, 9)}, (5e3, 2e4, 1e5), 1000, has_loci=True)
    causes, sentences = explain(found, ())
    assert causes == ["structure", "linked"]
    assert sentences[0].startswith("Sites of different loci have a mean r2 of 0.2")
