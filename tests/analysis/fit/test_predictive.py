"""The part of the fit check that sets the data against simulations of the fitted model."""

import itertools
from dataclasses import replace

import msprime
import numpy as np
import pytest
from fake_runs import swapped
from true_runs import trials

from arbores_ts import diagnose
from arbores_ts._analysis import listings
from arbores_ts._analysis.fit import patterns, stretches
from arbores_ts._analysis.fit.causes import describe_tests, explain
from arbores_ts._analysis.fit.comparison import Comparison, Pattern, compare
from arbores_ts._analysis.fit.simulation import Simulator
from arbores_ts._analysis.fit.structure import shuffle_populations
from arbores_ts._analysis.learned import Parameters, RateMap
from arbores_ts._analysis.posterior import Posterior

LENGTH = 10**6
FLAT = msprime.RateMap.uniform(LENGTH, 1e-8)


def simulate(samples, epochs=trials.CONSTANT, rates=FLAT, masked=False):
    ts = msprime.sim_ancestry(
        samples, demography=trials.history(epochs), recombination_rate=rates, random_seed=2
    )
    mutation = trials.mutation_map(int(rates.sequence_length), masked)
    return msprime.sim_mutations(ts, mutation, random_seed=2), mutation


def measure(ts, flip=False):
    sample = patterns.Sample.of(ts)
    positions, genotypes = stretches._sites(ts, sample, 0, ts.sequence_length)
    sites = patterns.Sites(positions, genotypes ^ (flip * (positions[:, None] % 2 == 0)))
    rates = RateMap(np.array([0, ts.sequence_length]), np.ones(1))
    return patterns.measure(sites, sample, rates, np.array([2000, 5000, 20_000]))


def test_the_patterns_are_what_they_say_whatever_the_phase_and_the_ancestral_allele():
    ts, _ = simulate(10, rates=msprime.RateMap.uniform(50_000, 1e-8))
    found = {name: a / b for name, a, b in zip(patterns.NAMES, *measure(ts), strict=True) if b}
    spectrum = ts.allele_frequency_spectrum(span_normalise=False)
    assert found["singletons"] == pytest.approx(spectrum[1] / spectrum[1:4].sum())
    assert found["common_sites"] == pytest.approx(spectrum[4:].sum() / spectrum.sum())
    within = ts.diversity(np.arange(20).reshape(10, 2)).mean()
    assert found["heterozygotes"] == pytest.approx(within / ts.diversity())
    dosages = ts.genotype_matrix().reshape(-1, 10, 2).sum(axis=2)
    shared = np.flatnonzero(abs(dosages.sum(axis=1) - 10) < 9)
    middle = [
        np.corrcoef(dosages[a], dosages[b])[0, 1] ** 2
        for a, b in itertools.combinations(shared, 2)
        if 2000 < ts.sites_position[b] - ts.sites_position[a] <= 5000
    ]
    assert found["middle_r2"] == pytest.approx(np.mean(middle))
    np.testing.assert_allclose(measure(swapped(ts, 3, 20_000), flip=True), measure(ts))


@pytest.mark.parametrize(
    "fault, words",
    [("two populations", "structure or close kin: take one"), ("unmasked", "give --mask")],
)
def test_a_misfit_names_its_cause(fault, words):
    diagnosis = diagnose(trials.with_fault(fault, seed=2))
    assert not diagnosis.fits and words in diagnosis.verdict.partition("The likely cause")[2]
    assert "r2 of distant sites" in listings.as_text(listings.fit_rows(diagnosis))


@pytest.mark.parametrize("word", ["size", "recombination"])
def test_learning_what_was_wrong_ends_the_misfit(word):
    flat = FLAT
    if word == "size":
        flat = msprime.RateMap.uniform(3 * LENGTH, 1e-8)  # in 1 Mb, one in five would be missed
        epochs = np.array([(0, 15_000, 0), (400, 2100, 0), *trials.BOTTLENECK[2:]])
        ts, mutation = simulate(20, epochs=epochs.tolist(), rates=flat)
        own = {"size_times": epochs[:, 0], "size": epochs[:, 1]}
    else:
        rates = trials.hotspots(LENGTH, np.random.default_rng(2))
        ts, mutation = simulate(20, rates=rates)
        own = {"recombination_positions": rates.position, "recombination_rate": rates.rate}
    told = trials.as_run(ts, mutation, flat, None)
    advice = diagnose(told).verdict.partition("The likely cause")[2].partition(".")[0]
    assert advice.endswith(f"sample anew with --learn {word}")
    record = replace(told._run.record, input=told._run.record.input | {"learned": [word]})
    learned = Posterior._from_memory([[ts]], record, told._run.rates, [{}], {(0, 0): own})
    diagnosis = diagnose(learned)
    assert diagnosis.fits and "no misfit in the frequency spectrum or linkage" in diagnosis.verdict


def test_fst_is_hudsons_between_individuals():
    ts = trials.split(0.19, 4, 100_000, True, seed=1)[0]
    ts = ts.delete_sites([v.site.id for v in ts.variants() if v.num_alleles > 2])
    between = ts.divergence_matrix(np.arange(16).reshape(8, 2).tolist())
    within = np.mean(
        [between[a, b] for a, b in itertools.combinations(range(8), 2) if a < 4 > b or a > 3]
    )
    exact = 1 - within / between[:4, 4:].mean()
    assert shuffle_populations(ts, np.arange(ts.num_sites)).fst == pytest.approx(exact)
    assert np.divide(*measure(ts)[:, patterns.NAMES.index("fst")]) == pytest.approx(exact)


