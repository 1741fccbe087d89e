"""The scanned set of paths, against lists made by brute force."""

import collections
import itertools
import random

import numpy as np
import plain_scan
import pytest
from scipy import stats
from simulation import Scenario, simulate, trees

from arbores_ts._core.data.encode import make_sites
from arbores_ts._core.data.sites import view_sites
from arbores_ts._core.genealogy.splice import slice_path
from arbores_ts._moves.scan import bridge
from arbores_ts._moves.scan.ranked import CLADE
from arbores_ts._moves.scan.route import Route, path_of, route_of
from arbores_ts._moves.scan.search import find_ends, scan_paths


def as_bits(clade):
    return sum(1 << leaf for leaf in clade)


def as_clade(word):
    return frozenset(leaf for leaf in range(32) if word & CLADE & 1 << leaf)


def as_tree(words):
    return tuple(map(as_clade, words.tolist()))


def scanned(start, sites, widths, start_times=None, goal=None, goal_times=None):
    """Every path of the graph, read off its edges. The graph's own count must agree."""
    ranks = [1.0 + rank for rank in range(len(start))]
    clades = np.array([[as_bits(clade) for clade in tree] for tree in (start, goal or start)])
    times = np.array([start_times or ranks, goal_times or ranks])
    route = Route(clades, times, np.zeros(1, np.int64), np.zeros(1), np.zeros(1, np.int64))
    pairs = [[as_bits(site[0]), as_bits(site[-1])] if site else [0, 0] for site in [[], *sites]]
    ends = find_ends(route, goal is not None)
    scan = scan_paths(ends, np.array(pairs), np.cumsum([0, *widths]), 10**6)
    graph, leaving = scan.graph, collections.defaultdict(list)
    for source, target, pruned, _ in graph.edges[: graph.head[0]["edges"]].tolist():
        if graph.ways[target]:
            leaving[source].append((target, as_clade(pruned), as_tree(graph.trees[target])))
    found = []
    for root, counts in zip(scan.roots, scan.counts, strict=True):
        if scan.is_parsimonious and root >= 0 and graph.ways[root]:
            paths = [(root, ())]
            for gap in np.repeat(np.arange(len(counts)), counts).tolist():
                paths = [
                    (target, (*path, (gap, pruned, tree)))
                    for source, path in paths
                    for target, pruned, tree in leaving[source]
                ]
            assert len(paths) == graph.ways[root]
            found += [path for _, path in paths]
    return found


def random_site(leaves, rng):
    everyone = frozenset(range(leaves))
    carriers = frozenset(rng.sample(range(leaves), rng.randrange(1, leaves)))
    return rng.choices([[carriers], [carriers, everyone - carriers], []], [6, 2, 1])[0]


def random_goal(start, times, path, rng):
    """The last tree of a path, with random times for the nodes that it makes."""
    tree, times = start, list(times)
    for _, pruned, after in path:
        del times[tree.index(plain_scan.parent(tree, pruned))]
        rank, padded = after.index(plain_scan.parent(after, pruned)), [0, *times, times[-1] + 2]
        times.insert(rank, rng.uniform(*padded[rank : rank + 2]))
        tree = after
    return tree, times


@pytest.mark.parametrize(("leaves", "gaps", "cases"), [(3, 4, 30), (4, 3, 40), (5, 2, 12)])
def test_the_scan_finds_the_paths_that_brute_force_does(leaves, gaps, cases):
    rng, sizes = random.Random(leaves), collections.Counter()
    for _ in range(cases):
        start = rng.choice(plain_scan.ranked_trees(leaves))
        sites = [random_site(leaves, rng) for _ in range(gaps)]
        widths = [rng.choice([1, 2, 50]) for _ in range(gaps)]
        expected = plain_scan.all_paths(start, sites, widths)
        assert collections.Counter(scanned(start, sites, widths)) == collections.Counter(expected)

        times = sorted(rng.random() for _ in start)
        for path in rng.sample(expected, min(len(expected), 3)):
            goal, goal_times = random_goal(start, times, path, rng)
            timed = [
                p for p in expected if plain_scan.can_be_timed(start, times, p, goal, goal_times)
            ]
            found = scanned(start, sites, widths, times, goal, goal_times)
            assert path in found
            assert collections.Counter(found) == collections.Counter(timed)
            sizes.update({len(p) for p in found})
    assert sizes[1] and sizes[2] and (sizes[3] or gaps < 3)


def test_a_gap_gets_two_sprs_where_one_is_too_few_and_room_allows():
    start = tuple(map(frozenset, [{0, 1}, {2, 3}, {4, 5}, {0, 1, 2, 3}, range(6)]))
    site = [frozenset({0, 2, 4})]
    paths = scanned(start, [site], [2])
    assert paths and all(len(path) == 2 and site[0] in path[1][2] for path in paths)
    assert scanned(start, [site], [1]) == []


