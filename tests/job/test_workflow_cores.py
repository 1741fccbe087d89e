"""The Snakemake workflow asks for the cores that its ranks use, and uses no more than it gets."""

import json
import subprocess

import harness
import pytest


@pytest.mark.parametrize(
    "changes, cores, granted, start",
    [
        ({"launcher": "srun -l"}, 16, 8, "srun -l -n 4 -c 2 arbores-ts sample --threads 2"),
        ({"contigs": None, "input": "1.vcf"}, 3, 3, "mpirun -n 3 arbores-ts sample --threads 1"),
        ({"contigs": "1,2"}, 32, 16, "mpirun -n 8 arbores-ts sample --threads 2"),
        ({"contigs": "1,2", "ranks": 1}, 16, 4, "arbores-ts sample --threads 4"),
        ({"contigs": "1,2", "one_chain": False}, 32, 8, "mpirun -n 4 arbores-ts sample"),
    ],
)
def test_ranks_fit_into_the_cores(tmp_path, project_root, changes, cores, granted, start):
    for contig in "12":
        (tmp_path / f"{contig}.vcf").write_text(harness.simulate().as_vcf(contig_id=contig))
    settings = {"input": "{contig}.vcf", "contigs": ["1"], "sample": "--seed 1"}
    settings |= {"ranks": 4, "threads": 2} | changes
    (tmp_path / "genome.json").write_text(json.dumps(settings))
    snakemake = harness.python("-m", "snakemake", "--snakefile", project_root / "mpi/Snakefile")
    snakemake += ["--configfile", "genome.json", "--dry-run", "--printshellcmds", f"-c{cores}"]
    done = subprocess.run(snakemake, cwd=tmp_path, capture_output=True, text=True, check=True)
    said = done.stdout + done.stderr
    assert f"threads: {granted}\n" in said and f"{start} " in said
