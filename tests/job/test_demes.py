"""Whole runs among several demes."""

import demes
import harness
import msprime
import numpy as np
import pytest
from harness import assert_same, command, kill, rank_pids, started, succeed, wait_for

import arbores_ts

pytestmark = pytest.mark.filterwarnings("ignore::arbores_ts.InputWarning")

MODEL = """
time_units: generations
demes:
  - {name: ROOT, epochs: [{start_size: 8000, end_time: 9000}]}
  - {name: A, ancestors: [ROOT], epochs: [{start_size: 4000, end_size: 12000}]}
  - {name: B, ancestors: [ROOT], epochs: [{start_size: 2000}]}
  - {name: GHOST, ancestors: [ROOT], epochs: [{start_size: 1500}]}
  - name: MIX
    ancestors: [A, B]
    proportions: [0.3, 0.7]
    start_time: 400
    epochs: [{start_size: 3000}]
pulses:
  - {sources: [GHOST], dest: A, time: 1500, proportions: [0.2]}
migrations:
  - {demes: [A, B], rate: 4.0e-5}
"""
PEOPLE = {"tsk_0": ("A", 0), "tsk_1": ("B", 700), "tsk_2": ("MIX", 0)}
CENSUS = 3000


def simulate(length, seed, *others, **more):
    model = msprime.Demography.from_demes(demes.loads(MODEL))
    model.add_census(CENSUS)
    model.sort_events()
    samples = [msprime.SampleSet(1, population=deme, time=age) for deme, age in PEOPLE.values()]
    return msprime.sim_ancestry(
        [*samples, *others],
        demography=model,
        sequence_length=length,
        recombination_rate=2e-8,
        random_seed=seed,
        **more,
    )


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demes")
    ts = msprime.sim_mutations(simulate(200_000, 1).simplify(), 2e-8, random_seed=1)
    text = ts.as_vcf(site_mask=ts.sites_position < 1)
    (folder / "in.vcf").write_text(text)
    (folder / "unphased.vcf").write_text(text.replace("|", "/"))
    (folder / "model.yaml").write_text(MODEL)
    for name, column in ("populations", 0), ("ages", 1):
        (folder / name).write_text("".join(f"{k}\t{x[column]}\n" for k, x in PEOPLE.items()))
    options = {name: folder / name for name in ("populations", "ages")}
    options |= {"demography": folder / "model.yaml", "population_size": None, "block_size": 15_000}
    return folder, options


@pytest.mark.parametrize("learn", [None, "demography"])
def test_the_draws_are_the_same_on_any_ranks(given, out, learn):
    folder, options = given
    options = options | {"learn": learn}
    expected = harness.sample(folder / "in.vcf", **options)
    assert all(ts.metadata["migrations"]["left"] for ts in expected)
    for ranks in (1, 2, 3, 5):
        succeed(command(folder / "in.vcf", out, ranks, overwrite=True, **options))
        assert_same(arbores_ts.load(out), expected)


@pytest.mark.parametrize("learn", ["errors,mutation,recombination", "all"])
def test_a_killed_run_that_learns_goes_on_to_the_same_draws(given, out, learn):
    folder, options = given
    options = options | {"learn": learn, "num_samples": 60}
    words = command(folder / "unphased.vcf", out, 3, checkpoint_interval=0, **options)
    with started(words) as job:
        wait_for(job, (out / "chain-0" / "sample-000003.trees").exists)
        kill(rank_pids(job))
        job.wait()
    assert not (out / "chain-0" / "sample-000059.trees").exists()
    succeed(command(folder / "unphased.vcf", out, 2, resume=True, **options))
    assert_same(arbores_ts.load(out), harness.sample(folder / "unphased.vcf", **options))


def _summary(ts, position, demes_then):
    """Log pair times within and between demes, and who is in which deme at the census."""
    tree = ts.at(position)
    times = np.log([tree.tmrca(*pair) for pair in ((0, 1), (2, 3), (4, 5), (0, 2), (0, 4), (2, 4))])
    return [*times, *(demes_then[name][u] for name in ("A", "GHOST") for u in (0, 2, 4))]


def _census(ts, position):
    tree, found = ts.at(position), []
    for node in range(2 * len(PEOPLE)):
        while tree.time(node) < CENSUS:
            node = tree.parent(node)
        found.append(ts.population(tree.population(node)).metadata["name"])
    return {name: np.array(found) == name for name in ("A", "GHOST")}


def test_with_all_masked_the_times_and_the_ancestry_are_msprimes(given):
    """msprime has continuous migration, so this tests the grid too. A run needs one base."""
    folder, options = given
    (folder / "all.bed").write_text("1\t1\t6000\n")
    options = options | {"mask": folder / "all.bed", "block_size": None, "burn_in": 100}
    run = harness.sample(simulate(6000, 1).simplify(), **options, num_samples=1500, thin=10)
    ours = []
    for i, ts in enumerate(run):
        chances = run[:, i : i + 1].ancestry(CENSUS, [3000])
        ours.append(_summary(ts, 3000, {name: rows[0] for name, rows in chances.items()}))
    oldest = msprime.SampleSet(1, population="ROOT", time=9000)  # so that all reach the census
    replicates = simulate(1, 1, oldest, num_replicates=6000)
    theirs = [_summary(ts, 0, _census(ts, 0)) for ts in replicates]
    batches = np.reshape(ours, (30, 50, -1)).mean(axis=1)
    errors = np.sqrt(batches.var(axis=0, ddof=1) / 30 + np.var(theirs, axis=0) / len(theirs))
    scores = (batches.mean(axis=0) - np.mean(theirs, axis=0)) / errors
    assert np.abs(scores).max() < 4 and errors.max() < 0.06, (scores, errors)


@pytest.mark.parametrize("start", ["model", "tree", "labels"])
def test_a_learned_demography_is_resumed_from_each_start(given, out, start):
    folder, options = given
    labels = {"tsk_0": "São Tomé", "tsk_1": "2nd", "tsk_2": "MIX"}
    changes = {
        "model": {"fix": "size.GHOST"},
        "tree": {"demography": "((MIX,2nd),'São Tomé');", "populations": labels},
        "labels": {"demography": None, "populations": labels},
    }
    options = options | changes[start] | {"learn": "demography", "region": "1:1-30000"}
    expected = harness.sample(folder / "in.vcf", **options, num_samples=4)
    harness.sample(folder / "in.vcf", **options, num_samples=2, out=out)
    harness.sample(folder / "in.vcf", **options, num_samples=4, out=out, resume=True)
    posterior = arbores_ts.load(out)
    assert_same(posterior, expected)
    assert posterior.settings["demography"] and posterior.settings["population_size"] is None
    if start != "model":
        assert posterior.statistic("divergence", sample_sets=["São Tomé", "2nd"]).min() > 0
        with pytest.raises(arbores_ts.InputError, match="cannot resume"):
            other = options | {"demography": "(MIX,2nd,'São Tomé');"}
            harness.sample(folder / "in.vcf", **other, num_samples=5, out=out, resume=True)
