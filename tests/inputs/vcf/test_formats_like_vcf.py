"""VCF Zarr, .haps, an alignment and a pipe each give what the same data give as a VCF."""

import gzip
import io
import os
import shutil
import sys
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from input_files import (
    FIRST,
    assert_same,
    columns,
    read,
    record,
    refusal,
    saved,
    seeded,
    simulate,
    states,
    vcf_text,
    write,
    write_bcf,
    write_zarr,
)

SAMPLE = "ID_1 ID_2 missing\n0 0 0\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("formats")


@seeded
@given(st.data(), columns("01.", 4), st.sampled_from([(2, 2), (1, 2, 1), (1, 1, 1, 1)]))
def test_any_spelling_of_haps(folder, data, sites, ploidies):
    names = [f"0{i}" for i in range(len(ploidies))]
    records, rows = [], []
    for position, column in sites.items():
        calls = np.split(list(column), np.cumsum(ploidies)[:-1])
        records.append(record(position, " ".join(map("|".join, calls)), "C G"))
        contig = data.draw(st.sampled_from(["chr1", f"chr1:{position}_C_G"]))
        rows.append([contig, "rs1", position, "C", "G", *column.replace(".", "?")])
    expected = read(write(folder / "vcf", vcf_text(records, " ".join(names))))
    people = [[n, n if p == 2 else "NA", 0] for n, p in zip(names, ploidies, strict=True)]
    header = [line.split() for line in SAMPLE.splitlines()]
    write(folder / "x.sample", data.draw(saved(header + people)))
    assert_same(read(write(folder / "x.haps.gz", data.draw(saved(rows)))), expected)


def test_haps_from_other_programs(tmp_path):
    write(tmp_path / "x.sample", SAMPLE + "fam ann 0\nfam bo 0")
    path = write(tmp_path / "x.hap", "7 1 5 A T 0 1 1 -\n7 2 9 C G 0* 1* 0 -\n7 3 12 C CT 0 1 0 -")
    problem = read(path, unphased="sample", ancestral="ref")
    assert (problem.individual_names, states(problem)) == (("ann", "bo"), {5: "ATT", 9: "CGC"})
    assert problem.links[:, 0].tolist() == [1, 0]
    for last, words in [("0 1 0", "line 2: there are 3"), ("0 1 2 0", "line 2: '2' is not")]:
        assert words in refusal(write(path, f"7 . 5 A T 0 1 1 0\n7 . 6 A T {last}"))
    assert "has 2 individuals" in refusal(write(path, "7 . 5 A T 0 1 1 0 0 0"))
    assert ".sample file" in refusal(write(tmp_path / "alone.haps", "7 . 5 A T 0 1 1 0"))


@seeded
@given(st.data(), st.lists(st.text("AAAT.", min_size=3, max_size=3), max_size=12))
def test_any_spelling_of_an_alignment(folder, data, others):
    found = ["ATA", *others]
    records = []
    for x, column in enumerate(found, 1):
        bases = sorted(set(column) - {"."}) or ["A"]
        calls = " ".join("." if base == "." else str(bases.index(base)) for base in column)
        records.append(record(x, calls, " ".join([*bases, "."][:2])))
    expected = read(write(folder / "vcf", vcf_text(records, "a b c")))
    rows, width = [], data.draw(st.integers(1, 9))
    for name, bases in zip("abc", zip(*found, strict=True), strict=True):
        text = "".join(bases).replace(".", data.draw(st.sampled_from("N-?")))
        text = data.draw(st.sampled_from([text, text.lower()]))
        rows += [
            [f">{name}", "a note"],
            *([text[i : i + width]] for i in range(0, len(text), width)),
        ]
    problem = read(write(folder / "fasta", data.draw(saved(rows))), region="chr1")
    assert_same(problem, expected)


def test_alignments_with_faults(tmp_path):
    path = write(tmp_path / "x", ">a\nACGTA\n>b\nACRTT\n>c\nCCGTG")
    problem = read(path, samples="b,a", region="2-5")
    assert (states(problem), problem.left) == ({3: ".N", 5: "TA"}, 2)
    assert "1 ambiguity codes" in problem.warnings[0]
    assert "align the sequences" in refusal(write(path, ">a\nACGT\n>b\nACG"))
    assert "line 4: 'L' is not a base" in refusal(write(path, ">a\nACGT\n>b\nMLKV"))
    assert "repeats the sample name" in refusal(write(path, ">a 1\nAC\n>a 2\nAT"))


