"""One verdict on the mixing of several contigs."""

import functools
import pickle
import re

import harness
import numpy as np
import pytest
from click.testing import CliRunner
from true_runs import trials

from arbores_ts import InputWarning, diagnose, load
from arbores_ts._analysis import survey
from arbores_ts._analysis.diagnostics import verdict
from arbores_ts._analysis.draws import _Draw
from arbores_ts._analysis.learned import RateMap
from arbores_ts._cli import analysis as commands

#: c0 and c4 are parts by themselves, and the others share one.
LENGTHS = (100_000, 50_000, 25_000, 25_000, 200_000)


@functools.cache
def independent(length, count, seed):
    found = trials.contigs(
        [length] * count, {0: 2}, trials.history(trials.CONSTANT), seed, rate=0.1
    )
    return [ts.delete_sites(np.arange(ts.num_sites)) for ts in found]


def genome(lengths, stuck=None, count=100):
    contigs = [independent(length, count, k) for k, length in enumerate(lengths)]
    draws = [[own[i * (k != stuck)] for k, own in enumerate(contigs)] for i in range(count)]
    return trials.as_genome(draws, trials.CONSTANT)


def test_the_places_are_shared_out_by_bases_and_are_each_contigs_own():
    posterior = genome(LENGTHS)
    diagnosis = diagnose(posterior)
    table = diagnosis.table
    assert diagnosis.mixed and verdict(posterior) == str(diagnosis)
    for k, length in enumerate(LENGTHS):
        own = table["left"][(table["contig"] == f"c{k}") & (table["quantity"] == "tmrca")]
        assert abs(len(own) - length / 10_000) < 1 and own.max() < length
    assert len(set(table["individuals"])) > 2


def test_the_places_do_not_all_fall_at_one_end_of_equal_loci():
    table = diagnose(genome([1000] * 20, count=1), positions=10).table
    assert np.ptp(table["left"]) > 500


@pytest.mark.parametrize("stuck, place", [(0, "c0:5000-95000"), (2, r"c2:\d{1,5}-\d{4,5}\b")])
def test_a_stuck_contig_is_caught_and_named(stuck, place):
    posterior = genome(LENGTHS, stuck, count=50)
    diagnosis = diagnose(posterior)
    assert diagnosis.grade == "poor" and re.search(
        rf"stuck\), at {place}", diagnosis.results["slow"][0]
    )


def test_the_closing_verdict_reads_a_bounded_number_of_parts_and_says_so(monkeypatch):
    posterior, sources, read = genome([100_000] * 8, count=40), set(), _Draw.read
    monkeypatch.setattr(_Draw, "read", lambda draw: sources.add(id(draw.source)) or read(draw))
    monkeypatch.setattr(survey, "_BYTES_IN_A_DRAW", 1)
    assert "read in 400,000 of the 800,000 observed bases" in verdict(posterior)
    parts = [k for k in range(8) if id(posterior._draws[5].part(k).source) in sources]
    assert parts == [1, 3, 5, 7]


@pytest.fixture(scope="module")
def loci(tmp_path_factory):
    """Unphased loci on two contigs. Nothing was called at the end of the second."""
    folder = tmp_path_factory.mktemp("loci")
    lines = harness.simulate(length=200_000).as_vcf(contig_id="a").replace("|", "/").splitlines()
    rows = [line for line in lines if line[0] == "#" or not 60e3 < int(line.split()[1]) < 100e3]
    rows += [f"b{line[1:]}" for line in lines if line[0] == "a"]
    (folder / "in.vcf").write_text("\n".join(rows) + "\n")
    spans = [("a", 1000, 9000), ("a", 40_000, 100_000), ("a", 101_000, 110_000), ("b", 0, 100_000)]
    spans += [("b", left, left + 3000) for left in range(110_000, 150_000, 10_000)]
    (folder / "in.bed").write_text("".join(f"{c}\t{a}\t{b}\n" for c, a, b in spans))
    options = {"regions_file": folder / "in.bed", "thin": 1, "num_samples": 40}
    options["learn"] = "size,recombination,mutation,errors"
    return harness.sample(folder / "in.vcf", out=folder / "run", **options)


