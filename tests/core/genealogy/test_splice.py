"""Cutting a path apart and joining it again."""

import random

import numpy as np
import pytest
from simulation import Scenario, simulate, trees

from arbores_ts._core.data.sites import view_sites
from arbores_ts._core.density import path_totals
from arbores_ts._core.genealogy.splice import join_paths, slice_path, split_path


@pytest.fixture(scope="module", params=[2, 5, 70])
def cases(request):
    """The model, and paths with their sites and cuts. Many cuts fall on events."""
    scenario, rng = Scenario(haplotypes=request.param), random.Random(1)
    found = []
    for path, sites in simulate(scenario, 25):
        inner = rng.sample(range(1, scenario.length), rng.choice([1, 4, scenario.length - 1]))
        found.append((path, sites, [0, *sorted(inner), scenario.length]))
    assert any(np.isin(path.events["position"], cuts).any() for path, _, cuts in found)
    return scenario.model(), found


def assert_same(path, expected):
    assert (path.left, path.right) == (expected.left, expected.right)
    for name in ("children", "times", "events"):
        assert getattr(path, name).tolist() == getattr(expected, name).tolist(), name


def local_trees(path):
    """{position: its tree}, in which an inner node is known by its time alone."""
    found = {}
    for left, right, tree in trees(path):
        shape = {tree.time[u] or -u: tree.time[parent] for u, parent in tree.parent.items()}
        found |= dict.fromkeys(range(left, right + 1), shape)
    return found


def test_each_piece_has_the_trees_of_its_span_and_of_its_right_end(cases):
    for path, _, cuts in cases[1]:
        whole = local_trees(path)
        for piece, left, right in zip(split_path(path, cuts), cuts[:-1], cuts[1:], strict=True):
            assert local_trees(piece) == {x: whole[x] for x in range(left, right + 1)}
            assert_same(slice_path(path, left, right), piece)


def test_joining_gives_back_the_path_in_any_order_and_spoils_no_piece(cases):
    for path, _, cuts in cases[1]:
        pieces = split_path(path, cuts)
        half = len(pieces) // 2
        assert_same(join_paths(pieces), path)
        assert_same(join_paths([join_paths(pieces[:half]), join_paths(pieces[half:])]), path)
        for piece, fresh in zip(pieces, split_path(path, cuts), strict=True):
            assert_same(piece, fresh)


def test_an_empty_slice_is_the_tree_at_its_position(cases):
    for path, _, cuts in cases[1]:
        x = cuts[1]
        assert local_trees(slice_path(path, x, x)) == {x: local_trees(path)[x]}


def test_the_densities_add_over_the_pieces(cases):
    model, found = cases
    for path, sites, cuts in found:
        parts = [
            path_totals(piece, view_sites(sites, piece.left, piece.right), model)
            for piece in split_path(path, cuts)
        ]
        assert np.sum(parts, axis=0) == pytest.approx(path_totals(path, sites, model))
