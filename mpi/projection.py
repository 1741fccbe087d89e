"""Project a whole run on more ranks, and more sequence, than this machine can run.

    python mpi/projection.py
    python mpi/projection.py --contigs 120,80,40 --haplotypes 100 --ranks 16,256

`costs.py` measures the job's steps on a short contig. `rehearsal.py` scales them, and gives them to
the ranks as the job does. Efficiency is relative to the same projection for one rank. The network
and the file system are assumed, and so are cores that do not slow each other down.
`check_projection.py` compares it with real runs.
"""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

from arithmetic import efficiency
from costs import Costs, measure
from rehearsal import STAGES, Machine, Rehearsal, Target

#: In megabases, the human autosomes, which are stretched to 3 Gb.
_AUTOSOMES = [249, 242, 198, 190, 182, 171, 159, 145, 138, 134, 135]
_AUTOSOMES += [133, 114, 107, 102, 90, 83, 80, 59, 64, 47, 51]
INPUTS = [[length * 3000 / sum(_AUTOSOMES) for length in _AUTOSOMES], [250]]


def report(costs: Costs, megabases: Sequence[float], machine: Machine, ranks: list[int]) -> None:
    target = Target.of(costs, megabases)
    print(
        f"\nPROJECTION for {sum(megabases):,.0f} Mb in {len(megabases)} contig(s): "
        f"{target.layout.num_blocks:,} blocks, {target.schedule.last_sweep:,} sweeps"
    )
    runs = {size: Rehearsal(costs, target, machine, size).run() for size in (1, *ranks)}
    rows = {"ranks": [f"{size:,}" for size in runs]}
    rows |= {f"{stage} s": [f"{run[stage]:,.1f}" for run in runs.values()] for stage in STAGES}
    rows["run min"] = [f"{run.total() / 60:,.1f}" for run in runs.values()]
    for name, part in (("sweeps", lambda run: run["sweeps"]), ("the run", lambda run: run.total())):
        shares = (efficiency(part(runs[1]), part(run), size) for size, run in runs.items())
        rows[f"efficiency of {name}"] = [f"{share:.0%}" for share in shares]
    for name, cells in rows.items():
        print(f"{name:22}", *(f"{cell:>11}" for cell in cells))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--contigs", help="megabases, with commas (default: 3 Gb, and 250 Mb)")
    parser.add_argument("--haplotypes", type=int, default=50)
    parser.add_argument("--ranks", default="64,1024")
    parser.add_argument("--sample", type=float, default=32, help="the megabases to measure")
    helps = "seconds a message", "bytes a second between two ranks", "bytes a second to all files"
    for (name, default), text in zip(Machine._field_defaults.items(), helps, strict=True):
        parser.add_argument(f"--{name}", type=float, default=default, help=text)
    options = parser.parse_args()
    inputs = [[*map(float, options.contigs.split(","))]] if options.contigs else INPUTS
    ranks = [*map(int, options.ranks.split(","))]
    with tempfile.TemporaryDirectory() as folder:
        costs = measure(Path(folder), options.sample, options.haplotypes, ranks, sum(inputs[-1]))
    for megabases in inputs:
        report(costs, megabases, Machine(options.latency, options.bandwidth, options.disk), ranks)


if __name__ == "__main__":
    main()
