"""`--moves scan` from the input to the samples."""

import json
import os
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest
from paper_runs import OPTIONS, assert_fits, sample, simulate, write_matrix

import arbores_ts
from arbores_ts import InputError, InputWarning
from arbores_ts._chain.scan import passes
from arbores_ts._chain.scan.segments import IDLE, select_segments
from arbores_ts._moves.scan.bridge import BOTH, LEFT, RIGHT

POSITIONS, GENOTYPES = simulate()

pytestmark = pytest.mark.filterwarnings("ignore:the data's diversity")


@pytest.fixture
def matrix(tmp_path):
    return write_matrix(tmp_path / "input.txt", POSITIONS, GENOTYPES)


def assert_same(posterior, expected):
    for one, other in zip(posterior, expected, strict=True):
        one.tables.assert_equals(other.tables, ignore_provenance=True)
    assert posterior.trace["log_posterior"].tolist() == expected.trace["log_posterior"].tolist()


@pytest.mark.parametrize(("m", "sites"), [(4, 20), (4, 21), (4, 22), (2, 30), (1, 3), (3, 11)])
def test_segments_are_those_of_the_papers_formula(m, sites):
    s = dict(enumerate(range(10, 10 * sites + 1, 10), start=1))
    last = max(j for j in range(sites) if m * j + 1 < sites)
    expected = [(1, s[m + 1], RIGHT)]
    expected += [(s[m * (j - 1) + 1], s[m * (j + 1) + 1], BOTH) for j in range(1, last)]
    expected += [(s[m * (last - 1) + 1], 500, LEFT)]
    phases = select_segments(np.array(list(s.values())), 1, 500, 2 * m + 1).phases
    for parity, (cuts, fixed) in enumerate(phases):
        stretches = zip(cuts, cuts[1:], fixed, strict=False)
        assert [stretch for stretch in stretches if stretch[2] != IDLE] == expected[parity::2]


@pytest.mark.parametrize("model", ["smc", "smc-prime"])
@pytest.mark.parametrize("bridge_length", [3, 5, 7])
def test_the_scan_alone_changes_the_trees_and_each_sample_fits(matrix, model, bridge_length):
    out = matrix.with_name("run")
    posterior = sample(matrix, model=model, bridge_length=bridge_length, out=out)
    for ts in posterior:
        assert_fits(ts, POSITIONS, GENOTYPES)
    assert len({tuple(ts.breakpoints()) for ts in posterior}) > 4
    moves = json.loads((out / "job.json").read_text())["ranks"][0]["moves"]
    accepted = {name for name, (_, count) in moves.items() if count and "scan" not in name}
    assert moves["scan bridge"][1] > 0 and accepted == {"node time"}


@pytest.mark.parametrize(
    ("name", "rates", "fewest"),
    [("kreitman.txt", (0.013, 0.0035), 7), ("paper_8x24.txt", (0.0005, 0.0001), 5)],
)
def test_chains_on_the_papers_data_have_the_known_minimum_and_no_fewer(
    published, name, rates, fewest
):
    positions, *rows = np.loadtxt(published / name, int)
    posterior = sample(
        published / name, mutation_rate=rates[0], recombination_rate=rates[1], chains=4
    )
    assert posterior.trace["recombinations"].min(axis=1).tolist() == [fewest] * 4
    for ts in posterior:
        assert_fits(ts, positions, np.transpose(rows))


def test_a_start_that_the_scan_could_never_leave_is_settled(tmp_path, monkeypatch):
    data = simulate(seed=39)  # some of its raw starts are outside the scanned set
    matrix = write_matrix(tmp_path / "input.txt", *data)

    def first_sweep(out):
        posterior = sample(matrix, out=out, chains=12, thin=1, num_samples=2)
        for ts in posterior:
            assert_fits(ts, *data)
        moves = json.loads((out / "job.json").read_text())["ranks"][0]["moves"]
        tried, held = moves["scan holds the path"]
        return tried - held, posterior.trace["recombinations"][:, 0]

    stuck, recombinations = first_sweep(tmp_path / "settled")
    monkeypatch.setattr(passes, "_SETTLING", 0)
    stuck_before, recombinations_before = first_sweep(tmp_path / "raw")
    assert stuck == 0 < stuck_before
    assert (recombinations <= recombinations_before).all()


def test_equal_haplotypes_start_as_sisters_in_every_tree(tmp_path):
    genotypes = [[1, 1, 0, 0, 1], [1, 0, 1, 0, 1], [1, 1, 0, 0, 1], [0, 1, 1, 0, 0]]
    matrix = write_matrix(tmp_path / "input.txt", [10, 200, 400, 600], genotypes)
    for ts in sample(matrix, chains=20, num_samples=1):
        assert all(tree.parent(0) == tree.parent(4) for tree in ts.trees() if tree.num_edges)


