"""Phase, blocks, filters and likelihoods as variant callers write them."""

import numpy as np
import pytest
from input_files import assert_same, read, record, refusal, states, vcf_text, write

from arbores_ts._inputs import source

GATK = "GT:PGT:PID:PS"


@pytest.fixture
def vcf(tmp_path):
    return lambda *records, **names: write(tmp_path / "data.vcf", vcf_text(records, **names))


def sampled(path, **options):
    return read(path, unphased="sample", **options)


def of_ann(keys, *cells):
    return [record(10 * i, f"{cell} 0|0", keys=keys) for i, cell in enumerate(cells, 1)]


def phase(problem):
    """Ann's first haplotype, and her links."""
    links = "" if problem.links is None else "".join(".[-"[link] for link in problem.links[:, 0])
    return "".join(column[0] for column in states(problem).values()), links


def warned(problem):
    return " ".join(problem.warnings)


@pytest.mark.parametrize("unphased", ["sample", "error", "missing"])
def test_pgt_holds_where_joint_calling_has_flattened_gt(vcf, unphased):
    path = vcf(*of_ann(GATK, "0|1:0|1:10_A_T:10", "0|1:1|0:10_A_T:10", "0|1:1|0:10_A_T:."))
    assert phase(read(path, unphased=unphased)) == ("ATT", "")
    assert phase(read(path, unphased=unphased, edition=2)) == ("AAA", "")


@pytest.mark.parametrize("batch", [1, 100])
def test_gt_holds_once_another_program_has_phased_it(vcf, monkeypatch, batch):
    monkeypatch.setattr(source, "BATCH_RECORDS", batch)
    stale = of_ann(GATK, "0|1:1|0:10_A_T:10", "1|0:0|1:10_A_T:10")
    assert phase(sampled(vcf(*stale))) == ("AT", "")
    other_set = of_ann(GATK, "0|1:0|1:10_A_T:7", "0|1:1|0:10_A_T:7")
    assert phase(sampled(vcf(*other_set))) == ("AA", "")


def test_a_pgt_of_another_genotype_gives_no_phase(vcf):
    cells = "0|1:0|1:10_A_T:10", "0|1:1|1:10_A_T:10", "0|1:1|0:10_A_T:10"
    assert phase(sampled(vcf(*of_ann(GATK, *cells)))) == ("AAT", "[.-")


def test_hp_names_the_haplotype_of_each_allele(vcf):
    cells = "0/1:10-1,10-2", "0/1:10-2,10-1", "1/0:10-2,10-1", "0/1:.", "0/1:50-2,50-1"
    path = vcf(*of_ann("GT:HP", *cells))
    assert phase(sampled(path)) == ("ATAAT", "[--.[")
    assert phase(sampled(path, edition=2))[1] == "....."


@pytest.mark.parametrize(
    "sets, links",
    [
        ("abbaa", "[..--"),
        ("abba", "[..-"),
        ("ababab", "[.-.-["),
        ("abbbab", "[[--.-"),
        ("ababbcc", "[[.--[-"),
    ],
)
def test_sets_that_nest_or_interleave(vcf, sets, links):
    problem = sampled(vcf(*of_ann("GT:PS", *(f"1|0:{ord(name)}" for name in sets))))
    assert phase(problem) == ("".join("TA"[link == "."] for link in links), links)
    assert "nest or interleave" in warned(problem)


def test_blocks_without_gt_are_invariant_where_they_have_reads(vcf):
    def block(position, cells):
        return record(position, cells, "A <*>", f"END={position + 9}", keys="DP:MIN_DP")

    path = vcf(record(1), block(2, "30:21 9:4"), block(12, "0:0 ."), block(22, "9:9 0:0"))
    problem = read(path)
    assert problem.unobserved.tolist() == [[12, 22]]
    assert list(states(problem)) == [1, *range(22, 32)]
    assert {*list(states(problem).values())[1:]} == {"NN.."}
    assert read(path, edition=2).unobserved.tolist() == [[2, 32]]


@pytest.mark.parametrize(
    "keys, cell, called",
    [
        ("GT:GQ:MIN_DP:PL", "0/0:1:0:0,0,0", False),
        ("GT:DP", "0/0:0", False),
        ("GT:DP:GQ:MIN_DP", "0/0:20:0:0", False),
        ("GT:GL", "0/0:-0.00,0.0,0", False),
        ("GT:MIN_DP:LEN", "0/0:0:10", False),
        ("GT:DP:MIN_DP:PL", "0/0:30:10:0,0,300", True),
        ("GT:DP:MIN_DP", "0/0:30:0", True),
    ],
)
def test_blocks_without_reads(vcf, keys, cell, called):
    block = record(2, f"{cell} {cell}", "A <NON_REF>", "END=11", keys=keys)
    problem = read(vcf(record(1), block, record(12)))
    assert problem.unobserved.tolist() == ([] if called else [[2, 12]])
    assert ("with no reads" in warned(problem)) != called
    assert ("only some of their bases" in warned(problem)) == (cell == "0/0:30:0")


def test_labels_in_filter(vcf):
    labels = ["PASS;GENOTYPED", "imputed;pass", "GENOTYPED", "q10;GENOTYPED", "NOPASS"]
    path = vcf(*(record(x, filter=text) for x, text in enumerate(labels, 1)), record(9))
    assert [*states(read(path))] == [1, 2, 3, 9] and [*states(read(path, edition=2))] == [9]


