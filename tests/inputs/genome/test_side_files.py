"""Masks, rate maps, ancestral sequences and the table of populations."""

import gzip

import msprime
import numpy as np
import pytest
from input_files import ancestors, assert_same, read, record, refusal, simulate, vcf_text, write

HAPMAP = """Chromosome\tPosition(bp)\tRate(cM/Mb)\tMap(cM)
chr1\t0\t1.5\t0
chr1\t200\t0\t0.0003
chr1\t500\t2\t0.0003
chr1\t1000\t0\t0.0013
"""


@pytest.fixture
def data(tmp_path):
    return write(tmp_path / "data.vcf", vcf_text(map(record, [1, 100, 101, 600, 1000])))


@pytest.fixture
def side(tmp_path):
    return lambda content, name="side": write(tmp_path / name, content)


def steps(rates):
    return rates.position.tolist(), rates.rate.tolist()


def test_a_mask_removes_evidence_and_keeps_coordinates(data, side):
    problem = read(data, mask=side("1\t100\t300\n1\t250\t400\n2\t0\t999\n1\t999\t5000\n"))
    assert problem.positions.tolist() == [1, 100, 600]
    assert (problem.left, problem.right) == (1, 1001)
    assert problem.unobserved.tolist() == [[101, 401], [1000, 1001]]
    assert steps(problem.mutation) == ([1, 101, 401, 1000, 1001], [1e-8, 0, 1e-8, 0])
    assert steps(problem.recombination) == ([1, 1001], [1e-8])
    assert problem.summary["left_out"] == {"masked": 2}
    assert_same(read(data, accessible=side("chr1 0 100\nchr1 400 999")), problem)
    both = {"accessible": side("chr1 0 999"), "mask": side("chr1 100 400", "mask")}
    assert_same(read(data, **both), problem)


@pytest.mark.parametrize(
    "text",
    [
        "start\tend\tchrom\n100\t400\tchr1\n",
        "#end\tstart\tchrom\n400\t100\tchr1\n",
        '"chrom" "start" "end"\n"1" 1 100 300\n"2" 1 300 400\n',
        ",chrom,start,end\n0,1,100.0,4e2\n",
        "chr1\t\t100  400\ta gap, of 300; uncalled\n",
        "chrom,start,end,note\nchr1,100,300,gap; uncalled\nchr1,300,400,gap\tlong\n",
        "chr1 100 400 a,b;c # why\nchr1 7 7\n",
    ],
)
def test_masks_from_other_tools(data, side, text):
    assert read(data, mask=side(text)).unobserved.tolist() == [[101, 401]]


@pytest.mark.parametrize(
    "text, words",
    [
        ("chr1 5 9\nchr1 9 5", "line 2: the interval ends at 5"),
        ("chr1 5 9\nchr1 9", "line 2: the end is missing"),
        ("chr1 -5 9", "line 1: the start '-5' is negative"),
        ("chr1 #REF! 9", "line 1: the start '#REF!' is not a number"),
        ("chr1 1.000 2.000", "two ways"),
        ("100 400", "line 1: the end is missing"),
        ("chr1:5-9\nchr1:20-30", "not a BED file"),
        ("@HD\tVN:1.6\n@SQ\tSN:chr1\tLN:1000\nchr1\t5\t9\t+\t.", "counts from 1"),
        ("seqnames start end width\nchr1 5 9 5", "line 2: the width shows"),
        ("chr1 0 5 NO_COVERAGE\nchr1 5 9 CALLABLE", "line 2: the interval is marked CALLABLE"),
        ("chr1:5-9", "not a BED file"),
        ("chr1 NA NA\nchr1 5 9", "line 1: the end 'NA' is not a number"),
        ("chr1 0 5000", "masked: 5"),
    ],
)
def test_bad_masks(data, side, text, words):
    assert words in refusal(data, mask=side(text))


def test_uncalled_rows_are_not_accessible(data, side):
    path = side("chr1 0 500 CALLABLE\nchr1 500 1000 NO_COVERAGE")
    assert "line 2: the interval is marked NO_COVERAGE" in refusal(data, accessible=path)


def test_intervals_that_cover_nothing_draw_a_warning(data, side):
    problem = read(data, mask=side("chr1 100 200\nchr1 300 300"))
    assert problem.unobserved.tolist() == [[101, 201]]
    assert any("cover nothing (1, from line 2)" in warning for warning in problem.warnings)


