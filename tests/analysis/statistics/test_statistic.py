"""`Posterior.statistic` and the table, against plain sums over a masked region far from 0."""

import itertools
import warnings

import masked_truth as known
import numpy as np
import pytest
import tskit
from masked_truth import BREAKS, LEFT, MASKS, RIGHT, SETS, TRAIT, truth

from arbores_ts import InputError, InputWarning, load, summarise
from arbores_ts._analysis.observed import Observed
from arbores_ts._analysis.statistics.methods import METHODS
from arbores_ts._analysis.summary.table import rows

WINDOWS = list(itertools.pairwise(BREAKS))
KEYWORDS = {
    **dict.fromkeys(
        ("diversity", "segregating_sites", "Tajimas_D", "divergence_matrix"),
        {"sample_sets": "populations"},
    ),
    **dict.fromkeys(
        ("divergence", "Fst", "hudson_fst", "f2", "genetic_relatedness"),
        {"sample_sets": ["A", "B"]},
    ),
    "f3": {"sample_sets": {"x": ["a", "b"], "y": SETS[1], "z": "C"}},
    "Y3": {"indexes": ("A", "B", "C")},
    "f4": {"sample_sets": SETS},
    "allele_frequency_spectrum": {"polarised": True},
    "genetic_relatedness_matrix": {"sample_sets": "individuals"},
    "trait_covariance": {"W": TRAIT},
    "sample_count_stat": {
        "sample_sets": ["A"],
        "f": lambda x: x / 4 * (1 - x / 4),
        "output_dim": 1,
        "polarised": True,
    },
}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return {mask: load(known.write(tmp_path_factory.mktemp(mask), mask)) for mask in MASKS}


def test_the_span_and_the_observed_bases(runs):
    assert runs["wide"].span == (LEFT, RIGHT)
    assert (runs["wide"].observed - LEFT).tolist() == [[200, 11_000], [15_000, 30_000]]


@pytest.mark.parametrize("mask", MASKS)
@pytest.mark.filterwarnings("ignore:invalid value::masked_truth")  # a set with no site has no D
@pytest.mark.parametrize("mode", ["branch", "site"])
def test_each_statistic_equals_a_plain_sum(runs, mask, mode):
    whole = known.plain(mask, mode, LEFT, RIGHT)
    parts = [known.plain(mask, mode, *window) for window in WINDOWS[:2] + WINDOWS[3:]]
    for name, keywords in KEYWORDS.items():
        result = runs[mask].statistic(name, mode=mode, **keywords)
        assert result.shape == (1, 1, *np.shape(whole[name])), name
        np.testing.assert_allclose(result[0, 0], whole[name], 1e-8, 1e-12, err_msg=name)
        result = runs[mask].statistic(name, mode=mode, windows=BREAKS, **keywords).values[0, 0]
        assert np.isnan(result[2]).all()
        expected = [part[name] for part in parts]
        np.testing.assert_allclose(np.delete(result, 2, 0), expected, 1e-8, 1e-12, err_msg=name)


@pytest.mark.parametrize("mask", MASKS)
def test_statistics_of_the_topology_and_the_times(runs, mask):
    gnn = runs[mask].statistic("genealogical_nearest_neighbours", windows=BREAKS)
    counts = runs[mask].statistic(
        "pair_coalescence_counts",
        windows=BREAKS,
        sample_sets=["A", "B"],
        time_windows=[0, 6000, np.inf],
    )
    for k in (1, 3):
        np.testing.assert_allclose(gnn[0, 0, k], known.nearest_neighbours(mask, *WINDOWS[k]))
        met = known.met_by(mask, *WINDOWS[k], 6000)[:4, 4:8].sum()
        np.testing.assert_allclose(counts[0, 0, k], [met, 16 - met])
    assert gnn.focal.values.tolist() == list("abcdefgh") and np.isnan(gnn[0, 0, 2]).all()


