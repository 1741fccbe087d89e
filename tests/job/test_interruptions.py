"""Jobs that are signalled, killed or requeued. kill_and_resume.py does it at length."""

import os
import shutil
import signal

import harness
import pytest
from harness import assert_same, command, finish, started, wait_for

import arbores_ts

ENDLESS = 10**6


def saved(out):
    return len(list(out.glob("chain-0/sample-*")))


def assert_continues_unbroken(vcf, out, **options):
    more = 3 + max(int(file.stem[-6:]) for file in out.glob("chain-*/sample-*"))
    resumed = harness.sample(vcf, out=out, resume=True, num_samples=more, **options)
    assert_same(resumed, harness.sample(vcf, num_samples=more, **options))
    assert not list(out.rglob("*.partial"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1])
def test_a_signal_in_burn_in_saves_the_last_sweep(vcf, out, number):
    with started(command(vcf, out, burn_in=ENDLESS, thin=1)) as job:
        wait_for(job, (out / "chain-0/trace.tsv").exists)
        job.send_signal(number)
        status, output = finish(job)
    assert status == 75 and "--resume" in output and "Traceback" not in output
    last_sweep = int((out / "chain-0/trace.tsv").read_text().splitlines()[-1].split()[0])
    assert last_sweep > 0 and (out / f"chain-0/checkpoint-{last_sweep:09d}.npz").exists()


def test_a_signal_to_one_rank_stops_every_chain(vcf, out):
    with started(command(vcf, out, 4, chains=2, num_samples=ENDLESS)) as job:
        wait_for(job, lambda: saved(out) > 2 and any(out.glob("chain-1/sample-*")))
        harness.kill(harness.rank_pids(job)[-1:], signal.SIGTERM)
        status, output = finish(job)
    assert status == 75 and output.count("stopped by a signal") == 1, output
    assert "\n\nstopped" not in output
    assert_continues_unbroken(vcf, out, chains=2)


#: The command, which signals itself at each of its steps after the last sweep.
SIGNALLED_AT_THE_END = """
import os, signal
from arbores_ts._analysis import diagnostics
from arbores_ts._cli import process
from arbores_ts._job import run, signals

def signalled(function):
    def call(*arguments):
        os.kill(os.getpid(), signal.{name})
        return function(*arguments)
    return call

class LastToGo:
    def __del__(self, kill=os.kill, pid=os.getpid(), number=signal.{name}):
        kill(pid, number)

last = LastToGo()
signals._SECONDS_AFTER_TERM = {seconds}
run.load, diagnostics.verdict = signalled(run.load), signalled(diagnostics.verdict)
process._leave_together = signalled(process._leave_together)
process.main()
"""


@pytest.mark.parametrize(
    ("name", "seconds", "ranks", "verdict"),
    [
        ("SIGUSR1", 0, 2, "Model fit: "),
        ("SIGTERM", harness.TIMEOUT, None, "Model fit: "),
        ("SIGTERM", 0, 2, "SIGTERM left no time for it). Try `arbores-ts diagnose`"),
    ],
)
def test_a_signal_does_not_kill_a_finished_job(vcf, out, unbroken, name, seconds, ranks, verdict):
    program = SIGNALLED_AT_THE_END.format(name=name, seconds=seconds)
    output = harness.succeed(
        harness.python("-c", program, *harness.arguments(vcf, out), ranks=ranks)
    )
    assert verdict in output and not harness.errors(output)
    assert_same(arbores_ts.load(out), unbroken)


def test_the_function_gives_the_signals_back(vcf, out):
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
    before = list(map(signal.getsignal, numbers))
    harness.sample(vcf, out=out)
    assert list(map(signal.getsignal, numbers)) == before


