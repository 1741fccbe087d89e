"""A side table that is mended just as its warning or refusal says gives what was meant."""

import pytest
from input_files import assert_same, read, record, refusal, states, vcf_text, write

from arbores_ts import InputError

SIZES, ROWS = [(0, 9000), (4000, 12_000)], "0\t9000\n4000\t12000\n"
SCALED_ROWS = "0\t9000\n0.1\t12000\n"
AGES = {"bo": 155}
DEMES = "time_units: generations\ndemes:\n- {{name: A, epochs: [{{start_size: {}}}]}}\n"

#: The option, the file, the remedy's words, the mended file, and the same as a plain value.
CASES = [
    (
        "population_size",
        f"time (4N generations)\tsize\n{SCALED_ROWS}",
        "multiply them by that number, and name the column generations",
        f"generations\tsize\n{ROWS}",
        SIZES,
    ),
    (
        "population_size",
        f"# Time is in units of 4*N0 generations\ntime\tsize\n{SCALED_ROWS}",
        "name the column generations, and remove the title or comment that gives that unit",
        f"generations\tsize\n{ROWS}",
        SIZES,
    ),
    ("population_size", SCALED_ROWS, "multiply them by 2N or 4N", ROWS, SIZES),
    (
        "population_size",
        "generations\t2Ne\n0\t18000\n4000\t24000\n",
        "give the number of individuals, and name it size",
        f"generations\tsize\n{ROWS}",
        SIZES,
    ),
    (
        "population_size",
        "generations\tsize_lower\tsize_upper\n0\t9000\t9500\n4000\t12000\t12500\n",
        "keep one, and name it size",
        f"generations\tsize\n{ROWS}",
        SIZES,
    ),
    (
        "population_size",
        "generations\tsize_lower\tsize\n\t5\t9000\n4000\t6\t12000\n",
        "complete the row",
        "generations\tsize_lower\tsize\n0\t5\t9000\n4000\t6\t12000\n",
        SIZES,
    ),
    (
        "population_size",
        DEMES.format("10000, selfing_rate: 0.4"),
        "give effective sizes",
        DEMES.format(8000),
        8000,
    ),
    ("recombination_rate", "0 9001 4e-4", "divide by that", "0 9001 1e-8", 1e-8),
    ("recombination_rate", "0 9001 0.04", "divide by that", "0 9001 1e-8", 1e-8),
    ("recombination_rate", "0 9001 1", "Rate(cM/Mb)", "start end Rate(cM/Mb)\n0 9001 1", 1e-8),
    (
        "recombination_rate",
        "1 a 0 1\n1 b 0.0001 10001\n",
        "multiply it by 100",
        "1 a 0 1\n1 b 0.01 10001\n",
        1e-8,
    ),
    (
        "recombination_rate",
        "end start x\n9001 0 1e-8",
        "name the columns in a header",
        "end start rate\n9001 0 1e-8",
        1e-8,
    ),
    (
        "recombination_rate",
        "chr1 0 5000 1e-8\nchr_1 5000 9001 1e-8",
        "rename them",
        "chr1 0 5000 1e-8\nchr1 5000 9001 1e-8",
        1e-8,
    ),
    ("ages", "0\n0\n155\n", "a sample's name and its age", "id generations\nbo 155\n", AGES),
]


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write(tmp_path_factory.mktemp("tables") / "data", vcf_text([record(1), record(9000)]))


@pytest.fixture
def side(tmp_path):
    return lambda content: write(tmp_path / "side", content)


def said(data, **options):
    try:
        return " ".join(read(data, **options).warnings)
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("option, text, remedy, mended, meant", CASES)
def test_a_mended_table(data, side, option, text, remedy, mended, meant):
    assert remedy in said(data, **{option: side(text)})
    problem, expected = (read(data, **{option: value}) for value in (side(mended), meant))
    assert_same(problem, expected)
    assert problem.warnings == expected.warnings


@pytest.mark.parametrize("title", ["date", "BCE", "# In 14C years\ngenerations"])
def test_relates_ages_in_an_unclear_unit(data, side, title):
    rows = "0\n0\n155\n155\n"
    message = refusal(data, ages=side(f"{title}\n{rows}"))
    assert "name the column generations or years, with no title or comment above it" in message
    assert_same(read(data, ages=side(f"generations\n{rows}")), read(data, ages=AGES))


def test_a_slip_in_a_masks_names(data, side):
    mask = "chrom start end sample\nchr1 5 6 ann\nchr1 8999 9000 {}\n"
    assert "its names are 'ann', 'bo'" in said(data, mask=side(mask.format("B_o")))
    problem = read(data, mask=side(mask.format("bo")))
    assert states(problem)[9000] == "AT.." and "B_o" not in " ".join(problem.warnings)


def test_a_mask_of_what_was_called(data, side):
    called = side("chr1 0 10 CALLABLE\nchr1 8000 9000 CALLABLE\n")
    assert "give the file as --accessible" in refusal(data, mask=called)
    assert read(data, accessible=called).unobserved.tolist() == [[11, 8001]]


def test_a_contig_whose_name_looks_like_a_faulty_region(side):
    data = side(vcf_text([record(5, on="scaffold:b"), record(90, on="scaffold:b")]))
    assert "with braces around" in refusal(data, region="scaffold:b")
    assert [*states(read(data, region="{scaffold:b}"))] == [5, 90]
