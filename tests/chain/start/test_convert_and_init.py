"""The C program's chain as tree sequences, and tree sequences as starting states."""

import gzip
import json

import msprime
import numpy as np
import pytest
import tskit
from paper_runs import assert_fits, clades, sample, simulate, write_matrix

from arbores_ts import InputError, InputWarning
from arbores_ts._cli.paper import convert

POSITIONS, GENOTYPES = [2, 5, 9], [[1, 1, 0, 0], [0, 0, 1, 1], [0, 1, 1, 1]]
#: ((0, 1), (2, 3)), until at site 7 leaf 1 is cut at time 0.5 and joins leaf 2.
STATE = "4 0 2 4 1 3 5 1.0 2.0 3.0 1 1 2 0.5 4 1 4 0 2 3 5 1.5 2.0 3.0 7 -1 -1 -1.0e+00 \n"

pytestmark = pytest.mark.filterwarnings("ignore:the data's diversity")


@pytest.fixture
def matrix(tmp_path):
    return write_matrix(tmp_path / "input.txt", POSITIONS, GENOTYPES)


def converted(chain, data, out, *options):
    convert.main([str(chain), str(data), "--out", str(out), *options], standalone_mode=False)
    return [tskit.load(file) for file in sorted(out.iterdir())]


def from_text(text, matrix, *options):
    chain = matrix.with_name("chain.txt")
    chain.write_bytes(text if isinstance(text, bytes) else text.encode())
    return converted(chain, matrix, matrix.with_name("out"), *options)


def assert_same_trees(ts, expected):
    for (*span, times), (*other_span, other) in zip(clades(ts), clades(expected), strict=True):
        assert span == other_span and times == pytest.approx(other, rel=1e-9)


def test_a_state_becomes_the_trees_that_it_lists(matrix):
    (ts,) = from_text(STATE, matrix, "--population-size", "100")
    inner = [
        (left, right, {tuple(sorted(clade)): time for clade, time in times.items() if time})
        for left, right, times in clades(ts)
    ]
    assert inner == [
        (1, 7, {(0, 1): 100, (2, 3): 200, (0, 1, 2, 3): 300}),
        (7, 10, {(1, 2): 150, (1, 2, 3): 200, (0, 1, 2, 3): 300}),
    ]
    assert (ts.num_nodes, ts.num_edges, ts.time_units) == (8, 10, "generations")
    assert ts.metadata["recombinations"] == {"position": [7], "time": [50], "node": [1]}
    tskit.validate_provenance(json.loads(ts.provenance(0).record))
    assert_fits(ts, POSITIONS, GENOTYPES)


@pytest.mark.parametrize(
    "text",
    [
        "\n" + 2 * STATE.replace(" ", " \t").replace("\n", "\r\n\r\n"),
        gzip.compress(2 * STATE.encode()),
        (2 * STATE).strip().encode("utf-16"),
    ],
    ids=["white space", "gzip", "utf-16"],
)
def test_a_chain_as_people_save_it(matrix, text):
    assert [list(ts.breakpoints()) for ts in from_text(text, matrix)] == [[0, 1, 7, 10]] * 2


def test_times_that_tie_are_parted_and_can_start_a_chain(matrix):
    (ts,) = from_text(STATE.replace("3.0", "2.0"), matrix)
    assert ts.max_root_time == pytest.approx(2)
    assert_same_trees(sample(matrix, init=ts, num_samples=2)[0], ts)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (STATE + STATE[:50], "line 2: the state is cut short"),
        (STATE + STATE[: STATE.index(" 4 1 4")], "line 2: the state is cut short"),
        (STATE.replace("1.5", "nan"), "'nan' is not a number"),
        (STATE.replace("4 0 2 4", "4 0 2 2"), "site 1 is not a tree"),
        (STATE.replace("1.5", "2.5"), "site 7 is not a tree"),
        (STATE.replace(" 7 ", " 1 "), "do not follow one another"),
        (STATE.replace(" 7 ", " 10 "), "the input runs from 1 to 9"),
        (STATE.replace(" 7 ", " 4 "), "cannot explain the site at 5"),
        ("2 0 1 1.0 1 -1 -1 -1", "not with the input's 4 haplotypes"),
    ],
)
def test_a_faulty_chain_is_refused_and_nothing_is_written(matrix, text, message):
    with pytest.raises(InputError, match=message):
        from_text(text, matrix)
    assert not matrix.with_name("out").exists()


@pytest.mark.parametrize("size", ["0", "-1", "nan", "inf"])
def test_the_population_size_must_be_positive(matrix, size):
    with pytest.raises(InputError, match="give a positive number"):
        from_text(STATE, matrix, f"--population-size={size}")


