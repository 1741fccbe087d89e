"""What a VCF's records, calls and containers mean."""

import bz2
import gzip
import json
import lzma
import os

import cyvcf2
import numpy as np
import pytest
from input_files import (
    FIRST,
    ancestors,
    assert_same,
    bgzf_blocks,
    read,
    record,
    refusal,
    simulate,
    states,
    vcf_text,
    write,
    write_bcf,
    write_index,
)
from xopen import xopen

from arbores_ts import ArboresError
from arbores_ts._inputs import limits, source
from arbores_ts._inputs.vcf import records as vcf_records

MANY = [record(100 * i, f"{i % 2}|1 0|{i % 3 % 2}") for i in range(1, 1500)]


@pytest.fixture
def vcf(tmp_path):
    return lambda *records, **how: write(tmp_path / "data.vcf", vcf_text(records, **how))


def test_a_plain_file(vcf):
    problem = read(vcf(record(5, info="AA=T"), record(30, "1|1 .|0", "C G")))
    assert states(problem) == {5: "ATAA", 30: "GG.C"}
    assert ancestors(problem) == "T?"
    assert (problem.left, problem.right, problem.contig) == (5, 31, "chr1")
    assert problem.individual_names == ("ann", "bo")
    assert problem.haplotype_individual.tolist() == [0, 0, 1, 1]
    assert (problem.positions.dtype, problem.genotypes.dtype) == (np.int64, np.int8)
    assert json.loads(json.dumps(problem.summary)) == problem.summary


def test_calls_are_those_that_htslib_reads(tmp_path):
    path = write(tmp_path / "data.vcf", simulate(10, 100_000).as_vcf())
    expected = {v.POS: "".join(v.gt_bases).replace("|", "") for v in cyvcf2.VCF(str(path))}
    assert len(expected) > 100
    assert states(read(path)) == expected


@pytest.mark.parametrize(
    "records, reason",
    [
        ([record(20, alleles="A AT")], "indel"),
        ([record(20, alleles="AT A")], "indel"),
        ([record(20, "0|0 0|0", "A AT")], "indel"),
        ([record(20, "1|2 1|1", "AT A,G")], "indel"),
        ([record(20, alleles="AT GC")], "multi-base allele"),
        ([record(20, alleles="A *")], "* allele"),
        ([record(20, alleles="A <DEL>", info="END=25")], "symbolic allele"),
        ([record(20, alleles="A A]chr2:5]")], "symbolic allele"),
        ([record(20, alleles="N T")], "ambiguous base"),
        ([record(20, "0|1 2|0", "A C,T")], "more than two alleles"),
        ([record(20, filter="q10")], "failed filter"),
        ([record(20, "0/1 0", filter="q10")], "failed filter"),
        ([record(20, "./. .")], "no calls"),
        ([record(20, "3 4", keys="DP")], "no calls"),
        ([record(20), record(20, alleles="A C")], "repeated position"),
    ],
)
def test_unusable_records_are_counted_and_unobserved(vcf, records, reason):
    problem = read(vcf(record(10), *records, record(30)))
    assert problem.positions.tolist() == [10, 30]
    assert problem.summary["left_out"] == {reason: len(records)}
    assert problem.summary["observed_bases"] == 20
    assert problem.unobserved.tolist() == [[20, 21]]
    assert problem.mutation.position.tolist() == [10, 20, 21, 31]
    assert problem.mutation.rate.tolist() == [1e-8, 0, 1e-8]


def test_a_snp_that_shares_its_position_with_an_indel(vcf):
    path = vcf(record(10), record(20), record(20, alleles="A AT"))
    assert read(path).summary["left_out"] == {"indel": 1} and 20 in states(read(path))
    assert read(path, edition=2).summary["left_out"] == {"indel": 1, "repeated position": 1}


