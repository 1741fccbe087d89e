"""The Snakemake workflow, killed and resumed, gives what the commands give."""

import json

import harness
import pytest

import arbores_ts
from arbores_ts._cli import command

pytestmark = pytest.mark.filterwarnings("ignore::arbores_ts.InputWarning")
CONTIGS = ["chr2", "10", "un$(placed)"]
SAMPLE = {"num_samples": 12, "thin": 20, "checkpoint_interval": 0.02}
SUMMARISE = ["--statistics", "tmrca,diversity", "--window-size", "5000"]


def write_vcf(path, contigs):
    texts = [
        harness.simulate(seed, 20_000).as_vcf(contig_id=name, position_transform="legacy")
        for seed, name in enumerate(contigs, 1)
    ]
    records = [line for text in texts[1:] for line in text.splitlines(True) if line[0] != "#"]
    path.write_text(texts[0] + "".join(records))
    return path


@pytest.fixture
def workflow(tmp_path, project_root):
    """Gives the command, for an input that has more contigs than are asked for."""

    def words(contigs):
        settings = {
            "input": str(write_vcf(tmp_path / "all calls.vcf", [*CONTIGS, "chrX", "decoy"])),
            "contigs": contigs,
            "out": str(tmp_path / "a genome"),
            "sample": " ".join(harness.arguments("", "", **SAMPLE)[4:]),
            "summarise": " ".join(SUMMARISE),
        }
        (tmp_path / "genome.json").write_text(json.dumps(settings))
        words = harness.python("-m", "snakemake", "--snakefile", project_root / "mpi/Snakefile")
        return [*words, "--configfile", f"{tmp_path}/genome.json", "-d", str(tmp_path), "-c1"]

    return words


def assert_summarises(out, runs):
    table = out.parent / "expected.tsv"
    words = ["summarise", *map(str, runs), "--out", str(table), *SUMMARISE]
    command.main(words, standalone_mode=False)
    assert (out / "summary.tsv").read_text() == table.read_text()
    header, *rows = (line.split("\t") for line in table.read_text().splitlines())
    return {row[header.index("contig")] for row in rows}


def test_one_chain_killed_and_resumed(tmp_path, workflow):
    words, out = workflow([*CONTIGS, "chrX"]), tmp_path / "a genome"
    with harness.started(words) as job:
        harness.wait_for(job, (out / "joint/part-000/chain-0/sample-000003.trees").exists)
        harness.kill([job.pid, *harness.descendants(job.pid)])
        harness.finish(job)
    assert not (out / "joint/finished").exists() and not (out / "summary.tsv").exists()
    harness.succeed(words)
    assert "resumes after sweep" in (out / "joint/sample.log").read_text()
    assert {mark.parent.name for mark in out.glob("*/finished")} == {"joint", "chrX"}

    whole = harness.sample(write_vcf(tmp_path / "three.vcf", CONTIGS), **SAMPLE).contigs
    joint = arbores_ts.load(out / "joint").contigs
    for one, other in zip(joint.values(), whole.values(), strict=True):
        assert [ts.tables.edges for ts in one] == [ts.tables.edges for ts in other]
    named = assert_summarises(out, [out / "joint", out / "chrX"])
    assert {name.partition(":")[0] for name in named} >= {*CONTIGS, "chrX"}


def test_a_folder_with_a_run_of_one_contig_goes_on_so(tmp_path, workflow):
    words, out, data = workflow(CONTIGS[1:]), tmp_path / "a genome", tmp_path / "all calls.vcf"
    harness.sample(data, region="10", out=out / "10", **SAMPLE | {"num_samples": 4})
    kept = {file: file.stat().st_mtime_ns for file in out.glob("*/chain-0/sample-*")}
    assert "Each contig has a run of its own" in harness.succeed(words)
    assert kept == {file: file.stat().st_mtime_ns for file in kept} and len(kept) == 4
    assert not (out / "joint").exists()
    for k, contig in enumerate(CONTIGS[1:]):
        harness.sample(data, region=contig, out=tmp_path / str(k), **SAMPLE)
    assert assert_summarises(out, [tmp_path / "0", tmp_path / "1"]) == {*CONTIGS[1:]}