def test_standard_input_and_pipes(tmp_path, monkeypatch):
    plain = write(
        tmp_path / "data.vcf", vcf_text([record(1), record(9, "0|1:1 1|1", keys="GT:DP")])
    )
    binary = write_bcf(tmp_path / "data.bcf", plain).read_bytes()
    for content in [plain.read_bytes(), gzip.compress(plain.read_bytes()), binary]:
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        problem = read("-")
        assert_same(problem, read(plain))
        assert problem.summary["input"] == "standard input"
    for content, words in [("", " is empty"), (vcf_text([record(1, "0|1")]), f", line {FIRST}:")]:
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content.encode())))
        assert refusal("-").startswith("standard input" + words)
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=write, args=(pipe, binary), daemon=True).start()
    assert_same(read(pipe), read(plain))


@pytest.fixture(scope="module")
def stored(folder):
    """A VCF, and the arrays that bio2zarr makes of it, in chunks of 10 records by 2 samples."""
    ts, rng = simulate(4, 30_000), np.random.default_rng(1)
    count = ts.num_sites
    calls = ts.genotype_matrix().reshape(count, 4, 2).astype(np.int8)
    calls[rng.random(calls.shape) < 0.05] = -1
    calls[:, 3, 1] = -2
    phased, failed = rng.random((count, 4)) < 0.8, rng.random(count) < 0.1
    sets, phred = rng.integers(-1, 2, (count, 4)), rng.integers(0, 40, (count, 4, 3))
    phred[:, 3, 2], phred[:, 0] = -2, -1
    contigs, ancestral = (np.arange(count) >= count - 5).astype(int), rng.choice([*"AT."], count)

    def spelt(values, mark=","):
        return mark.join("." if v == -1 else str(v) for v in values if v != -2)

    records = []
    for i, x in enumerate(ts.sites_position.astype(int)):
        cells = zip(calls[i], phased[i].tolist(), sets[i], phred[i], strict=True)
        text = " ".join(f"{spelt(c, '/|'[p])}:{spelt([s])}:{spelt(pl)}" for c, p, s, pl in cells)
        verdict, contig = "q10" if failed[i] else "PASS", f"chr{contigs[i] + 1}"
        records.append(record(x, text, "A T", f"AA={ancestral[i]}", verdict, "GT:PS:PL", contig))
    positions = ts.sites_position.astype(np.int32)
    runs = sorted({(i // 10, contig) for i, contig in enumerate(contigs)})
    spans = [
        positions[(np.arange(count) // 10 == k) & (contigs == c)][[0, -1, -1]] for k, c in runs
    ]
    arrays = {
        "sample_id": ["a", "b", "c", "007"],
        "contig_id": ["chr1", "chr2"],
        "filter_id": ["PASS", "q10"],
        "region_index": np.column_stack([runs, spans, np.zeros(len(runs), int)]),
        "variant_contig": contigs,
        "variant_position": positions,
        "variant_allele": [["A", "T", ""]] * count,
        "variant_filter": np.column_stack([~failed, failed]),
        "variant_AA": ancestral,
        "call_genotype": calls,
        "call_genotype_phased": phased,
        "call_PS": sets,
        "call_PL": phred,
    }
    return write(folder / "stored.vcf", vcf_text(records, "a b c 007")), write_zarr(folder, arrays)


@pytest.mark.parametrize(
    "options",
    [
        {"region": "1", "unphased": "sample"},
        {"region": "chr1:5000-20000", "samples": "007,a", "unphased": "missing"},
        {"region": "chr2", "samples": "^b", "unphased": "sample", "likelihoods": True},
    ],
)
def test_zarr(stored, options):
    vcf, store = stored
    assert_same(read(store, **options), read(vcf, **options))


def test_labels_phase_and_depth_in_zarr(tmp_path):
    records = [
        record(2, "0/0:0 0/0:0", "A <*>", "END=9", keys="GT:MIN_DP"),
        record(10, "0/1:10-1,10-2 0/0", info="PR", filter="PASS;GENOTYPED", keys="GT:HP"),
        record(20, "0/1:10-2,10-1 0/0", keys="GT:HP"),
    ]
    arrays = {
        "sample_id": ["ann", "bo"],
        "contig_id": ["chr1"],
        "filter_id": ["PASS", "GENOTYPED"],
        "variant_contig": [0, 0, 0],
        "variant_position": [2, 10, 20],
        "variant_id": [".", "rs1", "rs2"],
        "variant_allele": [["A", "<*>"], ["A", "T"], ["A", "T"]],
        "variant_filter": [[False, False], [True, True], [False, False]],
        "variant_END": [9, -1, -1],
        "variant_PR": [False, True, False],
        "call_genotype": [[[0, 0], [0, 0]], *[[[0, 1], [0, 0]]] * 2],
        "call_MIN_DP": [[0, 0], [-1, -1], [-1, -1]],
        "call_HP": [[hp, [".", ""]] for hp in ([".", ""], ["10-1", "10-2"], ["10-2", "10-1"])],
    }
    options = {"unphased": "sample", "ancestral": "ref"}
    problem = read(write_zarr(tmp_path, arrays), **options)
    assert_same(problem, read(write(tmp_path / "vcf", vcf_text(records)), **options))
    assert states(problem) == {10: "ATAA", 20: "TAAA"} and problem.ids.tolist() == ["rs1", "rs2"]
    assert any("(PR) in 1 records" in warning for warning in problem.warnings)


def test_len_and_a_haploids_gl_in_zarr(tmp_path):
    records = [
        record(2, "./.:40 .:30", "A <*>", keys="GT:LEN"),
        record(50, "0/1:-2,0,-1 1:-3,0", keys="GT:GL"),
    ]
    arrays = {
        "sample_id": ["ann", "bo"],
        "contig_id": ["chr1"],
        "region_index": [[0, 0, 2, 50, 50, 2]],
        "variant_contig": [0, 0],
        "variant_position": [2, 50],
        "variant_allele": [["A", "<*>"], ["A", "T"]],
        "call_genotype": [[[-1, -1], [-1, -2]], [[0, 1], [1, -2]]],
        "call_LEN": [[40, 30], [-1, -1]],
        "call_GL": np.float32([np.full((2, 3), np.nan), [[-2, 0, -1], [-3, 0, np.nan]]]),
    }
    options = {"region": "chr1:20-60", "likelihoods": True}
    expected = read(write(tmp_path / "vcf", vcf_text(records)), **options)
    assert_same(read(write_zarr(tmp_path, arrays), **options), expected)


@pytest.mark.parametrize(
    "calls, words",
    [
        ([[[0, 1], [0, -7]]], "record chr1:2: '0/-7' is not a genotype"),
        ([[[0, 1], [0, 65537]]], "record chr1:2: '0/65537' is not a genotype"),
        ([[0, 1]], "not a whole VCF Zarr store"),
    ],
)
def test_malformed_calls_in_zarr(tmp_path, calls, words):
    arrays = {
        "sample_id": ["ann", "bo"],
        "contig_id": ["chr1"],
        "variant_contig": [0],
        "variant_position": [2],
        "variant_allele": [["A", "T"]],
        "call_genotype": calls,
    }
    assert words in refusal(write_zarr(tmp_path, arrays), unphased="sample")


def test_only_the_chunks_that_are_asked_for_are_read(stored, tmp_path):
    vcf, store = stored[0], shutil.copytree(stored[1], tmp_path / "copy")
    for chunk in [*store.glob("*/2*"), *store.glob("call_*/?.1*")]:
        write(chunk, "damaged")
    options = {"region": "chr1:1-4000", "samples": "b,a", "unphased": "sample"}
    assert_same(read(store, **options), read(vcf, **options))
    assert "not a whole VCF Zarr store" in refusal(store, **options | {"region": "chr1"})


def test_other_zarr_stores(stored, tmp_path, monkeypatch):
    vcf, store = stored[0], shutil.copytree(stored[1], tmp_path / "copy")
    assert "--region" in refusal(store)
    assert "lie in chr1:" in refusal(store, region="chr1:1-2")
    shutil.rmtree(store / "region_index")
    zipped = shutil.make_archive(tmp_path / "zipped", "zip", store)
    options = {"region": "chr2", "unphased": "sample"}
    assert_same(read(zipped, **options), read(vcf, **options))
    monkeypatch.setitem(sys.modules, "zarr", None)
    assert "arbores-ts[zarr]" in refusal(store)
