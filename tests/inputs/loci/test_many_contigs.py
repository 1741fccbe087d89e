"""Several files, and files of several contigs, against each contig read alone."""

import dataclasses
import gzip
import os
import threading

import numpy as np
import pytest
from input_files import assert_same, record, write, write_bcf, write_index, write_zarr
from many_loci import (
    NAMES,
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

from arbores_ts._inputs import read_problem
from arbores_ts._problem import MISSING, Problem

CONTIGS = ("chr1", "chr2", "chr10")


@pytest.fixture
def whole(tmp_path):
    return vcf_of(tmp_path / "whole.vcf", *CONTIGS)


@pytest.fixture
def files(tmp_path):
    return [vcf(tmp_path / f"{c}.vcf", rows(c, contig(i))) for i, c in enumerate(CONTIGS, 1)]


def test_each_contig_is_as_if_read_alone_but_for_one_size(whole):
    read = genome(whole)
    alone = [read_problem(whole, region=name, **RATES) for name in CONTIGS]
    assert loci(read) == [*CONTIGS] and not read.warnings
    for i, expected in enumerate(alone):
        assert_like_alone(read.problems[i], expected)
        assert read.loci[i][1:] == (
            *(expected.contig, expected.left, expected.right),
            *(expected.sequence_length, len(expected.positions)),
        )
    bases = [each.summary["observed_bases"] for each in alone]
    size = np.average([each.summary["population_size"] for each in alone], weights=bases)
    assert read.summary["population_size"] == pytest.approx(size)
    assert {each.epochs.scale[0] for each in read.problems.values()} == {
        2 * read.summary["population_size"]
    }
    assert [*read.summary] == [*alone[0].summary, "left_out_contigs"]
    assert read.summary["records"] == sum(each.summary["records"] for each in alone)


@pytest.mark.parametrize("ranks", [1, 3])
def test_one_contig_is_what_read_problem_gives(files, tmp_path, ranks):
    options = {"mask": bed(tmp_path / "mask", ("chr2", 0, 9)), "learn": "all", "samples": "bo,ann"}
    for data in (files[0], indexed(files[0]), contig(1)):
        options |= {"samples": None} if data is contig(1) else {}
        expected = read_problem(data, **RATES | options)
        for given in (data, [data]):
            first, *others = on_ranks(ranks, given, **options)
            np.testing.assert_equal(dataclasses.asdict(first), dataclasses.asdict(expected))
            assert others == [None] * (ranks - 1)


def _as_zarr(folder):
    parts = [contig(i) for i in (1, 2, 3)]
    calls = np.concatenate([ts.genotype_matrix() for ts in parts]).reshape(-1, 3, 2)
    arrays = {
        "sample_id": NAMES,
        "contig_id": CONTIGS,
        "variant_contig": np.repeat(range(3), [ts.num_sites for ts in parts]),
        "variant_position": np.concatenate([ts.sites_position for ts in parts]).astype(np.int32),
        "variant_allele": [v.alleles for ts in parts for v in ts.variants()],
        "call_genotype": calls.astype(np.int8),
        "call_genotype_phased": np.ones(calls.shape[:2], bool),
    }
    return write_zarr(folder, arrays)


def _as_haps(whole):
    cells = [line.split() for line in whole.read_text().splitlines() if line[0] != "#"]
    lines = [[c[0], ".", c[1], c[3], c[4], *"|".join(c[9:]).split("|")] for c in cells]
    write(whole.with_suffix(".sample"), "ID_1 ID_2\n" + "".join(f"{n} {n}\n" for n in NAMES))
    return write(whole.with_suffix(".haps"), "".join(" ".join(each) + "\n" for each in lines))


def _indexed_bcf(whole):
    write_index(path := write_bcf(whole.with_suffix(".csi.bcf"), whole), "csi")
    return path


FORMS = {
    "gzip": lambda path: write(path.with_suffix(".gz"), gzip.compress(path.read_bytes())),
    "bcf": lambda path: write_bcf(path.with_suffix(".bcf"), path),
    "haps": _as_haps,
    "tbi": indexed,
    "csi": lambda path: indexed(path, "csi"),
    "indexed bcf": _indexed_bcf,
    "zarr": lambda path: _as_zarr(path.parent),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_format_gives_the_same_on_any_ranks(whole, tmp_path, form):
    data, is_shared = FORMS[form](whole), form not in ("gzip", "bcf", "haps")
    spans = [(name, start, start + 1500) for name in CONTIGS for start in (0, 1500, 9000, 90_000)]
    for options in ({}, {"regions_file": bed(tmp_path / "loci", *spans)}):
        expected = genome(whole, **options)
        assert_same_genome([genome(data, **options)], expected)
        assert_same_genome(parts := on_ranks(3, data, **options), expected)
        holders = [part for part in parts if any(len(x.positions) for x in part.problems.values())]
        assert len(holders) == (3 if is_shared else 1)


@pytest.mark.parametrize("ranks", [1, 2, 5])
def test_the_order_of_files_contigs_and_columns_is_of_no_account(whole, tmp_path, ranks):
    back = slice(None, None, -1)
    data = [
        vcf(tmp_path / "a.vcf", rows("chr2", contig(2), back), NAMES[back]),
        vcf(tmp_path / "b.vcf", rows("chr10", contig(3)) + rows("chr1", contig(1))),
    ]
    for given in (data, data[::-1]):
        assert_same_genome(on_ranks(ranks, given), genome(whole))


def test_inputs_without_a_contig_are_named(tmp_path):
    parts = contig(1), contig(2)
    assert loci(genome(list(parts))) == ["0", "1"]
    named = genome({"b": parts[0], "a": parts[1]})
    assert loci(named) == ["a", "b"]
    assert_like_alone(named.problems[1], read_problem(parts[0], region="b", **RATES))
    parts[0].dump(tmp_path / "b.trees")
    parts[1].dump(tmp_path / "a.trees")
    assert_same_genome(on_ranks(2, sorted(tmp_path.glob("*.trees"))), named)
    data = [
        write(tmp_path / "gene.1.fa.gz", gzip.compress(b">p\nACGT\n>q\nACGA\n")),
        write(tmp_path / "gene.2.fa", ">q\nAAAA\n>p\nAAAA\n"),
    ]
    assert [locus[::5] for locus in genome(data).loci] == [("gene.1", 1), ("gene.2", 0)]


def test_a_pipe_may_hold_several_contigs(whole, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[whole.read_bytes()], daemon=True).start()
    assert_same_genome(parts := on_ranks(2, pipe), genome(whole))
    assert parts[1].summary["input"] == str(pipe)


def test_region_picks_one_contig_from_several_files(whole, files, tmp_path):
    expected = read_problem(whole, region="2:100-9000", **RATES)
    later = vcf(tmp_path / "two.vcf", rows("chr10", contig(3)) + rows("chr2", contig(2)))
    for data in (files, [files[0], later]):
        first, second = on_ranks(2, data, region="2:100-9000")
        assert_same(first, expected)
        assert second is None
    assert "on none of" in refused(files, region="chr3")
    assert "in both" in refused([*files, later], region="chr2")


def test_a_contig_may_be_given_only_once(whole, files, tmp_path):
    assert f"contig 'chr2' is in both {files[1]} and {whole}" in refused([whole, files[1]])
    assert "is in both" in refused([files[0], files[0]])
    alike = vcf_of(tmp_path / "alike.vcf", "chr1", "1")
    for data in (alike, indexed(alike)):
        assert "'chr1' and '1', whose names count as one" in refused(data)
    assert "'chr1' comes again" in refused(vcf_of(tmp_path / "mixed.vcf", "chr1", "chr2", "chr1"))
    assert "is empty" in refused([])


def test_individuals_must_match(files, tmp_path):
    data = [files[0], vcf(tmp_path / "other.vcf", rows("chr2", contig(2)), ["bo", "ann", "di"])]
    message = refused(data)
    assert "lacks the individuals 'di'" in message and "--samples" in message
    for samples in ("ann,bo", "^cy,di"):
        read = genome(data, samples=samples, haploid="bo", ages={"ann": 5})
        for problem in read.problems.values():
            assert problem.individual_names == ("ann", "bo")
            assert problem.ages.tolist() == [5, 5, 0]


def test_an_individual_without_calls_has_its_ploidy_from_elsewhere(tmp_path):
    records = [record(x, "0|1 . .", on="a") for x in (1, 50)]
    records += [record(x, "0|1 1 0|0|1", on="b") for x in (1, 50)]
    read = genome(vcf(tmp_path / "data.vcf", records))
    assert read.problems[0].haplotype_individual.tolist() == [0, 0, 1, 2, 2, 2]
    assert (read.problems[0].genotypes[:, 2:] == MISSING).all()
    assert not any("no calls" in warning for warning in read.warnings)


@pytest.mark.parametrize("ranks", [1, 3])
def test_bad_contigs_are_named_on_every_rank(tmp_path, ranks):
    bad = {name: [record(30_000, "0|1 0|7 0|0", on=name)] for name in ("c2", "c4")}
    parts = {f"c{i}": rows(f"c{i}", contig(i)) + bad.get(f"c{i}", []) for i in range(1, 5)}
    whole = vcf(tmp_path / "whole.vcf", sum(parts.values(), []))
    files = [vcf(tmp_path / f"{name}.vcf", own) for name, own in parts.items()]
    for data, path in ((whole, whole), (files, files[1])):
        (message,) = set(map(str, on_ranks(ranks, data)))
        assert message.startswith(f"contig 'c2': {path}, line") and "faults in 'c4' too" in message
    (message,) = set(map(str, on_ranks(ranks, [files[0], tmp_path / "absent.vcf"])))
    assert "absent.vcf' does not exist" in message


def test_a_fault_that_ends_a_file_is_not_left_out_with_its_contig(tmp_path):
    records = [
        *rows("chr1", contig(1)),
        *rows("chrX", contig(2)),
        "chrX\t9\n",
        *rows("7", contig(3)),
    ]
    assert "there are 2 columns" in refused(vcf(tmp_path / "data.vcf", records))


def _left_out(tmp_path, names):
    records = [record(x, "0|1 0|0 1|1", on=name) for name in names for x in (1, 900)]
    return genome(vcf(tmp_path / "data.vcf", records)).summary.get("left_out_contigs", {})


@pytest.mark.parametrize(
    ("autosomes", "others"),
    [
        ("chr1 chr2", "chrX chrY chrM chrX_KI270880v1_alt"),
        ("1 2 23", "Z W MT"),
        ("Chr1 Chr2", "ChrC ChrM Pt chloroplast mitochondrion_genome"),
        ("NC_000001.11 NC_000022.11", "NC_000023.11 NC_000024.10 NC_012920.1"),
        ("21 22", "23 24 25 26"),
        ("22 23 24 25 26 27", ""),
        ("chr22 chr23 chr24", ""),
        ("chrIX chrX chrXI", "chrM"),
        ("I II V", "X"),
        ("ChrB ChrC ChrL ChrM", "mito"),
    ],
)
def test_sex_chromosomes_and_organelles_by_name(tmp_path, autosomes, others):
    assert set(_left_out(tmp_path, f"{autosomes} {others}".split())) == set(others.split())


def test_what_is_left_out_may_have_other_ploidies_and_individuals(whole, files, tmp_path):
    x = [record(1, "0|1 0|0 0|1", on="chrX"), record(9, "0|1 1 0", on="chrX")]
    unnamed = [record(position, "0|1 1 0", on="scaffold9") for position in (1, 500)]
    data = [
        *files,
        vcf(tmp_path / "x.vcf", x + unnamed),
        vcf(tmp_path / "y.vcf", [record(1, "1 0", on="chrY")], NAMES[1:]),
    ]
    parts = on_ranks(2, data)
    assert [*parts[0].summary["left_out_contigs"]] == ["scaffold9", "chrX", "chrY"]
    (notice,) = parts[0].warnings
    assert "'scaffold9' (other ploidies" in notice and "alone with --region" in notice
    parts = [dataclasses.replace(part, warnings=()) for part in parts]
    assert_same_genome(parts, genome(whole), ["input", "left_out_contigs"])

    first, second = on_ranks(2, [data[-2], files[2]])
    assert isinstance(first, Problem) and second is None and "'chrX'" in first.warnings[0]
    assert_same(first, read_problem(files[2], **RATES))
    assert "run each alone" in refused(vcf_of(tmp_path / "sex.vcf", "X", "Y"))


def test_contigs_with_nothing_to_analyse_are_left_out(whole, tmp_path):
    failed = [record(x, "0|1 0|0 0|0", filter="q10", on="junk") for x in (1, 9)]
    data = write(tmp_path / "data.vcf", whole.read_text() + "".join(failed))
    accessible = bed(tmp_path / "called", *[(name, 0, 20_000) for name in ("1", "2", "junk")])
    read = genome(data, accessible=accessible)
    assert loci(read) == ["chr1", "chr2"] and len(read.warnings) == 1
    assert read.summary["left_out_contigs"] == {
        "chr10": "not in --accessible",
        "junk": "no usable site",
    }
    assert "has no interval" in refused(data, accessible=bed(tmp_path / "other", ("7", 0, 9)))


def test_an_index_that_does_not_serve_is_passed_over(whole, tmp_path):
    data, expected = indexed(whole), genome(whole)
    index = data.with_suffix(".gz.tbi")
    other = indexed(vcf_of(tmp_path / "other.vcf", "chr1", "chr7", "chr10", "chr2"))
    for content in (b"junk", other.with_suffix(".gz.tbi").read_bytes()):
        index.write_bytes(content)
        assert_same_genome(on_ranks(2, data), expected)


@pytest.mark.parametrize(
    ("name", "text", "is_side_file"),
    [
        ("chr2.txt", "Chromosome Position(bp) Rate(cM/Mb) Map(cM)", True),
        ("chr2.bed", "chr2 0 100", True),
        ("notes.txt", "accurate calls", False),
    ],
)
def test_a_map_or_a_mask_among_the_inputs_is_sent_to_its_option(tmp_path, name, text, is_side_file):
    (tmp_path / name).write_text(text + "\n")
    message = refused([vcf_of(tmp_path / "a.vcf", "chr1"), tmp_path / name])
    assert "in no format" in message and ("{contig}" in message) == is_side_file