@pytest.mark.parametrize(
    "name, keywords",
    [
        ("Y1", {"sample_sets": SETS}),
        ("Y2", {"sample_sets": SETS, "indexes": [(0, 1), (3, 2)]}),
        ("diversity", {"sample_sets": SETS[0], "span_normalise": False}),
        ("genetic_relatedness", {"sample_sets": SETS, "indexes": (1, 1), "proportion": False}),
        ("allele_frequency_spectrum", {"sample_sets": SETS[:2]}),
        ("allele_frequency_spectrum", {"time_windows": [0, 3000, np.inf]}),
        ("genetic_relatedness_weighted", {"W": np.hstack([TRAIT, TRAIT**0.5])}),
        ("trait_correlation", {"W": TRAIT}),
        ("trait_linear_model", {"W": TRAIT}),
        ("general_stat", {"W": TRAIT, "f": np.sqrt, "output_dim": 1, "strict": False}),
        ("pair_coalescence_rates", {"time_windows": np.array([0, 3000, np.inf])}),
        ("pair_coalescence_quantiles", {"quantiles": np.array([0.31, 0.52])}),
    ],
)
def test_the_rest_are_tskit_s_on_the_observed_trees(runs, name, keywords):
    posterior, mode = runs["riddled"], {} if name.startswith("pair") else {"mode": "branch"}
    squeezed = Observed(posterior).squeeze(truth())
    tables = squeezed.dump_tables()
    tables.build_index()
    assert tables.indexes.asdict().keys() == squeezed.tables.indexes.asdict().keys()
    for key, order in tables.indexes.asdict().items():
        np.testing.assert_array_equal(getattr(squeezed.tables.indexes, key), order)
    expected = getattr(squeezed, name)(**keywords, **mode)
    result = posterior.statistic(name, **keywords)
    assert result.shape[2:] == np.shape(expected)
    np.testing.assert_allclose(result[0, 0], expected, 1e-8, 1e-9)


def test_the_product_with_the_relatedness_matrix(runs):
    matrix = runs["wide"].statistic("genetic_relatedness_matrix").values[0, 0]
    product = runs["wide"].statistic("genetic_relatedness_vector", W=TRAIT)
    np.testing.assert_allclose(product[0, 0], matrix @ TRAIT)


def test_every_windowed_method_of_tskit_is_there():
    methods = vars(tskit.TreeSequence).items()
    codes = {name: method.__code__ for name, method in methods if hasattr(method, "__code__")}
    windowed = {
        name
        for name, code in codes.items()
        if "windows" in code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    }
    assert {name for name in windowed - {*METHODS} if name[0] != "_"} == {"pca", "parse_windows"}


def test_the_labels(runs):
    result = runs["wide"].statistic("fst", windows=10_000)
    assert result.dims == ("chain", "draw", "window", "comparison")
    assert result.comparison.values.tolist() == ["A:B", "A:C", "A:D", "B:C", "B:D", "C:D"]
    assert (result.left - LEFT).values.tolist() == [0, 10_000, 20_000]
    assert result.observed_bases.values.tolist() == [9800, 6000, 10_000]
    one = result.sel(window=LEFT + 10_000, comparison="A:B").item()
    assert one == pytest.approx(known.plain("wide", "branch", LEFT + 10_000, LEFT + 20_000)["Fst"])


def test_windows_may_pass_the_ends_or_follow_the_sites(runs):
    result = runs["wide"].statistic("diversity", windows=[0, LEFT, np.inf])
    np.testing.assert_allclose(result[0, 0], [np.nan, runs["wide"].statistic("diversity").item()])
    options = {"windows": "sites", "mode": "site", "span_normalise": False}
    result = runs["wide"].statistic("segregating_sites", **options)
    assert result.values.ravel().tolist() == [1] * len(known.splits("wide", "site", LEFT, RIGHT)[0])


