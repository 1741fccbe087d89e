"""The projection for many ranks runs on the job's own code."""

import re

import harness


def test_the_projection_runs(project_root, tmp_path, unbroken):
    vcf = tmp_path / "long.vcf"
    vcf.write_text(harness.simulate(length=1_000_000).as_vcf())
    script = project_root / "mpi/projection.py"
    output = harness.succeed(harness.python(script, vcf, "--ranks", "2,3", "--repeats", 2))
    rows = re.findall(r"^ +(\d+)(?: +[\d.]+){4} +\d+% +\d+%$", output, re.MULTILINE)
    assert rows == ["2", "3"] and "the verdict" in output, output
