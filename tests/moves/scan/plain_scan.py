"""The paper's scan by brute force: every path is listed, and nothing is merged or pruned early.

A tree is a tuple of clades in order of time, and a clade is a frozenset of leaves. A path is a
tuple of (gap, pruned clade, next tree). A site is a list of the clades that would explain it.
"""

import functools
import graphlib
import itertools


@functools.cache
def ranked_trees(leaves):
    def merge(roots):
        if len(roots) == 1:
            yield ()
        for a, b in itertools.combinations(roots, 2):
            for rest in merge([root for root in roots if root not in (a, b)] + [a | b]):
                yield (a | b, *rest)

    return list(merge([frozenset([leaf]) for leaf in range(leaves)]))


def nodes(tree):
    return [frozenset([leaf]) for leaf in sorted(tree[-1])] + list(tree)


def parent(tree, node):
    return next((clade for clade in tree if node < clade), None)


def _without(tree, pruned):
    """The ranked forest that is left when a node's parent is taken out."""
    return tuple(c if c <= pruned else c - pruned for c in tree if c != parent(tree, pruned))


@functools.cache
def sprs(tree):
    """Two trees are an SPR apart if pruning the same clade leaves the same ranked forest."""
    return [
        (pruned, other)
        for other in ranked_trees(len(tree) + 1)
        for pruned in nodes(tree)[:-1]
        if pruned in nodes(other) and _without(tree, pruned) == _without(other, pruned)
    ]


def fits(tree, site):
    return not site or any(clade in nodes(tree) for clade in site)


def kind(tree, node, black):
    """The appendix's classes: B, W or G, then r for the root of a maximal subtree, else b."""

    def colour(clade):
        return "B" if clade <= black else "G" if clade & black else "W"

    is_root = colour(node) != "G" and colour(parent(tree, node)) != colour(node)
    return colour(node) + ("r" if is_root else "b")


def spr_class(tree, pruned, after, black):
    joined = parent(after, pruned) - pruned
    target = next(node for node in nodes(tree) if node - pruned == joined)
    return kind(tree, pruned, black) + kind(tree, target, black)


#: The classes of the appendix's theorem.
SEARCHED = {"BrBr", "BrBb", "WrWr", "WrWb", "WrGb", "WrBr"}


def _last(start, path):
    return path[-1][2] if path else start


def _extend(start, paths, gap, site):
    return [
        (*path, (gap, pruned, after))
        for path in paths
        for pruned, after in sprs(_last(start, path))
        if site is None
        or any(spr_class(_last(start, path), pruned, after, black) in SEARCHED for black in site)
    ]


def _scan(start, sites, extra):
    """The paths of one scan, and each gap's number of SPRs; None if one needs over two."""
    paths, counts = [()], []
    for gap, site in enumerate(sites):
        counts.append(int(gap == extra))
        if gap == extra:
            paths = _extend(start, paths, gap, None)
        while not (kept := [path for path in paths if fits(_last(start, path), site)]):
            if counts[-1] == 2:
                return None
            paths = _extend(start, paths, gap, site)
            counts[-1] += 1
        paths = kept
    return paths, counts


def can_be_timed(start, start_times, path, goal, goal_times):
    """Time adjustment. A node is known by its time, so no time may die and come back."""
    if _last(start, path) != goal:
        return False
    tree, names, orders = start, list(start_times), [list(start_times)]
    for step, (_, pruned, after) in enumerate(path):
        del names[tree.index(parent(tree, pruned))]
        names.insert(after.index(parent(after, pruned)), f"born {step}")
        tree = after
        orders.append(list(names))
    affixed = dict(zip(names, goal_times, strict=True))
    for name, time in affixed.items():
        if time in start_times if isinstance(name, str) else name != time:
            return False
    sorter = graphlib.TopologicalSorter()
    for order in [*orders, sorted({*start_times, *goal_times})]:
        for lower, upper in itertools.pairwise(order):
            sorter.add(affixed.get(upper, upper), affixed.get(lower, lower))
    try:
        sorter.prepare()
    except graphlib.CycleError:
        return False
    return True


def all_paths(start, sites, widths):
    """Tree scanning with the three heuristics. `sites` are those after each gap."""
    plain = _scan(start, sites, None)
    if plain is None:
        return []
    scans = [plain] + [_scan(start, sites, gap) for gap, count in enumerate(plain[1]) if not count]
    return [
        path
        for paths, counts in filter(None, scans)
        if all(count <= width for count, width in zip(counts, widths, strict=True))
        for path in paths
    ]