def test_alleles_are_judged_among_the_kept_samples(vcf):
    path = vcf(
        record(10, "0|1 2|2", "A C,T"),
        record(20, "0|1 0|2", "A C,*"),
        record(30, "1|2 0|0", "A C,T", "AA=A"),
        record(40, "2|2 0|1", "A C,T", "AA=A"),
        record(50, "0|0 0|1", "A C", "AA=C"),
    )
    problem = read(path, samples="ann")
    assert states(problem) == {10: "AC", 20: "AC", 30: "CT", 40: "TT", 50: "AA"}
    assert ancestors(problem) == "???AC"
    assert problem.alleles[3:].tolist() == [["A", "T"], ["C", "A"]]


def test_allele_numbers_of_two_digits(vcf):
    alleles = "A " + ",".join(["A" * i for i in range(2, 11)] + ["T", "C"])
    path = vcf(record(1, "10|0 10", alleles), record(2, "0|11 0", alleles))
    assert states(read(path)) == {1: "TAT", 2: "ACA"}


def test_swapping_ref_and_alt_changes_nothing(vcf):
    clean = read(vcf(record(1, "0|1 1|0"), record(2, "1|1 1|0"), record(3, info="AA=T")))
    swapped = [("1|0 0|1", "."), ("0|0 0|1", "."), ("1|0 1|1", "AA=T")]
    assert_same(read(vcf(*(record(i + 1, c, "T A", a) for i, (c, a) in enumerate(swapped)))), clean)


@pytest.mark.parametrize(
    "info, expected",
    [("AA=T|||", "T"), ("DP=1;AA=t;X", "T"), ("AA=a|||", "A"), ("BAA=T", "?"), ("AA", "?")]
    + [("AA=T,t", "T"), ("AA=A,T", "?")]
    + [(f"AA={text}", "?") for text in ["N", "-", ".", "-|||", "G", "|||", "", "?|T|TT|unsure"]],
)
def test_ancestral_alleles_as_they_are_written(vcf, info, expected):
    path = vcf(record(10, info=info))
    assert ancestors(read(path)) == expected
    assert ancestors(read(path, ancestral="ref")) == "A"
    assert ancestors(read(path, ancestral="unknown")) == "?"


def test_all_sites_files_and_gvcf_blocks(vcf):
    problem = read(
        vcf(
            record(10, "0/0 0/0", "A ."),
            record(11, "0/0 ./.", "C ."),
            record(12, "0/0 0/0", "G <NON_REF>", "END=19"),
            record(20, alleles="A T,<NON_REF>"),
            record(21, "./. ./.", "G <*>", "END=29"),
            record(30, "0/0 0/0", "G <*>", "END=50"),
        )
    )
    assert states(problem) == {11: "NN..", 20: "ATAA"}
    assert problem.unobserved.tolist() == [[21, 30]]
    assert (problem.left, problem.right, problem.summary["invariant_records"]) == (10, 51, 4)


def test_a_block_that_starts_before_the_region(vcf):
    path = vcf(record(2, "./. ./.", "G <NON_REF>", "END=19"), record(25))
    assert read(path, region="chr1:10-30").unobserved.tolist() == [[10, 20]]


def test_a_block_that_is_called_in_some_samples_draws_a_warning(vcf):
    problem = read(vcf(record(1), record(2, "0/0 ./.", "G <NON_REF>", "END=19")))
    assert "1 reference blocks" in problem.warnings[0]


@pytest.mark.parametrize("batch", [1, 2, 1000])
def test_mixed_ploidy_in_batches_of_any_size(vcf, monkeypatch, batch):
    monkeypatch.setattr(source, "BATCH_RECORDS", batch)
    calls = {1: "1 . .", 2: "0 0|1 .", 3: "./. . 1|0|0", 4: "1 1/1 0|.|1"}
    records = [record(*item) for item in calls.items()] + [record(5, "1 0|0 0|0|0")] * 2
    problem = read(vcf(*records, names="a b c"))
    assert problem.haplotype_individual.tolist() == [0, 1, 1, 2, 2, 2]
    assert states(problem) == {1: "T.....", 2: "AAT...", 3: "...TAA", 4: "TTTA.T", 5: "TAAAAA"}


def test_an_individual_without_calls_is_kept_and_named(vcf):
    problem = read(vcf(record(1, "0|1 ."), record(2, "1|0 .")))
    assert states(problem) == {1: "AT..", 2: "TA.."}
    assert "no calls for 'bo'" in problem.warnings[0]


