"""The Snakemake workflow asks for the cores that its ranks use, and uses no more than it gets."""

import json
import subprocess

import harness
import pytest


@pytest.mark.parametrize(
    "launcher, words, granted, start",
    [
        ("srun --mpi=pmix", ["-c16"], 8, "srun --mpi=pmix -n 4 -c 2 arbores-ts sample --threads 2"),
        ("mpirun", ["-c3"], 3, "mpirun -n 3 arbores-ts sample --threads 1"),
    ],
)
def test_ranks_fit_into_the_cores(tmp_path, project_root, launcher, words, granted, start):
    (tmp_path / "in.vcf").touch()
    settings = {"input": "in.vcf", "contigs": ["1"], "sample": "--seed 1"}
    settings |= {"ranks": 4, "threads": 2, "launcher": launcher}
    (tmp_path / "genome.json").write_text(json.dumps(settings))
    snakemake = harness.python("-m", "snakemake", "--snakefile", project_root / "mpi/Snakefile")
    snakemake += ["--configfile", "genome.json", "--dry-run", "--printshellcmds", *words]
    done = subprocess.run(snakemake, cwd=tmp_path, capture_output=True, text=True, check=True)
    said = done.stdout + done.stderr
    assert f"threads: {granted}\n" in said and f"{start} " in said
