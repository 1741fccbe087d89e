"""Side tables with bounds beside their estimates, other units, or other programs' layouts."""

import numpy as np
import pytest
from input_files import assert_same, read, record, refusal, vcf_text, write


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write(tmp_path_factory.mktemp("meaning") / "data", vcf_text([record(1), record(9000)]))


@pytest.fixture
def side(tmp_path):
    return lambda content, name="side": write(tmp_path / name, content)


@pytest.mark.parametrize(
    "header",
    [
        "generations size_lower size_median size_upper",
        "generations Ne_2.5% Ne_50% Ne_97.5%",
        "time min_size size max_size",
        "gen Ne_lo Ne_mean Ne_hi",
        "gen size_q05 size_q50 size_q95",
        "gen size_mean size_median size_sd",
        "gen sample_size Ne ci",
        "gen 2Ne Ne theta",
        "gen lower_CI_size popsize upper_CI_size",
    ],
)
def test_the_size_is_the_estimate(data, side, header):
    problem = read(data, population_size=side(f"{header}\n0 5 100 900\n70 6 200 800\n"))
    assert_same(problem, read(data, population_size=[(0, 100), (70, 200)]))


def test_an_empty_cell_does_not_shift_the_columns(data, side):
    table = side("generations\tsize_lower\tsize\tsize_upper\n\t5\t10\t20\n9\t6\t12\t24\n")
    assert "line 2: a cell is empty" in refusal(data, population_size=table)


def test_an_earlier_run_keeps_its_column(data, side):
    table = side("generations size_lower size_median\n0 5 100\n")
    assert read(data, population_size=table, edition=2).epochs.scale.tolist() == [10]


@pytest.mark.parametrize(
    "header, words",
    [
        ("time (4N generations)\tsize", "4N generations"),
        ("time_2Ne\tsize", "coalescent units"),
        ("t (coalescent units)\tN", "coalescent units"),
        ("# Time is in units of 4*N0 generations\ntime\tsize", "coalescent units"),
        ("generations\t2Ne", "such as 2Ne"),
        ("generations\trelative size", "N/N0"),
        ("generations\tsize_upper", "clearly the size"),
    ],
)
def test_sizes_in_other_units(data, side, header, words):
    assert words in refusal(data, population_size=side(f"{header}\n0\t50000\n0.1\t10000\n"))


def test_fractions_of_a_generation_draw_a_warning(data, side):
    assert "coalescent units" in read(data, population_size=side("0 9000\n0.1 10000")).warnings[0]


def test_a_row_of_smcpps_path_ends_an_epoch(data, side):
    table = side("label,x,y,plot_type\nP,0,900,path\nP,10,900,path\nP,50,300,path\nP,80,70,path\n")
    expected = read(data, population_size=[(0, 900), (10, 300), (50, 70)])
    assert_same(read(data, population_size=table, generation_time=1), expected)


def sizes_at(epochs, times):
    i = epochs.start.searchsorted(times, "right") - 1
    return epochs.scale[i] * np.exp(-epochs.growth[i] * (times - epochs.start[i])) / 2


@pytest.mark.parametrize("recent", [20_000, 50])
def test_linear_growth_and_a_line_of_demes(data, side, recent):
    model = side(
        "time_units: years\ngeneration_time: 10\ndemes:\n"
        "- {name: A, epochs: [{start_size: 10000, end_time: 10000}]}\n"
        "- {name: B, ancestors: [A], epochs: "
        f"[{{start_size: 10000, end_size: {recent}, size_function: linear, selfing_rate: 0.5}}]}}\n"
    )
    problem, times = read(data, population_size=model), np.arange(2000.0)
    expected = np.interp(times, [0, 1000], [recent, 10_000])
    np.testing.assert_allclose(sizes_at(problem.epochs, times), expected, rtol=0.0012)
    assert "selfing" in problem.warnings[0]


def test_maps_in_morgans(data, side):
    rows = "".join(f"1 rs{x} {x / 1e8:.8f} {x}\n" for x in (1, 5001, 10_001))
    assert "morgans" in read(data, recombination_rate=side(rows)).warnings[0]
    for name in ("morgans", "Map(M)"):  # As the warning advises.
        problem = read(data, recombination_rate=side(f"chr id {name} pos\n{rows}"))
        assert_same(problem, read(data))
        assert not any("morgans" in warning for warning in problem.warnings)


@pytest.mark.parametrize(
    "row, header",
    [("1 {x} {cm}", "chr pos cM"), ("chr1 {x} {cm}", "chr pos cM"), ("{x} 1 {cm}", "pos chr cM")],
)
def test_three_columns_that_are_no_intervals_need_a_header(data, side, row, header):
    rows = "\n".join(row.format(x=x, cm=x / 1e6) for x in (1, 5001, 10_001))
    assert "name them in a header" in refusal(data, recombination_rate=side(rows))
    assert_same(read(data, recombination_rate=side(f"{header}\n{rows}")), read(data))


def test_columns_of_maps_by_their_names(data, side):
    bounds = side("start end rate_lower rate_median rate_upper\n0 9001 1e-9 1e-8 1e-7")
    assert_same(read(data, recombination_rate=bounds), read(data))
    assert "not understood" in refusal(data, recombination_rate=side("end start x\n0 9001 1e-8"))
    assert "scaled by 4Ne" in read(data, recombination_rate=side("0 9001 4e-4")).warnings[0]


def test_no_row_of_a_mask_is_dropped_in_silence(data, side):
    mask = side("chrom start end sample\n1 20 25 ann\n1 40 90 B_o\nchr_1 5 9 .\nchr11 5 9 .\n")
    warnings = read(data, mask=mask).warnings
    assert "rows for 'chr_1', which" in warnings[0] and "rows for 'B_o'" in warnings[1]


def test_relates_ages(data, side):
    problem = read(data, ages=side("0\n0\n155\n155\n"), generation_time=29)
    assert problem.ages.tolist() == [0, 0, 155, 155]
    assert "'bo' is taken to be 155 generations old" in problem.warnings[0]
    assert read(data, ages=side("0\n0\n155\n155\n"), samples="bo").ages.tolist() == [155, 155]
    assert read(data, ages=side("years\n0\n0\n58\n58\n"), generation_time=29).ages[-1] == 2
    assert "line 4" in refusal(data, ages=side("0\n0\n155\n154\n"))
    assert "3 ages and no names" in refusal(data, ages=side("0\n0\n155\n"))


def test_the_annotations_of_the_allen_ancient_dna_resource(data, side):
    titles = [
        "Genetic ID",
        "Master ID",
        "Date mean in BP in years before 1950 CE [OxCal mu for a direct radiocarbon date, and so]",
        "Date standard deviation in BP [OxCal sigma]",
        "Age at death",
    ]
    table = side("\t".join(titles) + "\nI1.SG\tI1\t900\t9\t..\nbo\tI2\t2900\t50\t30 yrs\n")
    problem = read(data, ages=table, generation_time=29)
    assert problem.ages.tolist() == [0, 0, 100, 100] and "none for 'ann'" in problem.warnings[0]