def test_unphased_calls(vcf, tmp_path):
    path = vcf(record(10, "0/0 1/1"), record(20, "0|1 1/0"), record(30, "0|1 ./1"))
    message = refusal(path)
    assert f"{path}, line {FIRST + 1}" in message
    assert "'bo'" in message and "--unphased missing" in message
    assert states(read(path, unphased="missing")) == {10: "AATT", 20: "AT..", 30: "AT.."}
    assert states(read(path, samples="ann")) == {10: "AA", 20: "AT", 30: "AT"}
    masked = read(path, mask=write(tmp_path / "mask.bed", "chr1 19 20"))
    assert states(masked) == {10: "AATT", 30: "AT.."}


def test_phase_sets_draw_a_warning(vcf):
    assert "phase sets" in read(vcf(record(1, "0|1:1 1|0:1", keys="GT:PS"))).warnings[0]


@pytest.mark.parametrize(
    "second, words",
    [
        (record(5), "bcftools sort"),
        (record(20, on="chr2"), "--region"),
        (record(20, "0|1"), "1 sample columns"),
        (record(20, "0|1 0|0 1|1"), "3 sample columns"),
        (record(20, "0|1 0|"), "cut short"),
        (record(20, "0|1 0"), "ploidy of sample 'bo'"),
        (record(20, "0|1 0|2"), "do not list"),
        (record(20, "0|1 A|T"), "not a genotype"),
        (record("2x"), "not a number"),
        (record(-20), "negative"),
        (record(10**13), "1,000,000,000,000"),
        ("chr1\t20\t.\tA", "cut short"),
        (vcf_text([], "bo ann").splitlines()[-1], "other samples"),
    ],
)
def test_a_bad_record_is_refused_by_its_line(vcf, second, words):
    path = vcf(record(10), second)
    message = refusal(path)
    assert message.startswith(f"{path}, line {FIRST + 1}: ") and words in message


def test_files_that_cannot_serve(vcf, tmp_path):
    assert "no records" in refusal(vcf())
    assert "no samples" in refusal(vcf(names=""))
    assert "indel: 1" in refusal(vcf(record(1, alleles="A AT")))
    assert "two haplotypes" in refusal(vcf(record(1, "1"), names="ann"))
    assert "repeats the sample name 'a'" in refusal(vcf(record(1), names="a a"))
    assert "UTF-8" in refusal(write(tmp_path / "x", vcf_text([record(1)], "é b").encode("cp1252")))
    assert "#CHROM" in refusal(write(tmp_path / "x", "##fileformat=VCFv4.2\n" + record(1)))
    assert "empty" in refusal(write(tmp_path / "x", ""))
    assert "no format" in refusal(write(tmp_path / "x", "<html>Not found</html>"))
    assert "binary" in refusal(write(tmp_path / "x", bytes(range(200))))
    assert "does not exist" in refusal(tmp_path / "absent.vcf")
    assert "folder" in refusal(tmp_path)
    assert "URL" in refusal(vcf(record(1)).as_uri())
    assert "not int" in refusal(3)


@pytest.mark.parametrize(
    "region, span",
    [
        ("chr1:1,000-2,000", (1000, 2001)),
        (" 1:1000-2000 ", (1000, 2001)),
        ("CHR1:1k-0.002M", (1000, 2001)),
        ("{chr1}:1e3-2e3", (1000, 2001)),
        ("chr1:950-", (950, 2002)),
        ("chr1:1000", (1000, 1001)),
        ("chr1", (999, 2002)),
    ],
)
def test_regions(vcf, region, span):
    positions = [999, 1000, 2000, 2001]
    problem = read(vcf(record(5, on="chr2"), *map(record, positions)), region=region)
    assert (problem.left, problem.right, problem.contig) == (*span, "chr1")
    assert problem.positions.tolist() == [x for x in positions if span[0] <= x < span[1]]


