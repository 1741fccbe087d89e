"""Seeded property tests: respellings change nothing, and damage never gives a traceback."""

import re

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from input_files import (
    HEADER,
    LENGTH,
    RATES,
    assert_same,
    columns,
    one_of,
    read,
    record,
    saved,
    seeded,
    states,
    vcf_text,
    write,
)

from arbores_ts._errors import InputError
from arbores_ts._inputs import intervals, read_problem
from arbores_ts._inputs.region import parse_region
from arbores_ts._inputs.tables import parse_number

DATA = vcf_text([record(1), record(1500, "1|1 0|.", "C G", "AA=G"), record(LENGTH)])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("properties")
    write(folder / "data", DATA)
    write(folder / "damaged.sample", "ID_1 ID_2 missing\n0 0 0\nann ann 0\nbo bo 0")
    return folder


@seeded
@given(st.data(), st.lists(st.integers(1, 3), min_size=2, max_size=3))
def test_any_spelling_of_a_vcf(folder, data, ploidies):
    draw = data.draw
    sites = draw(columns("AT.", sum(ploidies)))
    sites[LENGTH + 1] = "T" * sum(ploidies)
    names = [f"s{i}" for i in range(len(ploidies))]

    def calls(column, alleles):
        codes = iter("." if base == "." else str(alleles.index(base)) for base in column)
        return [[next(codes) for _ in range(ploidy)] for ploidy in ploidies]

    clean = [record(x, " ".join(map("|".join, calls(c, "AT")))) for x, c in sites.items()]
    expected = read(write(folder / "clean", vcf_text(clean, " ".join(names))))
    assert states(expected) == sites

    rows = [["##fileformat=VCFv4.3"], *draw(one_of([], [["##INFO=no brackets"]], [["# note"]]))]
    rows.append(vcf_text([], " ".join(names)).splitlines()[-1].split())
    for position, column in sites.items():
        alleles = draw(one_of("AT", "TA", "ATC", "GTA", "A*T"))
        keys = draw(one_of("GT", "GT:DP", "DP:GT"))
        cells = []
        for call in calls(column, alleles):
            text = draw(one_of("|", "/") if len(set(call)) == 1 else one_of("|")).join(call)
            text = draw(one_of(text, ".")) if set(call) == {"."} else text
            text = draw(one_of("", "", "|")) + text
            cells.append(keys.replace("GT", text).replace("DP", draw(one_of("7", ".", "1.5"))))
        spelt = draw(one_of(alleles, alleles.lower()))
        fixed = ["chr1", position, "rs1", spelt[0], ",".join(spelt[1:]), "9"]
        rows.append([*fixed, draw(one_of(".", "PASS")), draw(one_of(".", "DP=x")), keys, *cells])
    problem = read(write(folder / "respelt", draw(saved(rows))))
    assert states(problem) == sites
    assert_same(problem, expected, but=("alleles",))


@seeded
@given(st.data(), columns("01.", 3))
def test_any_spelling_of_a_matrix(folder, data, sites):
    rows = [list(sites), *zip(*sites.values(), strict=True)]
    problem = read(write(folder / "matrix", data.draw(saved(rows, ("\t", " ", "  ", " \t", ";")))))
    assert (states(problem), problem.left, problem.right) == (sites, 1, max(sites) + 1)


@seeded
@given(st.data(), columns("CG.", 3))
def test_any_spelling_of_argweaver_sites(folder, data, sites):
    rows = [["NAMES", "a", "b", "c"], ["REGION", "chr", 1, LENGTH]]
    for position, column in sites.items():
        column = column.replace(".", "N")
        rows.append([position, data.draw(one_of(column, column.lower()))])
    problem = read(write(folder / "sites", data.draw(saved(rows))))
    for position, column in sites.items():
        if "." in column and len({*column}) == 2:  # which is only a gap
            sites[position] = re.sub("[CG]", "N", column)
    assert (states(problem), problem.individual_names) == (sites, ("a", "b", "c"))


spans = st.lists(st.tuples(st.integers(1, LENGTH), st.integers(1, LENGTH)).map(sorted), max_size=6)
TABLE_DELIMITERS = ("\t", " ", "  ", " \t", ",", ", ", ";")


@seeded
@given(st.data(), spans)
def test_any_spelling_of_a_mask(folder, data, found):
    draw = data.draw
    rows = draw(one_of([], [["chrom", "start", "end"]], [["track", "name=m"]], [["# gaps"]]))
    extra = draw(one_of([], ["gap", 0, "+"]))
    rows = rows + [[draw(one_of("chr1", "1")), start, end, *extra] for start, end in found]
    rows += [["chr10", 0, LENGTH, *extra]]
    problem = read(
        folder / "data", mask=write(folder / "mask", draw(saved(rows, TABLE_DELIMITERS)))
    )
    masked = {x for left, right in problem.unobserved for x in range(left, right)}
    assert masked == {x + 1 for start, end in found for x in range(start, end)}


