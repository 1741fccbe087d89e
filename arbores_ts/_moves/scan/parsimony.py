"""How many SPRs a scan puts in each gap: the parsimony rule, and the one extra recombination.

The scan carries a set of trees from site to site. A gap gets no SPR if any of them fits the next
site, else one if that makes any fit, else two; the trees that do not fit are dropped. None of this
depends on the far end of the segment. Only the numbers are wanted here, so a tree is kept only if
it fits as long a run of sites as any other, and the search stops when one fits all that remain.
"""

import numpy as np

from arbores_ts._core.compiling.jit import kernel
from arbores_ts._moves.scan.graph import Graph, add_tree, is_full, next_layer
from arbores_ts._moves.scan.ranked import CLADE, list_sprs, rank_last, reach, regraft


@kernel
def _farthest(
    graph: Graph,
    first: int,
    last: int,
    sites: np.ndarray,
    gap: int,
    is_extra: bool,
    least: int,
    stop: int,
) -> int:
    """Make a layer of the trees one SPR from a range of trees that reach farthest towards `stop`.

    Returns the site that they reach, or `least - 1` if none reaches `least`.
    """
    black, other = 0 if is_extra else sites[gap + 1, 0], sites[gap + 1, 1]
    best = least - 1
    next_layer(graph)
    for source in range(first, last):
        tree = graph.trees[source]
        for i in range(list_sprs(tree, black, other, CLADE, graph.branches, graph.sprs)):
            spr = graph.sprs[i]
            regraft(tree, spr, graph.unranked)
            reached = reach(graph.unranked, sites, gap, stop)
            if reached == len(sites) - 1:
                return reached
            if reached > best:
                best = reached
                next_layer(graph)
            if reached == best >= least:
                for rank in range(spr.low, spr.high + 1):
                    rank_last(graph.unranked, rank, graph.child)
                    add_tree(graph, graph.child)
        if is_full(graph):
            break
    return best


@kernel
def count_sprs(
    graph: Graph, start: np.ndarray, sites: np.ndarray, extra: int, counts: np.ndarray
) -> bool:
    """Write each gap's number of SPRs into `counts`. False if some gap needs more than two.

    Gap i follows site i. The gap `extra`, which must otherwise need none, gets one SPR of any kind.
    For no extra one, it is the number of gaps.
    """
    gaps = len(sites) - 1
    for gap in range(gaps):
        counts[gap] = 0
    next_layer(graph)
    add_tree(graph, start)
    gap = reach(start, sites, 0, extra)
    while gap < gaps:
        stop = extra if gap < extra else gaps
        first, last = next_layer(graph)
        counts[gap] = 1
        reached = _farthest(graph, first, last, sites, gap, gap == extra, gap + 1, stop)
        if reached == gap:
            counts[gap] = 2
            _farthest(graph, first, last, sites, gap, False, gap, gap)
            first, last = next_layer(graph)
            reached = _farthest(graph, first, last, sites, gap, False, gap + 1, stop)
        if reached == gap or is_full(graph):
            return False
        gap = reached
    return True