def test_a_region_that_misses_says_where_the_data_lie(vcf):
    path = vcf(record(10), record(30), record(7, on="chr2"))
    assert "lie in chr1:10-30;" in refusal(path, region="1:100-200")
    assert "chr1:10-30, chr2:7-7" in refusal(path, region="chr3")
    for region in ["chr1:30-10", "chr1:a-b", "", "chr1,chr2", "chr1 10 30", "chr1:1.5-20", (1, 2)]:
        assert refusal(path, region=region).startswith("--region")


def test_a_region_ends_with_the_contig(tmp_path):
    text = vcf_text([record(10)]).replace("ID=chr1", "ID=chr1,length=50")
    path = write(tmp_path / "data.vcf", text)
    assert read(path).right == 11
    problem = read(path, region="chr1:1-1000")
    assert problem.right == 51 and "cut at 50" in problem.warnings[0]


def test_samples_are_chosen_as_in_bcftools(vcf, tmp_path):
    path = vcf(record(1, "0|0 0|1 1|1"), names="a b c")
    names = write(tmp_path / "names", "\ufeff# kept\r\nc\tYRI\r\n\r\na \r\n")
    for options in [{"samples": "c, a"}, {"samples": ["c", "a"]}, {"samples_file": names}]:
        problem = read(path, **options)
        assert (problem.individual_names, states(problem)) == (("c", "a"), {1: "TTAA"})
    assert read(path, samples="^b").individual_names == ("a", "c")
    assert read(path, samples_file=f"^{names}").individual_names == ("b",)
    assert "'zed'" in refusal(path, samples="a,zed")
    assert "line 3, names 'zed'" in refusal(path, samples_file=write(tmp_path / "z", "a\n\nzed"))
    assert "two haplotypes" in refusal(path, samples="^a,b,c")
    assert "nobody" in refusal(path, samples="")
    assert "both" in refusal(path, samples="a", samples_file=names)


def bgzip(data):
    return b"".join(bgzf_blocks(data))


@pytest.mark.parametrize("compress", [gzip.compress, bgzip, bz2.compress, lzma.compress])
def test_compression_is_recognised_and_truncation_refused(vcf, tmp_path, compress):
    plain = vcf(*MANY)
    data = compress(plain.read_bytes())
    assert_same(read(write(tmp_path / "any name", data)), read(plain))
    assert "truncated" in refusal(write(tmp_path / "cut", data[:-28]))


def test_a_name_says_nothing_of_the_compression(vcf, tmp_path):
    plain = vcf(*MANY)
    data = plain.read_bytes()
    with xopen(tmp_path / "packed.zst", "wb", threads=0) as file:
        file.write(data)
    packed = [data, bz2.compress(data), gzip.compress(bgzip(data)), gzip.compress(data) + bytes(99)]
    for content in [*packed, (tmp_path / "packed.zst").read_bytes()]:
        assert_same(read(write(tmp_path / "data.vcf.xz", content)), read(plain))


@pytest.mark.parametrize("compress", [gzip.compress, bgzip, bz2.compress, lzma.compress])
def test_damage_to_compressed_text_is_refused(vcf, tmp_path, compress):
    data = bytearray(compress(vcf(*MANY).read_bytes()))
    data[30:50] = b"\xff" * 20
    assert "damaged" in refusal(write(tmp_path / "data", data))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_names_keep_their_spelling(tmp_path, encoding):
    data = vcf_text([record(1)], "Søren Şahin").encode(encoding)
    stray = b"##place=caf\xe9\n" * (encoding == "utf-8")
    assert read(write(tmp_path / "data", stray + data)).individual_names == ("Søren", "Şahin")


@pytest.fixture(params=[("vcf.gz", "tbi"), ("vcf.gz", "csi"), ("bcf", "csi")], ids="-".join)
def indexed(request, vcf, tmp_path):
    """A plain file, and the same records compressed and indexed."""
    suffix, kind = request.param
    records = [record(10 * i, info=f"AA={'ATg'[i % 3]}") for i in range(1, 6000)]
    plain = vcf(*records, record(7, "0|1 .|1", on="chr2"))
    path = tmp_path / f"data.{suffix}"
    write_bcf(path, plain) if suffix == "bcf" else write(path, bgzip(plain.read_bytes()))
    write_index(path, kind)
    return plain, path


