"""LAA, LPL and LGT give what the same data give with PL and GT."""

import itertools

import numpy as np
import pytest
from input_files import (
    FIRST,
    assert_same,
    read,
    record,
    refusal,
    simulate,
    states,
    vcf_text,
    write,
    write_bcf,
    write_zarr,
)

OPTIONS = {"likelihoods": True, "unphased": "sample", "ancestral": "ref"}
FIELDS = "".join(
    f'##FORMAT=<ID={key},Number=.,Type={kind},Description="">\n'
    for key, kind in [("LAA", "Integer"), ("LPL", "Integer"), ("LGT", "String")]
)


@pytest.fixture
def vcf(tmp_path):
    def vcf(keys, *rows, alleles="A C,T,<*>"):
        records = [record(10 * k, row, alleles, keys=keys) for k, row in enumerate(rows, 1)]
        return write(tmp_path / keys.replace(":", "_"), vcf_text(records))

    return vcf


def pairs(alleles):
    return [(a, b) for k, b in enumerate(alleles) for a in alleles[: k + 1]]


def joined(values, mark=","):
    return mark.join(map(str, values)) or "."


@pytest.fixture(scope="module")
def called():
    """For each site, each individual's genotype, local alleles and Phred values. The variant is
    the second ALT of three, and the others are local at random, in any order."""
    ts, rng, sites = simulate(2, 40_000), np.random.default_rng(1), {}
    for variant in ts.variants():
        sites[int(variant.site.position)] = cells = []
        for genotype in np.sort(2 * variant.genotypes.reshape(2, 2)).tolist():
            alts = {*genotype, *rng.choice(4, 2).tolist()} - {0}
            own = [0, *rng.permutation([*alts]).tolist()]
            phred = {tuple(sorted(pair)): int(rng.integers(1, 50)) for pair in pairs(own)}
            cells.append((genotype, own, phred | {tuple(genotype): 0}))
    return sites


def spelt(called, keys):
    def cell(genotype, own, phred):
        local = [phred[tuple(sorted(pair))] for pair in pairs(own)]
        texts = {
            "GT": joined(genotype, "/"),
            "LGT": joined(map(own.index, genotype), "/"),
            "LAA": joined(own[1:]),
            "LA": joined(own),
            "LPL": joined(local),
            "LGL": joined(-value / 10 for value in local),
            "PL": joined(phred.get(pair, ".") for pair in pairs(range(4))),
        }
        return ":".join(texts[key] for key in keys.split(":"))

    rows = {x: " ".join(itertools.starmap(cell, cells)) for x, cells in called.items()}
    text = vcf_text(record(x, row, "A C,T,G", keys=keys) for x, row in rows.items())
    return text.replace("#CHROM", f"{FIELDS}#CHROM")


@pytest.fixture
def expected(called, tmp_path):
    problem = read(write(tmp_path / "usual", spelt(called, "GT:PL")), **OPTIONS)
    for row, cells in zip(problem.likelihoods, called.values(), strict=True):
        for weights, (genotype, own, phred) in zip(row, cells, strict=True):
            if 2 in own and any(2 in each[0] for each in cells):
                wanted = [10 ** (-phred[pair] / 10) for pair in pairs([0, 2])]
                np.testing.assert_allclose(weights, wanted, 1e-6, err_msg=str(genotype))
    assert 0.3 < (problem.likelihoods[:, :, 0] >= 0).mean() < 1
    return problem


@pytest.mark.parametrize(
    "keys",
    ["GT:LAA:LPL", "GT:LPL:LAA", "LGT:LA:LPL", "GT:LGT:LAA:LPL", "GT:LAA:LGL", "LAA:LPL:LGT"],
)
def test_any_spelling(called, expected, tmp_path, keys):
    assert_same(read(write(tmp_path / "local", spelt(called, keys)), **OPTIONS), expected)


@pytest.mark.parametrize("key", ["GT", "LGT"])
def test_bcf_and_zarr(called, expected, tmp_path, key):
    path = write(tmp_path / "local.vcf", spelt(called, f"{key}:LAA:LPL"))
    assert_same(read(write_bcf(tmp_path / "local.bcf", path), **OPTIONS), expected)

    def by_call(values, width=0):
        rows = [[values(*cell) for cell in cells] for cells in called.values()]
        return [[[*v, *[-2] * width][:width] for v in row] for row in rows] if width else rows

    arrays = {
        "sample_id": ["ann", "bo"],
        "contig_id": ["chr1"],
        "variant_contig": [0] * len(called),
        "variant_position": [*called],
        "variant_allele": [[*"ACTG"]] * len(called),
        "call_LAA": by_call(lambda _, own, __: own[1:], 3),
        "call_LPL": by_call(lambda _, own, pl: [pl[tuple(sorted(p))] for p in pairs(own)], 10),
    }
    if key == "GT":
        arrays["call_genotype"] = by_call(lambda genotype, *_: genotype, 2)
    else:
        arrays["call_LGT"] = by_call(lambda genotype, own, _: joined(map(own.index, genotype), "/"))
    assert_same(read(write_zarr(tmp_path, arrays), **OPTIONS), expected)


