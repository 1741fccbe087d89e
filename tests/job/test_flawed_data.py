"""Whole runs in which the haplotypes are sampled."""

import json
import signal

import harness
import msprime
import numpy as np
import pytest
from harness import assert_same, command, succeed

import arbores_ts
from arbores_ts import InputError
from arbores_ts._chain.chain import Chain

pytestmark = pytest.mark.filterwarnings("ignore::arbores_ts.InputWarning")
LEARNING = {"learn": "phase,errors", "likelihoods": True}


def write_vcf(file, ts, cell):
    """`cell(site, individual, alleles)` gives a cell of GT:PS:PL."""
    lines = ["#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT".split()]
    lines[0] += [f"p{i}" for i in range(ts.num_individuals)]
    for variant in ts.variants():
        pairs = (variant.genotypes > 0).astype(int).reshape(-1, 2).tolist()
        cells = [cell(variant.site.id, *item) for item in enumerate(pairs)]
        lines.append(["1", f"{variant.site.position + 1:.0f}", *".AT...", "GT:PS:PL", *cells])
    file.write_text("".join("\t".join(line) + "\n" for line in lines))
    return file


def unphased(site, individual, alleles):
    return "{}/{}".format(*sorted(alleles))


def in_sets(site, individual, alleles):
    """Sets of 25 sites, every other one the wrong way round."""
    return "{}|{}:{}".format(*alleles[:: 1 if site // 25 % 2 else -1], site // 25 + 1)


def phased(site, individual, alleles):
    return "{}|{}".format(*alleles)


def from_reads(site, individual, alleles):
    return f"./.:.:{('0,6,40', '15,0,15', '40,6,0')[sum(alleles)]}"


def of_every_kind(site, individual, alleles):
    return (unphased, in_sets, phased, from_reads)[individual % 4](site, individual, alleles)


def simulate(people, length):
    rates = {"population_size": 1e4, "recombination_rate": 2e-8, "sequence_length": length}
    ts = msprime.sim_ancestry(people, random_seed=1, **rates)
    return msprime.sim_mutations(ts, rate=2e-8, random_seed=1)


def alleles(ts, allele=None):
    """By site, individual and haplotype: whether it is this allele, or else a derived one."""
    rows = [v.states() == allele if allele else v.genotypes > 0 for v in ts.variants()]
    return np.array(rows, int).reshape(ts.num_sites, -1, 2)


def switch_rate(drawn, true):
    """Between neighbouring heterozygotes whose allele has several carriers."""
    shared = true.sum(axis=(1, 2)) > 1
    agreement = (np.diff(drawn) * np.diff(true))[shared, :, 0].T
    return np.concatenate([np.diff(row[row != 0]) != 0 for row in agreement]).mean()


@pytest.fixture(scope="module")
def truth():
    return simulate(4, 80_000)


@pytest.fixture(scope="module")
def mixed(tmp_path_factory, truth):
    return write_vcf(tmp_path_factory.mktemp("input") / "mixed.vcf", truth, of_every_kind)


def test_draws_keep_the_genotypes_and_whatever_phase_is_given(mixed, truth):
    true, posterior = alleles(truth), harness.sample(mixed, likelihoods=True, num_samples=20)
    drawn = np.array([alleles(ts, "T") for ts in posterior])
    assert (drawn[:, :, :3].sum(axis=3) == true[:, :3].sum(axis=2)).all()
    assert (drawn[:, :, 2] == true[:, 2]).all()
    orders = np.diff(drawn[:, :, 1])[..., 0] * np.diff(true[:, 1])[..., 0]
    for first in range(0, truth.num_sites, 25):
        own = orders[:, first : first + 25]
        assert (abs(own.sum(axis=1)) == abs(own).sum(axis=1)).all()
    assert len({draw[:, 0].tobytes() for draw in drawn}) > 10
    assert len({draw[:, 3].sum(axis=1).tobytes() for draw in drawn}) > 3


@pytest.mark.parametrize("block_size", [None, 100_000])
def test_the_start_has_nearly_the_true_phase_even_across_blocks(tmp_path, block_size):
    ts = simulate(12, 400_000)
    file = write_vcf(tmp_path / "unphased.vcf", ts, unphased)
    (start,) = harness.sample(file, block_size=block_size, burn_in=0, num_samples=1)
    assert switch_rate(np.sort(alleles(ts)), alleles(ts)) > 0.3
    assert switch_rate(alleles(start, "T"), alleles(ts)) < 0.08


def test_switches_and_miscalls_are_found(tmp_path):
    ts, rng = simulate(10, 100_000), np.random.default_rng(1)
    true = alleles(ts)
    turned = np.cumsum((true.sum(axis=2) == 1) & (rng.random(true.shape[:2]) < 0.08), axis=0) % 2
    calls = np.where(turned[..., None], true[..., ::-1], true) ^ (rng.random(true.shape) < 0.005)
    file = write_vcf(tmp_path / "a.vcf", ts, lambda s, i, _: phased(s, i, calls[s, i]))
    posterior = harness.sample(file, learn=["errors", "phase"], block_size=None, burn_in=60)
    assert 0.05 < posterior.parameters["switch_error"].mean() < 0.12
    assert 0.002 < posterior.parameters["genotype_error"].mean() < 0.01
    assert switch_rate(alleles(posterior[-1], "T"), true) < switch_rate(calls, true) / 2


@pytest.mark.parametrize(
    ("options", "ranks"), [(LEARNING, 2), (LEARNING, 5), ({"likelihoods": True}, 3)]
)
def test_ranks_and_threads_do_not_change_the_samples(mixed, out, options, ranks):
    succeed(command(mixed, out, ranks, threads=1 + ranks % 2, **options))
    assert_same(arbores_ts.load(out), harness.sample(mixed, **options))


def test_several_default_blocks_on_any_ranks(tmp_path, out):
    """The first phasing then has blocks on several ranks, and phase sets that cross them."""
    file = write_vcf(tmp_path / "long.vcf", simulate(4, 700_000), of_every_kind)
    options = {"block_size": None, "likelihoods": True, "burn_in": 0, "num_samples": 2}
    succeed(command(file, out, 3, **options))
    assert json.loads((out / "job.json").read_text())["blocks"] >= 4
    assert_same(arbores_ts.load(out), harness.sample(file, **options))


def test_a_killed_job_resumes_on_other_ranks_with_the_same_samples(mixed, out):
    options = LEARNING | {"checkpoint_interval": 0}
    with harness.started(command(mixed, out, 2, num_samples=10_000, **options)) as job:
        harness.wait_for(job, (out / "chain-0/sample-000003.trees").exists)
        harness.kill([*harness.rank_pids(job), job.pid], signal.SIGKILL)
    count = len(arbores_ts.load(out)) + 3
    log = succeed(command(mixed, out, 3, num_samples=count, resume=True, **options))
    assert "resumes after sweep" in log
    assert_same(arbores_ts.load(out), harness.sample(mixed, num_samples=count, **LEARNING))


def test_a_job_that_stops_in_its_burn_in_resumes_with_what_it_had_found(mixed, out, monkeypatch):
    sweep, options = Chain.sweep, LEARNING | {"burn_in": 9}
    expected = harness.sample(mixed, **options)

    def stopping(chain):
        if chain.sweeps == 6:
            raise RuntimeError("stopped")
        sweep(chain)

    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="stopped"):
        patch.setattr(Chain, "sweep", stopping)
        harness.sample(mixed, out=out, checkpoint_interval=0, **options)
    assert "resumes after sweep 6" in succeed(command(mixed, out, 2, resume=True, **options))
    assert_same(arbores_ts.load(out), expected)


def test_chains_that_share_a_process_keep_their_own_haplotypes(mixed):
    both = harness.sample(mixed, chains=2, threads=2, block_size=None, **LEARNING)
    assert_same(both[0, :], harness.sample(mixed, block_size=None, **LEARNING))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"learn": "phase"}, "--learn was 'errors,phase'"),
        ({"switch_error": 0.1}, "--switch-error was 0.0"),
        ({"unphased": "missing"}, "--unphased was 'sample'"),
    ],
)
def test_a_resumed_run_keeps_its_posterior(mixed, out, change, reason):
    harness.sample(mixed, out=out, num_samples=1, **LEARNING)
    with pytest.raises(InputError, match=reason):
        harness.sample(mixed, out=out, resume=True, **LEARNING | change)


