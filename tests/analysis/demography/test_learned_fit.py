"""The fit check of a learned demography, on data from msprime and in a sampled run."""

import demes
import learned_runs
import msprime
import numpy as np
import pytest
from learned_runs import three

import arbores_ts
from arbores_ts._analysis.demography import grid_error
from arbores_ts._analysis.fit import joint
from arbores_ts._analysis.fit.causes import describe_tests, explain
from arbores_ts._analysis.fit.comparison import compare
from arbores_ts._analysis.fit.patterns import Sample, Sites

SAMPLES = [(name, 5, 0) for name in "ABC"]
MIGRATION = "migrations: [{demes: [A, B], rate: 0.0005}]"


def compared(true, guess, seed=1, trace=None):
    return compare(learned_runs.on_data(true, guess, SAMPLES, 1_000_000, seed, trace))


def test_the_patterns_are_those_of_tskit():
    ts = learned_runs.on_data(three(), three(), SAMPLES, 200_000, 1)[0]
    ts = ts.delete_sites([site.id for site in ts.sites() if len(site.mutations) > 1])
    sample, names = Sample.of(ts), [deme.name for deme in three().demes]
    ratios = np.divide(*joint.measure(Sites(ts.sites_position, ts.genotype_matrix()), sample))
    found = dict(zip((key.name for key in joint.keys(sample, names)), ratios, strict=True))
    sets = [ts.samples(names.index(name)) for name in "AC"]
    assert found["divergence.A.C"] == pytest.approx(ts.divergence(sets) / ts.diversity())
    cells = ts.allele_frequency_spectrum(sets, polarised=True, span_normalise=False)
    cells[0, 0] = cells[-1, -1] = 0
    cells, (i, j) = cells / cells.sum(), np.indices(cells.shape)
    both = (i % 10 > 0) & (j % 10 > 0)
    for kind, chosen in {
        "shared": both,
        "rare_shared": both & (abs(i + j - 10) >= 6),
        "only_first": (i % 10 > 0) & (j % 10 == 0),
        "only_second": (i % 10 == 0) & (j % 10 > 0),
        "far_apart": abs(i - j) >= 7,
        "fixed": abs(i - j) == 10,
    }.items():
        assert found[f"{kind}.A.C"] == pytest.approx(cells[chosen].sum()), kind


@pytest.mark.parametrize("seed", [1, 2])
def test_the_true_shape_fits(seed):
    comparison = compared(three(flow=MIGRATION), three(flow=MIGRATION), seed)
    assert len(comparison.pairs) == 3 * len(joint.KINDS) and explain(comparison, ()).causes == []
    assert "divergence and joint spectrum" in describe_tests(comparison)


@pytest.mark.parametrize("true", [three("C"), three(flow=MIGRATION)], ids=["tree", "migration"])
def test_a_wrong_shape_is_named(true):
    text = " ".join(explain(compared(true, three()), ()).sentences)
    assert "A and B" in text and "The likely cause is a model of the wrong shape" in text


def test_the_draws_are_simulated_and_not_the_guess():
    guess = three(flow="migrations: [{demes: [A, B], rate: 1.0e-6}]")
    learned = {"migration.A.B": 0.0005, "migration.B.A": 0.0005}
    assert explain(compared(three(flow=MIGRATION), guess), ()).causes
    assert not explain(compared(three(flow=MIGRATION), guess, trace=learned), ()).causes


def test_a_grid_that_suits_only_the_guess_is_noted():
    def sentence(rate):
        guess = three(flow="migrations: [{demes: [A, B], rate: 1.0e-7}]")
        trace = {"migration.A.B": rate, "migration.B.A": rate}
        return grid_error.sentence(learned_runs.on_data(guess, guess, SAMPLES, 1000, 1, trace))

    assert sentence(1e-7) == ""
    assert "is coarse for the model that was learned" in sentence(3e-3)


def test_a_sampled_run_is_read_as_it_was_made():
    graph = three(flow=MIGRATION)
    ts = learned_runs.on_data(graph, graph, [(name, 1, 0) for name in "ABC"], 20_000, 1)[0]
    rates = {"mutation_rate": 1.25e-8, "recombination_rate": 1e-8}
    schedule = {"num_samples": 5, "burn_in": 5, "thin": 1, "seed": 1, "threads": 1}
    posterior = arbores_ts.sample(ts, demography=graph, learn="demography", **rates, **schedule)
    (graphs,) = posterior.demographies
    assert len({own["A"].start_time for own in graphs}) == 5
    for draw, own in zip(posterior, graphs, strict=True):
        assert isinstance(own, demes.Graph) and msprime.Demography.from_demes(own)
        assert {own["A"].start_time, own["B"].start_time} <= {*draw.metadata["slices"]}
        for node in draw.nodes():
            deme = own.demes[node.population]
            assert deme.end_time <= node.time < deme.start_time
        # Each move starts in the deme that the one before ended in.
        moved, tree = posterior.with_migrations(draw), draw.at(10_000)
        for node in tree.preorder()[1:]:
            deme = draw.node(node).population
            for move in moved.migrations():
                if move.node == node and move.left <= 10_000 < move.right:
                    assert move.source == deme
                    deme = move.dest
            assert deme == draw.node(tree.parent(node)).population
