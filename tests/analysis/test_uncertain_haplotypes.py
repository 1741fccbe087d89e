"""Summaries and the verdict, when the haplotypes differ from draw to draw."""

import csv
import itertools
import warnings

import matplotlib
import numpy as np
import pytest
from click.testing import CliRunner
from fake_runs import LEFT, RIGHT, SITES, draw, draws, swapped, write_run

from arbores_ts import InputError, InputWarning, diagnose, load, plot, summarise
from arbores_ts._analysis import listings
from arbores_ts._analysis.diagnostics import verdict
from arbores_ts._analysis.mixing.convergence import Grade
from arbores_ts._analysis.mixing.judgement import Fault, Topic, judge
from arbores_ts._analysis.mixing.phase import choose_probes
from arbores_ts._analysis.summary.table import rows
from arbores_ts._cli import analysis as commands
from arbores_ts._cli.paper import paper

NODES = {"ann": (0, 1), "bob": (2, 3), "cat": (4, 5)}
PLACES = np.array([500, 1300, 2000])


def tmrcas(ts, one, other):
    """By tree and by pair of the two individuals' haplotypes; and the trees' spans."""
    pairs = [(a, b) for a, b in itertools.product(NODES[one], NODES[other]) if a != b]
    trees = [tree for tree in ts.aslist() if tree.num_edges]
    times = [[tree.tmrca(*pair) for pair in pairs] for tree in trees]
    return np.array(times), [tree.span for tree in trees]


@pytest.fixture(scope="module")
def relabelled(tmp_path_factory):
    """One genealogy under three labellings."""
    chain = [draw(0), swapped(draw(0), 0, 1000), swapped(swapped(draw(0), 1), 2, 1700)]
    return write_run(tmp_path_factory.mktemp("run"), [chain], phase_sampled=True)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "pairs, expected",
    [
        ("between", [("ann", "bob"), ("ann", "cat"), ("bob", "cat")]),
        ("cat:ann, bob:bob", [("cat", "ann"), ("bob", "bob")]),
        ([("ann", "ann"), ("ann", "bob"), ("bob", "bob")],) * 2,
    ],
)
def test_pairs_of_individuals_are_means_that_no_swap_changes(relabelled, pairs, expected):
    table = summarise(load(relabelled), "pair_tmrca", window_size=10**4, pairs=pairs)
    assert list(zip(table["group_1"], table["group_2"], strict=True)) == expected
    by_tree = (tmrcas(draw(0), *pair) for pair in expected)
    means = [spans @ times.mean(axis=1) / (RIGHT - LEFT) for times, spans in by_tree]
    for column in ("lower", "mean", "upper"):
        assert table[column] == pytest.approx(means)


def test_names_may_hold_colons_and_numbers_stay_haplotypes(tmp_path):
    posterior = load(write_run(tmp_path, [draws(1, people=("=a:b", "1", "2"))]))
    for pairs, names in (
        ("=a:b:2", ["=a:b", "2"]),
        ("1:2", ["=a:b_2", "1_1"]),
        ([("1", "2")], ["1", "2"]),
    ):
        table = summarise(posterior, "pair_tmrca", pairs=pairs)
        assert [table["group_1"][0], table["group_2"][0]] == names
    for pairs in ("1:dan", [("1", "2", "1")], 7):
        with pytest.raises(InputError, match="individuals such as =a:b:2"):
            summarise(posterior, "pair_tmrca", pairs=pairs)


def test_only_a_named_haplotype_of_sampled_phase_gets_a_warning(relabelled, tmp_path):
    with pytest.warns(InputWarning, match="ann_1 and bob_1 has no meaning.*--pairs between"):
        summarise(load(relabelled), "pair_tmrca", pairs="0:1,0:2")
    done = CliRunner().invoke(commands.summarise, [str(relabelled), "--pairs", "all"])
    assert done.exit_code == 0 and done.stderr.startswith("warning: the phase was sampled")
    with warnings.catch_warnings(action="error"):
        summarise(load(relabelled), "pair_tmrca", pairs="1:0")
        summarise(load(relabelled), "tmrca", pairs="all")
        summarise(load(write_run(tmp_path, [draws(1)])), "pair_tmrca", pairs="all")