@pytest.mark.parametrize(
    "text",
    ["1.0\t100\t200", "#bin swScore milliDiv genoName genoStart genoEnd\n5 4 13 chr1 100 200"],
)
def test_masks_from_pandas_and_repeatmasker(data, side, text):
    assert read(data, mask=side(text)).unobserved.tolist() == [[101, 201]]


def test_a_bed_file_for_other_contigs(data, side):
    path = side("chr2 0 5\nchr3 0 9")
    assert "masks nothing on contig 'chr1'" in read(data, mask=path).warnings[0]
    assert "'chr2', 'chr3'" in refusal(data, accessible=path)
    assert "--region" in refusal(simulate(), mask=path)
    assert read(simulate(), mask=path, region="3").unobserved.tolist() == [[0, 10]]
    assert "is masked" in refusal(simulate(), mask=side("1 0 20000"))


@pytest.mark.parametrize(
    "text",
    [
        HAPMAP,
        HAPMAP.partition("\n")[2],
        HAPMAP.replace("(", " (").replace("\t", " "),
        HAPMAP.replace("\t", ";").replace(".", ","),
        HAPMAP + HAPMAP.replace("chr1", "chr2").replace("1.5", "9"),
        "position COMBINED_rate(cM/Mb) Genetic_Map(cM)\n"
        "0 1.5 0\n200 0 3e-4\n500 2 3e-4\n1000 0 13e-4",
        "pos chr cM\n0 1 0\n200 1 0.0003\n500 1 0.0003\n1000 1 0.0013",
        "1 . 0 0\n1 rs1 0.0003 200\n1 . 0.0003 500\n1 . 0.0013 1000",
        "position rate\n0 1.5e-8\n200 0\n500 2e-8\n1000 0",
        "0 200 1.5e-8\n200 500 0\n500 1000 2e-8",
        "500 700 2e-8\n0 200 1.5e-8\n200 500 -0\n700 1000 2e-8\n0 200 1.5e-8",
        "0 199 1.5e-8\n200 499 0\n500 999 2e-8",
        "chr1 0 200 1.5e-8\nchr1 200 500 0\nchr1 500 1000 2e-8\nchr2 0 9 1e-8",
        "pos COMBINED_rate Genetic_Map\n0 1.5 0\n200 0 0.0003\n500 2 0.0003\n1000 0 0.0013",
        "rate(cM/Mb),left,right\n1.5,0,200\n0,200,500\n2,500,1000",
        "start end rate_se rate\n0 200 1e-9 1.5e-8\n200 500 1e-9 0\n500 1000 1e-9 2e-8",
        "start\tend\tnote\trate\n0\t200\t\t1.5e-8\n200\t500\tgap 1\t0\n500\t1000\t.\t2e-8",
    ],
)
def test_one_map_in_many_forms(data, side, text):
    problem = read(data, recombination_rate=side(text), mutation_rate=side(text))
    expected = ([1, 200, 500, 1001], [1.5e-8, 0, 2e-8])
    assert steps(problem.recombination) == steps(problem.mutation) == expected
    assert not any("no rate" in warning for warning in problem.warnings)


def test_each_option_takes_its_own_column(data, side):
    path = side("start end mutation_rate recombination_rate\n0 1000 3e-8 2e-8")
    problem = read(data, recombination_rate=path, mutation_rate=path)
    assert (problem.mutation.rate, problem.recombination.rate) == ([3e-8], [2e-8])


def test_a_hapmap_file_is_read_as_msprime_reads_it(data, side):
    path = side(HAPMAP.replace("chr1\t0\t1.5\t0\n", ""))
    expected = msprime.RateMap.read_hapmap(path).get_rate(np.arange(1, 1000))
    position, rate = read(data, recombination_rate=path).recombination
    np.testing.assert_allclose(np.repeat(rate, np.diff(position))[:-1], expected)


def test_genetic_positions_that_contradict_the_rates_draw_a_warning(data, side):
    path = side(HAPMAP.replace("0.00", "0.0000"))
    assert "check its columns" in read(data, recombination_rate=path).warnings[0]


