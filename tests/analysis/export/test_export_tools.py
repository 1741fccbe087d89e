"""bcftools, VCFtools and PLINK 2 read the exported VCF, and find in it what the draws hold."""

import shutil
import subprocess
import urllib.parse

import cyvcf2
import harness
import msprime
import numpy as np
import pytest

from arbores_ts._cli import command

pytestmark = pytest.mark.filterwarnings("ignore::arbores_ts.InputWarning")
MODELS = {"slim": msprime.SLiMMutationModel(type=1), "binary": "binary", "bases": "jc69"}


def simulate(model):
    """With sites at 0 and 1."""
    ts = msprime.sim_ancestry(3, population_size=1e4, sequence_length=20_000, random_seed=1)
    tables = msprime.sim_mutations(ts, 2e-8, model=MODELS[model], random_seed=1).dump_tables()
    tables.sites.position = np.r_[0, 1, tables.sites.position[2:]]
    return tables.tree_sequence()


def export(data, folder, name):
    harness.sample(data, out=folder / "run")
    words = ["export", folder / "run", "--format", "vcf", "--out", folder / name]
    command.main([*map(str, words)], standalone_mode=False)
    return folder / name


@pytest.mark.parametrize("model", MODELS)
def test_any_states_become_bases_and_no_position_is_0(tmp_path, capfd, model):
    ts = simulate(model)
    records = list(cyvcf2.VCF(export(ts, tmp_path, "out.vcf")))
    assert [v.POS for v in records] == [1, 2, *ts.sites_position[2:]]
    assert [v.INFO.get("TS_POS", v.POS) for v in records] == ts.sites_position.tolist()
    for record, variant in zip(records, ts.variants(), strict=True):
        alleles = [record.REF, *record.ALT]
        assert len({*alleles} & {*"ACGT"}) == 2
        if model != "bases":
            texts = record.INFO["STATES"].split(",")
            alleles = [urllib.parse.unquote(text.strip(".")) for text in texts]
        assert [alleles[k] for call in record.genotypes for k in call[:2]] == [*variant.states()]
    said = capfd.readouterr().err
    assert "no position 0, so 2 of" in said and ("are not bases" in said) == (model != "bases")


@pytest.fixture(scope="module", params=["unphased", "slim"])
def exported(request, tmp_path_factory):
    """The file, and its positions, IDs, alleles, calls and GP as htslib reads them."""
    folder = tmp_path_factory.mktemp(request.param)
    data = simulate("slim")
    if request.param == "unphased":
        text = harness.simulate(length=20_000).as_vcf().replace("0|1\n", "./.\n").replace("|", "/")
        (data := folder / "in.vcf").write_text(text)
    file = export(data, folder, "out.vcf.gz")
    records = [
        (v.POS, v.ID or ".", v.REF, v.ALT[0], np.array(v.genotypes)[:, :2], v.format("GP").copy())
        for v in cyvcf2.VCF(file)
    ]
    return file, *map(np.array, zip(*records, strict=True))


def tool(name, *words, folder):
    """Its output as rows of cells. It must not complain."""
    if not shutil.which(name):
        pytest.skip(f"{name} is not installed")
    done = subprocess.run([name, *map(str, words)], cwd=folder, capture_output=True, text=True)
    said = done.stderr.lower()
    assert not done.returncode and not any(word in said for word in ("warning", "error", "[w::"))
    return [line.split("\t") for line in done.stdout.splitlines()]


def test_bcftools(exported, tmp_path):
    file, positions, ids, refs, alts, calls, probabilities = exported
    tool("bcftools", "index", "-f", file, folder=tmp_path)
    form = r"%POS\t%ID\t%REF\t%ALT[\t%GT\t%GP]\n"
    rows = np.array(tool("bcftools", "query", "-r", "1:1-30000", "-f", form, file, folder=tmp_path))
    assert (rows[:, :4] == np.column_stack([positions, ids, refs, alts])).all()
    assert rows[:, 4::2].tolist() == [[f"{a}|{b}" for a, b in row] for row in calls]
    values = np.array([[cell.split(",") for cell in row] for row in rows[:, 5::2]], float)
    assert values == pytest.approx(probabilities) and values.sum(2) == pytest.approx(1, abs=1e-3)


def test_vcftools(exported, tmp_path):
    file, positions, _, refs, alts, calls, _ = exported
    tool("vcftools", "--gzvcf", file, "--IMPUTE", folder=tmp_path)
    assert (np.loadtxt(tmp_path / "out.impute.hap") == calls.reshape(len(calls), -1)).all()
    legend = np.loadtxt(tmp_path / "out.impute.legend", str, skiprows=1)
    assert (legend[:, 1:] == np.column_stack([positions, refs, alts])).all()


def test_plink2(exported, tmp_path):
    file, positions, ids, refs, alts, calls, probabilities = exported
    small = "--threads", 1, "--memory", 640
    tool("plink2", *small, "--vcf", file, "--export", "haps", "ref-first", folder=tmp_path)
    haps = np.loadtxt(tmp_path / "plink2.haps", str)
    assert (haps[:, 1:5] == np.column_stack([ids, positions, refs, alts])).all()
    assert (haps[:, 5:].astype(int) == calls.reshape(len(calls), -1)).all()
    tool("plink2", *small, "--vcf", file, "dosage=GP", "--export", "Av", folder=tmp_path)
    counted = np.loadtxt(tmp_path / "plink2.traw", str, skiprows=1)
    assert (counted[:, 4] == refs).all()
    assert counted[:, 6:].astype(float) == pytest.approx(probabilities @ [2, 1, 0], abs=1e-3)