def test_any_other_allele_speaks_for_those_that_are_not_local(vcf):
    local = vcf("GT:LAA:LPL", "0/2:2:20,0,30 0/0:3:0,10,20")
    usual = vcf("GT:PL", "0/1:20,0,30 0/0:0,10,20", alleles="A T")
    assert_same(read(local, **OPTIONS), read(usual, **OPTIONS))


@pytest.mark.parametrize("cell", ["0/0::0", "0/0:.:0", "0/0:.,.:0,.,.", "0/0:1:0,9,30", "0/0"])
def test_a_call_stands_if_the_other_allele_is_not_local(vcf, cell):
    problem = read(vcf("GT:LAA:LPL", f"0/2:2,.:20,0,30,.,.,. {cell}"), **OPTIONS)
    assert states(problem) == {10: "ATAA"}
    np.testing.assert_allclose(problem.likelihoods[0], [[0.01, 1, 0.001], [-1] * 3], 1e-6)
    is_bare = cell.startswith(("0/0::", "0/0:."))
    assert any("called allele alone" in warning for warning in problem.warnings) == is_bare


def test_what_bcftools_merge_leaves_in_a_list(vcf):
    rows = ["0/2:2,0:9,0,5 0/0:2,2:0,3,9", "0/2:2,1:9,0,5 0/2:1:9,8,7"]
    path = vcf("GT:LAA:LPL", *rows, alleles="A C,T")
    assert "LAA of '2,0'" in refusal(path, **OPTIONS)
    words = "Localized alleles: subset of alternate alleles relevant for each sample"
    declared = f'##FORMAT=<ID=LAA,Number=.,Type=Integer,Description="{words}">\n#CHROM'
    write(path, path.read_text().replace("#CHROM", declared))
    usual = vcf("GT:PL", "0/1:9,0,5 0/0:0,3,9", "0/1:9,0,5 0/1", alleles="A T")
    assert_same(read(path, **OPTIONS), read(usual, **OPTIONS))


def test_haploids_and_a_list_without_ref(vcf):
    problem = read(vcf("GT:LA:LPL", "2:2,0:0,10 2/2:2:0"), **OPTIONS)
    assert states(problem) == {10: "TTT"}
    np.testing.assert_allclose(problem.likelihoods[0], [[0.1, 1, 0], [-1] * 3], 1e-6)


def test_lgt_and_the_checks_need_no_option(vcf):
    path = vcf("LGT:LAA:LPL", *["1|0:2:5,0,9 ./.:.:."] * 2, "0|1:2:5,0,9 0|0:2:0,3,30")
    problem = read(path)
    assert states(problem) == {10: "TA..", 20: "TA..", 30: "ATAA"}
    assert any("low depth" in warning for warning in problem.warnings)
    assert "give --likelihoods" in refusal(vcf("GT:LAA:LPL", "./.:2:20,0,30 ./.:2:0,3,30"))


@pytest.mark.parametrize(
    "keys, cell, words",
    [
        ("GT:LAA:LPL", "0/2:4:9,0,9", "LAA of '4', which is no list"),
        ("GT:LAA:LPL", "0/2:2,2:9,0,9,9,9,9", "LAA of '2,2'"),
        ("GT:LAA:LPL", "0/2:T:9,0,9", "LAA of 'T'"),
        ("GT:LA:LPL", "0/2:0,-2:9,0,9", "LA of '0,-2'"),
        ("GT:LAA:LPL", "0/2:2,3:9,0,9", "LPL that is not one number for each"),
        ("GT:LAA:LPL", "0/2:2:9,0,9,9,9,9", "LPL that is not one number for each"),
        ("GT:LAA:LPL", "0/2:2:9,x,9", "LPL that is not one number for each"),
        ("GT:LPL", "0/2:9,0,9", "LPL that is not one number for each"),
        ("GT:LAA:LPL", "0/2:1:9,0,9", "in its GT that its LAA or LA does not list"),
        ("GT:LAA:LPL", "0/2:2:-9,0,-9", "look like logarithms"),
        ("LGT:LAA", "0/2:2", "LGT that names more alleles"),
        ("GT:LGT:LAA", "0/1:0/1:2", "GT unlike its LGT"),
    ],
)
def test_fields_that_disagree_are_refused(vcf, keys, cell, words):
    message = refusal(vcf(keys, f"0/0 {cell}"), **OPTIONS)
    assert f"line {FIRST}: sample 'bo' has" in message and words in message


def test_a_run_of_an_earlier_edition_keeps_its_reading(tmp_path):
    records = [
        record(10, "0/1:9,0,9 0/0:0,3,9", keys="GT:PL"),
        record(20, "0/1:9,0,9,.,.,. 0/0", "A T,C", keys="GT:PL"),
        record(30, "0/1:1:9,0,9 0/0", keys="GT:LAA:LPL"),
        record(40, "0/1:1 0/0", keys="LGT:LAA"),
    ]
    path = write(tmp_path / "mixed", vcf_text(records))
    assert (read(path, **OPTIONS).likelihoods[:, 0, 1] == [1, 1, 1, -1]).all()
    assert (read(path, **OPTIONS, edition=3).likelihoods[:, 0, 1] == [1, -1, -1]).all()
