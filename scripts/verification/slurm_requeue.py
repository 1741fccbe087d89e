"""Run mpi/slurm.sbatch on a real Slurm of one node, through two time limits.

    apt-get install slurmctld slurmd slurm-client munge
    python scripts/verification/slurm_requeue.py [--mpi pmi2]

The daemons are private: they have their own key, ports and files, in a temporary folder, and are
stopped at the end. The job's limit is lowered under it until Slurm sends its warning. Slurm looks
only twice a minute, so the ranks are paused meanwhile. The exit status is 1 unless the job is
requeued each time and ends with the draws of an unbroken run, and a faulty job is not requeued.
"""

import argparse
import contextlib
import getpass
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import arbores_ts

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "tests"))
import harness  # noqa: E402

CONTIGS = {"chr1": 200_000, "chr2": 120_000, "scaffold3": 30_000}
RUN, RANKS, LIMITS = {"num_samples": 40, "thin": 10}, 2, 2
PATH = os.pathsep.join([harness.PATH, "/usr/sbin"])
CONFIGURATION = """\
ClusterName=private
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket,cred_expire=10
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldDebug=debug
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SchedulerParameters=sched_interval=2
SlurmdParameters=config_overrides
MpiDefault={mpi}
NodeName={host} NodeAddr=127.0.0.1 CPUs={ranks} RealMemory=8192
PartitionName=only Nodes={host} Default=YES
"""


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + harness.TIMEOUT
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)


def free_ports() -> list[int]:
    with socket.create_server(("127.0.0.1", 0)) as one:
        with socket.create_server(("127.0.0.1", 0)) as other:
            return [one.getsockname()[1], other.getsockname()[1]]


class Slurm:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        # No command may reach the Slurm of a cluster on which this is run.
        theirs = ("SLURM", "SBATCH", "SRUN", "SCANCEL", "SQUEUE", "SCONTROL", "SINFO")
        self._environment = {k: v for k, v in os.environ.items() if not k.startswith(theirs)}
        self._environment |= {"PATH": PATH, "SLURM_CONF": str(folder / "slurm.conf")}

    def __call__(self, *words: str) -> str:
        return subprocess.check_output(words, env=self._environment, cwd=self.folder, text=True)

    @contextlib.contextmanager
    def _daemon(self, *words: str) -> Iterator[None]:
        with open(self.folder / f"{words[0]}.log", "w") as log:
            process = subprocess.Popen(words, env=self._environment, stdout=log, stderr=log)
        try:
            yield
        finally:
            process.terminate()
            process.wait()

    @contextlib.contextmanager
    def running(self, mpi: str) -> Iterator[None]:
        folder, user, host = self.folder, getpass.getuser(), socket.gethostname().split(".")[0]
        values = {"host": host, "ports": free_ports(), "user": user, "mpi": mpi, "ranks": RANKS}
        (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, **values))
        folder.chmod(0o711)  # munged wants its socket within everyone's reach
        for name in ("state", "spool"):
            (folder / name).mkdir()
        self("mungekey", "--create", f"--keyfile={folder}/munge.key-file")
        files = (
            f"--{x}={folder}/munge.{x}" for x in ("socket", "key-file", "pid-file", "seed-file")
        )
        with self._daemon("munged", "--foreground", *files):
            wait_until((folder / "munge.socket").exists, "munged")
            with self._daemon("slurmctld", "-D"), self._daemon("slurmd", "-D"):
                wait_until(lambda: self("sinfo", "-ho%t").strip() == "idle", "the node")
                try:
                    yield
                finally:
                    self("scancel", "--partition=only")
                    wait_until(lambda: not self("squeue", "-h"), "the jobs to end")

    def submit(self, files: list[Path], out: Path) -> str:
        words = harness.arguments("", out, **RUN)[2:]
        script = str(ROOT / "mpi/slurm.sbatch")
        return self("sbatch", "--parsable", f"-n{RANKS}", script, *map(str, files), *words).strip()

    def show(self, job: str, field: str) -> str:
        return re.findall(rf"\b{field}=(\S+)", self("scontrol", "show", "job", job))[0]

    def has_ended(self, job: str) -> bool:
        return self.show(job, "JobState") not in ("PENDING", "RUNNING", "COMPLETING")

    def warnings_sent(self) -> int:
        return (self.folder / "slurmctld.log").read_text().lower().count("warning signal")


