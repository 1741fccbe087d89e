"""The paper's outputs, against the same quantities worked out tree by tree."""

import collections
import csv
import itertools
from xml.etree import ElementTree

import numpy as np
import pytest
import tskit
from paper_runs import assert_fits, clades, sample, simulate, write_matrix

from arbores_ts import InputError
from arbores_ts._analysis.paper import outputs, summaries
from arbores_ts._cli.paper import paper

POSITIONS, GENOTYPES = [20, 50, 90], [[1, 1, 0, 0], [0, 0, 1, 1], [0, 1, 1, 1]]

pytestmark = pytest.mark.filterwarnings("ignore:the data's diversity")


@pytest.fixture(scope="module")
def posterior(tmp_path_factory):
    data = write_matrix(tmp_path_factory.mktemp("paper") / "input.txt", POSITIONS, GENOTYPES)
    return sample(data, out=data.with_name("run"), chains=2, num_samples=30)


def plain_minima(ts):
    return [
        min(tree.tmrca(a, b) for tree in ts.trees() if tree.num_edges)
        for a, b in itertools.combinations(range(ts.num_samples), 2)
    ]


def plain_structure(ts):
    """Each tree's clades by rank, with the rank that each one's time has in the tree before."""
    result, before = [], {}
    for _, _, times in clades(ts):
        ranked = sorted((time, sorted(clade)) for clade, time in times.items())
        result.append([(clade, before.get(time)) for time, clade in ranked])
        before = {time: rank for rank, (time, _) in enumerate(ranked)}
    return str(result)


def test_the_structure_is_the_commonest_with_its_times_averaged(posterior):
    found, draws = summaries.most_probable_structure(posterior)
    seen = collections.Counter(map(plain_structure, posterior))
    assert 1 < draws == seen[plain_structure(found)] == max(seen.values()) < len(posterior)
    alike = [clades(ts) for ts in posterior if plain_structure(ts) == plain_structure(found)]
    for i, (_, _, times) in enumerate(clades(found)):
        means = {clade: np.mean([trees[i][2][clade] for trees in alike]) for clade in times}
        assert times == pytest.approx(means)
    assert_fits(found, POSITIONS, GENOTYPES)


def test_the_command_writes_each_output(posterior):
    run = posterior._run.directory
    paper.main([str(run), "--discard", "10"], standalone_mode=False)
    with open(run / "paper/min_tmrca.tsv") as stream:
        rows = list(csv.DictReader(stream, delimiter="\t"))
    keys = itertools.product(range(2), range(10, 30), itertools.combinations(range(4), 2))
    assert [tuple(map(int, list(row.values())[:4])) for row in rows] == [
        (chain, draw, *pair) for chain, draw, pair in keys
    ]
    expected = posterior[:, 10:].map(plain_minima).ravel()
    assert [float(row["min_tmrca"]) for row in rows] == pytest.approx(expected, rel=1e-5)
    structure = tskit.load(run / "paper/structure.trees")
    assert structure.metadata["draws"] == 40
    labels = [node.text for node in ElementTree.parse(run / "paper/structure.svg").iter()]
    assert labels.count("3") >= len(clades(structure))
    for name in ("traces.png", "min_tmrca.png"):
        assert (run / "paper" / name).read_bytes().startswith(b"\x89PNG")
    assert len(list((run / "paper").iterdir())) == 5


def test_a_larger_run_of_the_default_moves(tmp_path, monkeypatch):
    data = write_matrix(tmp_path / "input.txt", *simulate(haplotypes=11, length=3000))
    draws = sample(data, moves="auto", mutation_model="finite-sites", num_samples=2, thin=1)
    monkeypatch.setattr(summaries, "_CELLS", 500)
    assert summaries.minimum_tmrca(draws[1]) == pytest.approx(plain_minima(draws[1]))
    monkeypatch.setattr(outputs.figures, "MOST_HAPLOTYPES", 3)
    monkeypatch.setattr(outputs.figures, "MOST_TREES", 2)
    notes = " ".join(outputs.write_outputs(draws, tmp_path))
    assert "drawn twice" in notes and "first 2 trees" in notes and "first 3 haplotypes" in notes
    best = draws[int(draws.trace["log_posterior"].argmax())]
    assert clades(tskit.load(tmp_path / "structure.trees")) == clades(best)
    monkeypatch.setattr(outputs, "_MOST_ROWS", 100)
    with pytest.raises(InputError, match="make 110 rows"):
        outputs.write_outputs(draws, tmp_path)