@pytest.mark.filterwarnings("error")
def test_no_default_statistic_depends_on_the_labels(relabelled):
    table = summarise(load(relabelled), window_size=500)
    table = rows(table, table["statistic"] != "recombination_density")  # `swapped` adds breaks
    np.testing.assert_allclose(table["lower"], table["upper"], atol=1e-12)


def test_a_clade_keeps_its_support_under_any_labels(relabelled):
    matplotlib.use("agg")
    for axes in plot(load(relabelled), "trees").axes[:-1]:
        labels = sorted(label.get_text() for label in axes.get_yticklabels())
        assert labels == sorted(2 * list(NODES))
        colours = set(map(matplotlib.colors.to_hex, axes.collections[0].get_colors()))
        assert colours == {"#0b1f4b", "#a6a6a6"}  # full support, and the leaves' grey


def test_the_papers_minima_are_by_individual(relabelled, tmp_path):
    done = CliRunner().invoke(paper, [str(relabelled), "--out", str(tmp_path)])
    assert "structure has no meaning" in done.stderr and "recombination(s)" not in done.stderr
    with open(tmp_path / "min_tmrca.tsv") as stream:
        table = list(csv.DictReader(stream, delimiter="\t"))
    pairs = 3 * list(itertools.combinations_with_replacement(NODES, 2))
    assert [(row["individual_1"], row["individual_2"]) for row in table] == pairs
    least = [tmrcas(draw(0), *pair)[0].min() for pair in pairs]
    assert [float(row["min_tmrca"]) for row in table] == pytest.approx(least, rel=1e-5)


def with_other_root(ts, site):
    """The same haplotypes, but for the names of one site's alleles."""
    tables = ts.dump_tables()
    tables.sites[site] = tables.sites[site].replace(ancestral_state="G")
    tables.mutations[site] = tables.mutations[site].replace(derived_state="A")
    return tables.tree_sequence()


def without_mutations(ts, sites):
    tables = ts.dump_tables()
    tables.mutations.keep_rows(~np.isin(ts.mutations_site, sites))
    return tables.tree_sequence()


def test_allele_ages_at_sites_that_do_not_always_vary(tmp_path):
    matplotlib.use("agg")
    chain = [draw(0), with_other_root(draw(1), 0), draw(2), draw(3)]
    absent = [[0, 1, 2], [1, 2], [1, 2], [2]]
    chain = list(map(without_mutations, chain, absent))
    posterior = load(write_run(tmp_path, [chain], genotypes_sampled=True))
    table = summarise(posterior, "allele_age")
    assert table["left"][:4].tolist() == SITES[[0, 0, 1, 3]].tolist()
    assert table["allele"][:4].tolist() == ["A", "G", "G", "G"]
    assert table["probability"][:4].tolist() == [0.25, 0.5, 0.25, 1]
    ages = np.array([ts.mutations_time for ts in draws(4)])
    assert table["mean"][:3] == pytest.approx([ages[1, 0], ages[2:, 0].mean(), ages[3, 1]])
    shown = plot(posterior, "allele_age").axes[0].lines[0].get_xdata()
    assert sorted(shown) == np.delete(SITES, [1, 2]).tolist()


