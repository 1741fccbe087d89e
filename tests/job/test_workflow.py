"""The Snakemake workflow, killed and resumed, gives what separate runs give."""

import json

import harness
import pytest

from arbores_ts._cli import command

pytestmark = pytest.mark.filterwarnings("ignore::arbores_ts.InputWarning")
CONTIGS = ["chr2", "10", "un$(placed)"]
SAMPLE = {"num_samples": 12, "thin": 20, "checkpoint_interval": 0.02}
SUMMARISE = ["--statistics", "tmrca,diversity", "--window-size", "5000"]


def test_three_contigs_killed_and_resumed(tmp_path, project_root):
    data, out = tmp_path / "all calls.vcf", tmp_path / "a genome"
    texts = [
        harness.simulate(seed, 20_000).as_vcf(contig_id=name, position_transform="legacy")
        for seed, name in enumerate(CONTIGS, 1)
    ]
    records = [line for text in texts[1:] for line in text.splitlines(True) if line[0] != "#"]
    data.write_text(texts[0] + "".join(records))
    settings = {
        "input": str(data),
        "contigs": CONTIGS,
        "out": str(out),
        "sample": " ".join(harness.arguments("", "", **SAMPLE)[4:]),
        "summarise": " ".join(SUMMARISE),
    }
    (tmp_path / "genome.json").write_text(json.dumps(settings))
    words = harness.python("-m", "snakemake", "--snakefile", project_root / "mpi/Snakefile")
    words += ["--configfile", f"{tmp_path}/genome.json", "--directory", str(tmp_path), "-c1"]

    def begun():
        return list(out.glob("*/chain-0/sample-000003.trees"))

    with harness.started(words) as job:
        harness.wait_for(job, lambda: len(begun()) == 2)
        harness.kill([job.pid, *harness.descendants(job.pid)])
        harness.finish(job)
    assert len(list(out.glob("*/finished"))) == 1 and not (out / "summary.tsv").exists()
    kept = {file: file.stat().st_mtime_ns for file in out.glob("*/chain-0/sample-000000.trees")}
    harness.succeed(words)
    assert sum("resumes after sweep" in log.read_text() for log in out.glob("*/sample.log")) == 1
    assert kept == {file: file.stat().st_mtime_ns for file in kept}

    lines = []
    for k, contig in enumerate(CONTIGS):
        harness.sample(data, region=contig, out=tmp_path / str(k), **SAMPLE)
        table = tmp_path / f"{k}.tsv"
        words = ["summarise", str(tmp_path / str(k)), "--out", str(table), *SUMMARISE]
        command.main(words, standalone_mode=False)
        lines += table.read_text().splitlines()[k > 0 :]
    assert (out / "summary.tsv").read_text().splitlines() == lines
    assert {line.split("\t")[lines[0].split("\t").index("contig")] for line in lines[1:]} == {
        *CONTIGS
    }