@pytest.mark.parametrize(
    "other",
    [
        record(5, "./. ./1", "ATTG A", filter="MONOALLELIC"),
        record(5, "1|1 0|0", "A C", filter="q10"),
        record(5, "0|0 0|0", "A C"),
        record(5, "./. ./.", "A C"),
        record(5, "0|0 0|1", "A *"),
        record(5, "0/0 0/0", "A <*>", "END=8"),
        record(5),
    ],
)
def test_a_snp_outlives_another_record_at_its_position(vcf, other):
    expected = read(vcf(record(1), record(5), record(9)))
    assert_same(read(vcf(record(1), record(5), other, record(9))), expected)
    assert_same(read(vcf(record(1), other, record(5), record(9))), expected)


def test_two_snps_at_one_position_are_still_left_out(vcf):
    problem = read(vcf(record(1), record(5), record(5, "0|0 1|0", "A C")))
    assert problem.summary["left_out"] == {"repeated position": 2}


def test_a_haplotype_with_a_deletion_has_no_call(vcf):
    path = vcf(
        record(1, "0|1 0|2", "A T,*"), record(2, "1|1 2|0", "A *,T"), record(3, "0/2 1/1", "A T,*")
    )
    assert states(sampled(path)) == {1: "ATA.", 2: "..TA", 3: "..TT"}
    weighed = record(1, "0/1:9,0,9,9,9,9 0/2:9,9,9,0,9,9", "A T,*", keys="GT:PL")
    problem = sampled(vcf(weighed), likelihoods=True)
    assert states(problem) == {1: "AT.."} and problem.likelihoods[0, 1, 0] < 0


def test_half_calls_count_for_diversity_and_are_named(vcf):
    problem = sampled(vcf(record(1, "0/1 0/0"), record(100, "./1 0/0")))
    assert states(problem) == {1: "ATAA", 100: "..AA"}
    assert problem.summary["diversity"] == pytest.approx((1 / 2 + 2 / 3) / 100)
    assert "1 half-calls" in warned(problem) and "1 variants have no other" in warned(problem)


def test_the_span_of_a_long_record_is_unobserved(vcf):
    long = "ACGT" * 25
    snps = [record(x) for x in (1, 60, 90, 300, 420, 450, 700)]
    others = [
        record(100, "0|1 2|0", f"{long} A,{long}T"),
        record(400, alleles=f"{long} A"),  # The SNPs inside it were called.
        record(500, "0|1 2|0", f"{long} {long[:-1]}A,A"),
        record(610, alleles="A <DEL>", info="END=639"),
        record(650, "0|0 0|0", "A <DEL>", "END=689"),
    ]
    path = vcf(*sorted(snps + others, key=lambda line: int(line.split()[1])))
    hidden = [[100, 200], [400, 401], [500, 600], [610, 640], [650, 651]]
    assert read(path).unobserved.tolist() == hidden
    assert read(path, region="chr1:150-350").unobserved.tolist() == [[150, 200]]
    assert np.diff(read(path, edition=2).unobserved).max() == 1


@pytest.mark.parametrize(
    "keys, values, words",
    [
        ("GL", "0.01,0.99,0", "GL that looks like probabilities"),
        ("GL", "40,0,300", "GL that looks like Phred"),
        ("PL", "-4,0,-30", "PL of negative"),
        ("PL", "0.1,0.8,0.1", "PL that looks like probabilities"),
    ],
)
def test_likelihoods_on_the_wrong_scale(vcf, keys, values, words):
    path = vcf(*(record(x, f"0/1:{values} 0/0", keys=f"GT:{keys}") for x in (1, 900)))
    assert words in refusal(path, likelihoods=True)
    assert "--likelihoods" not in warned(sampled(path))


def test_likelihoods_that_contradict_the_calls(vcf):
    path = vcf(*(record(x, "0/0:90,9,0 1/1:0,9,90", keys="GT:PL") for x in range(1, 20)))
    assert "favour the other allele in 38 of its 38" in warned(sampled(path, likelihoods=True))


@pytest.mark.parametrize("keys, call", [("GL", ""), ("GT:GL", "./.:")])
def test_likelihoods_without_calls(vcf, keys, call):
    bare = [record(x, f"{call}-9,0,-9 {call}0,-3,-9", keys=keys) for x in range(1, 9)]
    assert "give --likelihoods" in refusal(vcf(*bare))
    assert states(sampled(vcf(*bare), likelihoods=True))[1] == "ATAA"
    assert "8 records with likelihoods" in warned(read(vcf(*bare, record(9))))


@pytest.mark.parametrize("ending", ["\n", "\r\n", "  \n"])
def test_an_empty_last_cell_is_a_missing_call(tmp_path, ending):
    rows = [record(1, "0 1 0"), record(2, "0 1 x"), record(3, "1 x x")]
    text = vcf_text(rows, "a b c").replace("\tx", "\t").replace("\n", ending)
    assert states(read(write(tmp_path / "whole", text))) == {1: "ATA", 2: "AT.", 3: "T.."}
    assert "cut short" in refusal(write(tmp_path / "cut", text.removesuffix(ending)))


@pytest.mark.parametrize("name", ["HLA-A*01:01", "HLA-A*01:01:01:02", "chr6:100-200"])
def test_a_contig_with_a_colon_in_its_name(vcf, name):
    path = vcf(record(500, on=name), record(900, on=name), record(7))
    assert [*states(read(path, region=name))] == [500, 900]
    assert [*states(read(path, region=f"{name}:1-600"))] == [500]


def test_a_span_of_one_base_gives_no_size(vcf):
    assert "--region" in refusal(vcf(record(100)), population_size=None)
    assert read(vcf(record(100)), population_size=None, region="chr1:1-5000").right == 5001
    assert "invariant bases" in warned(read(vcf(record(1), record(2)), population_size=None))
