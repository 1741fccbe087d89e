"""One variant, or one stretch of reference sequence, in the several ways that VCF allows."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from input_files import (
    ancestors,
    assert_same,
    bgzf_blocks,
    read,
    record,
    seeded,
    states,
    vcf_text,
    write,
    write_index,
)

from arbores_ts._inputs import source

pads = st.text("ACGT", max_size=4)
snps = st.dictionaries(st.integers(10, 25), st.tuples(pads, pads), min_size=1, max_size=8)


@pytest.fixture
def vcf(tmp_path):
    return lambda *records, **how: write(tmp_path / "data.vcf", vcf_text(records, **how))


@seeded
@given(snps=snps, region=st.sampled_from([None, "chr1:9-17", "chr1:18-30"]))
def test_padding_changes_nothing(tmp_path_factory, snps, region):
    path = tmp_path_factory.getbasetemp() / "padded"
    snps = {17: ("", ""), 18: ("CC", "")} | snps
    clean = [record(x, f"0|1 {x % 2}|0", "A T", "AA=T") for x in sorted(snps)]
    expected = read(write(path, vcf_text(clean)), region=region)
    padded = [
        (x - len(a), f"0|1 {x % 2}|0", f"{a}A{b} {a}t{b}", f"AA={a}T{b}")
        for x, (a, b) in snps.items()
    ]
    text = vcf_text(record(*cells) for cells in sorted(padded))
    assert_same(read(write(path, text), region=region), expected)


def test_a_snp_that_is_padded_for_an_indel_beside_it(vcf):
    path = vcf(record(1), record(10, "0|1 2|2", "CAG CTG,C"), record(20, "0|2 0|0", "AG GG,A"))
    assert states(read(path, samples="ann")) == {1: "AT", 11: "AT", 20: "A."}
    assert states(read(path)) == {1: "ATAA", 11: "AT..", 20: "A.AA"}
    assert read(path, edition=2).summary["left_out"] == {"more than two alleles": 1, "indel": 1}


def test_a_single_ancestral_base_beside_padding(vcf):
    cells = [("AC TC", "AA=T"), ("CA CT", "AA=T"), ("AA AT", "AA=A")]
    path = vcf(*(record(10 * i + 1, "0|1 0|0", *each) for i, each in enumerate(cells)))
    assert ancestors(read(path)) == "TT?"


@pytest.mark.parametrize(
    "alleles, calls", [("A T,T", "0|1 1/2"), ("A A,T", "1|2 2|2"), ("AC TC,AC,TC", "2|3 1|3")]
)
def test_an_allele_that_is_listed_twice(vcf, alleles, calls):
    expected = read(vcf(record(1, "0|1 1|1")))
    assert_same(read(vcf(record(1, calls, alleles))), expected)


def block(position, calls):
    return record(position, calls, "A <*>", keys="GT:LEN")


@pytest.mark.parametrize("region", [None, "chr1:30-100"])
@pytest.mark.parametrize("calls", ["./. ./.", "0/0 0/0", "0/0 ./."])
def test_len_gives_what_end_gives(vcf, calls, region):
    ends = record(10), record(60)
    expected = read(vcf(ends[0], record(11, calls, "A <*>", "END=49"), ends[1]), region=region)
    by_length = block(11, " ".join(f"{call}:39" for call in calls.split()))
    assert_same(read(vcf(ends[0], by_length, ends[1]), region=region), expected)
    lost = (20 if region else 39) * (calls == "./. ./.")
    assert expected.summary["observed_bases"] == expected.right - expected.left - lost


@pytest.mark.parametrize("batch", [1, 1000])
def test_each_individual_has_blocks_of_its_own(vcf, monkeypatch, batch):
    monkeypatch.setattr(source, "BATCH_RECORDS", batch)
    records = [block(2, "0/0:6 0/0:2"), block(4, ". ./.:2"), record(6, ". 0|1")]
    problem = read(vcf(record(1), *records, block(8, "./.:2 ./.:3"), block(10, "0/0:3 .")))
    assert states(problem) == {1: "ATAA", 4: "NN..", 5: "NN..", 6: "AAAT", 10: "NN.."}
    assert (problem.unobserved.tolist(), problem.right) == ([[8, 10]], 13)


def test_a_block_by_len_reaches_into_an_indexed_region(tmp_path):
    text = vcf_text([block(2, "./.:40 ./.:40"), record(50)])
    text = text.replace("ID=DP,", "ID=LEN,")
    write_index(path := write(tmp_path / "data.gz", b"".join(bgzf_blocks(text.encode()))), "tbi")
    assert read(path, region="chr1:30-60").unobserved.tolist() == [[30, 42]]


def test_the_first_edition_reads_as_the_first_release_did(vcf):
    records = [record(1, "1|2 1|1", "A T,T"), record(5, alleles="AC TC"), block(9, "./.:9 ./.:9")]
    problem = read(vcf(*records, record(30, "0/0 ./.", "C .", "END=39")), edition=1)
    assert states(problem) == {1: "TTTT", 30: "CC.."}
    assert problem.unobserved.tolist() == [[5, 6], [9, 10]]