def reach_limit(slurm: Slurm, job: str, out: Path, turn: int) -> None:
    def draws() -> int:
        return len([*out.glob("part-000/chain-0/sample-*")])

    before, limit = draws(), slurm.show(job, "TimeLimit")
    wait_until(lambda: draws() > before or slurm.has_ended(job), "a draw")
    assert not slurm.has_ended(job), "the job ended before its limit"
    slurm("scancel", "--signal=STOP", job)
    slurm("scontrol", "update", f"JobId={job}", "TimeLimit=5")
    wait_until(lambda: slurm.warnings_sent() >= turn, "the warning")
    slurm("scontrol", "update", f"JobId={job}", f"TimeLimit={limit}")
    slurm("scancel", "--signal=CONT", job)
    wait_until(
        lambda: slurm.show(job, "Restarts") == str(turn) or slurm.has_ended(job), "a requeue"
    )
    assert not slurm.has_ended(job), "the job was not requeued"
    print(f"Limit {turn}: requeued with {draws()} of {RUN['num_samples']} draws", flush=True)


def check(slurm: Slurm) -> None:
    files, out = [slurm.folder / f"{name} calls.vcf" for name in CONTIGS], slurm.folder / "a run"
    for seed, (file, (name, length)) in enumerate(zip(files, CONTIGS.items(), strict=True), 1):
        ts = harness.simulate(seed, length)
        file.write_text(ts.as_vcf(contig_id=name, position_transform="legacy"))
    unbroken = harness.sample(files, **RUN).contigs  # which also compiles

    job = slurm.submit(files, out)
    for turn in range(1, LIMITS + 1):
        reach_limit(slurm, job, out, turn)
    wait_until(lambda: slurm.has_ended(job), "the job to end")
    log = (slurm.folder / f"slurm-{job}.out").read_text()
    assert slurm.show(job, "JobState") == "COMPLETED"
    assert log.count("with a checkpoint saved") == log.count("resumes after sweep") == LIMITS
    assert log.count(f"on {RANKS} ranks") == LIMITS + 1
    resumed = arbores_ts.load(out).contigs
    for name in CONTIGS:
        harness.assert_same(resumed[name], unbroken[name])
    print(f"The draws of all {len(CONTIGS)} contigs, and the trace, equal those of an unbroken run")

    job = slurm.submit([slurm.folder / "missing.vcf"], slurm.folder / "no run")
    wait_until(lambda: slurm.has_ended(job), "the faulty job to end")
    assert (slurm.show(job, "JobState"), slurm.show(job, "Restarts")) == ("FAILED", "0")
    print("A job with a missing input failed, and was not requeued")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--mpi", choices=("pmi2", "pmix"), default="pmi2", help="Slurm's plug-in")
    parser.add_argument("--logs", action="store_true", help="print the jobs' output in any case")
    options = parser.parse_args()
    for program in ("munged", "slurmctld", "slurmd", "sbatch", "arbores-ts"):
        if not shutil.which(program, path=PATH):
            sys.exit(f"{program} is not installed: see the top of this script")
    with tempfile.TemporaryDirectory() as folder:
        slurm, shown = Slurm(Path(folder)), [".log", ".out"]
        try:
            with slurm.running(options.mpi):
                print(slurm("sinfo", "--version"), end="", flush=True)
                check(slurm)
            shown = [".out"] * options.logs
        finally:
            for log in sorted(x for x in slurm.folder.iterdir() if x.suffix in shown):
                print(f"--- {log.name}", *log.read_text().splitlines()[-80:], sep="\n")


if __name__ == "__main__":
    main()