@pytest.mark.parametrize("each, length", [(10, 200_000), (3, 600_000)])
def test_populations_that_differ_are_a_misfit_and_one_of_them_is_not(each, length):
    posterior = trials.split(0.19, each, length, True, seed=1)
    diagnosis = diagnose(posterior)
    assert not diagnosis.fits and diagnosis.fit["fst"] > 0.1 > 10 * diagnosis.fit["expected_fst"]
    assert "Hudson's Fst between A and B is 0." in diagnosis.verdict
    assert "Fst between populations" in listings.as_text(listings.fit_rows(diagnosis))
    assert "The likely cause is population structure" in diagnosis.verdict
    ts, flat = posterior[0], msprime.RateMap.uniform(length, 1e-8)
    one = trials.as_run(ts.simplify(ts.samples(0)), trials.mutation_map(length, False), flat, None)
    assert not explain(compare(one), ()).causes


def test_labels_without_structure_are_no_misfit_and_a_good_fit_says_what_was_tested():
    flat = msprime.RateMap.uniform(191_500, 1e-8)
    ts, mutation = simulate(9, rates=flat)
    for labels, words in (
        (np.arange(9) % 3, "Fst between the 3 populations is"),
        (np.arange(9) * 0, "Structure was not tested"),
    ):
        diagnosis = diagnose(trials.as_run(trials.labelled(ts, labels), mutation, flat, None))
        assert diagnosis.fits and words in diagnosis.verdict
        assert "linkage up to 191 kb, nor in heterozygotes or gaps" in diagnosis.verdict
    assert "not tested with under 100 variants" in describe_tests(Comparison())


def test_populations_that_differ_only_in_age_are_one():
    flat = msprime.RateMap.uniform(300_000, 1e-8)
    ts, mutation = simulate([msprime.SampleSet(8, time=age) for age in (0, 10_000)], rates=flat)
    ts = trials.labelled(ts, np.arange(16) // 8)
    found = compare(trials.as_run(ts, mutation, flat, trials.CONSTANT))
    assert found.structure.fst > 0.1 and found.structure.at_least == 1
    assert not explain(found, ()).causes


def test_no_distance_is_cited_beyond_the_region():
    found = Comparison({"far_r2": Pattern(0.2, 0.1, 9)}, (3e4, 1e5, 7e5), reach=191_900)
    assert "Sites 100 kb to 191 kb apart" in explain(found, ()).sentences[0]


def test_ages_and_masks_are_simulated():
    ts, mutation = simulate([msprime.SampleSet(5, time=age) for age in (0, 20_000)], masked=True)
    found = compare(trials.as_run(ts, mutation, FLAT, trials.CONSTANT))
    assert not explain(found, ()).causes
    # Two samples so far apart in time look like two populations.
    assert found.patterns["heterozygotes"].expected < 0.9 and found.patterns["gaps"].seen < 0.03


def test_the_work_is_bounded_and_goes_where_the_data_are():
    sample = patterns.Sample.of(msprime.sim_ancestry(500, random_seed=1))
    mutation = RateMap(np.array([0, 1e8, 2e8]), np.array([0, 1e-8]))
    model = Parameters(np.array([[0, 1e4, 0]]), RateMap(np.array([0, 2e8]), np.array([1e-8])))
    stretches = np.array(Simulator([model], mutation, sample, 2).stretches(0, 2 * 10**8, 8))
    assert len(sample.nodes) == 100 and len(stretches) == 8
    assert stretches[:, 0].min() >= 1e8 and np.diff(stretches[:, :2]).max() < 2e6


@pytest.mark.parametrize(
    "found, learned, causes, words",
    [
        ({"near_r2": (0.33, 0.3, 9)}, (), [], ""),
        ({"near_r2": (0.6, 0.3, 3.9)}, (), [], ""),
        ({"middle_r2": (0.1, 0.2, -6)}, ["phase"], ["rate", "size"], "phase,recombination."),
        ({"singletons": (0.1, 0.4, -9)}, ["size"], ["filter"], "use unfiltered calls"),
        ({"heterozygotes": (0.5, 1, -9)}, (), ["inbreeding", "structure"], "--haploid"),
        (
            {"middle_r2": (0.4, 0.2, 9), "distant_r2": (0.3, 0.06, 20)},
            ["recombination"],
            ["selection", "structure"],
            "over 100 kb",
        ),
        ({"heterozygotes": (1.3, 1, 9)}, (), ["repeats"], "130% as frequent"),
        ({"far_r2": (0.2, 0.1, 9)}, ["recombination", "size"], ["unexplained"], "20 kb to 100 kb"),
    ],
)
def test_a_misfit_is_beyond_chance_and_large_and_its_remedy_is_new(found, learned, causes, words):
    found = {name: Pattern(*values) for name, values in found.items()}
    explanation = explain(Comparison(found, (5e3, 2e4, 1e5)), learned)
    assert explanation.causes == causes and words in " ".join(explanation.sentences)


@pytest.mark.parametrize("learned", [(), ["mutation"]])
def test_a_mask_is_advised_to_be_learned_only_if_it_was_not(learned):
    advice = " ".join(explain(Comparison({"gaps": Pattern(0.2, 0.01, 9)}), learned).sentences)
    assert "give --mask" in advice and ("--learn mutation" in advice) == (not learned)
