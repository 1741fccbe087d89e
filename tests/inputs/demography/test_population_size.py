"""Population size, and the warnings that hold it against the data."""

import demes
import msprime
import numpy as np
import pytest
from input_files import assert_same, read, record, refusal, simulate, vcf_text, write

DEMES = """
time_units: years
generation_time: 25
demes:
  - name: A
    epochs:
      - {start_size: 1000, end_time: 12500}
      - {start_size: 2000, end_size: 20000, end_time: 0}
"""


@pytest.fixture(scope="module")
def ts():
    return simulate(4, 300_000, rate=1e-8)


def demography(size, growth, *changes):
    model = msprime.Demography.isolated_model([size], growth_rate=[growth])
    for time, size, growth in changes:
        model.add_population_parameters_change(time, initial_size=size, growth_rate=growth)
    return model


@pytest.mark.parametrize("ploidy", [1, 2])
def test_the_size_comes_from_diversity(ts, ploidy):
    problem = read(ts, population_size=None, ploidy=ploidy)
    assert problem.summary["diversity"] == pytest.approx(ts.diversity())
    assert problem.epochs.scale == pytest.approx([ts.diversity() / 2e-8])
    assert problem.summary["population_size"] == pytest.approx(ts.diversity() / 2e-8 / ploidy)
    assert problem.summary["population_size_source"] == "diversity"


def test_diversity_counts_only_called_genotypes_and_unmasked_bases(tmp_path):
    text = vcf_text([record(1, "0|1 .|."), record(50), record(100, "0|1 0|1")])
    mask = write(tmp_path / "mask", "chr1 10 60")
    problem = read(write(tmp_path / "data", text), mask=mask, population_size=None)
    assert problem.summary["diversity"] == pytest.approx((1 + 4 / 6) / 50)
    assert problem.epochs.scale == pytest.approx([(1 + 4 / 6) / 50 / 2e-8])


@pytest.mark.parametrize(
    "text",
    [
        "0 10000\n1500 2500\n",
        "Ne,generation\r\n2500,1500\r\n1e4,0\r\n10000,700\r\n",
        "# time size\n20\t10,000\n1,500\t2,500 # the bottleneck\n",
    ],
)
def test_tables_of_sizes(ts, tmp_path, text):
    problem = read(ts, population_size=write(tmp_path / "sizes", text))
    np.testing.assert_equal(problem.epochs, ([0, 1500], [20_000, 5000], [0, 0]))
    assert_same(read(ts, population_size=[(0, 1e4), (1500, 2500)]), problem)
    assert_same(read(ts, population_size=demography(1e4, 0, (1500, 2500, None))), problem)


def test_three_decimals_are_decimals_beside_one_that_must_be(ts, tmp_path):
    path = write(tmp_path / "sizes", "0.000 500.000\n12.500 2000.000")
    assert read(ts, population_size=path).summary["epochs"] == [[0, 500, 0], [12.5, 2000, 0]]


def test_demes(ts, tmp_path):
    problem = read(ts, population_size=write(tmp_path / "model", DEMES))
    np.testing.assert_allclose(problem.epochs, ([0, 500], [40_000, 2000], [np.log(10) / 500, 0]))
    graph = demes.loads(DEMES)
    assert_same(read(ts, population_size=graph), problem)
    as_json = write(tmp_path / "model", demes.dumps(graph, format="json").encode("utf-16"))
    assert_same(read(ts, population_size=as_json), problem)


@pytest.mark.parametrize(
    "model",
    [
        demography(1e4, 1e-3, (500, None, -1e-3), (900, 3e3, None), (2000, None, 0)),
        demography(5e3, 0, (0, 1e4, 0), (300, None, 2e-4)),
    ],
)
def test_sizes_through_time_are_msprimes(ts, model):
    problem = read(ts, population_size=model)
    start, scale, growth = problem.epochs
    assert growth[-1] == 0
    times = np.arange(0.5, 20_000, 10)
    epoch = start.searchsorted(times) - 1
    ours = scale[epoch] * np.exp(-growth[epoch] * (times - start[epoch]))
    np.testing.assert_allclose(ours, 2 * model.debug().population_size_trajectory(times)[:, 0])
    times = np.arange(0.5, 200_000)
    sizes = model.debug().population_size_trajectory(times[::10] + 4.5)[:, 0].repeat(10)
    pair_time = np.exp(-np.cumsum(1 / (2 * sizes))).sum()
    assert problem.summary["population_size"] == pytest.approx(pair_time / 2, rel=1e-3)


def test_sizes_that_cannot_be_used(ts, tmp_path):
    for value in [0, -5, np.nan, np.inf, "many", {}, [], [1, 2], [(0, 1), (0, 2)], [(-1, 5)]]:
        assert refusal(ts, population_size=value).startswith("--population-size")
    bottleneck = demography(1e4, 0)
    bottleneck.add_simple_bottleneck(10, 0, 0.5)
    assert "SimpleBottleneck" in refusal(ts, population_size=bottleneck)
    assert "without bound" in refusal(ts, population_size=demography(1e4, -1e-3))
    assert "2 populations" in refusal(ts, population_size=msprime.Demography.isolated_model([1, 1]))
    for text, words in [
        ("0 100\n5 0", "line 2: the size is 0"),
        ("0 100\n-5 10", "line 2: the time '-5' is negative"),
        ("0 100\n0 200", "line 2: time 0 is given twice"),
        ("0 100 7", "line 1: the columns are not understood"),
        ("years Ne\n0 100", "years"),
        ("time_ka Ne\n0 100", "years"),
        ("time(yrs) Ne generation_time\n0 100 29", "years"),
        ("time log10_size\n0 4", "column 2 ('log10size') has another quantity or unit"),
        ("time size(x1000)\n0 4", "another quantity or unit"),
        ("time coalescence_rate\n0 5e-5", "another quantity or unit"),
        ("end_time size\n1000 5000\n5000 9000", "another quantity or unit"),
        ("label,x,y\nA,0,900\nB,10,500", "line 3: a second population"),
        ("0\t50.000\n1.500\t3.250,5", "line 1: the number '50.000' can be read in two ways"),
        ("0;10.000", "two ways"),
        (DEMES.replace("epochs", "epoch"), "not a usable demes model"),
    ]:
        assert words in refusal(ts, population_size=write(tmp_path / "sizes", text))


@pytest.mark.parametrize("factor, warns", [(1 / 3.1, 1), (1 / 2.9, 0), (2.9, 0), (3.1, 1)])
def test_a_threefold_disagreement_draws_a_warning(ts, factor, warns):
    problem = read(ts, population_size=factor * ts.diversity() / 4e-8)
    assert [("diversity" in warning) for warning in problem.warnings] == [True] * warns


def test_a_long_stretch_without_variants_is_named_unless_masked(ts, tmp_path):
    gone = (ts.sites_position > 100_000) & (ts.sites_position < 250_000)
    gapped = ts.delete_sites(np.flatnonzero(gone))
    first, last = np.flatnonzero(gone)[[0, -1]]
    stretch = f"{ts.site(first - 1).position + 1:.0f}-{ts.site(last + 1).position - 1:.0f}"
    assert any(stretch in warning for warning in read(gapped).warnings)
    assert read(gapped, mask=write(tmp_path / "mask", "1 100000 250000")).warnings == ()


def test_more_recombinations_than_bases_draw_a_warning(ts):
    assert "one at most" in read(ts, recombination_rate=1e-4).warnings[0]
