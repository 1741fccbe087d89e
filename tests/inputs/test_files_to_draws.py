"""From files to draws: respellings give the same draws, and called genotypes come back."""

import gzip
import re

import cyvcf2
import numpy as np
import pytest
import tskit
from input_files import RATES, read, record, simulate, vcf_text, write

import arbores_ts

pytestmark = pytest.mark.filterwarnings("ignore::arbores_ts._errors.InputWarning")


def draw(data, **options):
    short = {"num_samples": 2, "burn_in": 1, "thin": 1, "seed": 1}
    return list(arbores_ts.sample(data, **RATES | short | options))


def assert_same_draws(draws, expected):
    for ts, other in zip(draws, expected, strict=True):
        ts.tables.assert_equals(other.tables, ignore_provenance=True, ignore_ts_metadata=True)


def drawn_states(ts):
    return {int(v.site.position): "".join(v.alleles[g] for g in v.genotypes) for v in ts.variants()}


def from_windows(text):
    return gzip.compress(("\ufeff" + text.replace("\n", "\r\n\r\n")).encode())


def as_zeros_and_ones(vcf):
    rows = [line.split("\t") for line in vcf.splitlines()]
    return "\n".join("\t".join(r if r[0][0] == "#" else [*r[:3], "0", "1", *r[5:]]) for r in rows)


def test_respelt_files_give_the_same_draws(tmp_path):
    vcf = simulate().as_vcf()
    clean = {
        "data": vcf,
        "mask": "1\t3000\t5000\n",
        "recombination_rate": "0\t8000\t1e-8\n8000\t20000\t3e-8\n",
        "population_size": "0\t10000\n5000\t20000\n",
    }
    respelt = {
        "data": vcf.replace("0|0", "0/0").replace("\tGT", "\tGT:DP").replace("\tA\t", "\ta\t"),
        "mask": "track name=gaps\nchr1 4000 5000 b\nchr2 0 9000 c\nchr1 3000 4500 a\n",
        "recombination_rate": "Chromosome Position(bp) Rate(cM/Mb) Map(cM)\n"
        "chr1 0 1 0\nchr1 5000 1 0.005\nchr1 8000 3 0.008\nchr1 20000 0 0.044\n",
        "population_size": "size,time\n1e4,0\n2e4,5000\n",
    }
    files = {name: write(tmp_path / name, text) for name, text in clean.items()}
    expected = draw(**files)
    assert_same_draws(
        draw(**{k: write(tmp_path / f"{k}.gz", from_windows(v)) for k, v in respelt.items()}),
        expected,
    )
    numbered = draw(**files | {"data": write(tmp_path / "numbered", as_zeros_and_ones(vcf))})
    assert numbered[-1].tables.edges == expected[-1].tables.edges
    assert numbered[-1].tables.nodes == expected[-1].tables.nodes


def test_a_respelt_matrix_gives_the_same_draws(tmp_path):
    text = "3 4 260 900\n0 0 0 0\n0 1 1 0\n1 1 0 0\n1 0 0 1\n"
    respelt = write(tmp_path / "respelt", from_windows(text.replace(" ", " \t ")))
    assert_same_draws(draw(respelt), draw(write(tmp_path / "clean", text)))


def test_awkward_records_come_back_and_missing_calls_are_imputed(tmp_path):
    records = [
        record(10, "1 0|1 .|0", info="AA=T"),
        record(11, "1 1|1 1|1", "C G", "AA=C"),
        record(500, "1 2|1 ./.", "A C,G"),
        record(600, "0 0|1 0|0", "A AT"),
        record(900, "0 0/0 .", "G ."),
    ]
    path = write(tmp_path / "data", vcf_text(records, "ann bo cy"))
    for ts in draw(path, populations={"ann": "X", "bo": "Y", "cy": "Y"}):
        found = drawn_states(ts)
        assert list(found) == [10, 11, 500]
        assert re.fullmatch("TAT[AT]A GGGGG CGC[CG]{2}", " ".join(found.values()))
        assert [len(individual.nodes) for individual in ts.individuals()] == [1, 2, 2]
        assert ts.nodes_population[:5].tolist() == [0, 1, 1, 1, 1]


@pytest.mark.parametrize(
    "name, individuals, contig, start, end",
    [
        ("sparrow_chr24.vcf.gz", 10, "chr24", 1_000_000, 2_000_000),
        ("1000g_chr1.vcf.gz", 100, "chr1", 11_700_000, 11_710_000),
        ("brandt_250kb.vcf.gz", 4, "1", 1, 250_000),
    ],
)
def test_published_vcfs_come_back(published, name, individuals, contig, start, end):
    reader = cyvcf2.VCF(str(published / name))
    reader.set_samples(names := reader.samples[:individuals])
    expected = {
        v.POS: "".join(v.gt_bases).replace("|", "")
        for v in reader
        if start <= v.POS <= end and len(v.REF + v.ALT[0]) == 2 and v.ALT != ["*"]
    }
    assert len(expected) > 20
    for ts in draw(published / name, samples=names, region=f"{contig}:{start}-{end}"):
        assert drawn_states(ts) == expected


def test_a_published_tree_sequence_comes_back_at_the_positions_of_its_vcf(published):
    expected = tskit.load(published / "brandt_250kb.trees")
    ts = draw(published / "brandt_250kb.trees")[-1]
    assert list(drawn_states(ts).values()) == ["".join(v.states()) for v in expected.variants()]
    positions = read(published / "brandt_250kb.vcf.gz").positions
    np.testing.assert_array_equal(ts.sites_position, positions)


@pytest.mark.parametrize("name", ["kreitman.txt", "paper_8x24.txt", "paper_8x24.sites"])
def test_the_papers_data_come_back(published, name):
    rows = [line.split() for line in (published / name).read_text().splitlines()]
    if name.endswith(".sites"):
        expected = {int(position): column for position, column in rows[2:]}
    else:
        expected = {int(position): "".join(column) for position, *column in zip(*rows, strict=True)}
    for ts in draw(published / name, population_size=None):
        assert drawn_states(ts) == expected
