"""Tree sequences, the matrix of Arbores and ARGweaver's sites."""

import subprocess
import sys

import numpy as np
import pytest
import tskit
from input_files import ancestors, assert_same, read, refusal, simulate, states, write

MATRIX = "3 4 26 90\n0 0 0 0\n0 1 1 0\n1 1 0 0\n"
SITES = "NAMES\ta\tb\tc\nREGION\tchr1\t1\t100\n3\tTTA\n4\tcGN\n26\tACG\n90\tAAA\n"


def star(sites, length=100, leaves=4):
    """`sites` are (position, the leaves' alleles); the ancestral allele is A."""
    tables = tskit.Tree.generate_star(leaves, span=length).tree_sequence.dump_tables()
    for position, alleles in sites:
        site = tables.sites.add_row(position, "A")
        for node, allele in enumerate(alleles):
            if allele != "A":
                tables.mutations.add_row(site, node, derived_state=allele)
    return tables.tree_sequence()


def test_a_tree_sequence_gives_what_its_vcf_gives(tmp_path):
    ts = simulate()
    problem = read(ts)
    np.testing.assert_array_equal(problem.genotypes, ts.genotype_matrix())
    assert (problem.left, problem.right, problem.sequence_length) == (0, 20_000, 20_000)
    assert problem.population_names == ("pop_0",)
    options = {"region": "1:100-15000", "samples": "tsk_2,tsk_0"}
    from_vcf = read(write(tmp_path / "data.vcf", ts.as_vcf()), ancestral="ref", **options)
    but = ("sequence_length", "population_names", "haplotype_population")
    assert_same(read(ts, **options), from_vcf, but)


def test_tree_sequence_files_are_recognised_by_content(tmp_path):
    ts = simulate()
    ts.dump(path := tmp_path / "plain")
    assert_same(read(path), read(ts))
    assert "tskit" in refusal(write(path, path.read_bytes()[:2000]))
    pytest.importorskip("tszip").compress(ts, path := tmp_path / "zipped")
    assert_same(read(path), read(ts))
    assert "not a whole .tsz" in refusal(write(path, path.read_bytes()[:2000]))


def test_a_tree_sequence_without_sites():
    problem = read(star([]))
    assert (problem.genotypes.shape, problem.alleles.shape) == ((0, 4), (0, 2))
    assert problem.haplotype_individual.tolist() == [-1] * 4
    assert problem.warnings == ()
    assert "--population-size" in refusal(star([]), population_size=None)
    assert "two haplotypes" in refusal(star([]).simplify([0]))
    assert "two haplotypes" in refusal(tskit.TableCollection(5).tree_sequence())
    assert "0 to 99" in refusal(star([]), region="200-300")


def test_sites_of_a_tree_sequence():
    sites = {0: "AATT", 1: "AAAA", 2: "TTTT", 3: "ACGA", 4: "CCGG", 5: ["A", "", "A", ""]}
    problem = read(star(sites.items()))
    assert states(problem) == {0: "AATT", 1: "AAAA", 2: "TTTT", 4: "CCGG", 5: "AA"}
    assert ancestors(problem) == "AAA?A"
    assert problem.summary["left_out"] == {"more than two alleles": 1}


def test_isolated_samples_are_missing_and_stretches_without_edges_unobserved():
    tables = star([(30, "ATTA")]).keep_intervals([[20, 60]], simplify=False).dump_tables()
    tables.edges.truncate(3)
    problem = read(tables.tree_sequence())
    assert states(problem) == {30: "ATT."}
    assert problem.unobserved.tolist() == [[0, 20], [60, 100]]


def test_fractional_positions_get_a_base_each():
    problem = read(star([(x, "ATTA") for x in (0.2, 5.6, 6.1, 6.2, 98.9, 99.7)]))
    assert problem.positions.tolist() == [0, 6, 7, 8, 98, 99]
    assert "rounded" in problem.warnings[0]
    assert "rescale" in refusal(star([(x, "ATTA") for x in (0.1, 0.5)], length=1))