@pytest.mark.parametrize(
    "name, keywords, message",
    [
        ("pi", {}, "no statistic 'pi'"),
        ("diversity", {"mode": "node"}, "its own nodes"),
        ("diversity", {"windows": "trees"}, "trees of its own"),
        ("diversity", {"windows": [5, 3]}, "increasing"),
        ("diversity", {"windows": [0, 30_000]}, "covers positions 10,000,000"),
        ("diversity", {"windows": 0}, "whole number"),
        ("diversity", {"sample_sets": ["A", "E"]}, "no population.*'E'"),
        ("diversity", {"sample_sets": [[0, 99]]}, "0 to 15"),
        ("diversity", {"sample_sets": [["A", "a"]]}, "twice"),
        ("diversity", {"polarized": True}, "polarized"),
        ("diversity", {"workers": 0}, "1 or more"),
        ("f4", {"sample_sets": ["A", "B"]}, "compares 4"),
        ("f2", {"indexes": [("A", "E")]}, "cannot use the indexes"),
        ("pair_coalescence_counts", {}, "needs time_windows"),
        ("pair_coalescence_counts", {"mode": "site"}, "no site mode"),
    ],
)
def test_a_mistake_is_named(runs, name, keywords, message):
    with pytest.raises(InputError, match=message):
        runs["wide"].statistic(name, **keywords)


def test_one_haplotype_of_a_sampled_phase_draws_a_warning(tmp_path):
    posterior = load(known.write(tmp_path, "wide", phase_sampled=True))
    with pytest.warns(InputWarning, match="swap"):
        posterior.statistic("divergence", sample_sets=["a_1", "b_1"])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        posterior.statistic("divergence", sample_sets=["a_1", "a_2"])
        posterior.statistic("divergence_matrix", sample_sets="individuals")


def means(table, name, *groups):
    wanted = {"statistic": name} | {f"group_{k + 1}": group for k, group in enumerate(groups)}
    return rows(table, np.all([table[key] == value for key, value in wanted.items()], 0))["mean"]


@pytest.mark.parametrize("region", [None, WINDOWS[3]])
def test_the_table_equals_the_plain_sums(runs, region):
    table = summarise(runs["riddled"], "all", window_size=10**9, region=region, ibd_time=3000)
    ends = region or (LEFT, RIGHT)
    plain, met = known.plain("riddled", "branch", *ends), known.met_by("riddled", *ends, 3000)
    expected = {
        ("tajimas_d", "C"): plain["Tajimas_D"][2],
        ("hudson_fst", "A", "B"): plain["hudson_fst"],
        ("f2", "A", "B"): plain["f2"],
        ("f3", "A", "B", "C"): plain["f3"],
        ("f4", "A", "B", "C", "D"): plain["f4"],
        ("frequency_spectrum", "all"): plain["allele_frequency_spectrum"][1:-1],
        ("relatedness",): plain["genetic_relatedness_matrix"][np.triu_indices(8)],
        ("gnn",): known.nearest_neighbours("riddled", *ends).ravel(),
        ("ibd", "a"): [met[0, 1], *met[:2, 2:].reshape(2, 7, 2).mean(axis=(0, 2))],
    }
    for key, values in expected.items():
        np.testing.assert_allclose(means(table, *key), np.ravel(values), 1e-8, 1e-12, err_msg=key)
    assert (table["left"].min(), table["right"].max()) == ends


def test_a_long_ibd_segment_runs_through_a_mask_and_counts_its_observed_bases(runs):
    found = truth().ibd_segments(within=[0, 1], max_time=1e5, store_segments=True)[0, 1]
    seen = known.observed("riddled")
    long = [seen[int(s.left) - LEFT : int(s.right) - LEFT].sum() for s in found if s.span > 2000]
    assert 0 < len(long) < len(found)
    table = summarise(runs["riddled"], "ibd", ibd_time=1e5, ibd_length=2000)
    assert means(table, "ibd", "a", "a") == pytest.approx(sum(long) / seen.sum())
