"""Files that leave their units or columns unstated, or use those of another program."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from input_files import assert_same, read, record, refusal, saved, seeded, vcf_text, write

HISTORY = [(0, 30_000), (700, 3000), (3000, 15_000)]
SMCPP = "label,x,y,plot_type,plot_num\n" + "".join(f"P,{25 * t},{n},path,0\n" for t, n in HISTORY)
MSMC = ["time_index", "left_time_boundary", "right_time_boundary", "lambda"]


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write(tmp_path_factory.mktemp("units") / "data", vcf_text([record(1), record(9000)]))


@pytest.fixture
def side(tmp_path):
    return lambda content, name="side": write(tmp_path / name, content)


@pytest.mark.parametrize(
    "text",
    [
        SMCPP,
        "years_ago Ne\n0 30000\n17500 3000\n75000 15000",
        "Ne,kya\n30000,0\n3000,17.5\n15000,75",
        "time(Ma) size\n0 30000\n0.0175 3000\n0.075 15000",
        "# Sizes by years before the present\n0 30000\n17500 3000\n75000 15000",
    ],
)
def test_years_need_a_generation_time(data, side, text):
    assert "--generation-time" in refusal(data, population_size=side(text))
    problem = read(data, population_size=side(text), generation_time=25)
    assert_same(problem, read(data, population_size=HISTORY))


def test_a_generation_time_beside_other_tables(data, side):
    def starts(text, **options):
        problem = read(data, population_size=side(text), **options)
        return problem.epochs.start.tolist(), any("unit of time" in w for w in problem.warnings)

    assert starts("years generations size\n0 0 9\n50 2 5", generation_time=10) == ([0, 2], False)
    assert starts("0 9\n50 5", generation_time=10) == ([0, 5], True)
    assert starts(SMCPP, generation_time=1) == ([0, 17_500, 75_000], False)
    assert starts(SMCPP, edition=1) == ([0, 17_500, 75_000], False)
    growing = side("years size growth\n0 900 0.01\n50 500 0")
    assert "per year or per generation" in refusal(data, population_size=growing, generation_time=2)
    assert refusal(data, generation_time=0).startswith("--generation-time")


histories = st.dictionaries(st.integers(1, 10**6), st.integers(10, 10**6), min_size=1, max_size=5)


@seeded
@given(draws=st.data(), changes=histories, ploidy=st.sampled_from([1, 2]), relate=st.booleans())
def test_msmc_and_relate_are_scaled_as_they_document(data, draws, changes, ploidy, relate):
    """Both give the rate at which a pair coalesces, which is 1 / (2 N) in diploids."""
    history = [(0, 5000), *sorted(changes.items())]
    times, rates = [t for t, _ in history], [1 / (ploidy * n) for _, n in history]
    if relate:
        rows = [["group1"], [*times, 1e7], [0, 0, *rates, draws.draw(st.sampled_from([0, "nan"]))]]
    else:
        starts = ["-0", *(t * 1e-8 for t in times[1:]), "inf"]
        rows = [MSMC] + [[i, *starts[i : i + 2], rate / 1e-8] for i, rate in enumerate(rates)]
    path = write(data.with_name("sizes"), draws.draw(saved(rows, ("\t", " "))))
    expected = read(data, population_size=history, ploidy=ploidy).epochs
    np.testing.assert_equal(read(data, population_size=path, ploidy=ploidy).epochs, expected)


@pytest.mark.parametrize(
    "text, words",
    [
        (" ".join(MSMC) + "_00 lambda_01 lambda_11\n0 0 inf 9 9 9", "a single population"),
        (" ".join(MSMC) + "\n0 0 1e-6 0\n1 1e-6 inf 9", "line 2: the coalescence rate is 0"),
        ("A B\n0 10\n0 0 1e-4 1e-4\n0 1 1e-5 1e-5", "line 4: a second pair"),
        ("A\n0 10 20 30 40\n0 0 1e-4 1e-4", "2 rates for 5 epochs"),
    ],
)
def test_results_that_cannot_serve(data, side, text, words):
    assert words in refusal(data, population_size=side(text))


@pytest.mark.parametrize("markers", [(1, 2, 3), (0, 0, 0), (1, 5001, 9001), ("rs1", 77, ".")])
def test_plink_maps_with_numbers_for_markers(data, side, markers):
    rows = zip(markers, (0, 0.005, 0.013), (0, 5000, 9000), strict=True)
    path = side("".join("1\t{}\t{}\t{}\n".format(*row) for row in rows))
    np.testing.assert_equal(
        read(data, recombination_rate=path).recombination, ([1, 5000, 9001], [1e-8, 2e-8])
    )


@pytest.mark.parametrize("contig, other", [("chrX", "23"), ("23", "X")])
def test_23_stands_for_x(side, contig, other):
    data = side(vcf_text([record(1, on=contig), record(90, on=contig)]), "data")
    rates = side(f"22 0 99 1e-8\n{other} 0 99 3e-8", "map")
    problem = read(data, recombination_rate=rates, mask=side(f"{other} 5 9"))
    assert (problem.recombination.rate, problem.unobserved.tolist()) == ([3e-8], [[6, 10]])
    assert sum(f"its '{other}' is used" in warning for warning in problem.warnings) == 2
    assert len(read(data, mask=side(f"{other} 5 9\n{contig} 20 21")).unobserved) == 1
    assert len(read(data, mask=side(f"{other} 5 9\n29 5 9")).unobserved) == 0