def test_a_resumed_run_keeps_its_own_treatment_of_unphased_calls(mixed, out):
    harness.sample(mixed, out=out, num_samples=2, unphased="missing")
    resumed = harness.sample(mixed, out=out, resume=True)
    assert_same(resumed, harness.sample(mixed, unphased="missing"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"moves": "scan"}, "--moves scan needs certain haplotypes.*not wholly phased"),
        ({"mutation_model": "infinite-sites"}, "infinite-sites needs certain haplotypes"),
        ({"moves": "scan", "learn": "errors"}, "drop --learn"),
        ({"init": simulate(4, 80_000)}, "--init needs certain haplotypes"),
        ({"learn": "sizes"}, "--learn cannot take 'sizes'"),
        ({"switch_error": 2}, "--switch-error must be a probability"),
        ({"genotype_error": "low"}, "--genotype-error must be a probability"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(mixed, options, message):
    with pytest.raises(InputError, match=message):
        harness.sample(mixed, **options)


def test_pseudo_haploids_beside_phased_individuals(tmp_path, truth):
    true = alleles(truth)
    reads = np.where(np.random.default_rng(1).random(len(true)) < 0.5, *true[:, 0].T).astype(int)

    def cell(site, individual, pair):
        return phased(site, individual, pair) if individual else str(reads[site])

    file = write_vcf(tmp_path / "reads.vcf", truth, cell)
    options = {"pseudo_haploid": "p0", "ancestral": "ref", "num_samples": 5, "burn_in": 20}
    posterior = harness.sample(file, **options)
    drawn = np.array([alleles(ts, "T") for ts in posterior])
    assert (drawn[:, :, 1:] == true[:, 1:]).all()
    assert (drawn[:, :, 0] == reads[:, None]).any(axis=2).all()
    # Most of the heterozygotes that the reads hid are found, and a draw has about as many.
    found, mixed = drawn[:, :, 0].sum(axis=2) == 1, true[:, 0].sum(axis=1) == 1
    assert found[:, mixed].mean() > 0.5
    assert abs(found.sum(axis=1).mean() - mixed.sum()) < 2 * np.sqrt(mixed.sum())
    with pytest.warns(arbores_ts.InputWarning, match="no phase for 1 .* such as p0"):
        nodes = posterior.input_haplotypes(posterior.span[0])
    assert (nodes == np.arange(truth.num_samples)).all()


@pytest.mark.parametrize(
    "option", [{"moves": "scan"}, {"mutation_model": "infinite-sites"}, {"init": "x.trees"}]
)
def test_pseudo_haploids_are_not_certain(option):
    name = next(iter(option)).replace("_", "-")
    with pytest.raises(InputError, match=f"^--{name} .*--pseudo-haploid"):
        harness.sample("unread.vcf", pseudo_haploid="all", **option)


def test_haploids_have_no_phase_to_learn(tmp_path, truth):
    file = write_vcf(tmp_path / "haploid.vcf", truth, lambda s, i, alleles: str(alleles[0]))
    with pytest.raises(InputError, match="--learn phase applies to diploid individuals"):
        harness.sample(file, learn="phase")
    assert harness.sample(file, learn="errors").parameters["genotype_error"].shape == (1, 6)


@pytest.mark.parametrize("people", [1, 2])
def test_the_smallest_samples_run(tmp_path, people):
    ts = simulate(people, 20_000)
    for draw in harness.sample(write_vcf(tmp_path / "few.vcf", ts, unphased)):
        assert (alleles(draw, "T").sum(axis=2) == alleles(ts).sum(axis=2)).all()