@seeded
@given(st.data(), st.dictionaries(st.integers(1, LENGTH), st.integers(0, 9), max_size=5))
def test_any_spelling_of_a_map(folder, data, changes):
    starts = [0, *sorted(changes)]
    ends, rates = [*starts[1:], LENGTH + 1], [4, *map(changes.get, starts[1:])]
    if data.draw(st.booleans()):
        body = [[a, b, f"{rate}e-8"] for a, b, rate in zip(starts, ends, rates, strict=True)]
        header = ["start", "end", "rate"]
    else:
        genetic = np.cumsum([0, *(np.subtract(ends, starts) * rates)]) / 1e6
        body = [["1", *row] for row in zip([0, *ends], [*rates, 0], genetic, strict=True)]
        header = ["Chromosome", "Position(bp)", "Rate(cM/Mb)", "Map(cM)"]
    rows = data.draw(one_of([], [header])) + data.draw(st.permutations(body))
    path = write(folder / "map", data.draw(saved(rows, TABLE_DELIMITERS)))
    position, rate = read(folder / "data", recombination_rate=path).recombination
    expected = np.repeat([float(f"{rate}e-8") for rate in rates], np.subtract(ends, starts))
    np.testing.assert_array_equal(np.repeat(rate, np.diff(position)), expected[1:])
    assert np.diff(rate).all()


@seeded
@given(spans)
def test_intervals_are_sets(found):
    rows = intervals.union(np.array(found, np.int64).reshape(-1, 2))
    inside = [any(left <= x < right for left, right in found) for x in range(LENGTH + 1)]
    everywhere = np.arange(LENGTH + 1)
    assert intervals.contains(rows, everywhere).tolist() == inside
    assert (~intervals.contains(intervals.complement(rows), everywhere)).tolist() == inside
    assert (np.diff(rows.ravel()) > 0).all()


@seeded
@given(st.integers(0, 10**11), st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_and_regions(whole, real):
    assert parse_number(repr(real)) == real
    assert parse_number(f"{whole:,}") == parse_number(f"{whole:_}") == whole
    assert parse_region(f"chrUn:x:{whole:,}-{whole + 5}")[1:] == ("chrUn:x", whole, whole + 6)


FILES = [
    ("data", DATA),
    ("data", "3 4 26\n0 0 0\n0 1 1\n1 1 0\n"),
    ("data", "NAMES\ta\tb\nREGION\tchr1\t1\t100\n3\tTA\n4\tCN\n"),
    ("data", ">a\nACGTNA\nCC\n>b x\nACCT-A\nCT\n"),
    ("data", "1 a 5 A T 0 1 1 0\n1 b 9 CA CG 0 ? 1 1\n"),
    ("data", vcf_text([record(1, "0|1:. 0/0:9", "AC TC,<*>", keys="GT:LEN")])[len(HEADER) :]),
    ("mask", "chr1\t5\t90\tann\nchr1\t50\t200\tbo\n"),
    ("population_size", "g\n0 10 90\n0 0 1e-4 2e-4 0\n"),
    ("population_size", "time_index left_time_boundary lambda\n0 0 900\n1 1e-5 500\n"),
    ("mask", "chrom\tstart\tend\nchr1\t5\t90\nchr1\t100\t200\n"),
    ("mutation_rate", "0 900 1e-8\n900 3000 2e-8\n"),
    ("recombination_rate", "1 0 1 0\n1 1000 2 0.001\n1 3000 0 0.005\n"),
    ("population_size", "time,size,growth\n0,1000,0.01\n50,300,0\n"),
    ("ancestral", ">chr1:1-3000\n" + "A" * LENGTH),
    ("populations", "sample,pop\nann,A\nbo,B\n"),
    ("samples_file", "bo\nann\n"),
]
JUNK = one_of(*(bytes([c]) for c in b'\t\n ,;"#.-|/:019eA>\0\xff'), b"", b"9" * 30, b"e999", b"NA")


@pytest.mark.parametrize("option, text", FILES, ids=range(len(FILES)))
@seeded
@given(edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 6), JUNK), min_size=1, max_size=3))
@example(edits=[])
def test_a_damaged_file_is_read_or_refused(folder, option, text, edits):
    content = text.encode()
    for where, length, junk in edits:
        at = int(where * min(len(content), 500))
        content = content[:at] + junk + content[at + length :]
    options = RATES | {"data": folder / "data", option: write(folder / "damaged", content)}
    try:
        problem = read_problem(**options)
    except InputError as error:
        assert content != text.encode(), "a sound file was refused"
        assert "\n" not in str(error)
    else:
        assert (np.diff([problem.left - 1, *problem.positions, problem.right]) > 0).all()
        for position, rate in (problem.mutation, problem.recombination):
            assert (position[0], position[-1]) == (problem.left, problem.right)
            assert (np.diff(position) > 0).all() and (rate >= 0).all()
        assert np.isfinite(problem.epochs).all() and (problem.epochs.scale > 0).all()