def test_a_uniform_map_is_a_number(data):
    uniform = msprime.RateMap(position=[0, 10.2, 10.4, 1000], rate=[1e-8] * 3)
    assert_same(read(data, recombination_rate=uniform, mutation_rate=uniform), read(data))
    assert_same(read(data, recombination_rate="1e-8", mutation_rate=np.array(1e-8)), read(data))
    assert steps(read(data, recombination_rate=0).recombination) == ([1, 1001], [0])


def test_unknown_stretches(data, side):
    rate_map = msprime.RateMap(position=[0, 101, 701, 1000], rate=[1e-8, np.nan, 5e-8])
    blank = "start\tend\trate\tse\n101\t701\t\t1e-9\n0\t101\t1e-8\t0\n701\t1000\t5e-8\t0"
    for rates in [rate_map, side("0 101 1e-8\n101 200 NA\n701 1000 5e-8"), side(blank, "blank")]:
        problem = read(data, recombination_rate=rates, mutation_rate=rates)
        assert steps(problem.recombination) == ([1, 101, 701, 1001], [1e-8, 4e-8, 5e-8])
        assert steps(problem.mutation) == ([1, 101, 701, 1001], [1e-8, 0, 5e-8])
        assert problem.unobserved.tolist() == [[101, 701]]
        assert problem.positions.tolist() == [1, 100, 1000]
        assert sum("no rate for 600 bases" in warning for warning in problem.warnings) == 2


@pytest.mark.parametrize(
    "text, words",
    [
        ("0 500 1e-8\n500 1000 -1e-8", "line 2: the rate '-1e-8' is negative"),
        ("0 500 1e-8\n500 1000 fast", "line 2: the rate 'fast' is not a number"),
        ("0 500 1e-8\n400 1000 2e-8", "line 2: the interval from 400 overlaps"),
        ("0 500 0.5\n500 1000 0.9", "cM/Mb"),
        ("0 500 NA", "no rate for any interval"),
        ("5000 6000 1e-8", "only between 5,000 and 6,000"),
        ("0 1e-8\n500 2e-8", "2 columns"),
        ("0 500 1e-8\n500 1000 0 2e-8", "line 2: line 1 has 3 columns, and this row 4"),
        ("start(kb) end(kb) rate\n0 1000 1e-8", "column 1 ('startkb') has another quantity"),
        ("Position(Mb) Rate(cM/Mb) Map(cM)\n0 1 0\n2 0 2", "unit"),
        ("start end rate(cM/kb)\n0 1000 1e-3", "column 3 ('ratecmkb') has another quantity"),
        ("start end rho\n0 1000 4e-4", "another quantity or unit"),
        ("1 rs1 0 10\n1 rs2 0 900", "same genetic position on every row"),
        ("left,right,rate\n0,500,\n500,1000,1e-8", "line 2: the rate is missing"),
        ("pos male_rate female_rate\n0 1e-8 3e-8\n1000 0 0", "several columns of rates"),
        ("", "no rows"),
        (HAPMAP.replace("chr1", "chr2"), "only for 'chr2'"),
        (HAPMAP.replace("0.0013", "0.0001"), "line 5: the genetic position"),
        (HAPMAP + "chr1\t500\t2\t0.0004", "line 6: position 500 is given twice"),
    ],
)
@pytest.mark.parametrize("option", ["recombination_rate", "mutation_rate"])
def test_bad_maps(data, side, text, words, option):
    assert words in refusal(data, **{option: side(text)})


@pytest.mark.parametrize("value", [-1e-8, np.nan, np.inf, "nan", "1e-8x", "", 1.2, None, True, [0]])
@pytest.mark.parametrize("option", ["recombination_rate", "mutation_rate"])
def test_bad_rates(data, value, option):
    assert refusal(data, **{option: value}).startswith("--" + option.replace("_", "-"))


@pytest.mark.parametrize(
    "option, value",
    [("ploidy", 0), ("ploidy", 1.5), ("ancestral_error", -0.1), ("ancestral_error", np.nan)]
    + [("unphased", "drop"), ("ancestral", "rfe"), ("ancestral", 3), ("mask", "absent.bed")],
)
def test_bad_options(data, option, value):
    assert refusal(data, **{option: value}).startswith("--" + option.replace("_", "-"))


