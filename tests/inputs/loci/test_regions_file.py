"""The rows of a regions file as loci, against --region."""

import numpy as np
import pytest
from click.testing import CliRunner
from input_files import assert_same, record, write
from many_loci import (
    RATES,
    assert_like_alone,
    assert_same_genome,
    bed,
    contig,
    genome,
    indexed,
    loci,
    on_ranks,
    refused,
    rows,
    vcf,
    vcf_of,
)

from arbores_ts._cli.commands import command
from arbores_ts._inputs import read_problem
from arbores_ts._settings import Settings

SPANS = [("chr1", 0, 6000), ("chr1", 6000, 12_000), ("chr2", 5000, 15_000)]


@pytest.fixture
def data(tmp_path):
    return vcf_of(tmp_path / "data.vcf", "chr1", "chr2", "chrX")


@pytest.fixture
def regions(tmp_path):
    return bed(tmp_path / "loci.bed", *SPANS)


def test_each_row_is_as_its_region(data, regions, tmp_path):
    steps = [
        (name, x, x + 2500, (1 + x % 7) * 1e-8) for name in "12" for x in range(0, 20_000, 2500)
    ]
    options = {
        "mask": bed(
            tmp_path / "mask", (1, 5900, 6100, "."), (2, 7000, 9000, "bo"), (1, 10, 20, ".")
        ),
        "recombination_rate": (rates := bed(tmp_path / "map", *steps)),
        "mutation_rate": rates,
    }
    read = genome(data, regions_file=regions, **options)
    assert loci(read) == ["chr1:1-6000", "chr1:6001-12000", "chr2:5001-15000"]
    for i, name in enumerate(loci(read)):
        assert_like_alone(read.problems[i], read_problem(data, region=name, **RATES | options))
    shuffled = bed(tmp_path / "other.bed", *SPANS[::-1], SPANS[0])
    assert_same_genome(on_ranks(2, indexed(data), regions_file=shuffled, **options), read)
    assert loci(genome(data, regions_file=regions, region="1:5000-")) == [
        "chr1:5000-6000",
        "chr1:6001-12000",
    ]


def test_one_row_gives_a_problem(data, tmp_path):
    read = genome(data, regions_file=bed(tmp_path / "one", SPANS[2]))
    assert_same(read, read_problem(data, region="chr2:5001-15000", **RATES))


def test_long_records_reach_into_later_loci(tmp_path):
    records = [
        record(1, "0|0 ./. 0|0", "A <*>", "END=250"),
        record(251, "0|1 0|0 0|0"),
        record(299, "0|1 0|0 0|0", "AAAC AAAG"),
        record(390, "0|1 0|0 0|0", "A" * 30 + " A"),
        record(450, "0|1 0|0 1|1"),
    ]
    data = vcf(tmp_path / "data.vcf", records)
    regions = bed(tmp_path / "loci", *[("chr1", x, x + 100) for x in range(0, 500, 100)])
    for given in (data, indexed(data)):
        read = genome(given, regions_file=regions)
        assert len(read.loci) == 5
        for i, name in enumerate(loci(read)):
            alone = read_problem(data, region=name, population_size=1, **RATES)
            assert_like_alone(read.problems[i], alone)


def test_loci_without_records_are_invariant(data, regions, tmp_path):
    more = bed(tmp_path / "more", *SPANS, ("1", 30_000, 31_000), ("unseen", 0, 1000))
    few, read = genome(data, regions_file=regions), genome(data, regions_file=more)
    assert [locus for locus in read.loci if not locus.num_sites] == [
        ("1:30001-31000", "chr1", 30_001, 31_001, 31_001, 0),
        ("unseen:1-1000", "unseen", 1, 1001, 1001, 0),
    ]
    assert read.problems[2].genotypes.shape == (0, 6) and not read.warnings
    sizes = [each.summary["population_size"] for each in (few, read)]
    assert sizes[1] == pytest.approx(sizes[0] * 22 / 24)
    assert_same_genome(on_ranks(3, indexed(data), regions_file=more), read)


def test_contigs_without_records_are_suspect(data, tmp_path):
    assert "none of the loci" in refused(data, regions_file=bed(tmp_path / "a", ("s1", 0, 9)))
    for more in ([("chr3", 0, 100_000)], [("Total", 0, 9)], [(f"s{i}", 0, 10) for i in range(9)]):
        (warning,) = genome(data, regions_file=bed(tmp_path / "b", *SPANS, *more)).warnings
        assert f"has no record on the contigs '{more[0][0]}'" in warning


