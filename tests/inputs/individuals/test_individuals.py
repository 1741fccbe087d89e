"""Files and options that name individuals: masks, haploids, lists of samples and populations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from input_files import (
    assert_same,
    read,
    record,
    refusal,
    seeded,
    simulate,
    states,
    vcf_text,
    write,
)

NAMES = "ann bo cy"


@pytest.fixture
def side(tmp_path):
    return lambda content, name="side": write(tmp_path / name, content)


@pytest.fixture
def data(side):
    records = [record(x, "0|1 1|0 0|0") for x in (1, 4, 9)]
    return side(vcf_text(records, NAMES), "data.vcf")


def test_masks_add_up(data, side):
    masks = [side("chr1 1 3", "a"), side("chr1 2 5", "b")]
    assert_same(read(data, mask=masks), read(data, mask=side("chr1 1 5")))


@pytest.mark.parametrize(
    "text",
    [
        "chr1\t2\t5\tann\nchr1\t4\t6\tbo\n",
        "chr1 2 4 ann\nchr1 4 5 ann,bo\nchr1 5 6 bo\nchr2 0 9 .",
        "sample,chrom,start,end\nann,1,2,5\nbo,1,4,6\nabsent,1,0,9",
        "chrom start end reason individual\n1 2 5 cy ann\n1 4 6 cy bo",
    ],
)
def test_a_mask_for_some_individuals(data, side, text):
    problem = read(data, mask=side(text))
    hidden = {3: "..NNNN", 4: "..TAAA", 5: "....NN", 6: "NN..NN"}
    assert states(problem) == {1: "ATTAAA", **hidden, 9: "ATTAAA"}
    assert problem.summary["observed_bases"] == 9
    assert read(data, mask=side(text), samples="ann,bo").unobserved.tolist() == [[5, 6]]
    assert list(states(read(data, mask=side(text), samples="cy"))) == [1, 4, 9]


def test_it_is_the_all_sites_file_with_those_calls_missing(side):
    ts = simulate(3, 3000, rate=1e-7)
    lines = ts.as_vcf(individual_names=NAMES.split(), contig_id="chr1").splitlines(True)[6:]
    rows = {x: record(x, "0|0 0|0 0|0", "A .") for x in range(1, 2000)}
    rows = {x: row.split("\t") for x, row in (rows | {int(r.split()[1]): r for r in lines}).items()}
    for x in range(501, 1501):
        rows[x][10] = ".|."
    options = {"region": "chr1:1-1999", "ancestral": "ref"}
    expected = read(side(vcf_text(map("\t".join, rows.values()), NAMES), "all"), **options)
    but = ("alleles", "ancestral", "sequence_length", "individual_names")
    for data, name in [(side(vcf_text(lines, NAMES), "some"), "bo"), (ts, "tsk_1")]:
        problem = read(data, mask=side(f"chr1 500 1500 {name}"), **options)
        assert_same(problem, expected, (*but, "population_names", "haplotype_population"))


def test_masked_calls_are_not_judged(side):
    records = [record(1, "0|1 0|0 0|0"), record(2, "0/2 0|1 0|0", "A C,T"), record(3, "1 0|1 0|0")]
    problem = read(side(vcf_text(records, NAMES), "data"), mask=side("chr1 1 3 ann"))
    assert states(problem) == {1: "ATAAAA", 2: "..ACAA", 3: "..ATAA"}


def test_a_reference_block_outlasts_a_mask_on_its_first_base(side):
    data = side(vcf_text([record(1), record(2, "0/0 0/0", "A <*>", "END=9")]), "data")
    assert read(data, mask=side("chr1 1 3 ann,bo")).unobserved.tolist() == [[2, 4]]


def test_accessible_sequence_by_individual(data, side):
    expected = read(data, mask=side("1 2 5 ann\n1 7 8"))
    text = "1 0 2 ann\n1 5 7 ann\n1 0 7 bo,cy\n1 8 9 ."
    assert_same(read(data, accessible=side(text)), expected)
    assert "for 'cy'" in refusal(data, accessible=side("1 0 9 ann,bo"))


def test_a_fourth_column_that_may_not_be_of_individuals(data, side):
    assert "name it sample" in refusal(data, mask=side("1 2 5 ann\n1 6 7 repeat"))
    assert "use the same names" in refusal(data, mask=side("chrom start end sample\n1 2 5 ANN"))
    numbered = side(vcf_text([record(1), record(9)], "1 2"), "numbered")
    assert "name it sample" in refusal(numbered, mask=side("1 2 5 1"))
    assert read(numbered, mask=side("1 2 5 1\n1 5 6 37")).unobserved.tolist() == [[3, 7]]


def test_a_long_mask_for_one_adds_no_site(side):
    data, mask = side(vcf_text([record(1), record(20_000)]), "data"), side("1 0 15000 bo")
    problem, earlier = read(data, mask=mask), read(data, mask=mask, edition=4)
    assert len(problem.positions) == 2 and problem.gaps.lengths().tolist() == [0, 0, 15_000, 15_000]
    assert len(earlier.positions) == 15_001 and states(earlier) == states(problem)


def test_haploids(side):
    calls = ["0|0 1/1 0|1", "1|1 0 0|0", "0/1 1 1|0", "./1 ./. 1|1"]
    data = side(vcf_text((record(i + 1, c) for i, c in enumerate(calls)), NAMES), "data")
    calls = ["0 1 0|1", "1 0 0|0", ". 1 1|0", "1 . 1|1"]
    expected = read(side(vcf_text((record(i + 1, c) for i, c in enumerate(calls)), NAMES)))
    for haploid in ["bo,ann", ["ann", "bo"], "^cy", side("ann\nbo"), f"@{side('ann,bo', 'line')}"]:
        problem = read(data, haploid=haploid)
        assert_same(problem, expected)
    assert "have 1 heterozygous calls" in problem.warnings[0]
    assert read(data, haploid="all", samples="^bo").haplotype_individual.tolist() == [0, 1]
    assert refusal(data, haploid="zed").startswith("--haploid names 'zed'")


def test_haploids_with_likelihoods_and_in_a_tree_sequence(side):
    data = side(vcf_text([record(1, "0/1:20,0,10 0/0:0,10,20", keys="GT:PL")]))
    problem = read(data, haploid="ann", likelihoods=True)
    np.testing.assert_allclose(problem.likelihoods[0], [[0.1, 1, 0], [1, 0.1, 0.01]], rtol=1e-6)
    ts = simulate()
    options = {"haploid": "tsk_1", "region": "1:1-19999", "ancestral": "ref"}
    but = ("population_names", "haplotype_population")
    assert_same(read(ts, **options), read(side(ts.as_vcf()), **options), but)


@pytest.mark.parametrize(
    "text",
    ["cy,ann", "cy ann", "F1 cy\nF1 ann", "x\tsample\n1\tcy\n2\tann", "#FID IID\nbo cy\nbo ann"]
    + ['"sample" "mother"\n"1" "cy" "bo"\n"2" "ann" "bo"', ",id\n0,cy\n1,ann", "# not bo\ncy\nann"],
)
def test_lists_of_samples(data, side, text):
    assert read(data, samples_file=side(text)).individual_names == ("cy", "ann")


def test_lists_that_could_lose_someone(data, side):
    assert "line 1: there are several" in refusal(data, samples_file=side("ann bo\ncy"))
    assert "'zed'" in refusal(data, samples_file=side("ann,bo,zed"))
    assert "line 1, names 'zed'" in refusal(data, samples_file=side("zed\nann\nbo"))


@seeded
@given(st.data(), st.permutations(range(4)), st.sampled_from("\t,; "))
def test_any_layout_of_a_table_of_populations(tmp_path_factory, data, order, delimiter):
    folder, draw = tmp_path_factory.getbasetemp(), data.draw
    names = draw(st.sampled_from([NAMES.split(), ["2", "0", "1"], ["007", "1e3", "NA"]]))
    labels = ["North Sea", "01", "North Sea"]
    header = [draw(st.sampled_from(["sample", "Accession", "IID"])), "pop", "latitude", "note"]
    rows = [header] + [[*pair, "51.2", "a; b"] for pair in zip(names, labels, strict=True)]
    rows = [[row[i] for i in order] for row in rows]
    row_names = draw(st.sampled_from([None, [], [""]]))
    if row_names is not None:
        rows = [row_names + rows[0]] + [[str(i), *row] for i, row in enumerate(rows[1:])]
    quote = draw(st.booleans())
    lines = [delimiter.join(f'"{c}"' if quote or delimiter in c else c for c in r) for r in rows]
    vcf = write(folder / "data", vcf_text([record(1, "0 1 0")], " ".join(names)))
    problem = read(vcf, populations=write(folder / "table", "\n".join(lines)))
    assert problem.population_names == ("North Sea", "01")
    assert problem.haplotype_population.tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    "text",
    [
        "pop lat\nann A 5.1\nbo B 6.1\ncy A 7.1",
        "tag,latitude,population\nann,5.1,A\nbo,6.1,B\ncy,7.1,A",
        "sample group population\nann X A\nbo X B\ncy X A",
        "sample,region\nann,A\nbo,B\ncy,A",
        "F1 ann A\nF1 bo B\nF2 cy A",
        "ann A female\nbo B male\ncy A male",
    ],
)
def test_other_tables_of_populations(data, side, text):
    assert read(data, populations=side(text)).population_names == ("A", "B")


def test_populations_with_spaces_or_in_another_column(data, side):
    text = "ann North Sea\nbo North Atlantic\ncy North Sea"
    assert "put tabs" in refusal(data, populations=side(text))
    problem = read(data, populations=side(f"sample population\n{text}"))
    assert problem.population_names == ("North Sea", "North Atlantic")
    assert "first word" in read(data, populations=side("ann A EUR\nbo B AFR\ncy A EUR")).warnings[0]
    assert "no column of populations" in refusal(data, populations=side("id,sex,x\nann,1,A"))
    assert "in the place of" in refusal(data, populations=side("ann,5.1,A\nbo,6.1,B"))


def test_the_first_edition_reads_as_the_first_release_did(data, side):
    problem = read(
        data,
        edition=1,
        mask=[side("1 0 1", "first"), side("1 2 5 ann", "last")],
        samples_file=side("ann,cy\nbo", "list"),
        populations=side("tag,latitude,population\nann,5.1,A\nbo,6.1,B"),
    )
    assert (problem.individual_names, problem.population_names) == (("ann", "bo"), ("5.1", "6.1"))
    assert problem.unobserved.tolist() == [[3, 6]]