#: Interrupts the function again and again, at moments that nearly all fall in compiled code.
INTERRUPTED = """
import os, signal, sys, threading
import arbores_ts

def time_out(*_):
    raise TimeoutError

signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGALRM, time_out)
options = {"mutation_rate": 2e-8, "recombination_rate": 2e-8, "threads": 1, "num_samples": 1}
arbores_ts.sample(sys.argv[1], burn_in=1, **options)
for k in range(12):
    number, expected = [(signal.SIGINT, KeyboardInterrupt), (signal.SIGALRM, TimeoutError)][k % 2]
    threading.Timer(0.1 + k / 100, os.kill, [os.getpid(), number]).start()
    try:
        arbores_ts.sample(sys.argv[1], burn_in=10**9, **options | {"threads": 1 + k % 3 // 2})
    except expected:
        print("caught")
print(len(arbores_ts.sample(sys.argv[1], burn_in=1, **options)), sys.getprofile())
"""


def test_ctrl_c_in_a_run_without_a_folder_is_an_exception_and_no_crash(vcf):
    output = harness.succeed(harness.python("-c", INTERRUPTED, vcf))
    assert output.split() == ["caught"] * 12 + ["1", "None"]


def test_a_job_whose_folder_is_replaced_stops_and_leaves_the_new_run_alone(vcf, out, unbroken):
    with started(command(vcf, out, num_samples=ENDLESS, seed=2)) as job:
        wait_for(job, lambda: saved(out) > 0)
        job.send_signal(signal.SIGSTOP)  # as good as a long sweep
        os.waitpid(job.pid, os.WUNTRACED)
        shutil.rmtree(out)
        harness.sample(vcf, out=out)
        before = harness.contents(out)
        job.send_signal(signal.SIGCONT)
        status, output = finish(job)
    assert status == 1 and "was deleted, moved or taken" in harness.errors(output)[0]
    assert harness.contents(out) == before
    assert_same(arbores_ts.load(out), unbroken)


def test_kills_cost_no_sample_and_leave_no_lock(vcf, out):
    options = {"num_samples": ENDLESS, "resume": True, "checkpoint_interval": 0.02}
    for ranks, whole_job in ((3, False), (2, True), (None, True)):
        target = saved(out) + 7
        with started(command(vcf, out, ranks, **options)) as job:
            wait_for(job, lambda target=target: saved(out) >= target)
            pids = harness.rank_pids(job)
            harness.kill([job.pid, *pids] if whole_job else pids[-1:])
            assert finish(job)[0] != 0
        assert len(list(arbores_ts.load(out))) >= target
    assert_continues_unbroken(vcf, out)


def test_two_jobs_cannot_write_one_folder(vcf, out):
    with started(command(vcf, out, burn_in=ENDLESS)) as job:
        wait_for(job, (out / "settings.json").exists)
        with pytest.raises(arbores_ts.InputError, match="another job is writing"):
            harness.sample(vcf, out=out, overwrite=True)
        assert job.poll() is None and (out / "settings.json").exists()


@pytest.mark.parametrize(("status", "requeued"), [(0, False), (1, False), (75, True)])
@pytest.mark.parametrize(
    ("script", "again"), [("slurm.sbatch", "scontrol requeue 42"), ("pbs.sh", "qsub pbs.sh")]
)
def test_job_scripts_requeue_only_a_stopped_run(
    project_root, tmp_path, script, again, status, requeued
):
    for name, code in {"srun": status, "mpiexec": status, "scontrol": 0, "qsub": 0}.items():
        (tmp_path / name).write_text(f'#!/bin/sh\necho {name} "$@"\nexit {code}\n')
        (tmp_path / name).chmod(0o755)
    result, output = harness.run(
        ["bash", str(project_root / "mpi" / script), "chr1.vcf.gz"],
        PATH=f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
        SLURM_JOB_ID="42",
        PBS_O_WORKDIR=str(tmp_path),
    )
    first, *rest = output.splitlines()
    assert "arbores-ts sample chr1.vcf.gz" in first and first.endswith("--resume")
    assert (result, rest) == (status, [again] * requeued)