def test_a_masked_locus_is_left_out_and_one_of_failed_records_is_not(tmp_path):
    records = [record(x, "0|1 0|0 1|1", filter="q10" if x == 150 else ".") for x in (50, 150, 250)]
    regions = bed(tmp_path / "loci", *[("chr1", x, x + 100) for x in (0, 100, 200, 300)])
    mask = bed(tmp_path / "mask", ("chr1", 200, 400))
    read = genome(vcf(tmp_path / "data.vcf", records), regions_file=regions, mask=mask)
    assert [locus.num_sites for locus in read.loci] == [1, 0]
    assert read.problems[1].unobserved.tolist() == [[150, 151]]
    assert [*read.summary["left_out_contigs"]] == ["chr1:201-300", "chr1:301-400"]
    assert len(read.warnings) == 1


def test_files_may_share_a_contig_but_not_a_locus(data, regions, tmp_path):
    def halves(cut):
        first = rows("chr1", contig(1), between=(0, cut))
        rest = rows("chr1", contig(1), between=(cut, np.inf)) + rows("chr2", contig(2))
        return [vcf(tmp_path / "a.vcf", first), vcf(tmp_path / "b.vcf", rest)]

    expected = genome(data, regions_file=regions)
    assert_same_genome(on_ranks(2, halves(6001), regions_file=regions), expected)
    assert "the locus 'chr1:1-6000' is in both" in refused(halves(3000), regions_file=regions)


def test_loci_all_on_x_are_used(data, tmp_path):
    on_x = [("X", 0, 9000), ("X", 9000, 20_000)]
    assert len(genome(data, regions_file=bed(tmp_path / "x", *on_x)).loci) == 2
    read = genome(data, regions_file=bed(tmp_path / "both", *SPANS, *on_x))
    assert len(read.loci) == 3 and [*read.summary["left_out_contigs"]] == ["chrX"]


def test_a_tree_sequence_is_cut_into_loci(tmp_path):
    read = genome(contig(1), regions_file=bed(tmp_path / "loci", *SPANS[:2]))
    for i, region in enumerate(["chr1:0-6000", "chr1:6001-12000"]):
        assert_like_alone(read.problems[i], read_problem(contig(1), region=region, **RATES))
    beyond = bed(tmp_path / "beyond", *SPANS[:2], ("chr1", 30_000, 31_000))
    assert "lie outside the sequence" in refused(contig(1), regions_file=beyond)


@pytest.mark.parametrize(
    ("learn", "length", "learns"),
    [
        ("all", 5000, False),
        ("all", 10_000, True),
        ("mutation", 5000, True),
        ("all,mutation", 5000, True),
        ("size,recombination,mutation,errors,phase", 5000, True),
    ],
)
def test_short_loci_say_what_was_called(data, tmp_path, learn, length, learns):
    regions = bed(tmp_path / "loci", *[("chr1", k * length, (k + 1) * length) for k in range(6)])
    read = genome(data, regions_file=regions, learn=learn)
    assert {each.uncalled is not None for each in read.problems.values()} == {learns}


def test_a_list_that_names_the_mask_stands_apart_from_all_only_with_a_regions_file():
    def spelt(**options):
        return Settings("a.vcf", **RATES, **options).checked().checked().learn

    assert spelt(learn="all,mutation") == spelt(learn="all,size", regions_file="a.bed") == "all"
    in_full = "errors,mutation,phase,recombination,size"
    assert spelt(learn=["mutation", "all"], regions_file="a.bed") == in_full


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("chr1 0 100\n1 99 200\n", "line 2: the locus '1:100-200' overlaps that of line 1"),
        ("chr1 5 5\n", "ends where it starts"),
        ("chr1 9 5\n", "before its start"),
        ("chr1 0\n", "the end is missing"),
        ("# nothing\n", "has no loci"),
    ],
)
def test_bad_regions_files(data, tmp_path, text, words):
    assert words in refused(data, regions_file=write(tmp_path / "loci", text))


def test_records_out_of_order_are_refused_outside_the_loci_too(regions, tmp_path):
    records = [record(x, "0|1 0|0 1|1") for x in (50, 15_000, 16_000, 70)]
    assert "position 70 follows" in refused(vcf(tmp_path / "a.vcf", records), regions_file=regions)


def test_several_regions_are_sent_to_the_regions_file(data):
    assert "list them in --regions-file" in refused(data, region="chr1,chr2")
    for name in ("sample", "summarise"):
        words = [name, str(data), "--region=chr1", "--region=chr2"]
        output = CliRunner().invoke(command, words).output
        assert "give it once" in output and ("--regions-file" in output) == (name == "sample")
