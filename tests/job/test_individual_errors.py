"""Whole runs in which one individual has damaged calls, or a gap of its own."""

import json

import harness
import msprime
import numpy as np
import pytest
from harness import command, succeed

import arbores_ts
from arbores_ts import InputError
from arbores_ts._analysis.diagnostics import verdict

NAMES, LENGTH, RATE, DAMAGE = ["a", "b", "c", "<d>"], 100_000, 2e-8, 150
OPTIONS = {"learn": "errors", "burn_in": 40, "thin": 3, "num_samples": 20, "block_size": 30_000}
GAP = 20_000, 80_000


@pytest.fixture(scope="module")
def truth():
    ts = msprime.sim_ancestry(
        4, sequence_length=LENGTH, recombination_rate=2e-8, population_size=1e4, random_seed=1
    )
    return msprime.sim_mutations(ts, RATE, random_seed=1)


@pytest.fixture(scope="module")
def clean(truth, tmp_path_factory):
    file = tmp_path_factory.mktemp("input") / "clean.vcf"
    file.write_text(truth.as_vcf(individual_names=NAMES))
    return file


@pytest.fixture(scope="module")
def damaged(truth, clean):
    rng, tables = np.random.default_rng(1), truth.dump_tables()
    for x in rng.choice(np.setdiff1d(np.arange(1, LENGTH), truth.sites_position), DAMAGE, False):
        before, after = rng.choice(["CT", "GA"])
        node = rng.integers(6, 8)
        tables.mutations.add_row(tables.sites.add_row(x, before), node, after, time=0)
    tables.sort()
    (file := clean.with_name("damaged.vcf")).write_text(
        tables.tree_sequence().as_vcf(individual_names=NAMES)
    )
    return file


@pytest.fixture(scope="module")
def run(damaged):
    return harness.sample(damaged, out=damaged.with_name("run"), **OPTIONS)


def leaf_length(draws):
    """The mean for the last individual, over the span of its gap."""
    places = np.linspace(*GAP, 30)
    return np.mean([ts.at(x).branch_length(u) for ts in draws for x in places for u in (6, 7)])


def test_damage_is_learned_and_leaves_the_branches_alone(run, clean):
    rates = run.parameters["individual_false_variants"]
    assert rates.shape == run.parameters["individual_genotype_error"].shape == (1, 20, 4, 2)
    assert rates[0, :, 3, 0].mean() == pytest.approx(DAMAGE / LENGTH, rel=0.2)
    undamaged = harness.sample(clean, **OPTIONS)
    assert leaf_length(run) == pytest.approx(leaf_length(undamaged), rel=0.25)
    assert "stand out" not in arbores_ts.diagnose(undamaged).verdict
    assert not len(arbores_ts.summarise(undamaged, "unusual_errors")["mean"])


def test_the_verdict_the_summary_and_the_report_name_the_individual(run, damaged):
    diagnosis = arbores_ts.diagnose(run)
    assert "allowed for, in <d> (" in diagnosis.verdict.splitlines()[1]
    _, note, *_, fit = str(diagnosis).splitlines()
    assert note.startswith("  Errors stand out, and are allowed for, in <d> (")
    assert fit.startswith("Model fit: ") and "<d>" not in fit
    assert verdict(run) == str(diagnosis)
    table = arbores_ts.summarise(run)
    rows = table["statistic"] == "unusual_errors"
    assert (table["group_1"][rows].tolist(), table["group_2"][rows][0]) == (["<d>"], "C>T and G>A")
    assert run.to_arviz()["posterior"]["individual"].values.tolist() == NAMES
    page = damaged.with_name("report.html")
    succeed([*command(damaged, None)[:3], "report", damaged.with_name("run"), "--out", page])
    assert "<td>&lt;d&gt;</td>" in page.read_text() and "<d>" not in page.read_text()


@pytest.fixture(scope="module")
def mask(clean):
    (bed := clean.with_name("mask.bed")).write_text(f"1\t{GAP[0]}\t{GAP[1]}\t<d>\n")
    return bed


@pytest.mark.parametrize("first", [2, 3])
def test_ranks_and_a_resume_do_not_change_the_draws(damaged, mask, out, first):
    options = OPTIONS | {"mask": mask, "learn": "all", "burn_in": 4, "num_samples": 4}
    succeed(command(damaged, out, first, **options | {"num_samples": 2}))
    succeed(command(damaged, out, 2 * first - 1, resume=True, **options))
    harness.assert_same(
        resumed := arbores_ts.load(out), alone := harness.sample(damaged, **options)
    )
    np.testing.assert_equal(resumed.parameters, alone.parameters)


def test_a_run_of_an_earlier_edition_keeps_one_rate_and_its_sites(clean, mask, out, monkeypatch):
    options = {"learn": "errors", "mask": mask, "region": "1:19000-21000", "out": out}
    with monkeypatch.context() as patch:
        patch.setattr("arbores_ts._job.prepare.EDITION", 4)
        harness.sample(clean, **options, num_samples=2)
    resumed = harness.sample(clean, **options, resume=True)
    assert json.loads((out / "settings.json").read_text())["input"]["edition"] == 4
    assert "false_variants" not in resumed.parameters and resumed[-1].num_sites > 1000


def test_an_individuals_gap_adds_no_site_and_biases_nothing(truth, clean, mask):
    run = harness.sample(clean, mask=mask, **OPTIONS | {"learn": None, "num_samples": 40})
    assert {ts.num_sites for ts in run} == {truth.num_sites}
    hidden = np.concatenate([ts.metadata["hidden_mutations"]["position"] for ts in run])
    assert GAP[0] < hidden.min() and hidden.max() <= GAP[1]
    own = {"sample_sets": [[6, 7]], "windows": GAP}
    sites, branches = (run.statistic("diversity", mode=m, **own).mean() for m in ("site", "branch"))
    assert float(sites) == pytest.approx(RATE * float(branches), rel=0.2)
    assert arbores_ts.diagnose(run).fits
    with pytest.raises(InputError, match="--moves scan needs every allele"):
        harness.sample(clean, mask=mask, moves="scan")


@pytest.mark.parametrize("doubt", [{"genotype_error": 0.01}, {"pseudo_haploid": "a"}])
@pytest.mark.filterwarnings("ignore::arbores_ts.InputWarning")
def test_a_record_that_only_a_masked_individual_varies_at_is_no_evidence(
    truth, damaged, mask, doubt, tmp_path
):
    """The damage is all in the masked individual, and would otherwise lengthen its branches."""
    lines = damaged.read_text().splitlines(keepends=True)
    rows = [line.split("\t") for line in lines if not line.startswith("#")]
    kept = [
        [*row[:9], f"{row[9][0]}|{row[9][0]}" if "pseudo_haploid" in doubt else row[9], *row[10:]]
        for row in rows
        if GAP[0] < int(row[1]) <= GAP[1] or int(row[1]) in truth.sites_position
    ]
    file = tmp_path / "joint.vcf"
    file.write_text("".join([*lines[: -len(rows)], *map("\t".join, kept)]))
    run = harness.sample(file, mask=mask, **OPTIONS | {"learn": None} | doubt)
    mutated = [np.unique(ts.mutations_site).size for ts in run]
    assert len(kept) > truth.num_sites + 70 and np.mean(mutated) < truth.num_sites + 20
