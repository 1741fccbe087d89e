"""Kill a run at random moments, resume it on other ranks, and compare it with an unbroken run.

    python scripts/verification/kill_and_resume.py [--kills 20] [--seed 1]

Each SIGKILL goes to the whole job or to one rank. Checkpoints are made very frequent, so that some
kills land in the middle of a write. The exit status is 1 if a sample is lost or differs.
"""

import argparse
import random
import sys
import tempfile
import time
from pathlib import Path

import arbores_ts

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))
import harness  # noqa: E402

RUN = {"chains": 2, "burn_in": 60, "thin": 3, "block_size": 25_000}


def kill_once(vcf: Path, out: Path, rng: random.Random) -> str:
    ranks, whole_job = rng.choice([None, 2, 3, 4, 5]), rng.random() < 0.5
    options = RUN | {"num_samples": 10**9, "resume": True, "checkpoint_interval": 0.05}
    settings = out / "settings.json"

    def written() -> int:
        return settings.stat().st_mtime_ns if settings.exists() else 0

    before = written()
    with harness.started(harness.command(vcf, out, ranks, **options)) as job:
        harness.wait_for(job, lambda: written() != before)
        time.sleep(delay := rng.uniform(0, 3))
        pids = harness.rank_pids(job)
        whole_job |= ranks is None
        harness.kill([job.pid, *pids] if whole_job else [rng.choice(pids)])
        status, output = harness.finish(job)
    if status == 0 or harness.errors(output):
        sys.exit(f"the job did not die of the kill:\n{output}")
    return f"{'all' if whole_job else 'one'} of {ranks or 1} ranks after {delay:.1f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rng, saved = random.Random(options.seed), set()
    with tempfile.TemporaryDirectory() as folder:
        vcf, out = Path(folder, "input.vcf"), Path(folder, "run")
        vcf.write_text(harness.simulate(length=300_000).as_vcf())
        harness.sample(vcf, num_samples=1)  # so that no job is killed for ever while compiling
        for kill in range(1, options.kills + 1):
            what = kill_once(vcf, out, rng)
            before, saved = saved, set(out.glob("chain-*/sample-*"))
            assert before <= saved, "a sample was lost"
            assert not saved or len(list(arbores_ts.load(out))) == len(saved)
            torn = len(list(out.rglob("*.partial")))
            print(f"kill {kill}: {what}; {len(saved)} samples, {torn} writes cut short", flush=True)
        total = RUN | {"num_samples": 5 + max((int(file.stem[-6:]) for file in saved), default=0)}
        harness.succeed(harness.command(vcf, out, 2, resume=True, **total))
        resumed = arbores_ts.load(out)
        harness.assert_same(resumed, harness.sample(vcf, **total))
        print(f"All {len(resumed)} samples, and the traces, equal those of an unbroken run")


if __name__ == "__main__":
    main()