def test_a_variant_where_nothing_mutates_is_impossible(data, side):
    assert "position 600" in refusal(data, mutation_rate=side("0 500 1e-8\n500 1000 0"))
    assert "position 1," in refusal(data, mutation_rate=0)


SEQUENCE = "T" + "C" * 98 + "aN" + "C" * 498 + "G" + "C" * 399 + "t"


@pytest.mark.parametrize(
    "text",
    [
        f">chr1\n{SEQUENCE}",
        f"\ufeff>2\r\nAAAA\r\n>1 ancestor\r\n{SEQUENCE[:60]}\r\n\r\n{SEQUENCE[60:]}\r\n>3\r\nAA",
        f">ANCESTOR_for_chromosome:GRCh37:1:1:1000:1\n{SEQUENCE}\n",
        gzip.compress(f">chr1\n{SEQUENCE}".encode()),
    ],
    ids=["plain", "windows", "ensembl", "gzip"],
)
def test_ancestral_fasta(data, side, text):
    assert ancestors(read(data, ancestral=side(text))) == "TA??T"


def test_fasta_pieces_and_mistakes(data, side):
    for name in ["chr1:100-1000", "chr1:99-1000"]:
        path = side(f">{name}\n{SEQUENCE[99:]}")
        assert ancestors(read(data, ancestral=path, region="1:50-1000")) == "A??T"
    assert "record at 1;" in refusal(data, ancestral=path)
    assert "'>' line" in refusal(data, ancestral=side(f">chr1:1-1000\n{SEQUENCE[:-9]}"))
    assert "record at 1,000" in refusal(data, ancestral=side(f">chr1\n{SEQUENCE[:-1]}"))
    assert "only 'chr2'" in refusal(data, ancestral=side(f">chr2\n{SEQUENCE}"))
    assert "FASTA" in refusal(data, ancestral=side(SEQUENCE))
    assert "5 of 5" in read(data, ancestral=side(">chr1\n" + "G" * 1000)).warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "ann\tSão Paulo\nbo\tYRI\n",
        "cy\tCEU\nbo YRI\nann\tSa\u0303o\xa0Paulo\nbo\tYRI",
        'My panel\nPopulation,Sex,Sample ID\n"São Paulo",F,ann\nYRI,M,bo\n',
        "ann\tann\tSão Paulo\nbo bo YRI",
        "#sample;super_pop;pop\nann;AMR;São Paulo\nbo;AFR;YRI",
    ],
)
def test_populations(data, side, text):
    problem = read(data, populations=side(text))
    assert problem.population_names == ("São Paulo", "YRI")
    assert problem.haplotype_population.tolist() == [0, 0, 1, 1]


def test_a_population_keeps_its_first_spelling(data, side):
    problem = read(data, populations=side("ann,plot 5 m\xb2\nbo,plot 5 m2"))
    assert problem.population_names == ("plot 5 m\xb2",)


def test_an_accent_matches_however_it_is_composed(side):
    data = side(vcf_text([record(1)], names="Jos\xe9 bo"), "data.vcf")
    problem = read(data, populations=side("Jose\u0301 A\nbo B"), samples="Jose\u0301")
    assert (problem.individual_names, problem.population_names) == (("Jos\xe9",), ("A",))


def test_a_name_in_a_legacy_code_page_is_refused_and_not_passed_over(side):
    data = side(vcf_text([record(1)], names="Jos\xe9 bo"), "data.vcf")
    table = side("bo B\nJos\xe9 A".encode("cp1252"))
    assert "line 2: the name" in refusal(data, populations=table)


@pytest.mark.parametrize("text", ["ann M GBR\nbo F YRI", "ann ann 0 0 1 -9\nbo bo 0 0 2 -9"])
def test_sexes_and_parents_are_not_taken_for_populations(data, side, text):
    assert "in the place of populations" in refusal(data, populations=side(text))


def test_incomplete_and_contradictory_populations(data, side):
    problem = read(data, populations={"bo": "YRI"})
    assert problem.haplotype_population.tolist() == [-1, -1, 0, 0]
    assert "no population for 'ann'" in problem.warnings[0]
    assert "both 'yri' and 'YRI'" in read(data, populations=side("ann yri\nbo YRI")).warnings[0]
    assert "line 2: 'bo' is in two" in refusal(data, populations=side("bo A\nbo B"))
    assert "none of the samples" in refusal(data, populations=side("cy A"))
