"""A draw's labels follow the stated phase, and its nodes map onto the input's haplotypes."""

import shutil
from pathlib import Path

import harness
import numpy as np
import pytest

import arbores_ts
from arbores_ts import InputError, InputWarning
from arbores_ts._run.draws import tables
from arbores_ts._run.draws.stated_phase import _switches

OPTIONS = {"learn": "phase,errors", "num_samples": 12, "save_recombinations": True}
pytestmark = pytest.mark.filterwarnings("ignore::arbores_ts.InputWarning")


def calls_of(file):
    """The positions, the alleles by site, individual and haplotype, and where they are phased."""
    rows = [line.split("\t") for line in Path(file).read_text().splitlines() if line[0] != "#"]
    cells = np.array([[cell[:3] for cell in row[9:]] for row in rows])
    alleles = [
        [
            [f"{row[3]},{row[4]},?".split(",")[int(a.replace(".", "-1"))] for a in c[::2]]
            for c in own
        ]
        for row, own in zip(rows, cells, strict=True)
    ]
    return [int(row[1]) for row in rows], np.array(alleles), np.char.find(cells, "|") > 0


def agreement(file, ts, nodes=None):
    """By site and individual: 1 where the draw has the stated phase, and -1 where the other."""
    positions, stated, phased = calls_of(file)
    drawn = np.array([v.states() for v in ts.variants()])
    used = np.isin(positions, ts.sites_position)
    drawn = (drawn if nodes is None else np.take_along_axis(drawn, nodes, 1)).reshape(
        len(drawn), -1, 2
    )
    same, other = ((drawn == each[used]).all(axis=2) for each in (stated, stated[..., ::-1]))
    return (same.astype(int) - other) * phased[used]


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """The first individual has a switch error in the middle, and the last is unphased."""
    lines = harness.simulate().as_vcf().splitlines()
    for k, cells in enumerate(line.split("\t") for line in lines):
        if cells[0][0] != "#":
            cells[9] = cells[9][:: -1 if int(cells[1]) > 40_000 else 1]
            lines[k] = "\t".join([*cells[:-1], cells[-1].replace("|", "/")])
    file = tmp_path_factory.mktemp("stated") / "in.vcf"
    file.write_text("\n".join(lines) + "\n")
    return file


@pytest.fixture(scope="module")
def posterior(data):
    return harness.sample(data, **OPTIONS)


def test_the_labels_agree_with_more_of_the_stated_phase_and_nothing_else_changes(
    data, posterior, monkeypatch
):
    monkeypatch.setattr(tables, "_relabelled", lambda graph, labels: graph)
    turned = 0
    for ts, raw in zip(posterior, harness.sample(data, **OPTIONS), strict=True):
        assert (agreement(data, ts).sum(axis=0) >= 0).all()
        order = np.arange(6).reshape(3, 2)
        for k, pair in enumerate(order):
            if (agreement(data, ts)[:, k] != agreement(data, raw)[:, k]).any():
                pair[:], turned = pair[::-1], turned + 1
        order = order.ravel()
        assert (ts.genotype_matrix() == raw.genotype_matrix()[:, order]).all()
        between = raw.divergence_matrix(mode="branch")[np.ix_(order, order)]
        assert ts.divergence_matrix(mode="branch") == pytest.approx(between)
        cuts = ts.metadata["recombinations"]
        for x, node in zip(cuts["position"], cuts["node"], strict=True):
            assert ts.at(x - 1).parent(node) != ts.at(x).parent(node)
    assert turned


def assert_mapped(file, posterior, **options):
    nodes = posterior.input_haplotypes(posterior[0].sites_position, **options)
    assert any((agreement(file, ts) < 0).any() for ts in posterior)
    for ts, own in zip(posterior, nodes[0], strict=True):
        assert (agreement(file, ts, own) == abs(agreement(file, ts))).all()


def test_the_mapped_nodes_have_the_inputs_phase(data, posterior):
    with pytest.warns(InputWarning, match="no phase for 1 of the individuals, such as tsk_2"):
        assert_mapped(data, posterior)
    assert posterior[0, 2:].input_haplotypes(5000).shape == (1, 10, 6)
    with pytest.raises(InputError, match="position 90,000 is outside the run"):
        posterior.input_haplotypes([5000, 90_000])


def test_a_base_follows_the_nearest_heterozygote_that_is_no_singleton():
    positions = np.array([10, 20, 30, 41, 50, 51, 60])
    swapped = np.array([1, 0, 1, 0, 1, 1, 0], bool)
    is_singleton = np.array([0, 1, 0, 0, 1, 1, 0], bool)
    assert _switches(positions, swapped, is_singleton) == [0, 20, 21, 36, 50, 52]
    assert _switches(positions[:2], swapped[:2], np.ones(2, bool)) == [0, 16]
    assert _switches(positions[:0], swapped[:0], is_singleton[:0]) == []


def test_certain_haplotypes_are_their_own_nodes(unbroken):
    assert "switches" not in unbroken[0].metadata
    nodes = unbroken.input_haplotypes([5000, 6000])
    assert nodes.shape == (1, 6, 2, 6) and (nodes == np.arange(6)).all()


def test_draws_of_format_2_are_mapped_from_their_input(tmp_path, data):
    copy = shutil.copytree(Path(__file__).parents[1] / "format_2", tmp_path / "copy")
    old = arbores_ts.load(copy / "run")
    assert_mapped(copy / "input.vcf", old)
    moved = (copy / "input.vcf").rename(tmp_path / "moved.vcf")
    with pytest.raises(InputError, match="earlier format.*give it as data"):
        old.input_haplotypes(old.span[0])
    assert_mapped(moved, old, data=moved)
    other = tmp_path / "other.vcf"
    other.write_text(moved.read_text().replace("tsk_0", "ann"))
    with pytest.raises(InputError, match="other individuals or sites"):
        old.input_haplotypes(old.span[0], data=other)