ODD = {
    "two haplotypes": ([3, 9], [[0, 1], [1, 0]]),
    "one site": ([7], [[0, 1, 1]]),
    "no variable site": ([4, 9], [[0, 0, 0], [0, 0, 0]]),
    "singletons, and a first row with ones": ([1, 5, 9], [[1, 0, 0], [0, 1, 0], [1, 0, 1]]),
    "adjacent sites that clash": ([1, 2, 3], [[1, 1, 0, 0], [0, 1, 1, 0], [1, 1, 0, 0]]),
    "two SPRs in a gap of two": (
        [1, 2, 3, 5],
        [[1, 1, 0, 0, 0, 0], [0, 0, 1, 1, 0, 0], [0, 0, 0, 0, 1, 1], [1, 0, 1, 0, 1, 0]],
    ),
    "32 haplotypes": ([2, 9], [[1] * 16 + [0] * 16, [0] * 30 + [1] * 2]),
}


@pytest.mark.filterwarnings("ignore:--moves scan skipped")
@pytest.mark.parametrize("name", ODD)
def test_input_that_the_c_program_refuses(tmp_path, name):
    for ts in sample(write_matrix(tmp_path / "odd.txt", *ODD[name]), thin=1):
        assert_fits(ts, *ODD[name])


@pytest.mark.parametrize(("ranks", "model"), [(2, "smc"), (5, "smc-prime")])
def test_ranks_and_threads_do_not_change_the_samples(matrix, ranks, model):
    """Of five ranks, one has segments but no block."""
    out, options = matrix.with_name("run"), OPTIONS | {"model": model, "block_size": 800}
    expected = sample(matrix, **options)
    assert_same(sample(matrix, **options | {"threads": 3}), expected)
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    words = [shutil.which("mpirun", path=path), "-n", ranks, sys.executable, "-m", "arbores_ts"]
    words += ["sample", matrix, "--out", out]
    words += [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    spare = {"PATH": path, "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}
    subprocess.run(list(map(str, words)), env=os.environ | spare, check=True, timeout=300)
    assert_same(arbores_ts.load(out), expected)
    readings = json.loads((out / "job.json").read_text())["ranks"]
    assert all(reading["moves"]["scan within the limit"][0] for reading in readings)


def test_a_resumed_run_is_the_unbroken_one(matrix):
    out = matrix.with_name("run")
    sample(matrix, out=out, num_samples=3)
    assert_same(sample(matrix, out=out, resume=True), sample(matrix))


def test_scans_over_the_limit_are_skipped_counted_and_reported(matrix):
    out = matrix.with_name("run")
    with pytest.warns(InputWarning, match="skipped .* pass --scan-limit: raise it"):
        posterior = sample(matrix, out=out, scan_limit=1)
    moves = json.loads((out / "job.json").read_text())["ranks"][0]["moves"]
    assert moves["scan within the limit"][0] > moves["scan within the limit"][1] == 0
    assert len({tuple(ts.breakpoints()) for ts in posterior}) == 1
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "--moves scan")
        sample(matrix)


def test_a_start_that_no_scan_could_propose_is_reported(matrix):
    crowded = sample(matrix, moves="auto", recombination_rate=0.03, num_samples=1, burn_in=5)[0]
    with pytest.warns(InputWarning, match="more recombinations than a scan proposes"):
        sample(matrix, init=crowded)


def test_finite_sites_get_a_warning(matrix):
    with pytest.warns(InputWarning, match="add --mutation-model infinite-sites"):
        sample(matrix, mutation_model="finite-sites", num_samples=1)


@pytest.mark.parametrize(
    ("genotypes", "changes", "message"),
    [
        ([[0, 1] * 17] * 2, {}, "at most 32 haplotypes, not 34: use --moves auto"),
        ([[0, 1, 1], [0, ".", 1]], {}, "missing data, the first at 9: use --moves auto"),
        ([[0, 1, 1]] * 2, {"recombination_rate": 0}, "rate is zero: use --moves auto"),
        ([[0, 1, 1]] * 2, {"bridge_length": 4}, "odd number of sites"),
        ([[0, 1, 1]] * 2, {"bridge_length": 1}, "3 or more"),
        ([[0, 1, 1]] * 2, {"scan_limit": 10**9}, "exhaust the memory"),
    ],
)
def test_what_the_scan_cannot_serve_is_refused(tmp_path, genotypes, changes, message):
    with pytest.raises(InputError, match=message):
        sample(write_matrix(tmp_path / "in.txt", [3, 9], genotypes), out=tmp_path / "o", **changes)
    assert not (tmp_path / "o").exists()