def test_no_quantity_reaches_over_two_loci_and_the_hottest_are_the_genomes(loci):
    diagnosis = diagnose(loci)
    table, heat = diagnosis.table, {}
    for row in np.flatnonzero(table["contig"] != ""):
        ends = table["left"][row], table["right"][row]
        (own,) = (
            own
            for name, own in loci.contigs.items()
            if name[0] == table["contig"][row] and own.span[0] <= ends[0] < ends[1] <= own.span[1]
        )
        if table["quantity"][row] in ("hotspot_rate", "recombination_rate"):
            heat.setdefault(own, []).append((table["quantity"][row], ends))
    rates = {"hotspot_rate": [], "recombination_rate": []}
    for own, windows in heat.items():
        known = own.parameters
        mean = RateMap(
            known["recombination_positions"], known["recombination_rate"][0].mean(axis=0)
        )
        for kind, ends in windows:
            rates[kind].append(mean.means(np.array(ends))[0])
    assert len(rates["hotspot_rate"]) == 10 and len(heat) == len(loci.contigs)
    assert min(rates["hotspot_rate"]) >= max(rates["recombination_rate"])
    assert {"phase", "size", "allele_age"} < set(table["quantity"])
    (note,) = diagnosis.notes
    assert re.search(r"a:\d{5}-100000\b", note)


def test_no_stretch_of_a_learned_mask_reaches_over_two_loci():
    whole = genome([30_000] * 2, count=1)
    (part,), offset = whole._draws[0].source, whole._run.table[1].offset
    own = part._replace(
        parameters={"uncalled": np.array([[25_000, 30_000], [offset, offset + 99]])}
    )
    whole._chains[0].draws[0] = _Draw(0, (own,))
    whole._run.record.input["learned"] = ["mutation"]
    assert "5,099 bases as uncalled, at c0:25000-29999, c1:0-98." in verdict(whole)


def test_the_command_and_other_processes_give_the_same_verdict(loci, tmp_path):
    def spread(tasks):
        sent = pickle.dumps(tasks)
        assert b"Placed" not in sent and b"Rates" not in sent
        return [task() for task in pickle.loads(sent)]

    out = tmp_path / "quantities.tsv"
    words = [str(loci._run.directory), "--strict", "--out", str(out)]
    done = CliRunner().invoke(commands.diagnose, words)
    assert done.exit_code == 1 and done.stdout.endswith(verdict(loci, spread) + "\n")
    assert out.read_text().startswith("quantity\tcontig\tleft\tright\t")


def test_a_locus_has_a_verdict_of_its_own(loci):
    table = diagnose(loci.contigs["b:120001-123000"][:, :8], positions=3).table
    assert table["left"][table["quantity"] == "tmrca"].tolist() == [120_501, 121_501, 122_501]


def test_until_mixed_resumes_to_the_draws_of_an_unbroken_run(out):
    small = trials.history([(0, 500, 0)])
    data = dict(
        zip("abc", trials.contigs([100_000, 30_000, 30_000], {0: 3}, small, 1), strict=True)
    )
    options = {"burn_in": 0, "thin": 1, "num_samples": 40, "until_mixed": True, "block_size": None}
    options |= {"population_size": 500, "mutation_rate": 1.25e-8, "recombination_rate": 1e-8}
    with pytest.warns(InputWarning, match=r"stops unmixed after \d+ sweeps"):
        harness.sample(data, out=out, max_sweeps=60, **options)
    harness.sample(data, out=out, resume=True, **options)
    found, unbroken = load(out), harness.sample(data, **options)
    assert diagnose(found).grade == "good" and found._run.record.num_parts > 1
    for name, own in found.contigs.items():
        for i in (0, -1):  # the first is one that was carried over
            assert own[i].metadata["sweep"] == unbroken.contigs[name][i].metadata["sweep"]
            assert own[i].tables.edges == unbroken.contigs[name][i].tables.edges
    assert own[-1].metadata["sweep"] > 60