def test_an_index_is_used_and_changes_nothing(indexed, monkeypatch, capfd):
    plain, path = indexed
    assert "lie in chr1:10-59990" in refusal(path, region="chr1:70000-80000")
    assert "--region" in refusal(path)
    expected = {r: read(plain, region=r) for r in ["1:20,000-30,000", "chr1:55000-", "chr2"]}
    header = vcf_text([]).splitlines()
    for module, name in [(vcf_records, "lines"), (vcf_records.htslib, "bcf_lines")]:
        monkeypatch.setattr(module, name, lambda _, **__: enumerate(header))
    for region, problem in expected.items():
        assert_same(read(path, region=region), problem)
    assert capfd.readouterr() == ("", "")


def test_damage_behind_an_index_is_refused(indexed, capfd):
    _, path = indexed
    data, times = bytearray(path.read_bytes()), path.stat()
    data[len(data) // 2 : len(data) // 2 + 20] = bytes(20)
    os.utime(write(path, data), (times.st_atime, times.st_mtime))
    assert "damaged" in refusal(path, region="chr1")
    assert capfd.readouterr() == ("", "")


def test_a_field_that_htslib_refuses_does_not_matter(vcf, tmp_path, capfd):
    clean = read(vcf(*MANY, record(10**6), record(10**6 + 1)))
    text = vcf_text([*MANY, record(10**6, "0|1:x 0|0:1.5", keys="GT:DP"), record(10**6 + 1)])
    path = write(tmp_path / "data.vcf.gz", bgzip(text.encode()))
    write_index(path, "tbi")
    cyvcf2.cyvcf2.set_htslib_log_level(3)  # htslib's default, whatever earlier tests left
    assert_same(read(path, region="chr1"), clean)
    write(tmp_path / "data.vcf.gz.tbi", "not an index")
    assert_same(read(path, region="chr1"), clean)
    assert capfd.readouterr() == ("", "")


def test_too_old_a_cyvcf2_is_named_and_the_file_is_not_blamed(vcf, tmp_path, monkeypatch):
    binary = write_bcf(tmp_path / "data.bcf", vcf(*MANY))
    indexed = write(tmp_path / "data.vcf.gz", bgzip(vcf_text(MANY).encode()))
    write_index(indexed, "tbi")
    monkeypatch.delattr(cyvcf2.cyvcf2, "set_htslib_log_level")
    for path in (binary, indexed):
        with pytest.raises(ArboresError, match="need cyvcf2 0.33 or later.*--upgrade"):
            read(path, region="chr1")


def test_bcf_without_an_index(vcf, tmp_path):
    plain = vcf(
        record(1, "1 0|1", info="AA=t"), record(2, ". .|1"), record(3, "0 1/1", filter="q10")
    )
    path = write_bcf(tmp_path / "data", plain)
    assert_same(read(path), read(plain))
    assert "truncated" in refusal(write(path, path.read_bytes()[:-40]))
    assert "record chr1:4" in refusal(write_bcf(path, vcf(record(4, "0/1 0|0"))))


@pytest.mark.parametrize("names", ["a", "a b c"])
def test_a_bcf_record_with_other_samples_than_its_header_is_refused(vcf, tmp_path, names):
    def content(*records, **how):
        return gzip.decompress(write_bcf(tmp_path / "part", vcf(*records, **how)).read_bytes())

    count = len(names.split())
    stray = content(record(2, "0|1 " * count), names=names)[len(content(names=names)) :]
    path = write(tmp_path / "joined", bgzip(content(record(1)) + stray))
    assert f"record chr1:2: there are {count} sample columns" in refusal(path)


def test_too_large_an_input_is_refused_with_an_estimate(vcf, monkeypatch):
    path = vcf(*MANY)
    assert "recombinations" in refusal(path, region="chr1:1-1e12", recombination_rate=1e-4)
    monkeypatch.setattr(limits, "memory", lambda: 10**5)
    message = refusal(path)
    assert "1,499 sites by 4 haplotypes" in message and "GB" in message