def test_the_relative_phase_changes_only_with_a_switch_between_its_sites():
    ts = draw(0)
    probes = choose_probes(ts, PLACES)
    genotypes = ts.genotype_matrix()
    values = probes.measure(ts)
    same = [
        genotypes[a, node] == genotypes[b, node]
        for (a, b), (node, _) in zip(probes.sites, probes.nodes, strict=True)
    ]
    assert values.tolist() == np.where(same, 1, -1).tolist()
    assert probes.measure(swapped(ts, 1)).tolist() == values.tolist()

    (left, right), cut = probes.positions.T, probes.positions[0, 1]
    across = (left < cut) & (cut <= right) & (probes.nodes[:, 0] == probes.nodes[0, 0])
    switched = probes.measure(swapped(ts, probes.nodes[0, 0] // 2, cut))
    assert switched.tolist() == np.where(across, -values, values).tolist()

    site = probes.sites[0, 0]
    uses = (probes.sites == site).any(axis=1)
    other = probes.measure(with_other_root(ts, site))
    assert other.tolist() == np.where(uses, -values, values).tolist()
    assert probes.measure(without_mutations(ts, [site])).tolist() == (values * ~uses).tolist()


def test_swapping_labels_does_not_pass_for_mixing(tmp_path):
    rng, labellings = np.random.default_rng(1), [draw(0), *(swapped(draw(0), k) for k in range(3))]
    chain = [labellings[k] for k in rng.integers(4, size=40)]
    diagnosis = diagnose(load(write_run(tmp_path, [chain], phase_sampled=True)), positions=10)
    table = diagnosis.table
    assert np.isinf(table["rhat"][table["quantity"] == "pair_tmrca"]).all()
    assert "30 stuck" in diagnosis.results["slow"][0]
    assert np.isnan(table["rhat"][table["quantity"] == "phase"]).all()
    assert listings.mixing_rows(diagnosis)[-2][:2] == ["local phase, median", "-"]


def test_the_table_says_where_chains_differ_in_phase(tmp_path):
    probes = choose_probes(draw(0), np.array([1300]))
    other = swapped(draw(0), probes.nodes[0, 0] // 2, probes.positions[0, 1])
    posterior = load(write_run(tmp_path, [[other] * 20, [draw(0)] * 20], phase_sampled=True))
    diagnosis = diagnose(posterior, positions=1)
    table = diagnosis.table
    lagging = rows(table, (table["quantity"] == "phase") & table["lagging"])
    assert [*lagging["left"], *(lagging["right"] - 1)] == probes.positions[0].tolist()
    (left, right), name = probes.positions[0], ("ann", "bob", "cat")[probes.nodes[0, 0] // 2]
    assert lagging["individuals"].tolist() == [name]
    slow = dict(zip(diagnosis.results["result"], diagnosis.results["slow"], strict=True))
    assert slow["phase"].endswith(f"different phases in 1), at chr1:{left}-{right}, in {name}")
    assert verdict(posterior) == str(diagnose(posterior))


def judged(phase):
    """The judgement of a run whose traces and trees are independent draws."""
    values = np.random.default_rng(1).normal(size=(*phase.shape[:2], 23))
    return judge({"branch_area": values[..., :1], "local": values[..., 3:], "phase": phase})


@pytest.fixture
def phase():
    """Two chains, in which 20 pairs are in doubt to any degree and 80 are settled."""
    chances = np.pad(np.linspace(0.02, 0.5, 20), (0, 80))
    return np.where(np.random.default_rng(1).random((2, 100, 100)) < chances, -1, 1)


def test_a_phase_that_is_settled_or_mixes_is_no_fault(phase):
    assert judged(phase).grade == judged(phase[..., 20:]).grade == Grade.GOOD


def test_chains_that_are_sure_of_different_phases_fail(phase):
    phase[0, :, -1] = -1
    judgement = judged(phase)
    assert (judgement.mixed, judgement.fault, judgement.opposed) == (False, Fault.DISAGREEMENT, 1)


def test_a_drifting_phase_fails_however_much_is_settled(phase):
    phase[:, 75:, -5:] = np.where(np.arange(25) % 5 < 3, -1, 1)[:, None]
    poor = [result.topic for result in judged(phase).results if result.grade == Grade.POOR]
    assert poor == [Topic.PHASES] and not judged(phase).mixed
