"""What `Posterior.statistic` costs over the bare tskit calls, and what a second worker gains.

    python scripts/benchmarks/statistics_speed.py [--workers]

The draws are simulations of 50 haplotypes over 5 Mb that start at 10 Mb, with a mask of 1 or of
1,000 stretches. The bare calls load each file and give tskit the same windows. Each ratio is the
median of five. `--workers` needs two idle cores, and counts the start of the processes.
"""

import argparse
import json
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import msprime
import numpy as np
import tskit

import arbores_ts

LEFT, RIGHT, WINDOW = 10_000_000, 15_000_000, 100_000
SETS = [list(range(25)), list(range(25, 50))]
CASES: list[tuple[str, str, dict[str, Any]]] = [
    ("diversity", "branch", {}),
    ("diversity", "site", {}),
    ("Fst", "branch", {"sample_sets": SETS}),
    ("Tajimas_D", "branch", {}),
    ("allele_frequency_spectrum", "branch", {"polarised": True}),
    ("allele_frequency_spectrum", "site", {"polarised": True}),
]


def write_run(folder: Path, stretches: int, draws: int) -> arbores_ts.Posterior:
    """One simulation is linked under many names."""
    starts = np.linspace(LEFT, RIGHT, stretches + 2).astype(int)[1:-1]
    gaps = np.column_stack([starts, starts + 500_000 // stretches])
    ts = msprime.sim_ancestry(
        25,
        population_size=1e4,
        sequence_length=RIGHT - LEFT,
        recombination_rate=1e-8,
        random_seed=1,
    )
    ts = msprime.sim_mutations(ts, 1.25e-8, random_seed=1).shift(LEFT)
    ts = ts.delete_sites(np.flatnonzero(gaps.ravel().searchsorted(ts.sites_position, "right") % 2))
    (folder / "chain-0").mkdir(parents=True)
    ts.dump(folder / "draw.trees")
    for i in range(draws):
        (folder / f"chain-0/sample-{i:06d}.trees").hardlink_to(folder / "draw.trees")
    rows = "".join(f"{i}\t{i}\n" for i in range(draws))
    (folder / "chain-0/trace.tsv").write_text(f"sweep\tsample\n{rows}")
    record = {"format_version": 1, "settings": {}, "input": {"left": LEFT, "right": RIGHT}}
    (folder / "settings.json").write_text(json.dumps(record))
    rates: dict[str, Any] = {"unobserved": gaps}
    for kind in ("mutation", "recombination"):
        rates |= {f"{kind}_position": [LEFT, RIGHT], f"{kind}_rate": [1e-8]}
    np.savez(folder / "rates.npz", **rates)
    return arbores_ts.load(folder)


def seconds(work: Callable[[], Any], clock: Callable[[], float] = time.process_time) -> float:
    start = clock()
    work()
    return clock() - start


def bare(folder: Path, name: str, **keywords: Any) -> list[np.ndarray]:
    windows = [0, *range(LEFT, RIGHT + 1, WINDOW)]
    files = sorted(folder.glob("chain-0/*.trees"))
    return [getattr(tskit.load(file), name)(windows=windows, **keywords) for file in files]


def costs(folder: Path) -> None:
    print("statistic\tmode\tmasked_stretches\tbare_seconds\tratio")
    for stretches in (1, 1000):
        run = folder / str(stretches)
        posterior = write_run(run, stretches, 40)
        for name, mode, keywords in CASES:
            ours = partial(posterior.statistic, name, windows=WINDOW, mode=mode, **keywords)
            theirs = partial(bare, run, name, mode=mode, **keywords)
            times = np.array([(seconds(theirs), seconds(ours)) for _ in range(5)])
            least, ratio = times[:, 0].min(), np.median(times[:, 1] / times[:, 0])
            print(f"{name}\t{mode}\t{stretches}\t{least:.2f}\t{ratio:.2f}", flush=True)


def gain(folder: Path) -> None:
    posterior = write_run(folder, 1000, 2000)
    work = partial(posterior.statistic, "Fst", windows=WINDOW, sample_sets=SETS)
    posterior[:2].statistic("diversity")  # the imports
    one, two, again = (seconds(partial(work, workers=k), time.perf_counter) for k in (1, 2, 2))
    print(f"1 worker: {one:.1f} s; 2 workers: {two:.1f} s, a gain of {one / two:.2f}")
    print(f"2 workers that have started already: {again:.1f} s, a gain of {one / again:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", action="store_true", help="measure the gain instead")
    with tempfile.TemporaryDirectory() as temporary:
        (gain if parser.parse_args().workers else costs)(Path(temporary))