def test_earlier_files_are_never_replaced(matrix):
    from_text(STATE, matrix)
    with pytest.raises(InputError, match="is not empty"):
        from_text(2 * STATE, matrix)
    assert [file.name for file in matrix.with_name("out").iterdir()] == ["sample-000000.trees"]
    with pytest.raises(InputError, match="would replace the run's input"):
        converted(matrix.with_name("chain.txt"), matrix, matrix)


def test_the_c_programs_own_chain_converts_and_starts_a_run(published, tmp_path):
    data = published / "paper_8x24.txt"
    states = converted(
        published / "paper_8x24.chain.txt", data, tmp_path, "--population-size", "0.5"
    )
    positions, *rows = np.loadtxt(data, int)
    assert [len(clades(ts)) for ts in states] == [6] * 5
    assert states[0].at(1).tmrca(0, 4) == 2.5715196287e-02 / 2
    for ts in states:
        assert_fits(ts, positions, np.transpose(rows))
        posterior = sample(data, init=ts, mutation_rate=5e-4, recombination_rate=1e-4, thin=1)
        assert_same_trees(posterior[0], ts)


@pytest.mark.parametrize("moves", ["scan", "auto"])
@pytest.mark.parametrize(
    "size", [0.5, msprime.Demography.isolated_model([0.5]), "0 0.2\n0.3 2\n1 0.5\n"], ids=type
)
def test_a_chain_starts_at_the_sample_that_it_is_given(tmp_path, moves, size):
    data = write_matrix(tmp_path / "input.txt", *simulate())
    if isinstance(size, str):
        (tmp_path / "sizes.txt").write_text(size)
        size = tmp_path / "sizes.txt"
    options = {"moves": moves, "population_size": size, "model": "smc-prime", "num_samples": 2}
    saved = sample(data, out=tmp_path / "run", **options)[1]
    file = tmp_path / "run/chain-0/sample-000001.trees"
    again = sample(data, init=file, chains=2, block_size=300, **options)
    for chain in range(2):
        assert_same_trees(again[chain, 0], saved)
    assert clades(again[0, 1]) != clades(again[1, 1])


def test_a_simulated_genealogy_starts_a_run_on_part_of_it():
    ts = msprime.sim_ancestry(
        6, ploidy=1, sequence_length=1e7, recombination_rate=5e-7, model="smc", random_seed=1
    )
    ts = msprime.sim_mutations(ts, rate=1e-6, random_seed=1)
    rates = {"mutation_rate": 1e-6, "recombination_rate": 5e-7}
    first = sample(ts, init=ts, region="1:2000000-7999999", moves="auto", num_samples=1, **rates)[0]
    assert first.num_trees > 8
    assert_same_trees(first, ts.keep_intervals([[first.edges_left.min(), first.edges_right.max()]]))


def tree(text, span=10):
    """From lines of left, right, parent and children. Node 4 + i has time 1 + i."""
    tables = tskit.TableCollection(span)
    for node in range(12):
        tables.nodes.add_row(flags=node < 4, time=max(node - 3, 0))
    for left, right, parent, *children in map(str.split, text.split(";")):
        for child in children:
            tables.edges.add_row(float(left), float(right), int(parent), int(child))
    tables.sort()
    return tables.tree_sequence()


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (tskit.Tree.generate_comb(5, span=10).tree_sequence, "has 5 haplotypes"),
        (tskit.Tree.generate_comb(4, span=8).tree_sequence, "it ends at 8"),
        (tskit.Tree.generate_star(4, span=10).tree_sequence, "over two children"),
        (tree("0 10 4 0 1; 0 10 5 2 3; 0 6 6 4 5"), "no single tree at 6"),
        (tree("0 10 4 0 1; 0 10 5 2 3; 0 6.5 6 4 5; 6.5 10 7 4 5"), "not a whole number"),
        (tree("0 6 4 0 1; 0 6 5 2 3; 0 6 6 4 5; 6 10 7 1 2; 6 10 8 7 3; 6 10 9 8 0"), "one SPR"),
        (tree("0 10 4 0 1; 0 10 5 2 3; 0 10 6 4 5"), "cannot explain the site at 9"),
        ("absent.trees", "cannot read --init"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_start_that_cannot_serve_is_refused_with_the_reason(matrix, start, message):
    with pytest.raises(InputError, match=message):
        sample(matrix, init=start, out=matrix.with_name("run"))
    assert not matrix.with_name("run").exists()


def test_a_start_on_another_time_scale_is_doubted(matrix):
    (ts,) = from_text(STATE, matrix)
    with pytest.warns(InputWarning, match="check --population-size"):
        sample(matrix, init=ts, population_size=1e4, mutation_rate=1e-6, recombination_rate=1e-6)
