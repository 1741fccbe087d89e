"""Which contigs of the Snakemake workflow share a chain."""

import importlib

import harness
import pytest

from arbores_ts._inputs import read_problem

pytestmark = pytest.mark.filterwarnings("ignore::arbores_ts.InputWarning")
FILES = "{contig}.vcf"


@pytest.fixture
def runs(project_root, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(project_root / "mpi")
    monkeypatch.chdir(tmp_path)
    ts = harness.simulate(length=20_000)
    for name, contig in {"chr1": "chr1", "chr2": "chr2", "1": "chr1", "2": "chr2"}.items():
        (tmp_path / f"{name}.vcf").write_text(ts.as_vcf(contig_id=contig))
        ts.dump(tmp_path / f"sim.{name}.trees")
    return importlib.import_module("workflow_runs")


@pytest.mark.parametrize(
    "entries, options, needs_regions",
    [
        ("chr1 chr2", "--recombination-rate maps/{contig}.txt --mask={contig}.bed", False),
        ("1 2", "--moves auto", False),
        ("chr1:1-9000 chr1:9001- chr2", "", True),
    ],
)
def test_those_that_share(runs, tmp_path, entries, options, needs_regions):
    found = runs.choose_runs(FILES, [*entries.split(), "chrM"], options.split(), tmp_path)
    assert found == ({"joint": entries.split(), "chrM": ["chrM"]}, needs_regions, "")


@pytest.mark.parametrize(
    "data, entries, options, obstacle",
    [
        (FILES, "chr1 chrX", "", ""),
        (FILES, "chr1 chr2", "--moves scan", "--moves=scan is for one contig"),
        (FILES, "chr1 chr2", "--init a.trees", "--init is for one contig"),
        (FILES, "chr1 chr2", "--population-size {contig}.tsv", "--population-size differs"),
        (FILES, "chr1:1-9000 chr1:9000-", "", "overlaps"),
        (FILES, "chr1 joint", "", "the name joint"),
        (FILES, "chr1 HLA-A*01:01", "", "the name HLA"),
        (FILES, "1 2", "--mask {contig}.bed", "no contig that is spelt 1"),
        ("sim.{contig}.trees", "chr1 chr2", "", "no contig that is spelt chr1"),
    ],
)
def test_those_that_cannot(runs, tmp_path, data, entries, options, obstacle):
    found = runs.choose_runs(data, entries.split(), options.split(), tmp_path)
    assert found.entries == {entry: [entry] for entry in entries.split()}
    assert obstacle in found.obstacle


@pytest.mark.parametrize("entry", ["chr1", "chr1:5,000-", "chr1:-9000", "chr1:2000-9000"])
def test_a_row_has_the_span_of_its_region(runs, entry):
    read = read_problem("chr1.vcf", region=entry, mutation_rate=2e-8, recombination_rate=2e-8)
    assert runs.bed_row(FILES, entry) == f"chr1\t{read.left - 1}\t{read.right - 1}\n"