def test_two_sprs_in_a_gap_are_those_of_the_subtree_search():
    start = tuple(map(frozenset, [{0, 1}, {2, 3}, {0, 1, 4}, range(5)]))
    sites = [[frozenset({0, 2, 4})]]
    expected = plain_scan.all_paths(start, sites, [9])
    assert {len(path) for path in expected} == {2}
    assert collections.Counter(scanned(start, sites, [9])) == collections.Counter(expected)


@pytest.mark.parametrize("leaves", [3, 4, 5])
def test_the_appendix_theorem_on_every_tree_and_colouring(leaves):
    """Each SPR that mends a tree is in the theorem's classes, and the scan finds just those."""
    classes = set()
    for tree, size in itertools.product(plain_scan.ranked_trees(leaves), range(2, leaves)):
        for black in map(frozenset, itertools.combinations(range(leaves), size)):
            if black in tree:
                continue
            mending = [(pruned, after) for pruned, after in plain_scan.sprs(tree) if black in after]
            classes |= {plain_scan.spr_class(tree, *spr, black) for spr in mending}
            found = [step[1:] for (step,) in scanned(tree, [[black]], [1])]
            assert collections.Counter(found) == collections.Counter(mending)
    assert classes <= plain_scan.SEARCHED
    # A white subtree on a black root parts it from the others, so that class never mends a tree.
    assert leaves < 5 or classes == plain_scan.SEARCHED - {"WrBr"}


def test_a_route_is_the_path_that_it_was_made_from():
    for path, _ in simulate(Scenario(prime=False, haplotypes=7), 50):
        again = path_of(route_of(path), path.left, path.right)
        assert again.events.tolist() == path.events.tolist()
        assert (again.children == path.children).all() and (again.times == path.times).all()


def test_proposals_are_uniform_over_the_paths():
    scenario = Scenario(prime=False, haplotypes=3, length=9, recombination=((0, 0.0),))
    ((path, _),) = simulate(scenario, 1)
    start = as_tree(route_of(path).clades[0])
    clash = frozenset({min(start[0]), *(start[1] - start[0])})
    calls = [[leaf in clade for leaf in range(3)] for clade in (start[0], clash)]
    sites = make_sites(scenario.problem([3, 6], calls, [0, 0]))
    expected = plain_scan.all_paths(start, [[start[0]], [clash], []], [3, 3, 2])
    model, drawn = scenario.model(), collections.Counter()
    for key in range(40 * len(expected)):
        route = route_of(bridge.propose(path, sites, model, bridge.LEFT, 10**5, key).path)
        gaps = np.searchsorted([3, 6], route.positions).tolist()
        steps = gaps, map(as_clade, route.pruned.tolist()), map(as_tree, route.clades[1:])
        drawn[tuple(zip(*steps, strict=True))] += 1
    assert set(drawn) == set(expected)
    assert stats.chisquare(list(drawn.values())).pvalue > 1e-4


def test_whether_a_scan_passes_the_limit_is_the_same_after_a_move():
    scenario = Scenario(prime=False, recombination=((0, 0.03),), mutation=((0, 0.05),))
    model, outcomes = scenario.model(), collections.Counter()
    for key, (whole, sites) in enumerate(simulate(scenario, 200)):
        path, own = slice_path(whole, 4, 20), view_sites(sites, 4, 21)
        moved = bridge.propose(path, own, model, bridge.BOTH, 10**6, key).path
        before, after = (
            bridge.propose(state, own, model, bridge.BOTH, 25, key).outcome == bridge.TOO_LARGE
            for state in (path, moved)
        )
        assert before == after
        outcomes[before] += 1
    assert min(outcomes[True], outcomes[False]) > 10


def silent_events(path):
    """Each one's position, times and clade. Walking the trees checks that every event is valid."""
    found = []
    for (_, _, tree), event in zip(trees(path), [*path.events.tolist(), None], strict=True):
        if event and event[3] == event[6]:
            clade = [leaf for leaf in range(tree.leaves) if event[3] in tree.ancestors(leaf)]
            found.append((*event[:3], clade))
    return found


@pytest.mark.parametrize("fixed", [bridge.BOTH, bridge.LEFT, bridge.RIGHT])
def test_a_proposal_keeps_the_silent_events_or_has_no_density(fixed):
    scenario = Scenario(haplotypes=4, recombination=((0, 0.04),), mutation=((0, 0.04),))
    model, kept = scenario.model(), collections.Counter()
    for key, (path, sites) in enumerate(simulate(scenario, 400)):
        proposal = bridge.propose(path, sites, model, fixed, 10**5, key)
        if proposal.outcome == bridge.PROPOSED and silent_events(path):
            kept[proposal.gain > -np.inf] += 1
            assert proposal.gain == -np.inf or silent_events(proposal.path) == silent_events(path)
    assert kept[True] > kept[False] > 0
