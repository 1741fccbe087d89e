"""Individuals whose call is one of their two alleles, at random."""

import numpy as np
import pytest
import tskit
from input_files import assert_same, read, record, refusal, simulate, states, vcf_text, write

NONE = [-1, -1, -1]


@pytest.fixture
def vcf(tmp_path):
    def vcf(*rows, keys="GT"):
        records = [record(10 * k, row, keys=keys) for k, row in enumerate(rows, 1)]
        return write(tmp_path / "data.vcf", vcf_text(records, "ann bo cy"))

    return vcf


def pseudo(data, **options):
    return read(
        data, **{"pseudo_haploid": "bo", "ancestral": "ref", "unphased": "sample"} | options
    )


@pytest.mark.parametrize("calls", ["0/0 1/1 ./.", "0|0 1|1 .|.", "0 1 .", "0 1/1 .", "0/. ./1 ."])
def test_a_read_is_a_likelihood_however_it_is_written(vcf, calls):
    others = ["0|1 {} 1|1", "1|0 {} 0|0", "0|1 {} 0|1"]
    problem = pseudo(vcf(*map(str.format, others, calls.split())))
    assert states(problem) == {10: "ATAATT", 20: "TATTAA", 30: "AT..AT"}
    assert problem.haplotype_individual.tolist() == [0, 0, 1, 1, 2, 2]
    assert problem.likelihoods[:, 1].tolist() == [[1, 0.5, 0], [0, 0.5, 1], NONE]
    assert (problem.likelihoods[:, [0, 2]] == -1).all() and problem.links is None
    (warning,) = (text for text in problem.warnings if "haploid" in text)
    assert "leaf branches come out about a third too short" in warning


def test_the_others_keep_their_calls_and_phase(vcf):
    path = vcf("1|0 0/0 0/1", ".|1 1/1 1/0", "0|1 1/1 0|1")
    problem, plain = pseudo(path), pseudo(path, pseudo_haploid=None)
    assert_same(problem, plain, but=["likelihoods"])
    assert plain.likelihoods is None and problem.links[:, 0].tolist() == [1, 0, 2]


def test_beside_likelihoods_haploids_ages_and_masks(vcf, tmp_path):
    path = vcf(*["0/1:10,0,20 1/1:0,3,30 1/1"] * 2, keys="GT:PL")
    options = {"likelihoods": True, "haploid": "cy", "ages": {"bo": 500}}
    options |= {"mask": write(tmp_path / "bed", "chr1\t17\t20\tbo\n")}
    problem = pseudo(path, **options, populations={"ann": "x", "bo": "y", "cy": "x"})
    assert states(problem) == {10: "ATTTT", 18: "NN..N", 19: "NN..N", 20: "AT..T"}
    np.testing.assert_allclose(problem.likelihoods[0], [[0.1, 1, 0.01], [0, 0.5, 1], NONE], 1e-6)
    assert (problem.likelihoods[1:, 1] == -1).all()
    assert problem.ages.tolist() == [0, 0, 500, 500, 0]
    assert problem.summary["ancient_haplotypes"] == 2
    assert problem.haplotype_population.tolist() == [0, 0, 1, 1, 0]


def test_a_read_counts_once_for_the_diversity(vcf):
    path = vcf("0/0 1/1 0/0", "1/1 0/0 0/0")
    summary = pseudo(path, pseudo_haploid="all", region="chr1:1-100").summary
    assert summary["diversity"] == pytest.approx(2 * (2 / 3) / 100)


def test_one_read_is_not_too_low_a_depth(vcf):
    path = vcf(*["0|1:30:90,0,90 0/0:1:0,3,30 0|0:30:0,90,90"] * 60, keys="GT:DP:PL")
    assert any("low depth" in warning for warning in pseudo(path, pseudo_haploid=None).warnings)
    assert not any("low depth" in warning for warning in pseudo(path).warnings)


def test_heterozygotes_are_missing_with_a_warning(vcf):
    problem = pseudo(vcf("0|1 0/1 0|0", "0|1 1/1 0|0"))
    assert states(problem)[10] == "AT..AA"
    assert any("names 'bo', with 1 heterozygous" in warning for warning in problem.warnings)


def test_an_alignment(vcf, tmp_path):
    path = write(tmp_path / "fasta", ">ann\nAAC\n>bo\nATN\n>cy\nAAG\n")
    problem = pseudo(path, ancestral="unknown")
    assert states(problem) == {2: "ATTA", 3: "C..G"}
    assert problem.likelihoods[:, 1].tolist() == [[0, 0.5, 1], NONE]


def test_a_tree_sequence():
    ts = simulate(4, ploidy=1)
    problem = pseudo(ts, pseudo_haploid="tsk_1,tsk_3")
    calls = ts.genotype_matrix()
    assert np.array_equal(problem.genotypes, calls[:, [0, 1, 1, 2, 3, 3]])
    assert np.array_equal(problem.likelihoods[:, [1, 3], 2], calls[:, [1, 3]])
    tables = ts.dump_tables()
    tables.nodes[0] = tables.nodes[0].replace(individual=tskit.NULL)
    message = refusal(tables.tree_sequence(), pseudo_haploid="tsk_1")
    assert message.startswith("--pseudo-haploid needs every sample to belong to an individual")


def test_refusals(vcf, tmp_path):
    path = vcf("0|1 1/1 0/0")
    assert refusal(path, pseudo_haploid="zed").startswith("--pseudo-haploid names 'zed'")
    assert "--pseudo-haploid both name 'bo';" in refusal(path, pseudo_haploid="^ann", haploid="bo")
    assert "no PL or GL" in refusal(path, pseudo_haploid="bo", likelihoods=True)
    for text in ["3 4\n0 0\n0 1\n1 1\n", "NAMES\ta\tb\nREGION\tchr1\t1\t9\n3\tTA\n"]:
        message = refusal(write(tmp_path / "rows", text), pseudo_haploid="all")
        assert message.startswith("--pseudo-haploid") and "only haplotypes" in message
