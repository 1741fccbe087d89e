"""The time and the peak memory of each stage of a short run, on 20 contigs of two lengths.

Each run is a process of its own, on one core. Memory is the peak up to the end of a stage, and the
last two stages are further processes. The run's own forecast stands beside what it took.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "mpi"))

CONTIGS, HAPLOTYPES = 20, 20
OPTIONS = "--mutation-rate 1.25e-8 --recombination-rate 1e-8 --threads 1 --seed 1 --learn size"
SCHEDULE = "--burn-in 6 --thin 1 --num-samples 40"


def measure(words: list[str]) -> None:
    """Run a command here, and print its stages as JSON."""
    from arbores_ts._analysis import diagnostics
    from arbores_ts._chain.chain import Chain
    from arbores_ts._cli.commands import command
    from arbores_ts._job import prepare, report, runner, sample_queue

    stages: dict[str, list[float]] = {}

    def watch(stage: str, owner: Any, name: str) -> None:
        inner: Callable[..., Any] = getattr(owner, name)

        def watched(*arguments: Any, **keywords: Any) -> Any:
            start, result = time.process_time(), inner(*arguments, **keywords)
            seconds = stages.get(stage, [0.0])[0] + time.process_time() - start
            stages[stage] = [seconds, report.peak_memory()]
            return result

        setattr(owner, name, watched)

    watch("reading", prepare, "read_input")
    for name in ("deal", "make_plans", "SampleBuilder", "share"):
        watch("planning", prepare, name)
    watch("the start", Chain, "start")
    watch("sweeps", Chain, "sweep")
    watch("draws", sample_queue.SampleQueue, "add")
    watch("draws", sample_queue.SampleQueue, "flush")
    watch("checkpoints", runner.Runner, "save_checkpoint")
    watch("the verdict", diagnostics, "verdict")
    command.main(words, standalone_mode=False)
    print(json.dumps(stages | {words[0]: [time.process_time(), report.peak_memory()]}))


def run(megabases: float, folder: Path) -> dict[str, list[float]]:
    from simulate import simulate

    each, out, stages = megabases / CONTIGS, folder / "run", {}
    files = [simulate(folder / f"{k}.vcf", each, HAPLOTYPES, k) for k in range(1, CONTIGS + 1)]
    for words in (
        ["sample", *files, "--out", out, *OPTIONS.split(), *SCHEDULE.split()],
        ["summarise", out, "--out", folder / "summary.tsv"],
        ["report", out],
    ):
        line, start = [sys.executable, __file__, "--measure", *map(str, words)], time.monotonic()
        done = subprocess.run(line, capture_output=True, text=True, check=True)
        stages |= json.loads(done.stdout.splitlines()[-1])
        if said := re.search(r"Expect:.*?disk", " ".join(done.stderr.split())):
            disk = sum(file.stat().st_size for file in out.rglob("*")) / 1e6
            took = f"{time.monotonic() - start:.0f} s, {stages['sample'][1] / 1e6:,.0f} MB"
            print(f"{megabases:g} Mb. {said[0]}. Took: {took}, and {disk:,.0f} MB", flush=True)
    return stages


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabases", type=float, nargs=2, default=[20, 200])
    results = []
    for megabases in parser.parse_args().megabases:
        with tempfile.TemporaryDirectory() as folder:
            results.append(run(megabases, Path(folder)))
    print(f"{'stage':12}{'CPU s':>16}{'ratio':>7}{'MB':>14}{'ratio':>7}")
    for stage, (seconds, memory) in results[0].items():
        longer, larger = results[1][stage]
        print(
            f"{stage:12}{seconds:8.1f}{longer:8.1f}{longer / seconds:7.1f}"
            f"{memory / 1e6:7.0f}{larger / 1e6:7.0f}{larger / memory:7.1f}"
        )


if __name__ == "__main__":
    measure(sys.argv[2:]) if sys.argv[1:2] == ["--measure"] else main()