def test_individuals_keep_their_names_and_nodes():
    tables = star([(1, "ATTA")]).dump_tables()
    for name in ["unsampled", "x", "y"]:
        tables.individuals.add_row(metadata=f'{{"name": "{name}"}}'.encode())
    tables.nodes.individual = np.array([2, 1, 2, 1, -1], np.int32)
    problem = read(tables.tree_sequence())
    assert problem.individual_names == ("x", "y")
    assert problem.haplotype_individual.tolist() == [1, 0, 1, 0]
    assert states(read(tables.tree_sequence(), samples="x")) == {1: "TA"}


def test_numbers_and_a_tree_sequence_import_no_heavy_library():
    program = """
import sys, tskit
from arbores_ts._inputs import read_problem
ts = tskit.Tree.generate_star(4, span=9).tree_sequence
read_problem(ts, mutation_rate=1e-8, recombination_rate="1e-8", population_size=1e4)
print(*{"msprime", "demes", "cyvcf2", "tszip", "numba"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == ""


def test_a_matrix(tmp_path):
    problem = read(write(tmp_path / "data.vcf", MATRIX))
    assert states(problem) == {3: "001", 4: "011", 26: "010", 90: "000"}
    assert (ancestors(problem), problem.left, problem.right) == ("0000", 1, 91)
    assert states(read(write(tmp_path / "data", "7\n1\n.\n0"))) == {7: "1.0"}
    assert states(read(write(tmp_path / "data", "1 7 7\n101\n010"))) == {1: "10"}


def test_a_matrix_that_numpy_saved(tmp_path):
    np.savetxt(tmp_path / "data", [[3, 1_234_567], [0, 1], [1, np.nan], [1, 0]])
    assert states(read(tmp_path / "data")) == {3: "011", 1_234_567: "1.0"}


def test_argweaver_sites(tmp_path):
    path = write(tmp_path / "data", SITES)
    problem = read(path)
    assert states(problem) == {3: "TTA", 4: "CG.", 90: "AAA"}
    assert (ancestors(problem), problem.left, problem.right) == ("???", 1, 101)
    assert (problem.contig, problem.individual_names) == ("chr1", ("a", "b", "c"))
    assert problem.summary["left_out"] == {"more than two alleles": 1}
    assert states(read(path, samples="c,a", region="1:4-50")) == {4: ".C", 26: "GA"}
    assert "chr1:1-100" in refusal(path, region="chr2")
    assert "no reference" in refusal(path, ancestral="ref")
    assert states(read(write(path, SITES[: SITES.index("3\t")]))) == {}


@pytest.mark.parametrize(
    "text, words",
    [
        (MATRIX + "0 1", "line 5: there are 2 alleles"),
        (MATRIX + "0 1 2 0", "line 5: '2' is not an allele"),
        (MATRIX + "0 1 01 0", "line 5: '01' is not an allele"),
        (MATRIX + "0 1 0.5 0", "line 5: '0.5' is not an allele"),
        ("\nMy data\n" + MATRIX, "line 2 is 'My data'"),
        ("5 3\n0 1\n1 0", "line 1: position 3 follows 5"),
        ("0 0 0\n0 1 1\n1 0 0", "1-based"),
        ("1.5 3\n0 1\n1 0", "whole number"),
        ("1 3\n0 1", "two haplotypes"),
        ("1 3", "two haplotypes"),
        ("2 0 1 0.5 1 -1 -1 -1\n", "arbores-ts convert"),
        (SITES + "95\tAC", "line 7: there are 2 bases"),
        (SITES + "95\tACR", "line 7: 'R' is not a base"),
        (SITES + "5\tACC", "line 7: position 5 follows 90"),
        (SITES + "101\tACC", "line 7: position 101 is outside"),
        (SITES + SITES, "line 7: there is a second NAMES"),
        ("NAMES a b\n1 AC", "line 2: the NAMES and REGION lines"),
    ],
)
def test_bad_matrices_and_sites(tmp_path, text, words):
    assert words in refusal(write(tmp_path / "data", text))
